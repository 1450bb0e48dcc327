"""The posterior of the lowest level, when all that is known of the rest is that they lie higher and weigh positively.

The prior prefers no scale. Higher levels are uniform in log-energy, from a given start up to where the first lag loses
them. Their weights are broken off a stick at uniform points, as in a Dirichlet process, and the scale of those is
uniform in its logarithm. The first few are drawn one by one, and the remainder of the stick acts as Gaussian noise.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from jaxgap.stats.host import Floats

# These set how finely the integral is taken, and no more.
LEVELS, ENERGIES, DRAWS = 4, 64, 1024
REMAINDERS = np.exp(-np.arange(1.0, 15))  # of C(0), down to the rounding of the device's sums
LOST_DECAY = 4.0  # e-folds before the first lag


class Posterior(NamedTuple):
    """To first order in the shift of log Δ from where it was expanded."""

    shift: float
    variance: float
    gradient: Floats  # [tau]: of the shift, with respect to the data
    amplitude: float  # of the first level
    energies: Floats  # [energy]: of the higher levels
    amplitudes: Floats
    score: Floats  # [tau]: minus the gradient of the log evidence
    curvature: Floats  # [tau, tau]: and minus its Hessian


def with_slopes(energy: Floats | float, tau: Floats, beta: float) -> Floats:
    """[2, energy, tau]: exp(−Eτ) + exp(−E(β − τ)), and its derivative in log E."""
    near, far = np.multiply.outer(energy, tau), np.multiply.outer(energy, beta - tau)
    return np.stack([np.exp(-near) + np.exp(-far), -near * np.exp(-near) - far * np.exp(-far)])


def periodic(energy: Floats | float, tau: Floats, beta: float) -> Floats:
    return with_slopes(energy, tau, beta)[0]


@cache
def _prior() -> tuple[np.ndarray, np.ndarray, Floats, Floats]:
    """For each draw its remainder; and for each of its levels the place, the scale of the weight, and a quantile.

    The points are a fixed Kronecker sequence, so that the posterior is a smooth function of the data.
    """
    steps = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37][: 3 * LEVELS])
    places, breaks, quantiles = np.split(np.outer(np.arange(1, DRAWS * len(REMAINDERS) + 1), steps) % 1, 3, axis=1)
    remainder = np.repeat(np.arange(len(REMAINDERS)), DRAWS)
    scales = (REMAINDERS[remainder, None] / np.cumprod(breaks, axis=1) * (1 - breaks))[:, ::-1]
    possible = scales.sum(axis=1) < 1
    return remainder[possible], (places[possible] * ENERGIES).astype(int), scales[possible], quantiles[possible]


def _positive_draws(precision: Floats, pull: Floats, quantiles: Floats) -> tuple[Floats, Floats]:
    """A point a > 0 from each exp(pull·a − a·precision·a/2), one axis at a time; and the log of its importance."""
    factor, whitened, points = np.linalg.cholesky(precision), np.zeros_like(pull), np.zeros_like(pull)
    for k in range(LEVELS):
        whitened[:, k] = (pull[:, k] - (factor[:, k, :k] * whitened[:, :k]).sum(axis=1)) / factor[:, k, k]
    logs = (whitened**2).sum(axis=1) / 2 - _log_determinant(factor)
    for k in reversed(range(LEVELS)):
        centre = whitened[:, k] - (factor[:, k + 1 :, k] * points[:, k + 1 :]).sum(axis=1)
        positive = scipy.special.log_ndtr(centre)
        points[:, k] = (centre - scipy.special.ndtri_exp(positive + np.log(quantiles[:, k]))) / factor[:, k, k]
        logs += positive
    return points, logs


def _log_determinant(triangles: np.ndarray) -> Floats:
    return np.log(np.abs(np.diagonal(triangles, axis1=1, axis2=2))).sum(axis=1)


def posterior(
    tau: Floats, values: Floats, covariance: Floats, beta: float, gap: float, spacing: float
) -> Posterior | None:
    """`values` are in units of C(0), at lags after 0. None if they have no level of positive weight near `gap`.

    The higher levels start at `spacing` times the gap.
    """
    energies = spacing * gap * max(LOST_DECAY / (spacing * gap * tau[0]), 4) ** ((np.arange(ENERGIES) + 0.5) / ENERGIES)
    shapes = periodic(energies, tau, beta)

    # For each remainder, the first level's weight and shift are integrated out: the model is linear in them.
    factor = np.linalg.cholesky(covariance + REMAINDERS[:, None, None] ** 2 * (shapes.T @ shapes / ENERGIES))
    whitening = np.linalg.inv(factor)
    span, triangle = np.linalg.qr(whitening @ with_slopes(gap, tau, beta).T)
    solving, outside = np.linalg.solve(triangle, span.mT @ whitening), whitening - span @ (span.mT @ whitening)
    centred = values - REMAINDERS[:, None] * shapes.mean(axis=0)
    left, columns = outside @ centred[..., None], outside @ shapes.T
    evidence = -_log_determinant(factor) - _log_determinant(triangle) - (left**2).sum(axis=(1, 2)) / 2

    own, places, scales, quantiles = _prior()
    products = (columns.mT @ columns)[own[:, None, None], places[:, :, None], places[:, None, :]]
    precision = products * scales[:, :, None] * scales[:, None, :] + np.eye(LEVELS)
    weights, logs = _positive_draws(precision, (columns.mT @ left)[own[:, None], places, 0] * scales, quantiles)
    weights *= scales
    linear = (solving @ centred[..., None])[own, :, 0]
    linear -= ((solving @ shapes.T)[own[:, None], :, places] * weights[..., None]).sum(axis=1)
    # The operator was chosen for the first level, so that one outweighs the rest of its octave.
    is_first = linear[:, 0] > (weights * (energies[places] < 2 * gap)).sum(axis=1)
    if not is_first.any():
        return None
    chances = scipy.special.softmax(np.where(is_first, logs + evidence[own], -np.inf))
    kept = chances > 1e-9
    chances, own, places, weights, linear = (x[kept] for x in (chances, own, places, weights, linear))

    amplitudes, shifts = linear[:, 0], linear[:, 1] / linear[:, 0]
    shift, precisions = chances @ shifts, outside.mT @ outside
    residuals = centred[own] - np.einsum("dl,dlt->dt", weights, shapes[places])
    scores = np.concatenate([residuals[own == number] @ matrix for number, matrix in enumerate(precisions)])
    score, by_remainder = chances @ scores, np.bincount(own, chances, len(REMAINDERS))
    direct = (chances / amplitudes) @ (solving[own, 1] - shifts[:, None] * solving[own, 0])
    higher = np.bincount(places.ravel(), (chances[:, None] * weights).ravel(), ENERGIES)
    return Posterior(
        shift=float(shift),
        variance=float(chances @ ((triangle[own, 1, 1] * amplitudes) ** -2 + (shifts - shift) ** 2)),
        gradient=direct - (chances * (shifts - shift)) @ scores,
        amplitude=float(chances @ amplitudes),
        energies=energies,
        amplitudes=higher + by_remainder @ REMAINDERS / ENERGIES,
        score=score,
        curvature=np.tensordot(by_remainder, precisions, 1) - (scores - score).T * chances @ (scores - score),
    )
