"""The minimum where two basins cross: Newton steps on their energies, then on the two-level system that they make."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxgap.methods.chooser import Run
from jaxgap.methods.projector.probe import Probed
from jaxgap.methods.projector.screening.ranking import JOINED
from jaxgap.methods.projector.screening.state import Screened
from jaxgap.methods.projector.setting import Goal
from jaxgap.methods.projector.windows.conclusion import LEAST_RELAXED, Conclusion, best_conclusion
from jaxgap.methods.projector.windows.state import Windows
from jaxgap.methods.projector.windows.two_levels import LEAST_NORM, TwoLevels
from jaxgap.results.gap import GapResult
from jaxgap.runtime.job import Until
from jaxgap.stats.host import Floats
from jaxgap.workflows.points import Points, Steps
from jaxgap.workflows.survey import (
    LONGEST,
    LONGEST_REACH,
    MOST_KEPT,
    RECORDS,
    Dip,
    distances,
    is_same,
    low_basins,
    next_rival,
)

MOST_STEPS, LONGEST_STEP, BACK = 16, 0.05, 0.02
MOST_COUPLED, MOST_FLIPS = 4, 150  # basins; and β times the largest field
ROUGH = 0.3  # the relative error at which a crossing waits for the others to be looked at
MOST_SHARED = 0.5  # the overlap of two basins, beyond which longer paths would merge them
WIDE = 0.2  # of the largest field: above it the correlators measure a crossing sooner, and assume less


class Minimum(NamedTuple):
    point: GapResult
    s_error: float


def _windows(run: Run) -> Windows:
    return run.projector.points[0].windows


def _merged_tunnelling(windows: Windows) -> float:
    """The least t of two states that the windows cannot part, perhaps already at β/2. They overlap by tanh βt."""
    return math.atanh(1 - LEAST_NORM) / (windows.beta if any(windows.pilot or [1]) else windows.beta / 2)


class Crossing:
    """In the end it has a `run` at the minimum; or `is_smooth`, for the correlators; or lies above the ceiling."""

    def __init__(self, points: Points, dip: Dip, earlier: list["Crossing"]) -> None:
        self.points, self.dip, self._earlier, self._number = points, dip, earlier, len(earlier) + 1
        self.run: Run | None = None
        self.is_smooth = self.is_high = False
        self.floor = 0.0  # under its gap, if its two states have merged
        self._s, self._beta, self._records = dip.probed.s, dip.probed.beta, 2 * RECORDS
        self._pilot: tuple[float, TwoLevels] | None = None  # and its s
        self._begun: Run | None = None  # the pilot's run, which goes on if it proves to be at the minimum
        self._next_level = math.inf  # of the basins that are followed no further
        self._least_beta = 0.0  # that earlier windows needed
        self._is_placed = False  # by windows, which outrank probes

    @property
    def s(self) -> float:
        return self._s

    @property
    def conclusion(self) -> Conclusion | None:
        return best_conclusion(_windows(self.run)) if self.run else None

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
            found = _windows(run).looked and self.conclusion
            return bool(
                found and (found.relative_error < rtol or self._is_high(found, ceiling) or self._is_wide(found))
            )

        for _ in range(MOST_STEPS):
            if not self.run:
                yield from self._approach(ceiling)
            if not self.run:
                return
            if not self._pilot:
                yield [Until(self.run, lambda run: _windows(run).pilot is not None)], share
                if not self._take_pilot():
                    return
                continue
            yield [Until(self.run, is_enough)], share
            if not (found := self.conclusion):
                self.is_smooth = self.run.finished
                self.floor = _merged_tunnelling(_windows(self.run)) * self.is_smooth
                return
            self.is_high, self.is_smooth = self._is_high(found, ceiling), self._is_wide(found)
            if not found.is_far_off or self.is_smooth or not 0 < self._s + found.shift < 1:
                self.is_smooth |= found.is_far_off
                return
            self.run, self._s, self._is_placed = None, round(self._s + found.shift, 9), True
            self._beta, self._least_beta = max(self._beta, found.beta), found.beta
        self.is_smooth = True

    def _take_pilot(self) -> bool:
        """The shorter paths, which are sampled first, give t well enough to steer by. False if the time ran out."""
        assert self.run
        if (figures := _windows(self.run).pilot) is None:
            return False
        self._pilot = self._s, TwoLevels(*figures)
        self._is_placed = not self._pilot[1].tunnelling
        self._begun, self.run = self.run, None
        return True

    def _model(self, level: float) -> TwoLevels:
        """With the detuning of the last probe, and the pilot's t."""
        assert self._pilot
        (s, pilot), slope = self._pilot, float(self.dip.probed.basins.slopes[self.dip.rival])
        tunnelling = pilot.tunnelling * math.exp(np.clip(pilot.rate * (self._s - s), -30, 30))
        return TwoLevels(level, tunnelling, slope, pilot.rate * tunnelling)

    def _step(self) -> tuple[float, bool]:
        """In s, or 0 if none is needed; and whether a longer probe would tell."""
        dip, step = self.dip, self.dip.step
        if self._is_placed:
            return 0.0, False
        if (dip.level - 2 * dip.error) * self._beta > 1 or dip.error * self._beta > 0.4:
            return (0.0, True) if math.isinf(step) or dip.level < 2 * dip.error else (step, False)
        if not self._pilot:
            return 0.0, False
        low, step, high = (self._model(dip.level + side * dip.error).minimum()[1] for side in (-2, 0, 2))
        reach = self._model(dip.level).straight(self.points.options.rtol)
        is_clear = low * high > 0 and abs(step) > reach
        return step * is_clear, abs(high - low) / 4 > reach

    def _is_high(self, found: Conclusion, ceiling: float) -> bool:
        return not found.is_far_off and found.is_mixed and found.gap - 2 * found.error > ceiling

    def _is_wide(self, found: Conclusion) -> bool:
        """Whether the tunnelling alone makes a gap that suits the correlators, or that these paths cannot resolve."""
        least = 2 * (found.reading.values.tunnelling - found.reading.errors.tunnelling) / found.system.flip_rate
        is_short = any(found.doubts()) or found.relative_error > 1.2 * self.points.options.rtol
        is_stuck = bool(self.run and self.run.finished and is_short)
        return least > WIDE or (least > WIDE / 4 and not found.is_far_off and is_stuck)

    def _approach(self, ceiling: float) -> Steps:
        """Move to the minimum by probes, which cost far less than windows. Lengthen them until both basins relax."""
        # No crossing is passed over on the word of the survey, whose trial states may be poor.
        is_known = ceiling == math.inf or self._pilot is not None
        for _ in range(MOST_STEPS):
            if (self._s, self._beta) != (self.dip.probed.s, self.dip.probed.beta) or not is_known:
                seeds = {self._s: self._seeds()}
                if not (found := (yield from self.points.probe(seeds, self._records, self._beta, self._number))):
                    return
                if not (followed := self._followed(found[self._s])) and abs(self._s - self.dip.probed.s) > BACK:
                    self._s = round((self._s + self.dip.probed.s) / 2, 9)  # the step went past the end of a basin
                    continue
                if not followed:
                    self.is_high = MOST_SHARED / self._beta > ceiling
                    return None if self.is_high else self._begin_merged()
                self.dip, is_known = followed, True
            dip, (step, is_vague) = self.dip, self._step()
            resonance = abs(dip.step)
            stays_apart = dip.level - 2 * dip.error > ceiling and resonance > LONGEST_REACH
            if any(own.conclusion and is_same(dip, own.dip, self.points.model.symmetric) for own in self._earlier):
                self.is_high = True  # it is the flank of that one
                return
            if dip.tunnelling > ceiling or (stays_apart and (resonance < math.inf or self._records == LONGEST)):
                self.is_high = True  # the gap is twice the tunnelling
                return
            if (is_vague or (dip.level > ceiling and not step)) and self._records < LONGEST:
                self._records, is_known = 2 * self._records, False
            elif step and abs(step) < LONGEST_REACH and 0 < self._s + step < 1:
                self._s = round(self._s + float(np.clip(step, -LONGEST_STEP, LONGEST_STEP)), 9)
            elif (dip.level - 2 * dip.error) * self._beta > 2 and not self._is_placed:
                break
            elif _absorbed(dip).any():  # the relaxation of the others must include the passage to them
                is_known = False
            elif self._is_unrelaxed(dip):
                self._beta *= 2
            else:
                return self._begin()
        self.is_smooth = True

    def _begin_merged(self) -> None:
        """Windows can part two basins that probes cannot. But basins that merge far from resonance never cross."""
        if self.dip.rival in low_basins(self.dip.probed):
            self._s, self._is_placed = self._s if self._is_placed else self.dip.probed.s, True
            self._begin()
        else:
            self.is_smooth = True

    def _begin(self) -> None:
        if self._begun and self._pilot and self._pilot[0] == self._s:
            self.run = self._begun
        else:
            screened = _screened(self.dip, self._least_beta, self._next_level, self.points.options.rtol)
            self.run = self.points.run(self._s, Goal("crossing", screened=screened), self._number)
            near = (measured for s, measured in self.points.inherited.items() if abs(s - self._s) < LONGEST_STEP / 5)
            _windows(self.run).inherited = next(near, None)
        self._begun = None

    def _seeds(self) -> Floats:
        """The two basins, and any others that may come as low."""
        probed = self.dip.probed
        low = low_basins(probed, 1 + _highest_coupled(self.dip) * probed.beta)
        distinct = np.flatnonzero(~_absorbed(self.dip))  # the others count in the relaxation
        kept = [*dict.fromkeys([0, self.dip.rival, *np.intersect1d(low, distinct).tolist()])][:MOST_KEPT]
        dropped = np.setdiff1d(distinct, kept)
        self._next_level = float(probed.basins.levels[dropped].min(initial=self._next_level))
        return probed.basins.trials[kept]

    def _is_unrelaxed(self, dip: Dip) -> bool:
        probed = dip.probed
        has_room = (
            probed.shared[dip.rival] < MOST_SHARED and 2 * self._beta * self.points.flip_rate(self._s) <= MOST_FLIPS
        )
        return dip.slowest * probed.beta < 1.2 * LEAST_RELAXED and has_room

    def _followed(self, probed: Probed) -> Dip | None:
        """The later basin, against its next rival; None if the two have merged."""
        trials = self.dip.trials[:: -1 if self.dip.later else 1]
        later, earlier = distances(trials, probed.basins.trials, self.points.model.symmetric).argmin(axis=1).tolist()
        return None if later == earlier else Dip(probed, later or next_rival(probed))


