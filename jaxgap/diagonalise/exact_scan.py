"""Exact gaps along the schedule, and their minimum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
import scipy

from jaxgap.diagonalise.lanczos import ExactResult, exact
from jaxgap.errors import InputError
from jaxgap.model.checks import finite_array
from jaxgap.model.origin import summary
from jaxgap.model.problem import Problem

FINE_GRID, COARSE_GRID, FINE_GRID_SPINS = 41, 21, 16
MAX_DIPS = 4


@dataclass(frozen=True)
class ExactScan:
    """Exact levels by rising s. The minimum is the lowest of the given points, or else the one searched for."""

    s: list[float]
    points: list[ExactResult]
    s_min: float
    gap_min: float
    warnings: list[str]
    problem: dict[str, Any]  # what was read

    @property
    def reliable(self) -> bool:
        return all(point.reliable for point in self.points)

    def table(self) -> list[dict[str, Any]]:
        """A row for each s."""
        names = ("gap", "energy", "sector", "reliable")
        return [{"s": s} | {n: getattr(point, n) for n in names} for s, point in zip(self.s, self.points, strict=True)]

    def to_dict(self) -> dict[str, Any]:
        """The result in plain types, ready for JSON."""
        names = ("s_min", "gap_min", "reliable", "warnings", "problem")
        return {"points": self.table()} | {name: getattr(self, name) for name in names}


def exact_scan(problem: Problem, s: Sequence[float] | None = None, sector: str = "any") -> ExactScan:
    """The exact gap at each of the values `s`, or with none given, its minimum over 0 ≤ s ≤ 1.

    The search follows each of the lowest dips of a grid to its bottom. `sector` is as in `exact`.
    """
    if not isinstance(problem, Problem) or problem.whole:
        raise InputError("a range of s needs a problem with a schedule, and not a whole Hamiltonian")
    at = cache(lambda point: exact(problem.at(point), sector))
    if s is None:
        values = np.linspace(0, 1, FINE_GRID if problem.spins <= FINE_GRID_SPINS else COARSE_GRID).round(12).tolist()
        gaps = [math.inf, *(at(point).gap for point in values), math.inf]
        dips = sorted(
            (k for k in range(len(values)) if gaps[k] > gaps[k + 1] <= gaps[k + 2]), key=lambda k: gaps[k + 1]
        )
        spans = [(values[max(k - 1, 0)], values[min(k + 1, len(values) - 1)]) for k in dips[:MAX_DIPS]]
        values = sorted({*values, *(_bottom(at, *span) for span in spans)})
    else:
        values = np.unique(finite_array(s, "the values of s").round(12)).tolist()
        if not values:
            raise InputError("a scan needs at least one value of s")
        for end in (values[0], values[-1]):
            problem.at(end)  # refuses a bad range before any work
    points = [at(point) for point in values]
    # Where rounding alone orders the gaps, as towards a degenerate end, the last is the lowest.
    least = min(point.gap for point in points)
    lowest = max(k for k, point in enumerate(points) if point.gap <= least + 1e-13 * abs(point.energy))
    warnings = [
        f"At s = {values[k]:g}: {warning}"
        for k, point in enumerate(points)
        for warning in point.warnings
        if warning not in problem.notes and (k == lowest or not point.reliable)
    ]
    if len(values) > 1 and lowest in (0, len(values) - 1):
        warnings.append(f"The gap is lowest at the end of the range, s = {values[lowest]:g}")
    return ExactScan(values, points, values[lowest], points[lowest].gap, [*warnings, *problem.notes], summary(problem))


def _bottom(at: Any, left: float, right: float) -> float:
    """The square of the gap is a parabola at an avoided crossing, however narrow."""
    search = scipy.optimize.minimize_scalar(
        lambda s: at(float(s)).gap ** 2, bounds=(left, right), method="bounded", options={"xatol": 1e-8}
    )
    return min((left, right, float(search.x)), key=lambda s: at(s).gap)
