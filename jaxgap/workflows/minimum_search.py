"""The search for the minimum gap: at a first-order crossing, or downhill with the correlators."""

import math
from dataclasses import replace

import numpy as np

from jaxgap.methods.projector.candidates.crossing import Crossing
from jaxgap.methods.projector.overlap.conclusion import WIDE
from jaxgap.methods.projector.setting import Goal
from jaxgap.results.doubts import LONGER, Code, Doubt
from jaxgap.results.gap import GapResult
from jaxgap.results.scan import ScanResult
from jaxgap.runtime.engine import Task
from jaxgap.stats.minimum import Curve, bracket, distance_past_minimum, enclosure
from jaxgap.workflows.crossing import WIDEST, Crossed, Crossings
from jaxgap.workflows.points import Points, Steps
from jaxgap.workflows.scan_report import scan_result

SEARCH_RANGE = (0.05, 0.95)
FIRST_POINTS = (0.15, 0.3, 0.4)
ROUGH_RTOL = 0.1
KEPT_STATES = 16
LONGEST_STEP, SHORTEST_STEP = 0.1, 1e-4
MAX_ROUGH_POINTS, MAX_REFINEMENTS = 16, 4


def _gap(crossed: Crossed) -> float:
    return crossed.point.gap


def _is_clearly_lower(point: GapResult, other: GapResult) -> bool:
    return other.gap - point.gap > 2 * math.hypot(point.error, other.error)


