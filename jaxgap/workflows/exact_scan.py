"""Exact gaps along the schedule, and their minimum."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import scipy

from jaxgap.diagonalise.lanczos import exact
from jaxgap.errors import InputError
from jaxgap.model.checks import finite_array
from jaxgap.model.origin import summary
from jaxgap.model.path import Path
from jaxgap.model.problem import Problem
from jaxgap.results.exact_scan import ExactScan

FINE_GRID, COARSE_GRID, FINE_GRID_SPINS = 41, 21, 16
MAX_DIPS = 4


def exact_scan(
    problem: Problem | Path, s: Sequence[float] | None = None, sector: str = "any", *, level: int = 1
) -> ExactScan:
    """The exact gap at each of the values `s`, or with none given, its minimum over the whole range.

    The search follows each of the lowest dips of a grid to its bottom. `sector` and `level` are as in `exact`.
    """
    if not isinstance(problem, Problem | Path) or problem.whole:
        raise InputError("a range of s needs a problem with a schedule, and not a whole Hamiltonian")
    at = cache(lambda point: exact(problem.at(point), sector, level=level))
    if s is None:
        span = problem.span if isinstance(problem, Path) else (0.0, 1.0)
        values = (
            np.linspace(*span, FINE_GRID if problem.spins <= FINE_GRID_SPINS else COARSE_GRID)
            .round(12)
            .clip(*span)
            .tolist()
        )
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
        f"At {problem.origin.parameter} = {values[k]:g}: {warning}"
        for k, point in enumerate(points)
        for warning in point.warnings
        if warning not in problem.notes and (k == lowest or not point.reliable)
    ]
    if len(values) > 1 and lowest in (0, len(values) - 1):
        warnings.append(f"The gap is lowest at the end of the range, {problem.origin.parameter} = {values[lowest]:g}")
    return ExactScan(
        values, points, values[lowest], points[lowest].gap, [*warnings, *problem.notes], summary(problem), s is None
    )


def _bottom(at: Any, left: float, right: float) -> float:
    """The square of the gap is a parabola at an avoided crossing, however narrow."""
    search = scipy.optimize.minimize_scalar(
        lambda s: at(float(s)).gap ** 2, bounds=(left, right), method="bounded", options={"xatol": 1e-8}
    )
    return min((left, right, float(search.x)), key=lambda s: at(s).gap)
