"""The end of the schedule, where the levels are those of the classical problem."""

import math
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np

from jaxgap.methods.projector.probe import Probed, classical_basins
from jaxgap.methods.projector.setting import Goal
from jaxgap.model.scales import is_driven
from jaxgap.results.doubts import Code, Doubt
from jaxgap.results.scan import ScanResult
from jaxgap.runtime.job import Job
from jaxgap.workflows.points import Points

SEARCHED_AT, LAST_SAMPLED = 0.9, 0.9995
KEPT_STATES = 16  # for runs at one s
ROUNDING = 1e-12  # of the sum of the weights


class ClassicalEnd(NamedTuple):
    states: Any  # [state, spin], by rising cost
    is_thorough: bool
    probed: Probed | None  # None if the schedule ends with a field
    degeneracy: Doubt | None

    @property
    def top(self) -> float:
        """The largest s to sample at."""
        return LAST_SAMPLED if self.probed else 1.0

    def closing(self, points: Points) -> ScanResult:
        assert self.degeneracy
        warnings = [str(self.degeneracy), *points.problem.notes]
        doubts, limit = [self.degeneracy.code.value], 0.0 if self.is_thorough else math.nan
        return ScanResult([], 1.0, 0.0, 0.0, 0.0, False, doubts, warnings, [], limit)


def _degeneracy(points: Points, states: Any, is_thorough: bool) -> Doubt | None:
    problem = points.problem
    if points.model.symmetric and points.options.sector == "any":
        message = "A flip of all spins turns each solution into another, so E₁ − E₀ closes at s = 1"
        return Doubt(Code.DEGENERATE, message, "Use --sector even, for the gap that an anneal meets")
    costs = problem.terms.violated(states) @ problem.terms.weights
    if (count := int((costs <= costs[0] + ROUNDING * problem.terms.weights.sum()).sum())) < 2:
        return None
    found = f"The problem has at least {count} solutions" if is_thorough else f"The best {count} states found are level"
    remedy = f"Use --level {count} for the gap that an anneal meets, add a term that picks one, or scan a grid of s" + (
        "" if is_thorough else "; or give a better one with --known"
    )
    return Doubt(Code.DEGENERATE, f"{found}, so E₁ − E₀ closes at s = 1", remedy)


def classical_end(points: Points) -> Generator[tuple[list[Job], float], None, ClassicalEnd | None]:
    """None if the time ran out first."""
    run = points.run(SEARCHED_AT, Goal("candidates"))
    yield [run], 1.0
    if not (candidates := run.projector.points[0].search.candidates):
        return None
    states, is_thorough = candidates.classical, candidates.unseen == math.inf
    given = [] if points.known is None else [points.known]
    points.states, points.searched = np.vstack([*given, states[:KEPT_STATES]]), True
    if is_driven(last := points.problem.at(1.0)):
        return ClassicalEnd(states, is_thorough, None, None)
    lowest = classical_basins(last, states, points.model.symmetric)
    return ClassicalEnd(states, is_thorough, lowest, _degeneracy(points, lowest.basins.trials > 0, is_thorough))