def _highest_coupled(dip: Dip) -> float:
    """A level that these paths do not project out; or that needs thrice the β of the others, which costs more."""
    return dip.level + max(1 / dip.probed.beta, dip.slowest / 3)


def _coupled(dip: Dip) -> list[int]:
    """The two basins get ladders, with any distinct others that lie low."""
    probed, basins, coupled = dip.probed, dip.probed.basins, [0, dip.rival]
    for basin in np.flatnonzero(basins.levels - 2 * basins.errors < _highest_coupled(dip)).tolist():
        coupled += [basin] * bool(probed.overlaps[basin, coupled].max() < MOST_SHARED)
    return coupled[:MOST_COUPLED]


def _absorbed(dip: Dip) -> Any:
    """[basin]: whether it gets no ladders, and paths pass into it freely from one that does."""
    coupled = _coupled(dip)
    return (dip.probed.overlaps[coupled].max(axis=0) > JOINED) & ~np.isin(np.arange(len(dip.probed.shared)), coupled)


def _screened(dip: Dip, least_beta: float, next_level: float, rtol: float) -> Screened:
    probed, coupled = dip.probed, _coupled(dip)
    order = [*coupled, *np.delete(np.arange(len(probed.shared)), coupled)]
    basins = replace(probed.basins, absorbed=_absorbed(dip)).chosen(order)
    unfollowed = min(dip.slowest, next_level)
    known = probed.energy, probed.energy_error, probed.relaxations[0].tolist(), unfollowed
    # The cost grows faster than β³, so the paths are just long enough for a projection error of about 0.6·rtol.
    slowest = basins.levels[len(coupled) :].min(initial=unfollowed)
    folds = 4 * math.log(0.45 / min(rtol, 0.1))
    beta = float(f"{min(probed.beta, max(folds / max(slowest, 1e-300), least_beta)):.3g}")
    return Screened(beta, basins, len(coupled), 0.0, *known, crowded=False)
