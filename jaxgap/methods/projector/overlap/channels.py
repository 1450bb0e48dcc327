"""Which pairs of basins get a channel. A channel is (a, b), and mirror images are numbered after the basins."""

import math
from typing import Any

import numpy as np

from jaxgap.methods.projector.overlap import flat_histogram, ritz
from jaxgap.methods.projector.overlap.levels import sectors
from jaxgap.methods.projector.overlap.sampler import OverlapSampler
from jaxgap.methods.projector.screening.state import Screened
from jaxgap.stats.overlaps import with_images

DISTANT, OUT_OF_REACH = 32, 160  # bins: past which tunnelling matters only between level basins, and is never sampled
SAFETY = 30.0  # on a rough overlap, before its channel is closed


def _with_lone_basins(pairs: list[Any], count: int) -> Any:
    """A basin with no channel gets one to itself, for its energy. The lowest basins come first."""
    pairs = pairs + [(basin, basin) for basin in range(count) if all(first != basin for first, _ in pairs)]
    return np.array(sorted(pairs, key=lambda pair: max(pair[0], pair[1] % count)))


def first_channels(screened: Screened, symmetric: bool) -> Any:
    count, basins = screened.coupled, screened.basins
    trials = with_images(basins.trials[:count], symmetric)

    def matters(first: int, second: int) -> bool:
        bins, higher = flat_histogram.coordinate(trials[first], trials[second]).last, max(first, second % count)
        level = (basins.levels[higher] - 2 * basins.errors[higher]) * screened.beta < 1.5
        lowest = 0 in (first, second % count) or screened.target in (first, second % count)
        return bins <= DISTANT or (bins <= OUT_OF_REACH and lowest and (level or screened.target >= 0))

    return _with_lone_basins(
        [(a, b) for a in range(count) for b in range(len(trials)) if a != b and matters(a, b)], count
    )


def needed_channels(sampler: OverlapSampler, tolerance: float) -> Any:
    """Those whose rough overlap, were it much larger, would move the gap."""
    channels, count, beta = sampler.ensemble.channels, sampler.basins, sampler.ensemble.beta
    matrices = ritz.matrices_in_s(sampler.total("moments"), channels, sampler.log_scales, count)(0.0)
    kept, own = ritz.usable(matrices, sectors(sampler.paths.system)), np.diag(matrices.energy[0])
    energy = np.where(matrices.overlap < 0.01, np.minimum(own, own[:, None]) - 2 / beta, matrices.energy)

    def gap_with(overlap: Any) -> float:
        return found.gap if (found := ritz.levels(ritz.Matrices(overlap, energy, 0.0), kept)) else math.nan

    overlap = np.where(SAFETY * matrices.overlap < 0.1, SAFETY, 1) * matrices.overlap
    gap = gap_with(overlap)
    for first, second in reversed(channels.tolist()):
        (image, second), without = divmod(second, count), overlap.copy()
        without[image, first, second] = without[image, second, first] = 0
        if SAFETY * matrices.overlap[image, first, second] < 0.1 and abs(gap_with(without) - gap) < tolerance * gap:
            overlap = without
    needed = overlap[channels[:, 1] // count, channels[:, 0], channels[:, 1] % count] > 0
    return _with_lone_basins(list(map(tuple, channels[needed & (channels[:, 0] != channels[:, 1])].tolist())), count)
