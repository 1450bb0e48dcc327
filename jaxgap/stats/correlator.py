"""The lowest level in one correlator, with the derivative through which its errors are resampled."""

import math
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
import scipy

from jaxgap.stats.contamination import NO_CONTAMINATION, Contamination
from jaxgap.stats.fit import Fit, fit_correlation
from jaxgap.stats.host import Floats, on_host
from jaxgap.stats.modes import effective_gaps
from jaxgap.stats.positive_spectrum import Posterior, periodic, posterior, with_slopes

RIDGE = 1e-6  # of each variance; float32 sums on the device know no more
LEAST_PROBABILITY = 1e-3
MOST_LEVERAGE = 0.9  # the posterior's curvature is no exact projection, and can give over 1
MOST_STEPS, LONGEST_STEP = 16, 0.3  # in log Δ
LOWER_STARTS = (1, 1 / 3, 1 / 9)
DRAWN_LEVELS = 8  # into which the higher ones are gathered, for the fitted curve


class GapFit(NamedTuple):
    """C(τ) ≈ Σ amplitudes · (exp(−energies·τ) + exp(−energies·(β − τ)))."""

    gap: Any
    gradient: Any  # [tau]: the posterior's linear response to the data, through which errors are resampled
    energies: Any  # of the fitted curve, the gap's first
    amplitudes: Any
    window: Any  # the first and last τ that were used
    chi2: Any
    dof: Any
    systematic: Any = 0.0  # what unresolved higher levels add to the gap's error
    error: Any = math.nan  # with the statistical part
    inflation: Any = 1.0  # of that part, since the same samples gave the covariance
    probability: Any = math.nan  # of a χ² as large


@cache
def _fitter(exponentials: int) -> Any:
    def fitted(values: Any, tau: Any, covariance: Any, beta: Any, mask: Any) -> tuple[Any, Fit]:
        fit = fit_correlation(tau, values, covariance, beta, exponentials=exponentials, mask=mask)
        return fit.gap, fit

    return on_host(jax.grad(fitted, has_aux=True))


