"""Whether chains have mixed, from the moments of each half of each chain."""

from typing import NamedTuple

import numpy as np
import scipy

from jaxgap.stats.host import Floats

ROUNDING = 1e-5  # of float32 sums, relative to the mean square
FROZEN_TIME = 1e6  # in lengths of a half


class Mixing(NamedTuple):
    """The worst value among the watched quantities."""

    rhat: float  # split-R̂
    time: float  # integrated autocorrelation time, ½ + Σρ, in measurements
    disagreement: float  # between even and odd chains, which start unlike, in standard deviations


def mixing(counts: Floats, sums: Floats, squares: Floats) -> Mixing:
    """`sums` and `squares` are [half, chain, quantity], over `counts[half]` measurements.

    The time comes from the spread between halves, against that within them. So it is large for
    chains that drift or stand still, where an autocorrelation function can look perfect.
    """
    chains, total = sums.shape[1], counts.sum() * sums.shape[1]
    lengths = counts[:, None, None]
    means, mean = sums / lengths, sums.sum(axis=(0, 1)) / total
    between = (lengths * (means - mean) ** 2).sum(axis=(0, 1))
    within = np.maximum((squares - lengths * means**2).sum(axis=(0, 1)), 0)
    varies = between + within > ROUNDING * squares.sum(axis=(0, 1))
    if not varies.any():
        return Mixing(1.0, 0.5, 0.0)
    between, within = between[varies] / (2 * chains - 1), within[varies] / max(total - 2 * chains, 1)
    length = counts.mean()
    ratio = float((between / np.maximum(within, between / (FROZEN_TIME * length))).max())
    rhat = np.sqrt(1 + (ratio - 1) / length)
    return Mixing(float(rhat), max(ratio / 2, 0.5), _disagreement(sums.sum(axis=0)[:, varies]))


def _disagreement(totals: Floats) -> float:
    """Student's t between even and odd chains, as the normal deviate of equal probability."""
    if len(totals) < 4:
        return 0.0
    groups = totals[::2], totals[1::2]
    variance = sum(group.var(axis=0, ddof=1) / len(group) for group in groups)
    difference = np.abs(groups[0].mean(axis=0) - groups[1].mean(axis=0))
    t = (difference / np.maximum(np.sqrt(variance), 1e-12 * difference + 1e-300)).max()
    return float(-scipy.special.ndtri(max(scipy.special.stdtr(len(totals) - 2, -t), 1e-300)))


def metastable_gap(energies: Floats, beta: float) -> float:
    """How far above the others some chains' energy, [half, chain], stayed through both halves.

    Their basin holds a level at that energy, so the gap is no larger, whether or not any operator
    reaches it. The value leans high, by its own error and a tenth; it is inf if no chain stayed.
    """
    noise = np.median(np.abs(energies[0] - energies[1])) / 0.95  # the standard deviation of one half
    lowest = np.quantile(energies[1], 0.1)
    excess = energies - np.median(energies[1][energies[1] <= lowest + 4 * noise])
    steady = np.abs(excess[0] - excess[1]) < 4 * noise
    stuck = steady & (excess.min(axis=0) > max(6 * noise, 5 / beta)) & (energies.shape[1] >= 8)
    if not stuck.any():
        return np.inf
    basin = excess[0][stuck & (excess[0] <= excess[0][stuck].min() + 4 * noise)]
    return float(1.1 * basin.mean() + 3 * noise / np.sqrt(len(basin)))
