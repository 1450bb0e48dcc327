"""The lowest level of exact correlators with noise like the sampler's."""

import numpy as np
import pytest

from jaxgap.stats.binning import lags_for
from jaxgap.stats.correlator import Correlator
from jaxgap.stats.positive_spectrum import periodic

BETA, PARTS = 10.0, 300
TAU = lags_for(128) * BETA / 128
FREQUENCIES = 2 * np.pi * np.arange(64) / BETA
# A Gaussian process's spectrum has independent errors, each in proportion to its size.
MODES = np.cos(np.outer(FREQUENCIES, TAU)) / (1 + FREQUENCIES**2)[:, None]


def noisy(generator, levels, weights, noise):
    parts = generator.normal(size=(PARTS, len(MODES))) @ MODES * noise / np.sqrt(PARTS)
    return np.array(weights) @ periodic(np.array(levels), TAU, BETA) + parts.sum(axis=0), parts - parts.mean(axis=0)


def fitted(values, parts, guess=1.3, spacing=1.0):
    fit = Correlator(TAU, values, parts[None], BETA).lowest_level(guess, spacing)
    return fit, np.hypot(np.linalg.norm(parts @ fit.gradient) * fit.inflation, fit.systematic)


@pytest.mark.parametrize("noise", [0.004, 0.001])
@pytest.mark.slow
def test_errors_hold_over_random_spectra(noise):
    generator, pulls, plain = np.random.default_rng(0), [], []
    for _ in range(150):
        levels = np.append(1, np.exp(generator.uniform(np.log(1.5), np.log(30), 6)))
        rest = 10 ** generator.uniform(-3, -1) * generator.dirichlet(np.full(6, 0.5))
        values, parts = noisy(generator, levels, np.append(1 - rest.sum(), rest), noise)
        fit, error = fitted(values, parts, spacing=1.5)
        pulls.append((fit.gap - 1) / error)
        one = Correlator(TAU, values, parts[None], BETA).single_fit((0.3, BETA), 1)
        plain.append((one.gap - 1) / np.linalg.norm(parts @ one.gradient))
    assert abs(np.mean(pulls)) < 0.3 and 0.8 < np.sqrt(np.mean(np.square(pulls))) < 1.2
    assert np.mean(plain) > 0.6  # so the higher levels did matter


def test_the_gradient_is_that_of_the_gap():
    values, parts = noisy(np.random.default_rng(0), [1, 2.5, 9], [0.96, 0.02, 0.02], 0.002)
    fit, _ = fitted(values, parts, guess=1.0)
    changes = [TAU * np.exp(-TAU) * 1e-3, *parts[:20]]
    found = np.array([fitted(values + 1e-2 * change, parts, guess=1.0)[0].gap - fit.gap for change in changes]) * 1e2
    expected = changes @ fit.gradient
    assert found[0] == pytest.approx(expected[0], rel=0.05)
    # Both are integrals over the same finite set of draws, but of different functions.
    assert np.linalg.norm(found[1:] - expected[1:]) < 0.15 * np.linalg.norm(expected[1:])


def test_a_faint_level_under_most_of_the_weight_is_found():
    values, parts = noisy(np.random.default_rng(0), [1, 6, 15], [0.05, 0.55, 0.4], 0.0001)
    fit, error = fitted(values, parts, guess=8)
    assert abs(fit.gap - 1) < 3 * error < 0.5 and fit.probability > 1e-3


def test_what_no_positive_spectrum_gives_has_a_low_probability():
    values, parts = noisy(np.random.default_rng(0), [1], [1], 0.001)
    assert fitted(values, parts)[0].probability > 0.01
    assert fitted(values + 0.002 * np.sin(8 * TAU), parts)[0].probability < 1e-6


def test_errors_hold_where_the_tail_is_a_count_of_rare_excitations():
    """As with worms: C(τ) sums what is left of each excitation after τ, and the last lags see a few or none."""
    generator, beta, pulls = np.random.default_rng(0), 26.0, []
    tau = lags_for(256) * beta / 256
    for _ in range(200):
        lives = generator.exponential(size=(256, 12, 1))
        bins = np.maximum(lives - tau, 0).mean(axis=1)
        values = bins.mean(axis=0)
        fit = Correlator(tau, values, (bins - values)[None] / len(bins), beta).lowest_level(spacing=1.5)
        pulls.append((fit.gap - 1) / fit.error)
    # With no higher level at all, the prior leans low by about a quarter of an error.
    assert -0.5 < np.mean(pulls) < 0.2 and 0.8 < np.std(pulls) < 1.2 and np.abs(pulls).max() < 4
