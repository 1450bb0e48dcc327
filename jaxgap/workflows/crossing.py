"""The minimum where two basins cross: Newton steps on their energies, then on the two-level system that they make."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxgap.methods.chooser import Run
from jaxgap.methods.projector.probe import Probed
from jaxgap.methods.projector.screening.stage import RELAXED
from jaxgap.methods.projector.screening.state import Screened
from jaxgap.methods.projector.setting import Goal
from jaxgap.methods.projector.windows.conclusion import Conclusion, best_conclusion
from jaxgap.results.gap import GapResult
from jaxgap.runtime.job import Job, Until
from jaxgap.stats.host import Floats
from jaxgap.workflows.points import Points
from jaxgap.workflows.survey import LONGEST, MOST_KEPT, RECORDS, Dip, distances, low_basins, to_resonance

MOST_STEPS, LONGEST_STEP = 16, 0.05
CLOSE = 0.01  # in s, over which the two-level system is followed at no loss
MOST_COUPLED = 4
ROUGH = 0.3  # the relative error at which a crossing waits for the others to be looked at
MOST_SHARED = 0.5  # the overlap of two basins, beyond which longer paths would merge them
WIDE = 0.2  # of the largest field: above it the correlators measure a crossing sooner, and assume less

Steps = Generator[tuple[list[Job], float], None, None]


class Minimum(NamedTuple):
    point: GapResult
    s_error: float


class Crossing:
    """In the end it has a `run` at the minimum; or `is_smooth`, for the correlators; or lies above the ceiling."""

    def __init__(self, points: Points, dip: Dip) -> None:
        self.points, self.dip = points, dip
        self.run: Run | None = None
        self.is_smooth = self.is_high = False
        self._s, self._beta = dip.probed.s, dip.probed.beta

    @property
    def s(self) -> float:
        return self._s

    @property
    def conclusion(self) -> Conclusion | None:
        return self.run and best_conclusion(self.run.projector.points[0].windows)

    @property
    def minimum(self) -> Minimum | None:
        if not (self.run and (found := self.conclusion)) or found.is_far_off:
            return None
        s = min((found.system.hamiltonian.s or 0.0) + found.shift, 1.0)
        point = replace(self.run.results()[0], s=s, hamiltonian=self.points.problem.at(s))
        return Minimum(point, found.reading.error("shift"))

    def measure(self, rtol: float, ceiling: float, share: float) -> Steps:
        """Until the minimum is known to `rtol`, or to lie above the `ceiling`."""

        def is_enough(run: Run) -> bool:
            found = run.projector.points[0].windows.looked and self.conclusion
            return bool(found and (found.relative_error < rtol or self._is_high(found, ceiling) or self._is_wide(found)))

        for _ in range(MOST_STEPS):
            if not self.run:
                yield from self._approach(ceiling, share)
            if not self.run:
                return
            yield [Until(self.run, is_enough)], share
            if not (found := self.conclusion):
                self.is_smooth = self.run.finished
                return
            self.is_high, self.is_smooth = self._is_high(found, ceiling), self._is_wide(found)
            if not found.is_far_off or self.is_smooth or not 0 < self._s + found.shift < 1:
                self.is_smooth |= found.is_far_off
                return
            self.run, self._s, self._beta = None, round(self._s + found.shift, 9), found.beta
            yield from self._approach(ceiling, share, is_placed=True)
        self.is_smooth = True

    def _is_high(self, found: Conclusion, ceiling: float) -> bool:
        return not found.is_far_off and found.is_mixed and found.gap - 2 * found.error > ceiling

    def _is_wide(self, found: Conclusion) -> bool:
        """Whether the tunnelling alone makes a gap that suits the correlators, or that these paths cannot resolve."""
        least = 2 * (found.reading.values.tunnelling - found.reading.errors.tunnelling) / found.system.flip_rate
        is_stuck = self.run is not None and self.run.finished and (any(found.doubts()) or not found.is_whole)
        is_short = self.run is not None and self.run.finished and found.relative_error > 1.2 * self.points.options.rtol
        return least > WIDE or (least > WIDE / 4 and not found.is_far_off and (is_stuck or is_short))

    def _approach(self, ceiling: float, share: float, is_placed: bool = False) -> Steps:
        """Lengthen the paths until both basins have relaxed, and move to where they are level."""
        records, shorter = 2 * RECORDS, None
        for _ in range(MOST_STEPS):
            if (self._s, self._beta) != (self.dip.probed.s, self.dip.probed.beta) or records > 2 * RECORDS:
                if not (found := (yield from self.points.probe({self._s: self._seeds()}, records, self._beta, share))):
                    return
                if not (followed := self._followed(found[self._s])):
                    return self._begin(shorter)
                self.dip = followed
            dip, step = self.dip, float(to_resonance(self.dip.probed)[self.dip.rival])
            is_apart = not is_placed and dip.level > 2 * dip.error
            is_far = is_apart and dip.level * self._beta > 0.5
            if dip.tunnelling > ceiling:  # the gap is twice that
                self.is_high = True
                return
            if (is_far or (is_apart and abs(step) > CLOSE)) and abs(step) < 2 * LONGEST_STEP and 0 < self._s + step < 1:
                self._s, shorter = round(self._s + float(np.clip(step, -LONGEST_STEP, LONGEST_STEP)), 9), None
            elif dip.level - 2 * dip.error > ceiling and (math.isfinite(step) or records == LONGEST):
                self.is_high = True
                return
            elif (dip.level > ceiling or is_far or dip.error * self._beta > 0.4) and records < LONGEST:
                records *= 2
            elif is_far and dip.level * self._beta > 1:
                break
            elif self._is_unrelaxed(dip):
                self._beta, shorter = 2 * self._beta, dip
            else:
                return self._begin(dip)
        self.is_smooth = True

    def _begin(self, dip: Dip | None) -> None:
        """Basins that merge leave the correlators to measure their gap."""
        self.run = dip and self.points.run(self._s, Goal("crossing", screened=_screened(dip)))
        self.is_smooth = dip is None

    def _seeds(self) -> Floats:
        """The two basins, and any others that may come as low."""
        chosen = dict.fromkeys([0, self.dip.rival, *low_basins(self.dip.probed, 2).tolist()])
        return self.dip.probed.basins.trials[list(chosen)[:MOST_KEPT]]

    def _is_unrelaxed(self, dip: Dip) -> bool:
        probed = dip.probed
        has_room = probed.shared[dip.rival] < MOST_SHARED and self.points.can_sample(self._s, 2 * self._beta)
        return dip.slowest * probed.beta < RELAXED and has_room

    def _followed(self, probed: Probed) -> Dip | None:
        """The same two basins, unless they have merged. If another has come below both, it crosses the farther."""
        nearest = distances(self.dip.trials, probed.basins.trials, self.points.model.symmetric).argmin(axis=1)
        if nearest[0] == nearest[1]:
            return None
        trials = np.tanh(probed.basins.trials)
        return Dip(probed, int(max(nearest, key=lambda basin: ((trials[basin] - trials[0]) ** 2).sum())))


def _screened(dip: Dip) -> Screened:
    """The two basins get ladders, with any others that these paths do not project out."""
    probed, basins = dip.probed, dip.probed.basins
    low = np.flatnonzero((basins.levels - 2 * basins.errors - dip.level) * probed.beta < 1)
    coupled = list(dict.fromkeys([0, dip.rival, *low.tolist()]))[:MOST_COUPLED]
    basins = basins.chosen([*coupled, *np.delete(np.arange(len(basins.levels)), coupled)])
    known = probed.energy, probed.energy_error, probed.relaxations[0].tolist(), dip.slowest
    return Screened(probed.beta, basins, len(coupled), 0.0, *known, crowded=False)
