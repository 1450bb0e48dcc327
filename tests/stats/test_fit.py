"""The correlated fit on synthetic data: recovery, calibration and derivatives."""

from functools import partial

import jax
import numpy as np
import pytest
from scipy.optimize import least_squares

from jaxgap.errors import InputError
from jaxgap.stats.fit import fit_correlation, fit_line

BETA, GAP, REPEATS = 128.0, 0.075, 400
TAU = np.concatenate([np.arange(1.0, 9), np.geomspace(9, 64, 16).round()])
ERRORS = 2e-3 * np.exp(-TAU / 40)
COVARIANCE = np.outer(ERRORS, ERRORS) * (np.exp(-np.abs(TAU[:, None] - TAU) / 20) + 1e-3 * np.eye(len(TAU)))
FACTOR = np.linalg.cholesky(COVARIANCE)
EVERY_POINT = np.ones(len(TAU), bool)


@pytest.fixture(autouse=True)
def strict_float64():
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        yield


def curve(energies, amplitudes):
    return (np.exp(-np.outer(TAU, energies)) + np.exp(-np.outer(BETA - TAU, energies))) @ amplitudes


def noise(seed, repeats=REPEATS):
    return np.random.default_rng(seed).normal(size=(repeats, len(TAU))) @ FACTOR.T


def fit_one(values, mask=EVERY_POINT, covariance=COVARIANCE, beta=BETA):
    return fit_correlation(TAU, values, covariance, beta, mask=mask)


@jax.jit
@jax.vmap
@partial(jax.grad, has_aux=True)
def gradients_and_fits(values):
    fit = fit_correlation(TAU, values, COVARIANCE, BETA, exponentials=2)
    return fit.gap, fit


@pytest.mark.parametrize(("gap", "amplitude"), [(GAP, 1.0), (0.002, 30.0), (1.5, 2.0)])
def test_one_exponential_is_recovered(gap, amplitude):
    fit = fit_one(curve([gap], [amplitude]))
    np.testing.assert_allclose([fit.gap, *fit.amplitudes], [gap, amplitude], rtol=1e-7)
    assert (fit.converged, fit.dof, fit.constant) == (True, len(TAU) - 2, 0)


def test_units_do_not_matter_and_beta_may_be_infinite():
    fit = fit_one(1e-30 * np.exp(-GAP * TAU), covariance=1e-60 * COVARIANCE, beta=np.inf)
    np.testing.assert_allclose([fit.gap, *fit.amplitudes], [GAP, 1e-30], rtol=1e-7)


def test_masked_points_have_no_effect():
    values, mask = curve([GAP], [1.0]) + noise(0, 1)[0], (TAU > 4) & (TAU != 8)
    fit = fit_one(np.where(mask, values, np.nan), mask, np.where(np.outer(mask, mask), COVARIANCE, np.nan))
    factor = np.linalg.cholesky(COVARIANCE[mask][:, mask])
    expected = least_squares(lambda p: np.linalg.solve(factor, (curve(p[:1], p[1:]) - values)[mask]), [0.1, 1])
    error = np.sqrt(np.linalg.inv(expected.jac.T @ expected.jac)[0, 0])
    np.testing.assert_allclose([fit.gap, fit.chi2, fit.error], [expected.x[0], 2 * expected.cost, error], 1e-5)
    assert fit.dof == mask.sum() - 2
    assert fit_one(values, covariance=COVARIANCE * np.outer(mask, mask)).gap == fit.gap


def test_hopeless_fits_say_so():
    values = curve([GAP], [1.0])
    assert not fit_one(values, TAU < 0).converged
    assert not fit_one(values, TAU == 1).converged
    assert not fit_one(values * np.nan).converged
    assert not fit_one(np.ones(len(TAU))).converged
    assert not fit_one(values, covariance=-COVARIANCE).converged


@pytest.mark.parametrize(("second", "share"), [(0.4, 0.3), (0.25, 0.8)])
def test_error_and_chi2_are_calibrated(second, share):
    _, fits = gradients_and_fits(curve([GAP, second], [1 - share, share]) + noise(1))
    pulls, dof = (fits.gap - GAP) / fits.error, len(TAU) - 4
    assert fits.converged.all()
    # Each tolerance is four standard errors.
    assert abs(pulls.mean()) < 4 / np.sqrt(REPEATS)
    assert abs(pulls.std() - 1) < 4 / np.sqrt(2 * REPEATS)
    assert abs(fits.chi2.mean() - dof) < 4 * np.sqrt(2 * dof / REPEATS)


def test_an_exponential_that_is_not_needed_does_no_harm():
    gradients, fits = gradients_and_fits(curve([GAP], [1.0]) + noise(2) * np.sign(np.arange(REPEATS))[:, None])
    assert fits.converged.all()
    assert all(np.isfinite(leaf).all() for leaf in [gradients, *fits])
    assert np.all(fits.energies[:, 1] >= (1.5 - 1e-9) * fits.gap)
    assert np.all(np.abs(fits.gap - GAP) < 4.5 * fits.error)
    assert np.all(np.abs(fits.gap / GAP - 1) < 0.05)


