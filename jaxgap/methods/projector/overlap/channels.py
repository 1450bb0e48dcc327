"""Which pairs of basins get a route. A route is (a, b), and mirror images are numbered after the basins."""

import math
from typing import Any

import numpy as np

from jaxgap.methods.projector.overlap import flat_histogram, ritz
from jaxgap.methods.projector.overlap.levels import sectors
from jaxgap.methods.projector.overlap.sampler import Bridger
from jaxgap.methods.projector.screening.screened import Weights
from jaxgap.stats.overlaps import with_images

DISTANT, OUT_OF_REACH = 32, 160  # bins: past which tunnelling matters only between level basins, and is never sampled
SAFETY = 30.0  # on a rough overlap, before its route is closed


def _with_lone_basins(pairs: list[Any], count: int) -> Any:
    """A basin with no route gets one to itself, for its energy. The lowest basins come first."""
    pairs = pairs + [(basin, basin) for basin in range(count) if all(first != basin for first, _ in pairs)]
    return np.array(sorted(pairs, key=lambda pair: max(pair[0], pair[1] % count)))


def first_routes(weights: Weights, symmetric: bool) -> Any:
    count, basins = weights.coupled, weights.basins
    tilts = with_images(basins.tilts[:count], symmetric)

    def matters(first: int, second: int) -> bool:
        bins, higher = flat_histogram.line(tilts[first], tilts[second]).last, max(first, second % count)
        level = (basins.levels[higher] - 2 * basins.errors[higher]) * weights.beta < 1.5
        lowest = 0 in (first, second % count) or weights.target in (first, second % count)
        return bins <= DISTANT or (bins <= OUT_OF_REACH and lowest and (level or weights.target >= 0))

    return _with_lone_basins(
        [(a, b) for a in range(count) for b in range(len(tilts)) if a != b and matters(a, b)], count
    )


def needed_routes(bridger: Bridger, tolerance: float) -> Any:
    """Those whose rough overlap, were it much larger, would move the gap."""
    routes, count, beta = bridger.bridges.routes, bridger.basins, bridger.bridges.beta
    matrices = ritz.matrices_in_s(bridger.total("moments"), routes, bridger.log_scales, count)(0.0)
    kept, own = ritz.usable(matrices, sectors(bridger.opened.system)), np.diag(matrices.energy[0])
    energy = np.where(matrices.overlap < 0.01, np.minimum(own, own[:, None]) - 2 / beta, matrices.energy)

    def gap_with(overlap: Any) -> float:
        return found.gap if (found := ritz.levels(ritz.Matrices(overlap, energy, 0.0), kept)) else math.nan

    overlap = np.where(SAFETY * matrices.overlap < 0.1, SAFETY, 1) * matrices.overlap
    gap = gap_with(overlap)
    for first, second in reversed(routes.tolist()):
        (image, second), without = divmod(second, count), overlap.copy()
        without[image, first, second] = without[image, second, first] = 0
        if SAFETY * matrices.overlap[image, first, second] < 0.1 and abs(gap_with(without) - gap) < tolerance * gap:
            overlap = without
    needed = overlap[routes[:, 1] // count, routes[:, 0], routes[:, 1] % count] > 0
    return _with_lone_basins(list(map(tuple, routes[needed & (routes[:, 0] != routes[:, 1])].tolist())), count)
