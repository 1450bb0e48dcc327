"""A smooth minimum of the gap: downhill from one place with the correlators, then a fit to gaps and slopes."""

import math
from collections.abc import Sequence

import numpy as np

from jaxgap.results.gap import GapResult
from jaxgap.stats.minimum import REACH, Curve, Minimum, bare_side, bracket, distance_past_minimum, enclosure, open_dips
from jaxgap.workflows.points import ROUGH_RTOL, Points, Steps

LONGEST_STEP, SHORTEST_STEP = 0.1, 1e-4
MAX_ROUGH_POINTS, MAX_REFINEMENTS = 14, 4
FLANK = 1.3  # the most that a tangent falls on its way to a crossing, over the gap: a hyperbola's falls by less than 1


class Walk:
    """It steers by its own points alone, so that it stays in its valley while another is deeper."""

    def __init__(self, points: Points, start: float, half_width: float, top: float) -> None:
        """The `half_width` is that of the narrowest crossing that the basins there could make."""
        self.points, self.starts, self.top, self._half_width = points, [start], top, half_width
        self.is_flank = False
        self.met: Walk | None = None
        self.places, points.recalled = points.recalled, set()
        self._first = self._within(start - min(REACH * half_width, LONGEST_STEP / 2))  # chains mix better before it

    @property
    def results(self) -> dict[float, GapResult]:
        return {s: self.points.results[s] for s in sorted(self.places & self.points.results.keys())}

    @property
    def curve(self) -> Curve:
        return self.points.curve(self.places)

    @property
    def minimum(self) -> Minimum | None:
        return self.points.minimum(self.places)

    @property
    def lowest(self) -> tuple[float, float]:
        """The gap and its error, at the minimum if that is resolved."""
        if (minimum := self.minimum) and math.isfinite(minimum.gap_error):
            return minimum.gap, minimum.gap_error
        return min(zip(self.curve.gaps, self.curve.errors, strict=True), default=(math.inf, 0.0))

    @property
    def bottom(self) -> float:
        """The s of its lowest point."""
        curve = self.curve
        return float(curve.s[curve.gaps.argmin()]) if len(curve.s) else self.starts[0]

    @property
    def is_settled(self) -> bool:
        """Whether it has seen its valley's floor, or followed the gap to a crossing or an end of the schedule."""
        curve, minimum = self.curve, self.minimum
        if not len(curve.s):
            return False
        is_seen = None not in enclosure(curve) and not (minimum and bare_side(curve, minimum.s, minimum.half_width))
        return is_seen or self.is_flank or self.bottom in (0, self.top)

    def covers(self, s: float) -> bool:
        return min([*self.starts, *self.places]) <= s <= max([*self.starts, *self.places])

    def has_seen(self, s: float, reach: float) -> bool:
        """Whether it set out from there, or measured near it. To have stepped over it says nothing."""
        return s in self.starts or bool((np.abs(self.curve.s - s) <= reach).any())

    def _within(self, s: float) -> float:
        return round(float(np.clip(s, 0, self.top)), 6)

    def _measure(self, values: list[float], rtol: float, share: float, rough: bool) -> Steps:
        self.places |= set(values)
        if values := [s for s in values if not (rough and s in self.points.results)]:
            yield from self.points.measure(values, rtol, share, rough, among=self.places)

    def _falls_into(self, crossing: float) -> bool:
        """Whether the tangent at its lowest point leads down to that s."""
        curve = self.curve
        if not len(curve.s):
            return False
        lowest = curve.gaps.argmin()
        fall = (self.bottom - crossing) * curve.slopes[lowest] / curve.gaps[lowest]
        return bool(0 < fall < FLANK and abs(curve.slopes[lowest]) > 3 * curve.slope_errors[lowest])

    def _would_pass(self, other: "Walk", following: float) -> bool:
        return any((s - self.bottom) * (following - s) >= 0 for s in other.places)

    def descend(self, crossings: Sequence[float], earlier: Sequence["Walk"] = ()) -> Steps:
        """It ends on the flank of any of the `crossings`, which are measured otherwise, or where it meets a walk."""
        rtol = max(ROUGH_RTOL, self.points.options.rtol)
        yield from self._measure([self._first], rtol, 0.4, rough=True)
        for _ in range(MAX_ROUGH_POINTS):
            if (crossing := next(filter(self._falls_into, crossings), None)) is not None:
                self.starts.append(crossing)
                self.is_flank = True
                return
            if (following := self._next_rough_point()) is None or following in self.places:
                return
            if met := next((other for other in earlier if self._would_pass(other, following)), None):
                self.met = met
                return
            yield from self._measure([following], rtol, 0.4, rough=True)

    def _next_rough_point(self) -> float | None:
        """Walk downhill until the slope turns, then close in. Past a transition chains stick, so step short."""
        curve, minimum = self.curve, self.minimum
        if not len(curve.s):
            return self._within(min(self.places) - LONGEST_STEP / 2) if len(self.places) < 4 else None
        if (s := self._past_open_side(curve)) is not None:
            return s
        if minimum:
            return self._unseen_place(curve, minimum)
        left, right = bracket(curve)
        if left != right:
            return self._within(curve.s[[left, right]].mean()) if curve.s[right] - curve.s[left] > 0.01 else None
        s, slope = curve.s[left], curve.slopes[left]
        longest = min(LONGEST_STEP, distance_past_minimum(curve, left))
        return self._stepped(s, -np.sign(slope) * min(longest, 0.75 * curve.gaps[left] / max(abs(slope), 1e-9)))

    def _unseen_place(self, curve: Curve, minimum: Minimum) -> float | None:
        """Beside the minimum, anywhere within two errors of it, or in another valley that the walk stepped over."""
        reach = max(REACH * min(minimum.half_width, self._half_width), 2 * SHORTEST_STEP)
        if side := bare_side(curve, minimum.s, reach):
            return self._within(minimum.s + side * reach / 2)
        spread = min(2 * minimum.s_error, minimum.half_width)
        places = np.clip(minimum.s + spread * np.linspace(-1, 1, 9), curve.s[0], curve.s[-1])
        distances = np.abs(places[:, None] - curve.s).min(axis=1)
        if distances.max() > reach:
            return self._within(places[distances.argmax()])
        return next(map(self._within, open_dips(curve, 2 * reach)), None)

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
        failed = [t - s for t, r in self.results.items() if not r.reliable and (t - s) * step > 0]
        if failed and abs(nearest := min(failed, key=abs)) < 1.5 * abs(step):
            step = nearest / 2 if len(failed) < 3 else 0
        # Sampling slows as the field goes, so the end is neared in steps.
        following = self._within(min(s + step, 1 - (1 - s) / 4) if self.top < 1 else s + step)
        return following if abs(following - s) > SHORTEST_STEP else None

    def refine(self) -> Steps:
        known, rtol = 0, self.points.options.rtol
        for _ in range(MAX_REFINEMENTS):
            curve, minimum = self.curve, self.minimum
            if minimum is None:
                if len(curve.s) and self.bottom in (0, self.top):
                    yield from self._measure([self.bottom], rtol, 1.0, rough=False)
                return
            is_done = self.points.is_precise(minimum) and not bare_side(curve, minimum.s, minimum.half_width)
            if is_done or (self.points.out_of_time and len(curve.s) == known):
                return
            known = len(curve.s)
            # Either side of the minimum, the slopes place it and the gaps still nearly measure it.
            offset = min(0.35 * minimum.half_width, 0.04, (1 - minimum.s) / 2)
            values = [self._within(minimum.s - offset), self._within(minimum.s + offset)]
            values = [s + 1e-7 * self.points.stages * (s in self.places) * (1 if s < 0.5 else -1) for s in values]
            yield from self._measure(values, 1.3 * rtol, 0.8, rough=False)
            yield from self.descend([])  # the minimum may have moved
