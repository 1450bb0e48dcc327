"""The minimum at a first-order transition: Newton steps on the basins' energies, then reweighting in s."""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxgap.basins.crossing import STEP, Crossing, mean_field_crossing
from jaxgap.basins.landscape import Landscape
from jaxgap.model.problem import Problem
from jaxgap.protocol.far import Far
from jaxgap.protocol.far_conclusion import best_conclusion
from jaxgap.protocol.run import Run
from jaxgap.results.gap import GapResult

MOST_STEPS, LONGEST_STEP = 14, 0.08
BLIND_STEP = 0.04  # where only one of the two basins is left
MOST_CROSSINGS = 3


class Crossed(NamedTuple):
    point: GapResult  # at the minimum
    s_error: float
    half_width: float  # in s, over which the basins' levels move apart by the gap
    is_wide: bool  # then the point is only a rough guide, and the correlators are to measure it
    target: Any  # [spin]: the tilts of the basin that holds the ground state after it
    rival: Any  # and before it

    @property
    def s(self) -> float:
        return self.point.s or 0.0


def _next_s(s: float, far: Far, target: Any) -> float | None:
    """Where to look next, or None if the crossing is within reach."""
    weights = far.weights
    assert weights
    if weights.target < 0:
        melted = np.abs(np.tanh(weights.basins.tilts[0]) @ np.tanh(target)) < 0.75 * (np.tanh(target) ** 2).sum()
        return s + BLIND_STEP * (1 if melted else -1)
    if far.bridges:
        return None
    other = weights.target or 1
    level, slope = weights.basins.levels[other], weights.basins.slopes[other]
    # The solution's basin always gains with s, so a slope of the other sign is noise.
    return s + math.copysign(min(abs(level / (slope or 1e-9)), LONGEST_STEP), 1 if weights.target else -1)


class Crossings:
    """`run_at` gives a run at some s that seeks a crossing."""

    def __init__(
        self, problem: Problem, run_at: Callable[[float, Far], Run], symmetric: bool, span: tuple[float, float]
    ) -> None:
        self.problem, self.run_at, self.symmetric, self.span = problem, run_at, symmetric, span
        self.unfinished: list[float] = []  # where the time ran out before a crossing had any gap

    def all(self, classical: Any) -> Generator[tuple[list[Run], float], None, list[Crossed]]:
        """From the best annealed state, [state, spin], down in s through each basin that held the ground state."""
        found: list[Crossed] = []
        states, top = classical, self.span[1]
        while len(found) < MOST_CROSSINGS:
            span = (self.span[0], top)
            start = mean_field_crossing(
                lambda s: Landscape(self.problem.at(s)), states, self.symmetric, span, not found
            )
            # Mean field is best for the solution's basin, and so puts the crossing too early.
            crossed = start and (yield from self.near(start._replace(s=min(start.s + BLIND_STEP / 2, top)), top=top))
            if not crossed:
                break
            found.append(crossed)
            states, top = np.vstack([(1 + np.tanh(crossed.rival)) / 2, classical[1:]]), crossed.s - STEP
        return found

    def near(
        self, start: Crossing, insist: bool = False, top: float = 1.0
    ) -> Generator[tuple[list[Run], float], None, Crossed | None]:
        """None if no basin crosses that of `start` below `top`. To `insist` is to measure a wide crossing in full."""
        s, handed, beta = start.s, None, 0.0
        blind: set[bool] = set()  # the directions of blind steps
        for _ in range(MOST_STEPS):
            far = Far("crossing", target=start.tilts, handed=handed, handed_beta=beta, insists=insist)
            yield [run := self.run_at(round(s, 7), far)], 1.0
            rung = run.sampling.rungs[0]
            if not run.finished and not best_conclusion(rung):
                self.unfinished.append(s)
                return None
            if not (weights := rung.far.weights):
                return None
            s = float(rung.system.hamiltonian.s)
            if (following := _next_s(s, rung.far, start.tilts)) is None:
                if not (found := best_conclusion(rung)):
                    return None
                if found.is_wide or not found.is_far_off:
                    s, slope = s + found.s_shift, abs(weights.basins.slopes[weights.target or 1])
                    point = replace(run.results()[0], s=s, hamiltonian=self.problem.at(s))
                    rival = weights.basins.tilts[int(weights.target == 0)]
                    return Crossed(
                        point,
                        found.s_error,
                        min(found.gap / max(slope, 1e-9), BLIND_STEP / 2),
                        found.is_wide,
                        start.tilts,
                        rival,
                    )
                following = s + float(np.clip(found.long.vertex(), -LONGEST_STEP, LONGEST_STEP))
            handed = weights.basins.tilts[: weights.coupled]
            beta = max([weights.beta, *(bridges.beta for bridges in rung.far.bridges)])
            if weights.target < 0:
                handed, beta, blind = None, 0.0, blind | {following > s}
            elif abs(following - s) > BLIND_STEP / 2:
                handed = None  # other basins may lie lowest there
            if len(blind) == 2 or not self.span[0] <= (s := following) <= min(self.span[1], top):
                return None
        return None