class MinimumSearch:
    def __init__(self, points: Points) -> None:
        self.points, self.options = points, points.options
        self.crossings = Crossings(points.problem, points.basin_run, points.model.symmetric, SEARCH_RANGE)
        self.found: list[Crossed] = []
        self.crossed: Crossed | None = None  # the narrowest that was measured in full
        self.wide: Crossing | None = None  # where the correlators are to start
        self._half_width = WIDEST

    def task(self) -> Task:
        yield from self._search()
        if self.crossed and (self._crossing_is_lowest() or self._crossing_beats(self.crossed.point)):
            return self._doubted(self._crossing_result(self.crossed))
        return self._doubted(scan_result(self.points, searched=True))

    def _doubted(self, result: ScanResult) -> ScanResult:
        """A minimum does not stand beside a crossing that was left unmeasured, and may be lower."""
        rough = [crossed for crossed in self.found if not crossed.is_wide and not crossed.point.reliable]
        lower = [crossed.s for crossed in rough if not crossed.point.gap - 3 * crossed.point.error > result.gap_min]
        if not result.reliable or not (places := lower + self.crossings.unfinished):
            return result
        message = f"Two basins seem to cross near s = {places[0]:.3g}, where the gap may be smaller but is not known"
        doubt = Doubt(Code.OTHER_CROSSING, message, LONGER)
        limit, warnings = result.gap_min + 3 * result.gap_min_error, [str(doubt), *result.warnings]
        return replace(result, reliable=False, doubts=[doubt.code.value], warnings=warnings, upper_limit=limit)

    def _cross(self) -> Steps:
        """Under flip symmetry the gap closes for good once the spins order, so there is no crossing to find."""
        if self.points.model.symmetric and self.options.sector == "any":
            return
        run = self.points.basin_run(SEARCH_RANGE[1], Goal("candidates"))
        yield [run], 1.0
        if candidates := run.projector.points[0].search.candidates:
            searched = candidates.unseen == math.inf
            self.points.annealed = {"states": candidates.classical[:KEPT_STATES], "searched": searched}
            found = yield from self.crossings.all(candidates.classical)
            self.found = found = sorted(found, key=_gap)
            self.crossed = next((crossed for crossed in found if not crossed.is_wide), None)
            if not found:
                self.wide = self.crossings.merging
            elif (lowest := found[0]).is_wide:
                self.wide, self._half_width = Crossing(lowest.s, lowest.target), lowest.half_width
                if self.crossed and _is_clearly_lower(lowest.point, self.crossed.point):
                    self.crossed = None  # it is not the minimum, even if the walk should fail
            self.points.waits = self.wide is not None

    def _next_rough_point(self) -> float | None:
        """Walk downhill until the slope turns, then close in. Past a transition chains stick, so step short."""
        curve, minimum = self.points.curve(), self.points.minimum()
        if not len(curve.s):
            return None
        if (s := self._past_open_side(curve)) is not None:
            return s
        if minimum:
            nearest = np.abs(curve.s - minimum.s).min()
            return minimum.s if nearest > max(0.5 * minimum.half_width, SHORTEST_STEP) else None
        left, right = bracket(curve)
        if left != right:
            return float(curve.s[left] + curve.s[right]) / 2 if curve.s[right] - curve.s[left] > 0.01 else None
        s, slope = curve.s[left], curve.slopes[left]
        longest = min(LONGEST_STEP, distance_past_minimum(curve, left))
        return self._stepped(s, -np.sign(slope) * min(longest, 0.75 * curve.gaps[left] / max(abs(slope), 1e-9)))

    def _past_open_side(self, curve: Curve) -> float | None:
        """Where the gap is flat, noise can turn its slope. So the walk goes on until the gap clearly rises."""
        for side, end, direction in zip(enclosure(curve), (0, -1), (-1, 1), strict=True):
            if side is None and direction * curve.slopes[end] > -2 * curve.slope_errors[end]:
                width = curve.gaps[end] / max(np.abs(curve.slopes).max(), 1e-9)
                if (s := self._stepped(curve.s[end], direction * min(LONGEST_STEP, width / 2))) is not None:
                    return s
        return None

    def _stepped(self, s: float, step: float) -> float | None:
        """Short of any point that failed, and within the range; None if that leaves no step."""
        failed = [t - s for t, r in self.points.results.items() if not r.reliable and (t - s) * step > 0]
        if failed and abs(nearest := min(failed, key=abs)) < 1.5 * abs(step):
            step = nearest / 2 if len(failed) < 3 else 0
        s_next = float(np.clip(s + step, *SEARCH_RANGE))
        return s_next if abs(s_next - s) > SHORTEST_STEP else None

    def _search(self) -> Steps:
        rough = max(ROUGH_RTOL, self.options.rtol)
        yield from self.points.measure(FIRST_POINTS, rough, 0.3, rough=True)
        yield from self._cross()
        if self.wide or not self._crossing_is_lowest():
            yield from self._walk(rough)
        if not self._crossing_is_lowest():
            yield from self._refine()

    def _walk(self, rtol: float) -> Steps:
        """A crossing that looked wide starts the walk, and takes over again if the gap proves too narrow for it."""
        if wide := self.wide:
            offset, share = max(0.4 * self._half_width, 1e-3), 0.4
            for s in np.clip([wide.s - offset, wide.s + offset], *SEARCH_RANGE).round(5).tolist():
                yield from self.points.measure([s], rtol, share, rough=True)
                # Once the correlators have worked here, little time need be kept for the crossing.
                share = 0.8 if self.points.results[s].reliable else share
        while len(self.points.results) < MAX_ROUGH_POINTS:
            if wide and (s := self._narrow_place()) is not None:
                found = yield from self.crossings.near(wide._replace(s=s), insist=True)
                self.crossed, wide = min(filter(None, (found, self.crossed)), key=_gap, default=None), None
                if self._crossing_is_lowest():
                    return
            if (s := self._next_rough_point()) is None:
                return
            yield from self.points.measure([round(s, 5)], rtol, 0.4, rough=True)

    def _narrow_place(self) -> float | None:
        """Where the walk has met, or foresees, a gap too small for the correlators."""
        minimum = self.points.minimum()
        places = [(r.gap if r.reliable else 0.0, s) for s, r in self.points.results.items() if s not in FIRST_POINTS]
        gap, s = min(places + ([(minimum.gap, minimum.s)] if minimum else []))
        return s if gap < 0.6 * WIDE * self.points.system(s, self.options).flip_rate else None

    def _refine(self) -> Steps:
        known = 0
        for _ in range(MAX_REFINEMENTS):
            curve, minimum = self.points.curve(), self.points.minimum()
            if minimum is None:
                if len(curve.s) and curve.s[np.argmin(curve.gaps)] in SEARCH_RANGE:
                    yield from self.points.measure([float(curve.s[np.argmin(curve.gaps)])], self.options.rtol, 1.0)
                return
            if self.points.is_precise(minimum) or (self.points.out_of_time and len(curve.s) == known):
                return
            known = len(curve.s)
            # Either side of the minimum, the slopes place it and the gaps still nearly measure it.
            offset = min(0.35 * minimum.half_width, 0.04)
            values = np.clip([minimum.s - offset, minimum.s + offset], *SEARCH_RANGE).round(5).tolist()
            values = [s + 1e-6 * self.points.stages * (s in self.points.results) for s in values]
            yield from self.points.measure(values, 1.3 * self.options.rtol, 0.8)

    def _crossing_is_lowest(self) -> bool:
        """Whether the first points leave no room for a lower minimum before it."""
        if not self.crossed or not self.crossed.point.gap + 2 * self.crossed.point.error >= 0:
            return False
        point, minimum = self.crossed.point, self.points.minimum()
        others = [r.gap for r in self.points.results.values() if r.reliable] + ([minimum.gap] if minimum else [])
        usable = point.reliable or self.options.max_time is not None or math.isfinite(point.upper_limit)
        return usable and point.gap < 0.7 * min(others, default=math.inf)

    def _crossing_beats(self, point: GapResult) -> bool:
        """After a walk downhill. A minimum that the walk resolved stands, unless the crossing is clearly lower."""
        if (minimum := self.points.minimum()) and math.isfinite(minimum.gap_error):
            return point.gap + 2 * point.error < minimum.gap - 2 * minimum.gap_error
        gaps = [other.gap + 2 * other.error for other in self.points.results.values() if other.reliable]
        return point.gap - 2 * point.error < min(gaps, default=math.inf)

    def _crossing_result(self, crossed: Crossed) -> ScanResult:
        point = crossed.point
        points = sorted([*self.points.results.values(), point], key=lambda result: result.s or 0.0)
        remark = "The minimum is a first-order crossing, measured from the tunnelling between its two basins."
        values = (point.s or 0.0, crossed.s_error, point.gap, point.error)
        warnings, temperings = [*point.warnings, remark], self.points.temperings
        return ScanResult(points, *values, point.reliable, point.doubts, warnings, temperings, point.upper_limit)
