"""Read backwards, a path from basin a to b is one from b to a. So their mean positions between the two add up to 1.

An instanton is born at the path's moving end and diffuses inwards, which is the slowest mode of a channel. While
too few have gone deep, the overlap is too low and so is that sum. Its imbalance is therefore both a check and a
control variate, which takes that mode's noise and what is left of its start out of the overlap.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxgap.stats.host import Floats

FINEST = 0.005  # of a position: states too rare to have been sampled may move its mean by this


class Imbalance(NamedTuple):
    """Each is [channel], and the same for a channel and its reverse."""

    value: Floats
    error: Floats
    log_excess: Floats  # of the overlap, by regression on the value


def imbalance(weights: Floats, positions: Floats, reverse: Any) -> Imbalance:
    """From each bin's sums: `weights` [bin, channel, end], and the far end's weighted `positions` [bin, channel].

    `reverse` is the number of each channel's reverse, or −1 if it does not leave its basin.
    """
    totals = np.maximum(weights.sum(axis=0), 1e-300)
    means = positions.sum(axis=0) / totals[:, 1]
    # How much each bin moves the mean position, and the log of the overlap.
    moves, pulls = (positions - means * weights[..., 1]) / totals[:, 1], (weights / totals) @ [-1, 1]
    moves, pulls = moves + moves[:, reverse], (pulls + pulls[:, reverse]) / 2
    variance = (moves**2).sum(axis=0) + 2 * FINEST**2 * (1 + (reverse == np.arange(len(reverse))))
    value = np.where(reverse < 0, 0, means + means[reverse] - 1)
    return Imbalance(value, np.sqrt(variance), value * (moves * pulls).sum(axis=0) / variance)
