"""Spins so weakly tied to those in which some basins differ that their energy is the same in all.

Their part of a path's energy is then only noise, and there may be many of them. The ties themselves still count, so
leaving them out errs at second order: a set of spins with gap δ, tied by terms of total weight w, by at most w²/δ.
"""

from typing import Any

import numpy as np
import scipy

from jaxgap.methods.projector.candidates.landscape import Floats, Landscape

DIFFERING = 0.15  # in a spin's chance
THRESHOLDS = 12


def spectators(landscape: Landscape, chances: Floats, gap: float, tolerance: float) -> tuple[Any, float]:
    """[spin]: as many as keep that error within `tolerance`; and the error. `chances` are [basin, spin]."""
    weights, incidence = landscape.scale * landscape.terms.weights, landscape.incidence
    differing = np.ptp(chances, axis=0) > DIFFERING
    best = np.zeros(landscape.spins, bool), 0.0
    ties = np.unique(weights[weights**2 <= tolerance * gap])
    for threshold in (0.0, *ties[:: -(len(ties) // THRESHOLDS + 1)]):
        strong = _parts(incidence[:, weights > threshold])
        outside = ~np.isin(strong, strong[differing])
        tied = (outside @ incidence > 0) & (~outside @ incidence > 0)
        spin, term = incidence[outside][:, tied].nonzero()
        part, term = np.unique([_parts(incidence[outside])[spin], term], axis=1) if len(spin) else (spin, term)
        error = float((np.bincount(part, weights[tied][term]) ** 2).sum() / gap)
        if error <= tolerance and best[0].sum() < outside.sum() < len(outside):
            best = outside, error
    return best


def _parts(incidence: Any) -> Any:
    """[spin]: the connected part that each is in."""
    return scipy.sparse.csgraph.connected_components(incidence @ incidence.T)[1]
