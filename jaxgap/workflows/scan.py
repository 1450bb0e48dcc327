"""The gap along a schedule, and the search for its minimum."""

import math
import os
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgap.analysis.minimum import Curve, Minimum, bracket, distance_past_minimum, locate
from jaxgap.basins.crossing import Crossing
from jaxgap.devices.machine import Machine
from jaxgap.errors import InputError
from jaxgap.model.checks import finite_array
from jaxgap.model.problem import Problem
from jaxgap.model.scales import without_classical_points
from jaxgap.model.xxz_model import XXZ
from jaxgap.protocol.far import WIDE, Far
from jaxgap.protocol.options import Options, OwnOperators
from jaxgap.protocol.run import Run
from jaxgap.protocol.sampling import Rung
from jaxgap.protocol.transverse_field import TransverseField
from jaxgap.results.doubts import Code, Doubt
from jaxgap.results.gap import GapResult
from jaxgap.results.scan import ScanResult
from jaxgap.workflows.checkpoint import Checkpoint
from jaxgap.workflows.crossing import Crossed, Crossings
from jaxgap.workflows.engine import Engine, Task
from jaxgap.workflows.gap import fingerprint
from jaxgap.workflows.ladder import easy_s, exchange_report, ladder_run
from jaxgap.workflows.progress import Progress

Steps = Generator[tuple[list[Run], float], None, None]

SEARCH_RANGE = (0.05, 0.95)
FIRST_POINTS = (0.15, 0.3, 0.4)
ROUGH_RTOL = 0.1
LONGEST_STEP, SHORTEST_STEP = 0.1, 1e-4
MAX_ROUGH_POINTS, MAX_REFINEMENTS = 16, 4
S_TOLERANCE = 0.125  # of rtol: 0.0025 at 2%
MAX_POINTS = 1000
KEPT_STATES = 16
LEAST_SWAP_RATE = 0.05


