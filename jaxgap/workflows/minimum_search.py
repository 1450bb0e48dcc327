"""The search for the minimum gap over all of s: the classical end, a survey, the crossings, then smooth minima."""

import math
from contextlib import suppress

import numpy as np

from jaxgap.methods.projector.probe import Probed
from jaxgap.results.doubts import LONGER, Code, Doubt
from jaxgap.results.scan import ScanResult
from jaxgap.runtime.engine import Overtime, Task
from jaxgap.workflows.classical_end import ClassicalEnd, classical_end
from jaxgap.workflows.crossing import ROUGH, Crossing, Minimum
from jaxgap.workflows.points import Points, Steps
from jaxgap.workflows.scan_report import NOT_SURVEYED, doubted, scan_result
from jaxgap.workflows.survey import Dip, Survey, is_same, is_soft, rough_gap
from jaxgap.workflows.walk import Walk

MOST_CROSSINGS, MOST_WALKS = 8, 3
ROUGHNESS = 1.3  # of the survey's gaps, which lie above the true ones by up to this factor


def _half_width(probed: Probed) -> float:
    """In s, of a crossing with the next basin."""
    slope = max([1e-9, *np.abs(probed.basins.slopes[1:2])])
    return float(max(rough_gap(probed), 2 / probed.beta) / slope)


