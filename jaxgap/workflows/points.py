"""One problem's gaps at several s, each run starting from what the earlier ones found."""

from collections import Counter
from collections.abc import Generator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgap.methods.chooser import Run
from jaxgap.methods.projector.probe import Probe, Probed
from jaxgap.methods.projector.setting import Goal
from jaxgap.model.kinds import hamiltonian_of
from jaxgap.model.path import Path
from jaxgap.model.scales import is_classical
from jaxgap.options import Options
from jaxgap.results.gap import GapResult
from jaxgap.runtime.job import Job
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.registry import system_for
from jaxgap.samplers.system import System
from jaxgap.stats.host import Floats
from jaxgap.stats.minimum import Curve, Minimum, allowing_corner, locate
from jaxgap.workflows.tempering import easy_s, exchange_report, tempering_run

Steps = Generator[tuple[Sequence[Job], float], None, None]

S_TOLERANCE = 0.125  # of rtol: 0.0025 at 2%
ROUGH_RTOL = 0.1
MAX_POINTS = 1000
CHECKED_POINTS = (0.15, 0.3, 0.4)  # at which a search checks its problem, and which identify it in a checkpoint


class Points:
    """`model` is any of the problem's systems, whose layout and padding all share.

    `states` are classical ones that every run must consider, and `stored` the names of the jobs in a checkpoint.
    Its own jobs' names start with `key`, and their streams with `index`.
    """

    def __init__(
        self,
        problem: Any,
        model: System,
        machine: Machine,
        exchange: bool | None,
        index: int = 0,
        states: Any = None,
        stored: Sequence[str] = (),
        key: str | None = None,
    ) -> None:
        self.problem, self.model, self.options = problem, model, model.options
        self.machine, self.index, self._stored = machine, index, stored
        self.key, self.name, self.is_path = key or str(index), problem.origin.parameter, isinstance(problem, Path)
        self.span = problem.span if self.is_path else (0.0, 1.0)
        self.width = self.span[1] - self.span[0]
        self.exchange = False if self.is_path else exchange
        self.results: dict[float, GapResult] = {}
        self._minima: dict[bytes, Minimum | None] = {}
        self.tempering_of: dict[float, int] = {}
        self.temperings: list[dict[str, Any]] = []
        self.stages, self.out_of_time = 0, False
        self._jobs: Counter[int] = Counter()
        self.known = self.states = states
        self.recalled: set[float] = set()
        self.inherited: dict[float, dict[str, Any]] = {}  # the crossings that a checkpoint of format 2 had measured
        self.waits = False  # for chains to mix, rather than turning to the basins
        self.searched = False  # one thorough search for them serves every s
        self.kept: dict[float, tuple[Any, float]] = {}  # the chains of the last sound runs, and their β

    def system(self, s: float, options: Options) -> System:
        hamiltonian = self.problem.at(s)
        return system_for(hamiltonian, options) if self.is_path else self.model.alike(hamiltonian, options)

    def is_classical(self, s: float) -> bool:
        return is_classical(hamiltonian_of(self.problem.at(s)))

    def flip_rate(self, s: float) -> float:
        hamiltonian = self.problem.at(s)
        return float(hamiltonian.driver_scale * np.abs(hamiltonian.fields).max())

    def _run(self, s: float, options: Options, number: int = 0, patient: bool = True) -> Run:
        """It starts from the chains of the nearest earlier run, and from the best classical states."""
        settings: dict[str, Any] = {"patient": patient, "waits": self.waits}
        if self.kept and not self.is_path:
            settings["inherited"] = self.kept[min(self.kept, key=lambda other: abs(other - s))]
        name, stream = f"{self.key} {self.stages} {s}", (self.index, self.stages, number)
        goal = Goal(states=self.states, searched=self.searched)
        return Run(name, [self.system(s, options)], self.machine, stream, goal=goal, **settings)

    def _named(self, kind: str, owner: int, s: float) -> tuple[str, tuple[int, ...]]:
        """A job's name and its stream. Each `owner` counts its own: a resumed search may go in another order."""
        self._jobs[owner] += 1
        return f"{self.key} {kind} {owner}.{self._jobs[owner]} {s}", (self.index, 0, self._jobs[owner], owner + 1)

    def run(self, s: float, goal: Goal, owner: int = 0) -> Run:
        """One that serves the search, and gives no point."""
        (name, stream), goal = self._named(goal.kind, owner, s), replace(goal, states=self.states)
        return Run(name, [self.system(s, self.options)], self.machine, stream, goal=goal)

    def probe(
        self, seeds: dict[float, Floats], records: int, beta: float = 0.0, owner: int = 0, **settings: Any
    ) -> Generator[tuple[list[Job], float], None, dict[float, Probed]]:
        """The basins that the trial states `seeds` relax into at each s, if there is time."""
        probes = {}
        for s, trials in seeds.items():
            (name, stream), system = self._named("probe", owner, s), self.system(s, self.options)
            probes[s] = Probe(name, system, self.machine, stream, beta, records, trials, **settings)
        yield list(probes.values()), 1.0
        return {s: probe.found for s, probe in probes.items() if probe.found}

    def recall(self) -> Steps:
        """Take up what a search of format 2 had sampled. It went other ways, so none of its runs is asked for again."""
        options = replace(self.options, rtol=max(self.options.rtol, ROUGH_RTOL))
        for name in (name for name in self._stored if name.startswith(f"{self.key} earlier ")):
            run = self._run(s := float(name.split()[-1]), options)
            run.name = name
            yield [run], 0.0
            if " basins " not in name:
                self.results[s], self.recalled = run.results()[0], self.recalled | {s}
            elif measured := run.projector.points[0].windows.inherited:
                self.inherited[s] = measured

    def measure(
        self, values: Sequence[float], rtol: float, share: float, rough: bool = False, among: Any = None
    ) -> Steps:
        """Plain chains at each s; then parallel tempering for those that need it. `among` are a walk's places."""
        options, self.stages = replace(self.options, rtol=rtol), self.stages + 1
        stuck = list(values)
        if not self.exchange or rough:
            runs = [
                self._run(s, options, n, self._may_insist() if rough else self._is_worth_waiting(s, among))
                for n, s in enumerate(values)
            ]
            yield runs, share
            self.results |= {s: run.results()[0] for s, run in zip(values, runs, strict=True)}
            self.out_of_time |= not all(run.finished for run in runs)
            stuck = [s for s, run in zip(values, runs, strict=True) if run.correlator.is_stuck]
            stuck = [s for s in stuck if self.results[s].route == "correlator"]
            sound = {s: run.correlator for s, run in zip(values, runs, strict=True) if self.results[s].reliable}
            self.kept = {s: chains for s, own in sound.items() if (chains := own.mixed_chains())} or self.kept
        if stuck and self.exchange is not False and not rough:
            yield from self._climb(stuck, options, share)

    def _may_insist(self) -> bool:
        """A search first steps back from a slow point. The minimum may be slow too, so given time it then waits."""
        return self.options.max_time is not None and not all(result.reliable for result in self.results.values())

    def _is_worth_waiting(self, s: float, among: Any) -> bool:
        """At the minimum itself no tempering helps: the slow mode is the very one to be measured."""
        minimum = self.minimum(among)
        return self.exchange is False or (minimum is not None and abs(s - minimum.s) < minimum.half_width)

    def _climb(self, wanted: list[float], options: Options, share: float) -> Steps:
        """The replicas reach down to where plain chains mixed quickly, or else to where the field is strong."""
        below = [r for s, r in self.results.items() if s < min(wanted) and r.reliable and r.autocorrelation_time < 30]
        bottom = max(r.s or 0.0 for r in below) if below else easy_s(lambda s: self.system(s, options), min(wanted))
        if bottom == max(wanted):
            return
        known = [r.beta for r in self.results.values() if r.reliable]
        beta = options.beta or max([*known, 20 / self.system(max(wanted), options).spin_flip_energy])
        span, stream = (bottom, max(wanted)), (self.index, self.stages)
        run, replicas = tempering_run(lambda s: self.system(s, options), wanted, span, beta, self.machine, stream)
        yield [run], share
        self.results |= dict(zip(sorted(wanted), run.results(), strict=True))
        self.tempering_of |= dict.fromkeys(wanted, len(self.temperings))
        self.temperings.append(exchange_report(run, replicas))
        self.out_of_time |= not run.finished

    def curve(self, among: Any = None) -> Curve:
        """Of the reliable points, or of those of them whose s is `among` some."""
        chosen = [(s, r) for s, r in sorted(self.results.items()) if r.reliable and (among is None or s in among)]
        rows = [(s, r.gap, r.error, r.dgap_ds, r.dgap_ds_error) for s, r in chosen]
        curve = Curve(*np.array(rows).reshape(-1, 5).T)
        unknown = 1e3 * curve.gaps / self.width
        return curve._replace(
            slopes=np.nan_to_num(curve.slopes),
            slope_errors=np.fmin(curve.slope_errors, np.where(np.isnan(curve.slopes), unknown, np.inf)),
        )

    def minimum(self, among: Any = None) -> Minimum | None:
        curve = self.curve(among)
        groups = np.array([self.tempering_of.get(s, -1 - n) for n, s in enumerate(curve.s.tolist())])
        if (key := np.array(curve).tobytes()) not in self._minima:  # a walk asks often, and the fit is not quick
            minimum = locate(curve, groups, self.width) if len(curve.s) else None
            if minimum and self.options.level > 1:
                lower = np.array([self.results[s].levels[self.options.level - 2] for s in curve.s.tolist()])
                minimum = allowing_corner(curve, lower, minimum)
            self._minima[key] = minimum
        return self._minima[key]

    def is_precise(self, minimum: Minimum) -> bool:
        s_tolerance = max(S_TOLERANCE * self.options.rtol * self.width, 2.5 * self.options.rtol * minimum.half_width)
        return minimum.gap_error <= self.options.rtol * minimum.gap and minimum.s_error <= s_tolerance
