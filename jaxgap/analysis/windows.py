"""One gap from many fits: windows and numbers of exponentials, averaged by their goodness of fit."""

from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from jaxgap.analysis.fit import Fit, fit_correlation
from jaxgap.analysis.host import Floats, on_host

WINDOWS = 8
RIDGE = 1e-6  # of each variance; float32 sums on the device know no more
EARLIEST_SINGLE = 0.4  # Δ·τ; before it a second exponential is always there, seen or not
SINGLE_STARTS, DOUBLE_STARTS = np.array([0, 1, 2, 3, 4, 5, 7, 9]), np.array([1, 2, 3, 4, 5, 7, 9, 11])

# Levels at a few times the gap cannot be told from it within the noise, and all of them raise it.
# Of the weight that the fit finds outside its first level, a share is taken to lie there. The share
# and its uncertainty come from fits to exact correlators with the sampler's noise added.
NEAR_LEVELS = np.array([1.6, 2.2, 3.0])
NEAR_SHARE, NEAR_SHARE_ERROR = 0.8, 1.0
# An operator that all but isolates a level, with the next one far above, has less of its weight there.
PURE_WEIGHT, SPACINGS, SHARES_BY_SPACING = 0.95, (1.5, 2.0), (1.0, 0.4)
VAGUE_QUANTILE, VAGUE_FACTOR = 0.25, 3.0

Candidate = tuple[Floats, Fit, Any]  # a fit's gradient, the fit, and its window as a mask


class Average(NamedTuple):
    gap: float
    amplitude: float
    systematic: float  # the spread of the fits, and the doubt about near levels
    gradients: Floats  # [fit, tau]: of each fit's gap, with respect to the data
    weights: Floats  # [fit]
    inflation: float  # of a resampled error, since the same samples gave the covariance
    best: Fit  # the fit with the most weight
    window: tuple[float, float]  # its first and last τ
    probability: float  # of a χ² as large, for the window that fits best

    @property
    def gradient(self) -> Floats:
        return self.weights @ self.gradients


def periodic(energy: Any, tau: Floats, beta: float) -> Floats:
    """exp(−Eτ) + exp(−E(β − τ)), as [energy, tau]."""
    return np.exp(-np.multiply.outer(energy, tau)) + np.exp(-np.multiply.outer(energy, beta - tau))


@cache
def fitter(exponentials: int) -> Any:
    """(values, tau, covariance, beta, masks) → the gap's gradient and the fit, for each mask."""

    def one(values: Any, tau: Any, covariance: Any, beta: Any, mask: Any) -> tuple[Any, Fit]:
        fit = fit_correlation(tau, values, covariance, beta, exponentials=exponentials, mask=mask)
        return fit.gap, fit

    return on_host(jax.vmap(jax.grad(one, has_aux=True), in_axes=(None, None, None, None, 0)))


