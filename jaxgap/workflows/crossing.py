"""The minimum at a first-order transition: Newton steps on the basins' energies, then reweighting in s."""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxgap.methods.chooser import Run
from jaxgap.methods.projector.candidates.crossing import STEP, Crossing, mean_field_crossing
from jaxgap.methods.projector.candidates.landscape import Landscape
from jaxgap.methods.projector.overlap.conclusion import FAR_OFF, OverlapConclusion, best_conclusion
from jaxgap.methods.projector.screening.state import Screened
from jaxgap.methods.projector.setting import Goal
from jaxgap.model.problem import Problem
from jaxgap.results.gap import GapResult

MOST_STEPS, LONGEST_STEP = 14, 0.08
BLIND_STEP = 0.04  # where only one of the two basins is left
WIDEST = BLIND_STEP / 2  # of half-widths
MOST_CROSSINGS = 3
FIRST_SHARE = 0.6  # of the time left, after which a crossing that has a gap waits for the others to be looked at
BENDING = 0.3  # of a step: how far off it may be because levels are not straight in s


class Crossed(NamedTuple):
    point: GapResult  # at the minimum
    s_error: float
    half_width: float  # in s, over which the basins' levels move apart by the gap
    is_wide: bool  # then the point is only a rough guide, and the correlators are to measure it
    target: Any  # [spin]: the trial state of the basin that holds the ground state after it
    rival: Any  # and before it
    paused: Run | None = None  # its run, if that has not reached rtol

    @property
    def s(self) -> float:
        return self.point.s or 0.0


class Guess(NamedTuple):
    """Of a crossing's place."""

    s: float
    error: float
    beta: float


def _blind_step(screened: Screened, target: Any) -> float:
    melted = np.abs(np.tanh(screened.basins.trials[0]) @ np.tanh(target)) < 0.75 * (np.tanh(target) ** 2).sum()
    return BLIND_STEP if melted else -BLIND_STEP


def _newton(s: float, screened: Screened) -> Guess:
    """Where the target meets the ground state's basin; or if it is that basin, where the first other meets it."""
    basins, others = screened.basins, [screened.target] if screened.target else list(range(1, max(screened.coupled, 2)))
    # The solution's basin always gains with s, so a slope of the other sign is noise.
    slopes = np.maximum(np.abs(basins.slopes[others]), 1e-9)
    steps = np.minimum(np.abs(basins.levels[others]) / slopes, LONGEST_STEP)
    first = steps.argmin()
    error = math.hypot(basins.errors[others][first] / slopes[first], BENDING * steps[first])
    return Guess(s + float(steps[first]) * (1 if screened.target else -1), max(error, 1e-9), screened.beta)


def _pooled(guesses: list[Guess]) -> float:
    places, errors, _ = np.transpose(guesses)
    return float(np.average(places, weights=errors**-2))


def _slope(screened: Screened) -> float:
    """The rate in s at which the two basins' levels move apart."""
    return max(abs(float(screened.basins.slopes[screened.target or 1])), 1e-9)


def _can_wait(run: Run) -> bool:
    found = best_conclusion(run.projector.points[0].overlaps)
    return bool(found and not found.is_far_off and not any(found.doubts()))


def _beyond_reach(s: float, found: OverlapConclusion) -> Guess:
    """The vertex is noisy, but two levels that avoid each other are never nearer than their basins' energies."""
    step, vertex = found.long.sampler.ensemble.step, found.long.vertex()
    most = min(abs(found.s_shift) + found.gap / _slope(found.screened), LONGEST_STEP)
    move = math.copysign(float(np.clip(abs(vertex), min(FAR_OFF * step, most), most)), found.s_shift)
    return Guess(s + move, BENDING * abs(move), found.beta)


