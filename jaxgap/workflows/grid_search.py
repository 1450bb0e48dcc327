"""The minimum of a gap along any path, or of a higher level: a coarse grid, then every dip of it followed down.

It knows only the gaps and slopes at its points, so a narrow crossing that leaves no trace on them is missed.
"""

from contextlib import suppress
from itertools import product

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


def _is_poorly_reached(point: GapResult, gap: float) -> bool:
    """Whether that is all that is wrong with it, and what it did reach lies above `gap`."""
    return point.doubts == [Code.LEVELS_MISSING.value] and point.gap - 2 * point.error > gap


class GridSearch:
    def __init__(self, points: Points) -> None:
        self.points, self._has_looked_everywhere = points, False
        self._aside = points.width / GRID / 4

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
        least = points.curve().gaps.min(initial=np.inf)
        for s, side in product([s for s, own in points.results.items() if _is_poorly_reached(own, least)], (-1, 1)):
            if s in self._unknown(least) and grid[0] < (near := s + side * self._aside) < grid[-1]:
                yield from points.measure([near], rough, 0.2, rough=True)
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
        """Whether an unreliable point is known to lie higher: the gap has risen, and only solutions' basins are low."""
        table, level, hamiltonian = point._basins, self.points.options.level, point.hamiltonian
        if not table or level == 1 or not hasattr(hamiltonian, "problem_scale"):
            return False
        terms = hamiltonian.terms  # type: ignore[union-attr]
        costs = terms.violated(table.states < 0) @ terms.weights
        is_low = table.energies - 2 * table.errors - table.energies[0] <= gap
        before = self.points.curve().select(self.points.curve().s < (point.s or 0.0))
        has_risen = len(before.s) and before.gaps[-1] - 3 * before.errors[-1] > gap and before.slopes[-1] > 0
        return bool(has_risen and is_low.sum() <= level and np.allclose(costs[is_low], costs.min()))

    def _unknown(self, gap: float) -> list[float]:
        """Where the gap may be lower. If operators only reached a level poorly, a point close by can stand in."""
        sound, results = self.points.curve().s, self.points.results
        return [
            s
            for s, own in results.items()
            if not (own.reliable or self._is_above(own, gap))
            and not (_is_poorly_reached(own, gap) and (np.abs(sound - s) < 1.01 * self._aside).any())
        ]

    def _result(self) -> ScanResult:
        points = self.points
        result = scan_result(points, set(points.results))
        if not self._has_looked_everywhere:
            doubt = NOT_SURVEYED
        elif result.reliable and (unknown := self._unknown(result.gap_min)):
            places = ", ".join(f"{s:.4g}" for s in sorted(unknown))
            message = f"The gap at {points.name} = {places:.60} is not known, and may be lower"
            doubt = Doubt(Code.OTHER_CROSSING, message, "Take the minimum as an upper limit")
        else:
            return result
        return doubted(result, doubt)