class Correlator:
    """C(τ) with `parts`, [stretch, chain, tau], the parts of its error, which give the covariance."""

    def __init__(self, tau: Floats, values: Floats, parts: Floats, beta: float) -> None:
        padded = np.pad(parts, [(1, 1), (0, 0), (0, 0)])
        self._parts = parts.reshape(-1, len(tau))
        self._with_neighbours = (padded[:-2] + parts + padded[2:]).reshape(-1, len(tau))
        self.tau, self.values, self.beta, self.samples = tau, values, beta, len(self._parts)
        self.covariance = self._parts.T @ self._parts * (1 + RIDGE * np.eye(len(tau)))

    def _unbiased(self, gradient: Floats, fit: Fit, mask: Any) -> Fit:
        """Undo the first-order bias from weighting data with their own covariance.

        Correlators are skewed. A stretch with a high tail also adds variance along itself, so the fit
        discounts it by its leverage, and finds too large a gap.
        """
        tau, near = self.tau[mask], np.exp(-np.outer(fit.energies, self.tau[mask]))
        far = np.exp(-np.outer(fit.energies, self.beta - tau))
        whitening = np.linalg.inv(np.linalg.cholesky(self.covariance[np.ix_(mask, mask)]))
        model = np.linalg.qr(whitening @ np.concatenate([near + far, near * tau + far * (self.beta - tau)]).T)[0]
        residual = whitening - model @ (model.T @ whitening)
        leverages = ((self._parts[:, mask] @ residual.T) * (self._with_neighbours[:, mask] @ residual.T)).sum(axis=1)
        return fit._replace(gap=fit.gap + np.clip(self._parts @ gradient @ leverages, -fit.gap / 2, fit.gap / 2))

    def _fits(self, exponentials: int, masks: Any) -> list[Candidate]:
        gradients, fits = fitter(exponentials)(self.values, self.tau, self.covariance, np.float64(self.beta), masks)
        found = [(gradients[i], Fit(*(part[i] for part in fits)), mask) for i, mask in enumerate(masks)]
        return [
            (g, self._unbiased(g, fit, mask), mask)
            for g, fit, mask in found
            if fit.converged and fit.amplitudes[0] > 0 and np.isfinite(g).all()
        ]

    def _relative_errors(self, fits: list[Candidate]) -> Floats:
        return np.array([np.sqrt(g @ self.covariance @ g) / fit.gap for g, fit, _ in fits])

    def _weights(self, fits: list[Candidate]) -> tuple[Floats, Floats, Floats]:
        """Akaike weights, in which a point left out costs as much as a parameter; and χ² with its dof.

        They are divided by each fit's error. Otherwise one chance bump in C(τ) would hand all
        the weight to the noisy windows beyond it.
        """
        dof = np.array([fit.dof for _, fit, _ in fits], float)
        # A covariance from n samples inflates χ².
        chi2 = np.array([fit.chi2 for _, fit, _ in fits]) * np.maximum(1 - (dof + 2) / self.samples, 0.1)
        return scipy.special.softmax(dof - chi2 / 2 - np.log(self._relative_errors(fits))), chi2, dof

    def _informative(self, fits: list[Candidate]) -> list[Candidate]:
        """Without the fits that are far vaguer than those the data favour.

        A window in the noise fits anything, and would add its arbitrary gap to the average. If only
        vague fits describe the data, they hold the weight, and they stay.
        """
        if not fits:
            return fits
        errors = self._relative_errors(fits)
        typical = np.quantile(errors, VAGUE_QUANTILE, weights=self._weights(fits)[0], method="inverted_cdf")
        return [fit for fit, error in zip(fits, errors, strict=True) if error <= VAGUE_FACTOR * typical]

    def _pull_of_near_levels(self, gap: float, amplitude: float, gradient: Floats, spacing: float) -> float:
        """How far the gap would rise if as much of the other weight as is plausible lay in NEAR_LEVELS."""
        first = amplitude * periodic(gap, self.tau, self.beta)
        near = periodic(gap * NEAR_LEVELS, self.tau, self.beta).mean(axis=0)
        # A poor operator has much weight far above. Later points then limit how much can lie near.
        noise = np.sqrt(np.diag(self.covariance) + (first / gap) ** 2 * (gradient @ self.covariance @ gradient))
        limits = (np.maximum(self.values - first, 0) + 2 * noise) / np.maximum(near, 1e-300)
        share = np.interp(spacing, SPACINGS, SHARES_BY_SPACING) if first[0] > PURE_WEIGHT * self.values[0] else 1
        return float(share * np.clip(self.values[1] - first[1], 0, limits[1:].min()) * (gradient @ near))

    def _average(self, fits: list[Candidate], spacing: float | None) -> Average | None:
        if not fits:
            return None
        weights, chi2, dof = self._weights(fits)
        gradients, gaps = np.array([g for g, _, _ in fits]), np.array([fit.gap for _, fit, _ in fits])
        gap, amplitude = weights @ gaps, weights @ [fit.amplitudes[0] for _, fit, _ in fits]
        pull = (
            0.0 if spacing is None else self._pull_of_near_levels(gap, float(amplitude), weights @ gradients, spacing)
        )
        _, best, mask = fits[np.argmax(weights)]
        return Average(
            gap=float(gap - np.clip(NEAR_SHARE * pull, 0, gap / 2)),
            amplitude=float(amplitude),
            systematic=float(np.sqrt(weights @ (gaps - gap) ** 2 + (NEAR_SHARE_ERROR * pull) ** 2)),
            gradients=gradients,
            weights=weights,
            inflation=float(self.samples / np.maximum(self.samples - weights @ dof - 1, 1)),
            best=best,
            window=(float(self.tau[mask][0]), float(self.tau[mask][-1])),
            probability=float(scipy.special.chdtrc(np.maximum(dof, 1), chi2).max()),
        )

    def average(self, spacing: float = 1.0) -> Average | None:
        """Over windows that end at β/2; None if no fit converges. `spacing` is the next level over this one."""
        index = np.arange(len(self.tau))
        fits = self._fits(2, index >= DOUBLE_STARTS[:, None])
        # Where the first level is faint, only late windows see it alone.
        sharp = self._informative(fits)
        gap = self._weights(sharp)[0] @ [fit.gap for _, fit, _ in sharp] if sharp else np.inf
        earliest = np.clip(np.searchsorted(self.tau, EARLIEST_SINGLE / gap), 1, len(index) - 4 - SINGLE_STARTS[-1])
        fits += self._fits(1, index >= earliest + SINGLE_STARTS[:, None])
        return self._average(self._informative(fits), spacing)

    def single_fit(self, window: tuple[float, float], exponentials: int) -> Average | None:
        mask = (self.tau >= window[0]) & (self.tau <= window[1])
        return self._average(self._fits(exponentials, np.tile(mask, (WINDOWS, 1)))[:1], spacing=None)