class Correlator:
    """C(τ) with `parts`, [bin, chain, tau], the parts of its error. They give the covariance, unless that is known."""

    def __init__(self, tau: Floats, values: Floats, parts: Floats, beta: float, covariance: Any = None) -> None:
        padded = np.pad(parts, [(1, 1), (0, 0), (0, 0)])
        self._parts = parts.reshape(-1, len(tau))
        self._with_neighbours = (padded[:-2] + parts + padded[2:]).reshape(-1, len(tau))
        self.tau, self.values, self.beta = tau, values, beta
        covariance = self._parts.T @ self._parts if covariance is None else covariance
        self.covariance = covariance * (1 + RIDGE * np.eye(len(tau)))
        self._unseen = self._unseen_variance() if len(self._parts) else np.zeros(len(tau))
        self.covariance += np.diag(self._unseen)

    def _unseen_variance(self) -> Floats:
        """[tau]: what the samples' variances lack where they have met too few long excitations.

        C(τ) is carried by those that last τ. Their count is at best Poisson's, so from one lifetime on the variance
        falls no faster than C does. Worms and loops come near that, and a tail that they have hardly reached would
        otherwise be both too low and too sure.
        """
        gap, variances = self._guess(), np.diag(self.covariance)
        shape = np.maximum(periodic(gap, self.tau, self.beta), 1e-300)
        floors = np.maximum.accumulate(np.where(gap * self.tau >= 1, variances / shape, 0)) * shape
        return np.maximum(floors - variances, 0) * (variances > 0)

    def _corrected(self, fit: GapFit, curvature: Floats) -> GapFit:
        """Undo the bias from weighting data with their own covariance. `curvature` is that of χ²/2.

        Correlators are skewed. A bin with a high tail also adds variance along itself, so the fit discounts it by
        its leverage h, and finds too large a gap. With the weights of the other bins its pull is 1/(1 − h) times as
        large, in the gap and in its error.
        """
        leverages = (self._parts @ curvature * self._with_neighbours).sum(axis=1)
        pulls = self._parts @ fit.gradient
        held_out = pulls / (1 - np.minimum(leverages, MOST_LEVERAGE))
        bias = np.clip((held_out - pulls).sum(), -fit.gap / 2, fit.gap / 2)
        if pulls.any():
            variance = float(held_out @ held_out + fit.gradient**2 @ self._unseen)
            inflation = math.sqrt(variance / (pulls @ pulls))
        else:
            variance, inflation = float(fit.gradient @ self.covariance @ fit.gradient), 1.0
        # A covariance from few samples inflates χ² too.
        samples, dof = len(self._parts), max(fit.dof, 1)
        excess = samples / max(samples - fit.dof - 1, 1) if samples else 1.0
        freedom = (dof + 1) * excess / max(excess - 1, 1e-9) - dof
        probability = float(scipy.special.fdtrc(dof, freedom, fit.chi2 / excess / dof))
        error = math.hypot(math.sqrt(variance), fit.systematic)
        return fit._replace(gap=float(fit.gap + bias), error=error, inflation=inflation, probability=probability)

    def _guess(self) -> float:
        """The one level that would give the fall from the first lag to where half is left."""
        tau, values, beta = self.tau, self.values, self.beta
        later = int(np.append(np.flatnonzero(values[2:] < values[1] / 2), len(tau) - 3)[0]) + 2
        gap = effective_gaps(tau[[1, later]], np.array([values[1], max(values[later], values[1] / 20)]), beta)[0]
        return float(gap) if gap * beta > 0.1 else 0.1 / beta

    def _descended(
        self, gap: float, spacing: float, known: Contamination, used: Any, unit: float
    ) -> tuple[float, Posterior] | None:
        """The posterior, expanded about its own mean."""
        part, doubt = known.correlator(self.tau[used], self.beta)
        values, covariance = (self.values[used] - part) / unit, (self.covariance[np.ix_(used, used)] + doubt) / unit**2
        for _ in range(MOST_STEPS):
            if not (found := posterior(self.tau[used], values, covariance, self.beta, gap, spacing)):
                return None
            if abs(found.shift) < np.clip(math.sqrt(found.variance) / 2, 0.005, LONGEST_STEP):
                return gap, found
            gap *= math.exp(np.clip(found.shift, -LONGEST_STEP, LONGEST_STEP))
            if not gap * self.beta > 0.01 or gap * self.tau[used][0] > 6:
                return None
        return None

    def _fit_from(self, start: float, spacing: float, known: Contamination, used: Any, unit: float) -> GapFit | None:
        if not (descent := self._descended(start, spacing, known, used, unit)):
            return None
        (centre, found), count = descent, len(self.tau)
        gap = centre * math.exp(found.shift)
        (gradient, score), curvature = np.zeros((2, count)), np.zeros((count, count))
        gradient[used], score[used] = gap * found.gradient / unit, found.score / unit
        curvature[np.ix_(used, used)] = found.curvature / unit**2
        places = np.searchsorted(found.energies[:-1], known.energies)
        weights = found.amplitudes + np.bincount(places, known.weights / unit, len(found.energies))
        higher = np.stack([weights, weights * found.energies])
        amplitudes, moments = higher.reshape(2, DRAWN_LEVELS, -1).sum(axis=2)
        fit = GapFit(
            gap=gap,
            systematic=math.sqrt(max(gap**2 * found.variance - float(gradient @ self.covariance @ gradient), 0)),
            gradient=gradient,
            energies=np.array([gap, *moments / amplitudes]),
            amplitudes=unit * np.array([found.amplitude, *amplitudes]),
            window=(float(self.tau[used][0]), float(self.tau[used][-1])),
            chi2=float(score @ self.covariance @ score),
            dof=max(round(float(np.sum(curvature * self.covariance))), 1),
        )
        return self._corrected(fit, curvature)

    def lowest_level(
        self, guess: float = 0.0, spacing: float = 1.0, known: Contamination = NO_CONTAMINATION
    ) -> GapFit | None:
        """From all lags but 0, where the bond operators count themselves. `guess` should not be far too low.

        The higher levels start at `spacing` times the gap. A faint level well below the bulk of the weight spoils the
        fit, and is then sought from lower starts.
        """
        used, unit = (self.tau > 0) & (np.diag(self.covariance) > 0), float(np.abs(self.values).max())
        fits, guess = [], guess or self._guess()
        for start in LOWER_STARTS if used.sum() > 3 and unit > 0 else ():
            if fit := self._fit_from(guess * start, spacing, known, used, unit):
                fits.append(fit)
                if fit.probability > LEAST_PROBABILITY:
                    break
        return max(fits, key=lambda fit: fit.probability, default=None)

    def single_fit(self, window: tuple[float, float], exponentials: int) -> GapFit | None:
        """Least squares, with no allowance for further levels."""
        used = (self.tau >= window[0]) & (self.tau <= window[1]) & (np.diag(self.covariance) > 0)
        gradient, found = _fitter(exponentials)(self.values, self.tau, self.covariance, np.float64(self.beta), used)
        if not (found.converged and found.amplitudes[0] > 0 and np.isfinite(gradient).all()):
            return None
        tau = self.tau[used]
        whitening = np.linalg.inv(np.linalg.cholesky(self.covariance[np.ix_(used, used)]))
        model = np.linalg.qr(whitening @ np.concatenate(with_slopes(found.energies, tau, self.beta)).T)[0]
        outside = (whitening - model @ (model.T @ whitening)) @ np.eye(len(used))[used]
        curve = found.energies, found.amplitudes, (float(tau[0]), float(tau[-1])), float(found.chi2), int(found.dof)
        return self._corrected(GapFit(float(found.gap), gradient, *curve), outside.T @ outside)
