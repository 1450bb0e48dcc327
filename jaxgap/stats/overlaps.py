"""Which basins are one and the same, and how fast each relaxes, from the states in the middle of projector paths."""

from typing import Any

import numpy as np
import scipy

from jaxgap.stats.eigen import generalized_eigh
from jaxgap.stats.host import Floats

SUREST = 5.0  # of a log-amplitude: one odd spin must not decide a state's basin
RARE_VARIANCE = 0.02  # a mode with less is a rare flip, and so a basin of its own
LEAST_COUNT = 30
MOST_SPINS = 1500


def with_images(trials: Floats, symmetric: bool) -> Floats:
    """[basin, spin], followed under flip symmetry by their mirror images."""
    return np.concatenate([trials, -trials]) if symmetric else trials


def memberships(states: Any, trials: Floats) -> Floats:
    """[..., basin]: the chance that each of `states`, [..., spin], came from each product state."""
    logits = 2 * np.clip(trials, -SUREST, SUREST).astype(np.float32)
    return scipy.special.softmax(states @ logits.T - np.logaddexp(0, logits).sum(axis=1), axis=-1).astype(float)


def overlaps(shares: Floats, others: Floats) -> Floats:
    """Bounds on the overlaps of positive wave functions, from their weight in each basin, [function, basin]."""
    return np.sqrt(shares) @ np.sqrt(others).T


def residual(overlap: Floats, kept: list[int], index: int) -> float:
    """The squared norm of a state's part outside the span of those kept."""
    along = overlap[kept, index]
    return float(overlap[index, index] - along @ np.linalg.solve(overlap[np.ix_(kept, kept)], along))


def independent(overlap: Floats, order: Any, least: float) -> list[int]:
    kept: list[int] = []
    for index in order:
        if residual(overlap, kept, index) > least:
            kept.append(int(index))
    return kept


def measured_trials(states: Any, trials: Floats) -> Floats:
    """The product state with the marginals of `states`, [sample, spin]. Where a bit is too rare, `trials` stand."""
    count, ones = len(states), states.sum(axis=0, dtype=float)
    if count < 4 * LEAST_COUNT:
        return trials
    measured = 0.5 * np.log((ones + 0.5) / (count - ones + 0.5))
    rare = np.minimum(ones, count - ones) < LEAST_COUNT
    return np.where(rare & (trials * measured > measured**2), trials, measured)


def slowest_decay(states: Any, inside: Any, faint: bool = False) -> tuple[float, float]:
    """The correlation between neighbouring times of the slowest sum of spins, and its error.

    `states` are [record, chain, time, spin], of which those `inside` count. The sum is chosen on one half of
    the records and measured on the other, so that noise cannot raise it. The sum with the most covariance is the
    surest choice, but hides a slower one that hardly varies; with `faint`, that stands if it is clearly slower.
    """
    half = len(states) // 2
    if min(inside[:half].sum(), inside[half:].sum()) < LEAST_COUNT:
        return 1.0, 0.0
    spread = states[inside].mean(axis=1, dtype=np.float32).var(axis=0)
    states = states[..., np.argsort(spread)[-MOST_SPINS:]].astype(np.float32)
    states = (states - states[inside].mean(axis=0)) * inside[..., None, None]
    plain = _held_out_decay(states, inside, whitened=False)
    ratio, error = _held_out_decay(states, inside, whitened=True) if faint else plain
    return (ratio, error) if ratio - 2 * error > plain[0] else plain


def _held_out_decay(states: Any, inside: Any, whitened: bool) -> tuple[float, float]:
    half, sums = len(states) // 2, []
    for chosen, measured in ((slice(half), slice(half, None)), (slice(half, None), slice(half))):
        early, late = (part.reshape(-1, states.shape[-1]) for part in (states[chosen, :, :-1], states[chosen, :, 1:]))
        lagged, metric = early.T @ late, np.eye(states.shape[-1])
        if whitened:
            metric = early.T @ early / (inside[chosen].sum() * (states.shape[2] - 1)) + RARE_VARIANCE * metric
        direction = generalized_eigh(lagged + lagged.T, metric)[1][:, 0]
        mode = states[measured] @ (direction / np.linalg.norm(direction)).astype(np.float32)
        squares = (mode**2).mean(axis=-1) + RARE_VARIANCE**2 * inside[measured]
        sums.append([(mode[..., 1:] * mode[..., :-1]).mean(axis=-1).sum(axis=0), squares.sum(axis=0)])
    products, squares = np.concatenate(sums, axis=1)
    if squares.sum() < RARE_VARIANCE * inside.sum():
        return 0.0, 0.0
    ratio = products.sum() / squares.sum()
    return float(ratio), float(np.linalg.norm(products - ratio * squares) / squares.sum())


def separations(states: Floats) -> Floats:
    """[candidate, candidate]: the overlaps of the samples, [replica, candidate, sample, spin], taken as Gaussian.

    Each pair is compared along the difference of its means. That is found on one half of the replicas and used on the
    other, so that noise does not part two samples of one basin, however many spins it has.
    """
    halves, count = (states[::2], states[1::2]), states.shape[1]
    means, own = [half.mean(axis=(0, 2)) for half in halves], np.arange(count)
    distances, spreads = np.zeros((2, count, count))
    for half, directions in zip(halves, means[::-1], strict=True):
        along = half @ directions.T
        along = along[:, own, :, own][..., None] - along.swapaxes(0, 1)  # [candidate, replica, sample, other]
        centres, variances = along.mean(axis=(1, 2)), along.var(axis=(1, 2))
        distances, spreads = distances + (centres + centres.T) / 2, spreads + (variances + variances.T) / 2
    return np.exp(-(np.maximum(distances, 0) ** 2) / (4 * spreads + 1e-12))
