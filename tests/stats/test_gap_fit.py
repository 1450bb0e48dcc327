"""The run's own fit, as a public function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import TESTS, assert_close, compilations

import jaxgap as jg
from jaxgap.stats.levels import Spectrum

BETA = 20.0
TAU = np.linspace(0, BETA / 2, 21)
COVARIANCE = 1e-7 * np.exp(-np.abs(TAU - TAU[:, None]))


def data(gap, seed=0):
    levels = sum(weight * np.cosh(e * (TAU - BETA / 2)) / np.cosh(e * BETA / 2) for weight, e in ((0.8, gap), (0.2, 2)))
    return np.random.default_rng(seed).multivariate_normal(levels, COVARIANCE)


def fitted(correlation):
    return jg.fit_gap(TAU, correlation, COVARIANCE, BETA)


def test_it_finds_the_lower_of_two_levels_and_compiles_nothing():
    with compilations() as seen:
        fit = fitted(data(0.5))
    assert_close(fit.gap, fit.error, 0.5)
    assert fit.error < 0.01 and not seen


def test_it_is_the_fit_of_a_run():
    result = jg.load(TESTS / "fixtures" / "v2" / "correlator.h5")
    samples, spectrum = result._samples, Spectrum(result._samples, result._gap_guess)
    known = samples.contamination.combined(spectrum.vectors[0]) if samples.contamination else None
    deviations = samples.deviations(spectrum.projected(spectrum.vectors[0]))
    options = {"deviations": deviations, "spacing": spectrum._spacing(0)} | ({"known": known} if known else {})
    fit = jg.fit_gap(result.tau, result.correlation, None, result.beta, **options)
    assert fit.energies == pytest.approx(result.fit_energies, rel=1e-6)
    assert fit.chi2 == pytest.approx(result.chi2, rel=1e-6)


def test_jit_and_vmap_give_the_same_fits():
    batch = np.array([data(gap) for gap in (0.4, 0.5, 0.7)])
    plain = [fitted(row) for row in batch]
    assert jax.jit(fitted)(batch[0]).gap == pytest.approx(plain[0].gap, rel=1e-4)
    mapped = jax.jit(jax.vmap(fitted))(batch)
    assert np.asarray(mapped.gap) == pytest.approx([fit.gap for fit in plain], rel=1e-4)
    assert np.asarray(mapped.error) == pytest.approx([fit.error for fit in plain], rel=1e-2)


def test_the_gradient_is_that_of_finite_differences():
    """Along a change of the gap itself, where the slope is 1, and along a draw of the noise."""
    centre = data(0.5)
    gradient = np.asarray(jax.jit(jax.grad(lambda values: fitted(values).gap))(centre))
    for step in (data(0.5001) - centre, 0.01 * (data(0.5, seed=1) - centre)):
        difference = (fitted(centre + step).gap - fitted(centre - step).gap) / 2
        assert gradient @ step == pytest.approx(difference, rel=0.02)


def test_gradients_of_a_batch_of_binned_data_recover_a_change_of_the_gap():
    bins = np.array([[data(gap, seed) for seed in range(200)] for gap in (0.4, 0.6)])

    def gap_of(mean, deviations):
        return jg.fit_gap(TAU, mean, None, BETA, deviations=deviations).gap

    means = bins.mean(axis=1)
    gradients = jax.vmap(jax.grad(gap_of))(means, (bins - means[:, None]) / 200)
    changes = [(data(gap + 1e-4) - data(gap)) / 1e-4 for gap in (0.4, 0.6)]
    assert np.sum(np.asarray(gradients) * changes, axis=1) == pytest.approx(1, rel=0.02)


def test_data_with_no_level_give_nan_and_spoil_no_others():
    gaps = jax.vmap(fitted)(jnp.array([np.zeros_like(TAU), np.full_like(TAU, np.nan), data(0.5)])).gap
    assert np.isnan(gaps).tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: jg.fit_gap(TAU, data(0.5), None, BETA), "either the covariance"),
        (lambda: jg.fit_gap(TAU, data(0.5)[1:], COVARIANCE, BETA), "one axis"),
        (lambda: jg.fit_gap(TAU, data(0.5), COVARIANCE[1:], BETA), "covariance must have shape"),
        (
            lambda: jax.grad(lambda beta: jg.fit_gap(TAU, data(0.5), COVARIANCE, beta).gap)(BETA),
            "only in `correlation`",
        ),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(jg.InputError, match=cause):
        call()