class MinimumSearch:
    def __init__(self, points: Points) -> None:
        self.points, self.options = points, points.options
        self.end: ClassicalEnd | None = None
        self.survey: Survey | None = None
        self.crossings: list[Crossing] = []
        self.walks: list[Walk] = []
        self._has_looked_everywhere = False

    def task(self) -> Task:
        with suppress(Overtime):
            yield from self._search()
        return self._result()

    def _search(self) -> Steps:
        yield from self.points.recall()
        self.end = end = yield from classical_end(self.points)
        if end is None or end.degeneracy:
            return
        self.survey = Survey(self.points, end.states, end.probed)
        yield from self.survey.steps()
        for dip in self.survey.dips():
            self.crossings.append(Crossing(self.points, dip, [*self.crossings]))
        for crossing in self.crossings[:MOST_CROSSINGS]:
            yield from crossing.measure(ROUGH, self._ceiling(), 0.5)
        # A walk near a critical point is dear, and a sharper minimum may rule it out.
        for lowest_crossing in [own for own in self._contenders() if isinstance(own, Crossing)][:1]:
            yield from lowest_crossing.measure(ROUGH / 3, self._ceiling(but=lowest_crossing), 0.5)
        for crossing in self.crossings:
            crossing.is_high |= crossing.floor > self._ceiling()
        for _ in range(MOST_WALKS):
            if not (walk := self._next_walk(self.survey, end.top)):
                break
            yield from self._descend(walk)
        self._has_looked_everywhere = True
        for crossing in self.crossings[:MOST_CROSSINGS]:  # that their shares of the time did not settle
            if not (crossing.is_smooth or crossing.is_high or crossing in self._gaps()):
                yield from crossing.measure(ROUGH, self._ceiling(), 0.8)
        # Refining may show the lowest to be wide, or to lie above another.
        refined: list[Crossing | Walk] = []
        while (lowest := next((own for own in self._contenders() if own not in refined), None)) is not None:
            refined.append(lowest)
            if isinstance(lowest, Walk):
                yield from lowest.refine()
                continue
            yield from lowest.measure(0.0, self._ceiling(but=lowest), 1.0 if len(self._contenders()) == 1 else 0.7)
            if lowest.is_smooth and (walk := self._next_walk(self.survey, end.top)):
                yield from self._descend(walk)
        if isinstance(lowest := next(iter(self._contenders()), None), Crossing):  # it gets any time that is left
            yield from lowest.measure(0.0, math.inf, 1.0)

    def _descend(self, walk: Walk) -> Steps:
        """Two walks that end in one valley become one. The lower of two fits to it would be biased."""
        self.walks.append(walk)
        crossings, earlier = [own.s for own in self._gaps() if isinstance(own, Crossing)], self.walks[:-1]
        yield from walk.descend(crossings, earlier)
        if other := walk.met or next((other for other in earlier if other.covers(walk.bottom)), None):
            other.places |= self.walks.pop().places
            other.starts += walk.starts
            yield from other.descend(crossings)

    def _gaps(self) -> dict[Crossing | Walk, tuple[float, float]]:
        """Each minimum that has a value, with its error."""
        gaps: dict[Crossing | Walk, tuple[float, float]] = {walk: walk.lowest for walk in self.walks}
        for crossing in self.crossings:
            if (found := crossing.conclusion) and not (found.is_far_off or crossing.is_smooth):
                gaps[crossing] = found.gap, found.error
        return {own: gap for own, gap in gaps.items() if math.isfinite(sum(gap))}

    def _ceiling(self, but: Crossing | None = None) -> float:
        """The most that the minimum can be."""
        return min((gap + 2 * error for own, (gap, error) in self._gaps().items() if own is not but), default=math.inf)

    def _contenders(self) -> list[Crossing | Walk]:
        gaps, ceiling = self._gaps(), self._ceiling()
        return sorted((own for own, (gap, error) in gaps.items() if gap - 2 * error <= ceiling), key=gaps.__getitem__)

    def _next_walk(self, survey: Survey, top: float) -> Walk | None:
        """From the lowest place that no crossing accounts for, if the gap may be lower there than any so far."""
        lowest, surveyed = min(map(sum, self._gaps().values()), default=math.inf), survey.in_order()
        places = []
        is_walked = False  # one walk serves a whole stretch of soft places
        for probed in surveyed:
            is_walked = is_soft(probed) and (is_walked or any(walk.covers(probed.s) for walk in self.walks))
            least = rough_gap(probed, math.inf, self._followed_rivals(probed)) / ROUGHNESS
            if min(least, math.inf if is_walked else self._critical_gap(probed)) < lowest:
                # Soft places cannot be ranked, and chains mix best at the first.
                places.append((0.0 if is_soft(probed) else rough_gap(probed), probed.s, probed))
        places = [place for place in places if not any(walk.covers(place[1]) for walk in self.walks)]
        smooth = [own for own in self.crossings if own.is_smooth and not own.is_high]
        places += [(-1.0, own.s, own.dip.probed) for own in smooth if not self._walks_by(own)]
        if not places:
            return None
        _, s, probed = min(places, key=lambda place: place[:2])
        self.points.waits = any(own.is_smooth and own.conclusion and own.s == s for own in self.crossings)
        spacing = np.sort(np.abs([other.s - s for other in surveyed]))[1]
        return Walk(self.points, s, float(min(spacing, _half_width(probed))), top)

    def _walks_by(self, crossing: Crossing) -> list[Walk]:
        reach = _half_width(crossing.dip.probed) / 2
        return [walk for walk in self.walks if walk.covers(crossing.s) and walk.has_seen(crossing.s, reach)]

    def _followed_rivals(self, probed: Probed) -> list[int]:
        """Those whose level is the flank of a crossing that has been measured."""
        dips = [own.dip for own in self._gaps() if isinstance(own, Crossing)]
        rivals, symmetric = range(1, len(probed.shared)), self.points.model.symmetric
        return [rival for rival in rivals if any(is_same(Dip(probed, rival), dip, symmetric) for dip in dips)]

    def _critical_gap(self, probed: Probed) -> float:
        """How low a level within one basin is taken to lie, where the survey cannot measure it.

        No continuous transition without disorder closes a gap faster than that of a chain, whose gap between fixed
        ends is 2πΓ/N. And a path's ends quicken the relaxation of a slow mode by at most 2/β.
        """
        critical = 2 * math.pi * self.points.flip_rate(probed.s) / self.points.problem.spins
        return max(critical, (probed.relaxations[0, 0] - 2 / probed.beta) / ROUGHNESS) if is_soft(probed) else math.inf

    def _result(self) -> ScanResult:
        if self.end and self.end.degeneracy:
            return self.end.closing(self.points)
        lowest = next(iter(self._contenders()), None)
        if isinstance(lowest, Crossing) and (minimum := lowest.minimum):
            result = self._crossing_result(minimum)
        else:
            result = scan_result(self.points, lowest.places if isinstance(lowest, Walk) else set(self.points.results))
        if not (doubt := self._doubt(result, lowest)):
            return result
        return doubted(result, doubt)

    def _doubt(self, result: ScanResult, lowest: Crossing | Walk | None) -> Doubt | None:
        """A minimum does not stand beside a place that was left unmeasured, and may be lower."""
        if not self._has_looked_everywhere:
            return NOT_SURVEYED
        if not result.reliable:
            return None
        gaps, floor = self._gaps(), result.gap_min - 2 * result.gap_min_error
        for own in self.crossings:
            walked = own.is_smooth and any(len(walk.curve.s) for walk in self._walks_by(own))
            gap, error = gaps.get(own, (0.0, 0.0))
            if not (own is lowest or own.is_high or walked or gap - 2 * error > floor):
                message = (
                    f"Two basins seem to cross near s = {own.s:.3g}, where the gap may be smaller but is not known"
                )
                return Doubt(Code.OTHER_CROSSING, message, LONGER)
        for walk in self.walks:
            if walk is not lowest and not walk.is_settled:
                message = f"The gap may be smaller near s = {walk.starts[0]:.3g}, and was not followed down"
                return Doubt(Code.MINIMUM_BEYOND, message, LONGER)
        if self.end and not self.end.is_thorough:
            message = "The search for basins was not thorough: annealing did not find its best state again"
            return Doubt(
                Code.SEARCH_INCOMPLETE, message, "Give the lowest states with --known, or compare several seeds"
            )
        return None

    def _soft_remarks(self) -> list[str]:
        surveyed = self.survey.in_order() if self.survey else []
        soft = [own for own in surveyed if is_soft(own) and not any(walk.covers(own.s) for walk in self.walks)]
        if not soft:
            return []
        places, least = ", ".join(f"{own.s:.3g}" for own in soft), min(map(self._critical_gap, soft))
        return [f"The gap at s = {places:.60} is too small for the survey, and is taken to be above {least:.2g}."]

    def _crossing_result(self, minimum: Minimum) -> ScanResult:
        point = minimum.point
        points = sorted([*self.points.results.values(), point], key=lambda result: result.s or 0.0)
        remark = "The minimum is a first-order crossing, measured from the tunnelling between its two basins."
        values = (point.s or 0.0, minimum.s_error, point.gap, point.error)
        warnings, temperings = [*point.warnings, remark, *self._soft_remarks()], self.points.temperings
        rest = point.upper_limit, point.matrix_element, point.matrix_element_error
        return ScanResult(points, *values, point.reliable, point.doubts, warnings, temperings, *rest)
