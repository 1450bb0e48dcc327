"""The windows that lead from G_aa = ⟨a|exp(−βH)|a⟩ to the paths from a to b with their instanton in the middle.

First the right end moves to b, with the instanton held near it. Then the instanton moves inwards. The route is a
broken line through the parameters of a `Window`, and a window's stop is its place along that line. Neither changes
any expectation value.
"""

from typing import NamedTuple

import numpy as np

from jaxgap.methods.projector.candidates.landscape import Landscape
from jaxgap.runtime.machine import power_of_two
from jaxgap.samplers.projector.lanes import Place, Window
from jaxgap.samplers.projector.system import reaction_coordinate
from jaxgap.stats import umbrella
from jaxgap.stats.host import Floats

SPACING = 2.2  # the most between neighbours, in widths: about one in eight of their swaps then succeeds
LEAST_WINDOWS, MOST_WINDOWS = 8, 256
INWARD_KNOTS = 5


class Route(NamedTuple):
    knots: Floats  # [knot, parameter]

    @classmethod
    def between(cls, near: Floats, far: Floats, landscape: Landscape, beta: float) -> "Route":
        """An instanton lasts for about the inverse of the barrier that each of its spins has to cross.

        The end is held within the spread that free spins would give it, and the instanton within two stretches.
        Stiffer windows only lengthen the route, and softer ones leave too few paths where they are slow.
        """
        weights, chances = np.abs(reaction_coordinate(near, far)[0]), (1 + np.tanh([near, far]).T) / 2
        costs = landscape.cost_and_slopes(chances @ [[1, 0.5, 0], [0, 0.5, 1]])[0]
        barrier = (costs[1] - (costs[0] + costs[2]) / 2) * (weights**2).sum()
        on_end, first = 1 / max(np.linalg.norm(weights) / 2, weights.max(), 1e-9), 1 / max(barrier * beta, 2)
        times = np.geomspace(first, 1 / 2, INWARD_KNOTS)
        widest = min(2 / np.sqrt(beta * landscape.fields.sum()), 1 / 8)
        held = 1 / np.geomspace(min(first / 1.5, widest), widest, INWARD_KNOTS)
        ends = [
            (0, 0, 0, first, 0, 0),
            *((n, n, on_end, first, held[0], 0) for n in (0, 1)),
            (1, 1, 0, first, held[0], 0),
        ]
        return cls(np.array([*ends, *((1, 1, 0, time, k, k) for time, k in zip(times, held, strict=True))], float))

    def windows(self, stops: Floats) -> Floats:
        """[window, parameter], as the devices hold them."""
        columns = [np.interp(stops, np.arange(len(self.knots)), column) for column in self.knots.T]
        return np.stack(columns, axis=1).astype(np.float32).astype(float)

    def biases(self, stops: Floats, place: Place) -> Floats:
        """[..., window]"""
        return Window._make(self.windows(stops).T).bias(Place._make(part[..., None] for part in place))

    def expected_distances(self) -> Floats:
        """Between the knots, if the windows alone decided where the paths are."""
        knots = Window._make(self.knots.T)
        return 1 + np.diff(knots.end) * knots.end_stiffness[1:] + np.diff(knots.time) * knots.late_stiffness[:-1]

    def measured_distances(self, stops: Floats, place: Place) -> Floats:
        """Between the `stops`, whose samples are `place`, [window, sample]. Noise must leave no stretch without one."""
        return np.hypot(umbrella.distances(self.biases(stops, place)), SPACING / 4)


def window_count(length: float) -> int:
    """A power of two, so that ladders fill packs."""
    return int(np.clip(power_of_two(length / SPACING + 1), LEAST_WINDOWS, MOST_WINDOWS))


def evenly_spaced(stops: Floats, distances: Floats, count: int) -> Floats:
    along = np.concatenate([[0], np.cumsum(distances)])
    return np.interp(np.linspace(0, along[-1], count), along, stops)
