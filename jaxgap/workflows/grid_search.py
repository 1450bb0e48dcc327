"""The minimum of a gap along any path, or of a higher level: a coarse grid, then every dip of it followed down.

It knows only the gaps and slopes at its points, so a narrow crossing that leaves no trace on them is missed.
"""

from contextlib import suppress

import numpy as np

from jaxgap.results.doubts import Code, Doubt
from jaxgap.results.gap import GapResult
from jaxgap.results.scan import ScanResult
from jaxgap.runtime.engine import Overtime, Task
from jaxgap.stats.minimum import REACH, bare_side, open_dips
from jaxgap.workflows.points import ROUGH_RTOL, Points, Steps
from jaxgap.workflows.scan_report import NOT_SURVEYED, doubted, scan_result

GRID, MOST_BISECTIONS, MOST_REFINEMENTS = 8, 10, 4
GRID_RTOL = ROUGH_RTOL / 2  # slopes are noisier than gaps
FINEST = 1e-4  # of the span


class GridSearch:
    def __init__(self, points: Points) -> None:
        self.points, self._has_looked_everywhere = points, False

    def task(self) -> Task:
        with suppress(Overtime):
            yield from self._search()
        return self._result()

    def _search(self) -> Steps:
        points, rtol, (low, high) = self.points, self.points.options.rtol, self.points.span
        grid, rough = np.linspace(low, high, GRID + 1), max(rtol, GRID_RTOL)
        for end, inward in ((0, 1), (-1, -1)):
            grid[end] += inward * (high - low) / GRID / 2 * points.is_classical(grid[end])
        for place, s in enumerate(grid.round(12).tolist()):
            yield from points.measure([s], rough, 1 / (GRID + 2 - place), rough=True)
        for _ in range(MOST_BISECTIONS):
            dip = self._before_failure()
            dip = next(iter(open_dips(points.curve(), FINEST * points.width)), None) if dip is None else dip
            if dip is None or dip in points.results:
                break
            yield from points.measure([dip], rough, 0.3, rough=True)
        self._has_looked_everywhere = not points.out_of_time
        for _ in range(MOST_REFINEMENTS):
            if not (minimum := points.minimum()) or points.out_of_time:
                return
            if points.is_precise(minimum) and not bare_side(points.curve(), minimum.s, REACH * minimum.half_width):
                return
            offset = min(0.2 * minimum.half_width, 0.02 * points.width)
            values = np.clip([minimum.s - offset, minimum.s + offset], grid[0], grid[-1]).tolist()
            yield from points.measure(values, rtol, 0.8, rough=True)

    def _before_failure(self) -> float | None:
        """Halfway from the lowest gap to a point that failed, if the gap falls that way."""
        curve, places = self.points.curve(), np.array([*self.points.results])
        if not len(curve.s):
            return None
        s, slope = curve.s[curve.gaps.argmin()], curve.slopes[curve.gaps.argmin()]
        beyond = min(places[(places - s) * slope < 0].tolist(), key=lambda place: abs(place - s), default=s)
        is_open = not self.points.results[beyond].reliable and abs(beyond - s) > self.points.width / GRID**2
        return float(s + beyond) / 2 if is_open else None

    def _is_above(self, point: GapResult, gap: float) -> bool:
        """Whether an unreliable point is known to lie higher: it has only the solutions' basins under its level."""
        table, level, hamiltonian = point._basins, self.points.options.level, point.hamiltonian
        if not table or level == 1 or len(table.energies) < level or not hasattr(hamiltonian, "problem_scale"):
            return False
        terms = hamiltonian.terms  # type: ignore[union-attr]
        costs, others = terms.violated(table.states < 0) @ terms.weights, slice(level, None)
        curve = self.points.curve()
        has_risen = point.s > curve.s[-1] and curve.gaps[-1] - 3 * curve.errors[-1] > gap and curve.slopes[-1] > 0
        are_high = table.energies[others] - 2 * table.errors[others] - table.energies[0] > gap
        return bool(has_risen and np.allclose(costs[:level], costs.min()) and are_high.all())

    def _result(self) -> ScanResult:
        points = self.points
        result = scan_result(points, set(points.results))
        failed = [own for own in result.points if not own.reliable]
        if not self._has_looked_everywhere:
            doubt = NOT_SURVEYED
        elif result.reliable and (unknown := [own for own in failed if not self._is_above(own, result.gap_min)]):
            places = ", ".join(f"{own.s:.4g}" for own in unknown)
            message = f"The gap at {points.name} = {places:.60} is not known, and may be lower"
            doubt = Doubt(Code.OTHER_CROSSING, message, "Take the minimum as an upper limit")
        else:
            return result
        return doubted(result, doubt)