class Scanner:
    """One problem's points so far. `model` is any of its systems, whose layout and padding all share."""

    def __init__(
        self, problem: Problem, model: TransverseField, machine: Machine, exchange: bool | None, index: int = 0
    ) -> None:
        self.problem, self.model, self.options = problem, model, model.options
        self.machine, self.exchange, self.index = machine, exchange, index
        self.results: dict[float, GapResult] = {}
        self.ladder_of: dict[float, int] = {}
        self.ladders: list[dict[str, Any]] = []
        self.stages, self.basin_runs, self.out_of_time = 0, 0, False
        self.annealed: Far | None = None  # one thorough search serves every s
        self.kept: dict[float, tuple[Any, float]] = {}  # the chains of the last sound runs, and their β
        self.crossings = Crossings(problem, self._basin_run, model.symmetric, SEARCH_RANGE)
        self.crossed: Crossed | None = None  # the narrowest that was measured in full
        self.wide: Crossed | None = None

    def _system(self, s: float, options: Options) -> TransverseField:
        system = TransverseField(self.problem.at(s), options, self.model.layout)
        system.shape, system.padded_features = self.model.shape, self.model.padded_features
        return system

    def _run(self, s: float, options: Options, number: int = 0, patient: bool = True, far: Far | None = None) -> Run:
        """It starts from the chains of the nearest earlier run, and from the best states found by annealing."""
        rung, kept = Rung(self._system(s, options)), None
        rung.far = far or Far(waits=self.wide is not None)
        if self.annealed and self.annealed.candidates:
            rung.far.seen = self.annealed.candidates.classical[:KEPT_STATES]
            rung.far.searched = self.annealed.unseen == math.inf
        if self.kept and far is None:
            kept = self.kept[min(self.kept, key=lambda other: abs(other - s))]
        stream = (self.index, self.stages, number)
        return Run(f"{self.index} {self.stages} {s}", [rung], self.machine, stream, patient, kept)

    def _basin_run(self, s: float, far: Far) -> Run:
        """Numbered apart from the other runs, whose names earlier checkpoints hold."""
        self.basin_runs += 1
        run = self._run(s, self.options, MAX_POINTS + self.basin_runs, far=far)
        run.name = f"{self.index} basins {self.basin_runs} {s}"
        return run

    def _cross(self) -> Steps:
        """Under flip symmetry the gap closes for good once the spins order, so there is no crossing to find."""
        if self.model.symmetric and self.options.sector == "any":
            return
        run = self._basin_run(SEARCH_RANGE[1], Far("candidates"))
        yield [run], 1.0
        self.annealed = run.sampling.rungs[0].far
        if self.annealed.candidates:
            found = yield from self.crossings.all(self.annealed.candidates.classical)
            found.sort(key=lambda crossed: crossed.point.gap)
            self.crossed = next((crossed for crossed in found if not crossed.is_wide), None)
            self.wide = found[0] if found and found[0].is_wide else None

    def measure(self, values: Sequence[float], rtol: float, share: float, rough: bool = False) -> Steps:
        """Plain chains at each s; then a ladder for those that need one."""
        options, self.stages = replace(self.options, rtol=rtol), self.stages + 1
        stuck = list(values)
        if not self.exchange or rough:
            runs = [
                self._run(s, options, n, self._may_insist() if rough else self._is_worth_waiting(s))
                for n, s in enumerate(values)
            ]
            yield runs, share
            self.results |= {s: run.results()[0] for s, run in zip(values, runs, strict=True)}
            self.out_of_time |= not all(run.finished for run in runs)
            stuck = [s for s, run in zip(values, runs, strict=True) if run.sampling.conditions.failure]
            stuck = [s for s in stuck if self.results[s].route == "correlator"]
            sound = [(s, run.sampling) for s, run in zip(values, runs, strict=True) if self.results[s].reliable]
            self.kept = {
                s: (own.chains.stored(), own.conditions.beta)
                for s, own in sound
                if own.chains and not own.conditions.failure
            } or self.kept
        if stuck and self.exchange is not False and not rough:
            yield from self._climb(stuck, options, share)

    def _may_insist(self) -> bool:
        """A search first steps back from a slow point. The minimum may be slow too, so given time it then waits."""
        return self.options.max_time is not None and not all(result.reliable for result in self.results.values())

    def _is_worth_waiting(self, s: float) -> bool:
        """At the minimum itself no ladder helps: the slow mode is the very one to be measured."""
        minimum = self.minimum()
        return self.exchange is False or (minimum is not None and abs(s - minimum.s) < minimum.half_width)

    def _climb(self, wanted: list[float], options: Options, share: float) -> Steps:
        """The ladder reaches down to where plain chains mixed quickly, or else to where the field is strong."""
        below = [r for s, r in self.results.items() if s < min(wanted) and r.reliable and r.autocorrelation_time < 30]
        bottom = max(r.s or 0.0 for r in below) if below else easy_s(lambda s: self._system(s, options), min(wanted))
        if bottom == max(wanted):
            return
        known = [r.beta for r in self.results.values() if r.reliable]
        beta = options.beta or max([*known, 20 / self._system(max(wanted), options).spin_flip_energy])
        span, stream = (bottom, max(wanted)), (self.index, self.stages)
        run = ladder_run(lambda s: self._system(s, options), wanted, span, beta, self.machine, stream)
        yield [run], share
        self.results |= dict(zip(sorted(wanted), run.results(), strict=True))
        self.ladder_of |= dict.fromkeys(wanted, len(self.ladders))
        self.ladders.append(exchange_report(run))
        self.out_of_time |= not run.finished

    def curve(self) -> Curve:
        rows = [(s, r.gap, r.error, r.dgap_ds, r.dgap_ds_error) for s, r in sorted(self.results.items()) if r.reliable]
        return Curve(*np.array(rows).reshape(-1, 5).T)

    def minimum(self) -> Minimum | None:
        curve = self.curve()
        groups = np.array([self.ladder_of.get(s, -1 - n) for n, s in enumerate(curve.s.tolist())])
        return locate(curve, groups) if len(curve.s) else None

    def _next_rough_point(self) -> float | None:
        """Walk downhill until the slope turns, then close in. Past a transition chains stick, so step short."""
        curve, minimum = self.curve(), self.minimum()
        if not len(curve.s):
            return None
        if minimum:
            nearest = np.abs(curve.s - minimum.s).min()
            return minimum.s if nearest > max(0.5 * minimum.half_width, SHORTEST_STEP) else None
        left, right = bracket(curve)
        if left != right:
            return float(curve.s[left] + curve.s[right]) / 2 if curve.s[right] - curve.s[left] > 0.01 else None
        s, slope = curve.s[left], curve.slopes[left]
        longest = min(LONGEST_STEP, distance_past_minimum(curve, left))
        step = -np.sign(slope) * min(longest, 0.75 * curve.gaps[left] / max(abs(slope), 1e-9))
        failed = [t - s for t, r in self.results.items() if not r.reliable and (t - s) * step > 0]
        if failed and abs(nearest := min(failed, key=abs)) < 1.5 * abs(step):
            step = nearest / 2 if len(failed) < 3 else 0
        s_next = float(np.clip(s + step, *SEARCH_RANGE))
        return s_next if abs(s_next - s) > SHORTEST_STEP else None

    def search(self) -> Steps:
        rough = max(ROUGH_RTOL, self.options.rtol)
        yield from self.measure(FIRST_POINTS, rough, 0.3, rough=True)
        yield from self._cross()
        if self.wide or not self._crossing_is_lowest():
            yield from self._walk(rough)
        if not self._crossing_is_lowest():
            yield from self._refine()

    def _walk(self, rtol: float) -> Steps:
        """A crossing that looked wide starts the walk, and takes over again if the gap proves too narrow for it."""
        if wide := self.wide:
            offset = max(0.4 * wide.half_width, 1e-3)
            for s in np.clip([wide.s - offset, wide.s + offset], *SEARCH_RANGE).round(5).tolist():
                yield from self.measure([s], rtol, 0.4, rough=True)
        while len(self.results) < MAX_ROUGH_POINTS:
            if wide and (s := self._narrow_place()) is not None:
                self.crossed = (yield from self.crossings.near(Crossing(s, wide.target), insist=True)) or self.crossed
                wide = None
                if self._crossing_is_lowest():
                    return
            if (s := self._next_rough_point()) is None:
                return
            yield from self.measure([round(s, 5)], rtol, 0.4, rough=True)

    def _narrow_place(self) -> float | None:
        """Where the walk has met, or foresees, a gap too small for the correlators."""
        minimum = self.minimum()
        places = [(r.gap if r.reliable else 0.0, s) for s, r in self.results.items() if s not in FIRST_POINTS]
        gap, s = min(places + ([(minimum.gap, minimum.s)] if minimum else []))
        return s if gap < 0.6 * WIDE * self._system(s, self.options).flip_rate else None

    def _refine(self) -> Steps:
        known = 0
        for _ in range(MAX_REFINEMENTS):
            curve, minimum = self.curve(), self.minimum()
            if minimum is None:
                if len(curve.s) and curve.s[np.argmin(curve.gaps)] in SEARCH_RANGE:
                    yield from self.measure([float(curve.s[np.argmin(curve.gaps)])], self.options.rtol, 1.0)
                return
            if self._is_precise(minimum) or (self.out_of_time and len(curve.s) == known):
                return
            known = len(curve.s)
            # Either side of the minimum, the slopes place it and the gaps still nearly measure it.
            offset = min(0.35 * minimum.half_width, 0.04)
            values = np.clip([minimum.s - offset, minimum.s + offset], *SEARCH_RANGE).round(5).tolist()
            yield from self.measure(
                [s + 1e-6 * self.stages * (s in self.results) for s in values], 1.3 * self.options.rtol, 0.8
            )

    def _crossing_is_lowest(self) -> bool:
        """Whether the first points leave no room for a lower minimum before it."""
        if not self.crossed or not self.crossed.point.gap + 2 * self.crossed.point.error >= 0:
            return False
        point, minimum = self.crossed.point, self.minimum()
        others = [r.gap for r in self.results.values() if r.reliable] + ([minimum.gap] if minimum else [])
        usable = point.reliable or self.options.max_time is not None or math.isfinite(point.upper_limit)
        return usable and point.gap < 0.7 * min(others, default=math.inf)

    def _crossing_beats(self, point: GapResult, minimum: Minimum | None) -> bool:
        """After a walk downhill. A minimum that the walk resolved stands, unless the crossing is clearly lower."""
        if minimum and math.isfinite(minimum.gap_error):
            return point.gap + 2 * point.error < minimum.gap - 2 * minimum.gap_error
        gaps = [other.gap + 2 * other.error for other in self.results.values() if other.reliable]
        return point.gap - 2 * point.error < min(gaps, default=math.inf)

    def _crossing_result(self, crossed: Crossed) -> ScanResult:
        point = crossed.point
        points = sorted([*self.results.values(), point], key=lambda result: result.s or 0.0)
        route = "The minimum is a first-order crossing, measured from the tunnelling between its two basins."
        values = (point.s or 0.0, crossed.s_error, point.gap, point.error)
        return ScanResult(
            points, *values, point.reliable, point.doubts, [*point.warnings, route], self.ladders, point.upper_limit
        )

    def _is_precise(self, minimum: Minimum) -> bool:
        s_tolerance = max(S_TOLERANCE * self.options.rtol, 2.5 * self.options.rtol * minimum.half_width)
        return minimum.gap_error <= self.options.rtol * minimum.gap and minimum.s_error <= s_tolerance

    def result(self, searched: bool) -> ScanResult:
        points = [self.results[s] for s in sorted(self.results)]
        curve, minimum = self.curve(), self.minimum()
        if self.crossed and (self._crossing_is_lowest() or self._crossing_beats(self.crossed.point, minimum)):
            return self._crossing_result(self.crossed)
        unresolved, values = [], [math.nan] * 4
        if minimum and math.isfinite(minimum.gap_error) and np.abs(curve.s - minimum.s).min() <= minimum.half_width:
            values = [minimum.s, minimum.s_error, minimum.gap, minimum.gap_error]
        elif len(curve.s):
            lowest, (left, right) = int(np.argmin(curve.gaps)), bracket(curve)
            spacing = curve.s[right] - curve.s[left] if left != right else math.nan
            values = [curve.s[lowest], spacing, curve.gaps[lowest], curve.errors[lowest]]
            s = curve.s[left]
            if left == right and s in (points[0].s, points[-1].s):
                message = f"The gap is lowest at the end of the range, s = {s:g}: the minimum lies there or beyond"
                unresolved = [Doubt(Code.MINIMUM_AT_END, message, "Scan a wider range, if there is one")]
            elif left == right:
                message = f"The gap still falls at s = {s:g}, and no run beyond it is reliable"
                unresolved = [Doubt(Code.MINIMUM_BEYOND, message, "Give a large --max-time")]
            else:
                message = (
                    f"The minimum between s = {s:g} and {curve.s[right]:g} is too narrow for these points "
                    "to resolve, so the lowest of them is only an upper bound"
                )
                unresolved = [Doubt(Code.MINIMUM_NARROW, message, "Scan that range more finely")]
        failed = [point for point in points if not point.reliable]
        doubts = [f"At s = {point.s:g}: {point.warnings[0]}" for point in failed]
        remarks = [
            f"At s = {p.s:g}: {w}"
            for p in points
            if p.reliable and not searched
            for w in p.warnings
            if w not in p.hamiltonian.notes
        ]
        if searched and minimum and not unresolved and not self._is_precise(minimum):
            reason = "Ctrl-C or --max-time stopped the search" if self.out_of_time else "more points did not sharpen it"
            remarks.append(f"The minimum is known less well than rtol asks: {reason}.")
        for ladder in self.ladders:
            if ladder["rates"].min() < LEAST_SWAP_RATE:
                worst = ladder["s"][np.argmin(ladder["rates"])]
                remarks.append(f"Replicas seldom pass s = {worst:g}: give more points there, or a lower β.")
        # A search answers for its minimum alone, and a scan of given points for each of them.
        reliable = bool(len(curve.s)) and not (unresolved if searched else failed)
        codes = [*(doubt.code.value for doubt in unresolved), *(code for point in failed for code in point.doubts)]
        codes = [] if reliable else list(dict.fromkeys(codes))
        limits = [p.gap + 3 * p.error if p.reliable else p.upper_limit for p in points]
        limit = math.nan if reliable else min(filter(math.isfinite, limits), default=math.nan)
        warnings = [*map(str, unresolved), *doubts, *remarks, *self.problem.notes]
        return ScanResult(points, *map(float, values), reliable, codes, warnings, self.ladders, limit)  # type: ignore[call-arg,arg-type]

    def task(self, values: list[float] | None) -> Task:
        yield from self.search() if values is None else self.measure(values, self.options.rtol, 1.0)
        return self.result(searched=values is None)