def test_reverse_gradients_match_finite_differences_at_and_off_the_bounds():
    values = np.concatenate([curve([GAP], [1.0]) + noise(3, 100), curve([GAP, 0.4], [0.7, 0.3]) + noise(4, 100)])
    step = 1e-3 * noise(5, 200)
    _, fits = gradients_and_fits(np.concatenate([values + step, values - step]))
    gradients, _ = gradients_and_fits(np.concatenate([values, values]))
    differences = (fits.gap[:200] - fits.gap[200:]) / 2
    misses = np.abs((gradients[:200] * step).sum(axis=1) - differences) / (1e-3 * fits.error[:200])
    assert misses.max() < 1e-3


def test_forward_derivatives_of_every_output_in_every_input():
    def outputs(*inputs):
        fit = fit_correlation(*inputs, exponentials=2, constant=True)
        return jax.numpy.hstack([fit.energies, fit.amplitudes, fit.constant, fit.chi2, fit.error])

    point = (TAU, curve([GAP, 0.4], [0.7, 0.3]) + 0.05 + noise(6, 1)[0], COVARIANCE, BETA)
    moves = (0.01 * np.sin(TAU), noise(7, 1)[0], np.diag(ERRORS**2) / 20, 1.0)
    forward = jax.jit(partial(jax.jvp, outputs))
    np.testing.assert_allclose(forward(point, moves)[0][:5], [GAP, 0.4, 0.7, 0.3, 0.05], rtol=0.2)
    for chosen in range(4):
        steps = tuple(move * (index == chosen) for index, move in enumerate(moves))
        ahead, behind = (
            forward(tuple(x + h * d for x, d in zip(point, steps, strict=True)), steps)[0] for h in (1e-3, -1e-3)
        )
        np.testing.assert_allclose(forward(point, steps)[1], (ahead - behind) / 2e-3, rtol=1e-3)


def test_windows_in_float32_agree_with_float64():
    values, masks = curve([GAP, 0.4], [0.7, 0.3]) + noise(8, 1)[0], np.arange(1, 5)[:, None] <= TAU
    _, expected = gradients_and_fits(np.tile(values, (REPEATS, 1)))
    inputs = [np.float32(array) for array in (TAU, values, COVARIANCE, BETA)]
    fits = jax.jit(jax.vmap(lambda mask: fit_correlation(*inputs, exponentials=2, mask=mask)))(masks)
    assert fits.gap.dtype == fits.error.dtype == np.float32
    assert fits.converged.all()
    np.testing.assert_array_equal(fits.dof, masks.sum(axis=1) - 4)
    assert abs(fits.gap[0] - expected.gap[0]) < 0.1 * expected.error[0]
    assert np.all(np.abs(fits.gap - GAP) < 4 * fits.error)


def test_line_matches_weighted_least_squares():
    values = np.where(TAU == 6, -1, np.exp(-GAP * TAU) + noise(9, 1)[0])
    used = (TAU >= 3) & (TAU <= 30) & (values > 0)
    line, spread = np.polyfit(TAU[used], np.log(values[used]), 1, w=(values / ERRORS)[used], cov="unscaled")
    fit = partial(jax.jit(fit_line), TAU, values, ERRORS)
    np.testing.assert_allclose(fit((3, 30)), [-line[0], np.sqrt(spread[0, 0])])
    assert np.isnan(fit((3, 3))).all()


@pytest.mark.parametrize(
    "change",
    [
        {"tau": np.ones((2, 2))},
        {"correlation": np.ones(3)},
        {"covariance": ERRORS},
        {"beta": TAU},
        {"mask": [True]},
        {"exponentials": 0},
    ],
)
def test_bad_input(change):
    good = {"tau": TAU, "correlation": TAU, "covariance": COVARIANCE, "beta": BETA}
    with pytest.raises(InputError, match=f"^{next(iter(change))} must"):
        fit_correlation(**good | change)


def _from_bins(seed, count):
    tau = np.linspace(0.2, 2, 10)
    bins = np.exp(-tau) + np.exp(tau - 10) + 0.003 * np.random.default_rng(seed).normal(size=(count, 10))
    return tau, bins.mean(axis=0), np.cov(bins.T) / count, 10.0


@pytest.mark.parametrize("count", [5, 10])
def test_a_singular_covariance_never_converges(count):
    assert not any(fit_correlation(*_from_bins(seed, count)).converged for seed in range(50))


def test_the_number_of_bins_makes_the_error_hold():
    told, untold = ([fit_correlation(*_from_bins(seed, 16), bins=bins) for seed in range(400)] for bins in (16, None))
    spreads = [
        np.std([fit.gap for fit in fits]) / np.sqrt(np.mean([fit.error**2 for fit in fits])) for fits in (told, untold)
    ]
    assert 0.85 < spreads[0] < 1.15 and spreads[1] > 1.8
    assert not fit_correlation(*_from_bins(0, 16), bins=11).converged
