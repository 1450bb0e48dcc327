"""What noise in phase one mixes into the chosen operator, against what it really mixed in."""

import numpy as np

from jaxgap.stats.contamination import Contamination
from jaxgap.stats.modes import Batches, contamination, solve_modes
from jaxgap.stats.positive_spectrum import periodic

LEVELS, BETA, SAMPLES = np.append(1, np.linspace(2, 5, 23)), 100.0, 2000
TAU = np.array([0.1, 0.5, 1.0])


def chosen(generator):
    """Each operator reaches one level alone, so the squares of α are the weights."""
    values, averages = generator.normal(size=(2, 4, SAMPLES, len(LEVELS)))
    averages *= np.sqrt(2 / LEVELS)
    batches = Batches(np.full(4, 0.25), values.mT @ values / SAMPLES, averages.mT @ averages / SAMPLES)
    return solve_modes(batches, np.ones(len(LEVELS), bool), np.zeros((0, len(LEVELS))), BETA, gram=True)


def test_the_expected_contamination_are_the_real_ones():
    generator, real, expected, errors = np.random.default_rng(0), [], [], []
    for _ in range(200):
        modes = chosen(generator)
        real.append(np.asarray(modes.solution.alpha)[1:] ** 2 @ periodic(LEVELS[1:], TAU, BETA))
        mean, covariance = Contamination.of([contamination(modes, 0, 1)], 1).combined(np.ones(1)).correlator(TAU, BETA)
        expected.append(mean)
        errors.append(np.sqrt(np.diag(covariance)))
    np.testing.assert_allclose(np.mean(expected, axis=0), np.mean(real, axis=0), rtol=0.1)
    assert np.mean(((np.array(real) - expected) / errors) ** 2) < 1


def test_operators_that_are_all_followed_leave_no_contamination():
    assert Contamination.of([contamination(chosen(np.random.default_rng(0)), 0, len(LEVELS))], 1) is None
