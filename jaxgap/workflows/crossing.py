"""The minimum at a first-order transition: Newton steps on the basins' energies, then reweighting in s."""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxgap.basins.crossing import mean_field_crossing
from jaxgap.basins.landscape import Landscape
from jaxgap.model.problem import Problem
from jaxgap.protocol.far import Far
from jaxgap.protocol.far_conclusion import best_conclusion
from jaxgap.protocol.run import Run
from jaxgap.results.gap import GapResult

MOST_STEPS, LONGEST_STEP = 14, 0.08
BLIND_STEP = 0.04  # where only one of the two basins is left

RunAt = Callable[[float, Far], Run]


class Crossed(NamedTuple):
    point: GapResult  # at the minimum
    s_error: float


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


def find_crossing(
    problem: Problem, run_at: RunAt, annealed: Far, symmetric: bool, span: tuple[float, float]
) -> Generator[tuple[list[Run], float], None, Crossed | None]:
    """`annealed` is what the search found at the end of `span`. None if no basin crosses that of its best state."""
    assert annealed.candidates
    start = mean_field_crossing(lambda s: Landscape(problem.at(s)), annealed.candidates.classical, symmetric, span)
    if start is None:
        return None
    # Mean field is best for the solution's basin, and so puts the crossing too early.
    s, handed, beta = min(start.s + BLIND_STEP / 2, span[1]), None, 0.0
    blind: set[bool] = set()  # the directions of blind steps
    for _ in range(MOST_STEPS):
        run = run_at(round(s, 7), Far("crossing", target=start.tilts, handed=handed, handed_beta=beta))
        yield [run], 1.0
        rung = run.sampling.rungs[0]
        if not (weights := rung.far.weights):
            return None
        s = float(rung.system.hamiltonian.s)
        if (following := _next_s(s, rung.far, start.tilts)) is None:
            if not (found := best_conclusion(rung)):
                return None
            if not found.is_far_off:
                s += found.s_shift
                return Crossed(replace(run.results()[0], s=s, hamiltonian=problem.at(s)), found.s_error)
            following = s + float(np.clip(found.long.vertex(), -LONGEST_STEP, LONGEST_STEP))
        handed, beta = weights.basins.tilts[: weights.coupled], max([weights.beta, *(b.beta for b in rung.far.bridges)])
        if weights.target < 0:
            handed, beta, blind = None, 0.0, blind | {following > s}
        elif abs(following - s) > BLIND_STEP / 2:
            handed = None  # other basins may lie lowest there
        if len(blind) == 2 or not span[0] <= (s := following) <= span[1]:
            return None
    return None
