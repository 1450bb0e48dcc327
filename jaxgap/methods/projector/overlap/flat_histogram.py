"""The bins between two product states, and the bias that makes a path's end visit them all."""

from typing import Any

import numpy as np
import scipy

from jaxgap.methods.projector.candidates.search import APART
from jaxgap.samplers.projector.system import ReactionCoordinate
from jaxgap.stats.host import Floats


def _log_norm(trials: Floats) -> float:
    return float(np.logaddexp(0, 2 * trials).sum() / 2)


def coordinate(first: Floats, second: Floats) -> ReactionCoordinate:
    """About one flip a bin, from the mean position in the `first` trial state to that in the `second`."""
    start, change = scipy.special.expit(2 * first), scipy.special.expit(2 * second) - scipy.special.expit(2 * first)
    last = max(round(change @ change), 1) if np.abs(change).max() > APART else 0
    steps = change * last / max(change @ change, 1e-9)
    return ReactionCoordinate(
        steps, float(0.5 - steps @ start), last, second - first, _log_norm(first) - _log_norm(second)
    )


def _log_weights(first: Floats, coordinate: ReactionCoordinate, own: float, ends: float) -> Floats:
    """By the saddle point: each bin's sum of (the first state)^own · (the state between the two)^ends."""
    logs, pulls = np.zeros(coordinate.last + 1), np.linspace(-80, 80, 161)[:, None]
    for number in range(coordinate.last + 1):
        share = number / max(coordinate.last, 1)
        fields = own * first + ends * (first + share * coordinate.log_ratios)
        pull = pulls if 0 < number < coordinate.last else np.abs(pulls) * (1 if number else -1)
        weights = np.logaddexp(0, fields + pull * coordinate.steps).sum(axis=1) + pull[:, 0] * (
            coordinate.offset - 0.5 - number
        )
        logs[number] = weights.min() + ends * share * coordinate.log_ratio_offset
    return logs - logs[0]


def first_bias(first: Floats, coordinate: ReactionCoordinate) -> Floats:
    """For a wave function that falls half as fast as the product state, since flips help each other."""
    return -_log_weights(first, coordinate, 0.5, 1)


def log_wave_function(first: Floats, coordinate: ReactionCoordinate, bias: Floats, visits: Floats) -> Floats:
    """The first basin's wave function in each bin, against its value in the first, with the bias taken out."""
    logs = np.log(visits + 0.5) - bias - _log_weights(first, coordinate, 0, 2) / 2
    return logs - logs[0]


def wanted_shares(last: int, end_share: float) -> Floats:
    """The ends do the measuring, so each gets `end_share` of what all the bins between them get."""
    shares = np.ones(last + 1)
    shares[[0, -1]] = max(end_share * last, 1)
    return shares / shares.sum()


def flattened(bias: Floats, visits: Floats, end_share: float) -> Floats:
    """A better bias. It is corrected slope by slope, so bins not yet reached move with the last that was."""
    excess = np.log((visits + 0.5) / wanted_shares(len(visits) - 1, end_share))
    seen = visits[1:] + visits[:-1]
    return bias - np.concatenate([[0], np.cumsum(0.7 * seen / (seen + 4) * np.diff(excess))])


def crossings(bins: Any, last: Any, side: Any) -> tuple[Any, Any]:
    """How often each chain went from end to end in `bins`, [chain, record]; and its last end: −1, 1, or 0 for none."""
    count = np.zeros(len(bins))
    for now in bins.T:
        end = np.where(now == 0, -1, np.where(now == last, 1, side))
        count, side = count + (end * side < 0), end
    return count, side
