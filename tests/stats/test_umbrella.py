"""Windows on a Gaussian, whose free energies are known."""

import numpy as np
import pytest

from jaxgap.stats import umbrella
from jaxgap.stats.overlaps import separations

CENTRES, STIFFNESS = np.linspace(0, 12, 17), 4.0
MEANS, EXACT = CENTRES * STIFFNESS / (1 + STIFFNESS), CENTRES**2 / 2 * STIFFNESS / (1 + STIFFNESS)


def biases(samples, centres=CENTRES):
    return STIFFNESS * (samples[..., None] - centres) ** 2 / 2


@pytest.fixture(scope="module")
def samples():
    return MEANS[:, None] + np.random.default_rng(0).normal(size=(17, 20_000)) / np.sqrt(1 + STIFFNESS)


@pytest.mark.parametrize("noise", [0.0, 0.7])
def test_free_energies_are_exact_whatever_the_offsets(samples, noise):
    offsets = EXACT + noise * np.random.default_rng(1).normal(size=17)
    overlap = umbrella.shares(offsets - biases(samples))[0].mean(axis=1)
    assert offsets - offsets[0] - np.log(umbrella.partition_functions(overlap)) == pytest.approx(EXACT, abs=0.1)
    assert umbrella.least_overlap(overlap) > 0.1


def test_other_windows_and_the_distances_are_foreseen(samples):
    others = np.linspace(0, 12, 5)
    found = umbrella.free_energies(biases(samples), biases(samples, others))
    assert found == pytest.approx(EXACT[::4], abs=0.1)
    assert umbrella.distances(biases(samples)) == pytest.approx(np.diff(MEANS) * np.sqrt(1 + STIFFNESS), rel=0.02)


def test_a_break_in_the_ladder_shows_and_leaves_finite_values(samples):
    kept = [0, 1, 2, 14, 15, 16]
    overlap = umbrella.shares(EXACT[kept] - biases(samples[kept], CENTRES[kept]))[0].mean(axis=1)
    assert umbrella.least_overlap(overlap) < 1e-6 and (umbrella.partition_functions(overlap) > 0).all()


def test_noise_does_not_part_two_samples_of_one_basin_with_many_spins():
    chances = np.array([0.5, 0.5, 0.7])[:, None, None]
    states = np.random.default_rng(0).random((2, 3, 16, 500)) < chances
    overlap = separations(states - 0.5)
    assert overlap[0, 1] > 0.8 and overlap[:2, 2].max() < 0.05