class Crossings:
    """`run_at` gives a run at some s that seeks a crossing."""

    def __init__(
        self, problem: Problem, run_at: Callable[[float, Goal], Run], symmetric: bool, span: tuple[float, float]
    ) -> None:
        self.problem, self.run_at, self.symmetric, self.span = problem, run_at, symmetric, span
        self.unfinished: list[float] = []  # where the time ran out before a crossing had any gap
        self.merging: Crossing | None = None  # one so wide that its two basins are one where they would cross

    def all(self, classical: Any) -> Generator[tuple[list[Run], float], None, list[Crossed]]:
        """From the best annealed state, [state, spin], down in s through each basin that held the ground state."""
        found: list[Crossed] = []
        states, top = classical, self.span[1]
        while len(found) < MOST_CROSSINGS:
            span = (self.span[0], top)
            start = mean_field_crossing(
                lambda s: Landscape(self.problem.at(s)), states, self.symmetric, span, not found
            )
            # Mean field is best for the solution's basin, and so puts the crossing too early.
            crossed = start and (yield from self.near(start._replace(s=min(start.s + BLIND_STEP / 2, top)), top=top))
            if not crossed:
                break
            found.append(crossed)
            states, top = np.vstack([(1 + np.tanh(crossed.rival)) / 2, classical[1:]]), crossed.s - STEP
        lowest = min(found, key=lambda crossed: crossed.point.gap, default=None)
        if lowest and (run := lowest.paused):
            yield [run], 1.0
            if final := best_conclusion(run.projector.points[0].overlaps):
                found = [self._crossed(run, final, other.target) if other is lowest else other for other in found]
        return found

    def near(
        self, start: Crossing, insist: bool = False, top: float = 1.0
    ) -> Generator[tuple[list[Run], float], None, Crossed | None]:
        """None if no basin crosses that of `start` below `top`. To `insist` is to measure a wide crossing in full."""
        s, handed, beta, melted, is_placed = start.s, None, 0.0, -math.inf, False
        blind: set[bool] = set()  # the directions of blind steps
        guesses: list[Guess] = []
        for _ in range(MOST_STEPS):
            goal = Goal(
                "crossing", target=start.trials, handed=handed, handed_beta=beta, insists=insist, placed=is_placed
            )
            yield [run := self.run_at(round(s, 7), goal)], FIRST_SHARE
            overlaps = run.projector.points[0].overlaps
            if not run.finished and (insist or not _can_wait(run)):
                yield [run], 1.0
            if not run.finished and not best_conclusion(overlaps):
                self.unfinished.append(s)
                return None
            if not (screened := overlaps.screen.screened):
                return None
            s, handed = overlaps.system.hamiltonian.s or 0.0, screened.basins.trials[: screened.coupled]
            beta = max([screened.beta, *(ensemble.beta for ensemble in overlaps.ensembles)])
            if screened.target < 0:
                following, handed, beta, is_placed = s + _blind_step(screened, start.trials), None, 0.0, False
                blind, melted = blind | {following > s}, max(melted, s) if following > s else melted
            elif overlaps.ensembles:
                if not (found := best_conclusion(overlaps)):
                    return None
                if found.is_wide or not found.is_far_off:
                    return self._crossed(run, found, start.trials)
                guesses, is_placed = [_beyond_reach(s, found)], True
                following = guesses[0].s
            else:
                # Shorter paths favour the solution's basin, which relaxes first.
                guesses = [guess for guess in guesses if guess.beta >= beta] + [_newton(s, screened)]
                following = _pooled(guesses)
                is_placed = len(guesses) > 1 and abs(following - s) < BLIND_STEP / 2
                if following < melted + BLIND_STEP / 2:
                    self.merging = Crossing(melted + BLIND_STEP / 2, start.trials)
                    return None
            if abs(following - s) > BLIND_STEP / 2:
                handed = None  # other basins may lie lowest there
            if len(blind) == 2 or not self.span[0] <= (s := following) <= min(self.span[1], top):
                return None
        return None

    def _crossed(self, run: Run, found: OverlapConclusion, target: Any) -> Crossed:
        s, screened = (found.system.hamiltonian.s or 0.0) + found.s_shift, found.screened
        point = replace(run.results()[0], s=s, hamiltonian=self.problem.at(s))
        half_width, rival = min(found.gap / _slope(screened), WIDEST), screened.basins.trials[int(screened.target == 0)]
        return Crossed(point, found.s_error, half_width, found.is_wide, target, rival, None if run.finished else run)
