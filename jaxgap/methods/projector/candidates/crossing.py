"""Where, in mean field, the basin of the solution takes over from another."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxgap.methods.projector.candidates.landscape import Floats, Landscape

STEP, RELAXING_STEPS = 0.025, 25
LEAST_DISTANCE = 2.0  # Σ (change in a spin's chance)²: a nearer basin tunnels too easily to make a sharp minimum
RIVALS = 24
CLOSE = 0.03  # of the sum of the fields


class Crossing(NamedTuple):
    s: float
    trials: Floats  # of the solution's basin, there


def mean_field_crossing(
    landscape_at: Callable[[float], Landscape],
    classical: Floats,
    symmetric: bool,
    span: tuple[float, float],
    lenient: bool = True,
) -> Crossing | None:
    """Follow the annealed states, [state, spin] with the best first, down in s, beside a state grown from the field.

    If `lenient`, a basin that comes close counts as crossing.
    """
    states, above, margin = classical[:RIVALS].T.astype(float), None, np.inf
    for s in np.arange(span[1], span[0], -STEP).tolist():
        landscape = landscape_at(s)
        driven = landscape.relaxed(np.full((landscape.spins, 1), 0.5), 12, driving=np.geomspace(3, 1, 12))
        states = landscape.relaxed(np.hstack([states[:, :RIVALS], driven]), RELAXING_STEPS)
        images = (states, 1 - states) if symmetric else (states,)
        apart = np.min([((image - states[:, :1]) ** 2).sum(axis=0) for image in images], axis=0) > LEAST_DISTANCE
        energies = landscape.energy(states)
        melted = np.abs(states[:, 0] - classical[0]).mean() > 0.15
        if melted or not apart.any():
            # Mean field misses most of what lowers the other basins, so one that is close may yet cross.
            return above if lenient and margin < CLOSE else None
        margin = (energies[apart].min() - energies[0]) / landscape.fields.sum()
        here = Crossing(s, landscape.log_amplitudes(states[:, :1])[:, 0])
        if energies[apart].min() < energies[0]:
            return above or here
        above = here
    return None