def schedule_systems(problem: Problem | XXZ, values: Sequence[float], options: Options) -> list[TransverseField]:
    """Targets at each s, which checks them all before anything runs."""
    if isinstance(problem, XXZ):
        raise InputError("an XXZ model is a whole Hamiltonian, with no s to scan: use gap")
    if not isinstance(problem, Problem):
        raise InputError(
            f"expected a Problem, such as jaxgap.read(path) without .at(s), not a {type(problem).__name__}"
        )
    if problem.whole:
        raise InputError("this is a whole Hamiltonian, with no s to scan: use gap, or give it a schedule")
    first = TransverseField(problem.at(values[0]), options)
    return [first, *(TransverseField(problem.at(s), options, first.layout) for s in values[1:])]


def scan(
    problem: Problem,
    s: Sequence[float] | None = None,
    *,
    exchange: bool | None = None,
    beta: float | None = None,
    rtol: float = 0.02,
    max_time: float | None = None,
    seed: int = 0,
    chains: int | None = None,
    operators: str | OwnOperators = "auto",
    sector: str = "any",
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> ScanResult:
    """The gap at each of the values `s`, or with none given, its minimum over s.

    `exchange` is replica exchange in s. By default it is used for the points at which plain chains
    disagree; True uses it for all, and False for none. The other arguments are those of `gap`.
    """
    options = Options(beta, rtol, max_time, seed, chains, operators, sector)
    values = None if s is None else np.unique(finite_array(s, "the values of s").round(12)).tolist()
    if values is not None and not 0 < len(values) <= MAX_POINTS:
        raise InputError(f"a scan takes from 1 to {MAX_POINTS} values of s, not {len(values)}")
    if values and isinstance(problem, Problem) and not problem.whole:
        problem, values = without_classical_points(problem, values)
    systems, machine = schedule_systems(problem, values or FIRST_POINTS, options), Machine.detect()
    identity = (
        {"command": "scan", "s": values, "exchange": exchange} | options.identity() | {"problem": fingerprint(systems)}
    )
    engine = Engine(machine, Checkpoint(checkpoint, identity), Progress(progress), options.max_time)
    return engine.run([Scanner(problem, systems[0], machine, exchange).task(values)])[0]
