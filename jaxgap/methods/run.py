"""One run from start to finish: the list of stages, and the walk along it."""

import math
from dataclasses import replace
from typing import Any

from jaxgap.errors import InputError
from jaxgap.methods.correlator.burn_in import BurnIn
from jaxgap.methods.correlator.conclusion import Conclusion
from jaxgap.methods.correlator.measurement import Measurement
from jaxgap.methods.correlator.operators import Choosing, Scouting
from jaxgap.methods.correlator.reporting import report
from jaxgap.methods.correlator.sampling import Conditions, Findings, Rung, Sampling
from jaxgap.methods.correlator.temperature import first_beta
from jaxgap.methods.correlator.verdict import settles
from jaxgap.methods.projector.candidates.stage import Searching
from jaxgap.methods.projector.overlap.conclusion import best_conclusion
from jaxgap.methods.projector.overlap.stage import Bridging
from jaxgap.methods.projector.screening.screened import Far
from jaxgap.methods.projector.screening.stage import Weighing
from jaxgap.methods.stage import Stage
from jaxgap.results.gap import GapResult
from jaxgap.results.trees import as_tree, from_tree
from jaxgap.runtime.blocks import Block
from jaxgap.runtime.machine import Machine, Packing
from jaxgap.samplers.operator_search import Watch
from jaxgap.samplers.projector.system import SAMPLER
from jaxgap.stats.host import serial_linear_algebra

STAGES: tuple[type[Stage], ...] = (Searching, BurnIn, Scouting, Choosing, Measurement)
# Taken, if they are needed, after a stage that invites them. They may settle the gap and so end the run.
DETOURS: tuple[type[Stage], ...] = (Weighing, Bridging)


def _stage_from(stored: dict[str, Any]) -> Stage:
    return from_tree({kind.__name__: kind for kind in STAGES + DETOURS}[stored["stage"]], stored["state"])


class Run:
    def __init__(
        self,
        name: str,
        rungs: list[Rung],
        machine: Machine,
        stream: tuple[int, ...] = (),
        patient: bool = True,
        inherited: tuple[Any, float] | None = None,
    ) -> None:
        """`inherited` are the chains of a run at another s, and their β."""
        conditions = Conditions(first_beta([rung.system for rung in rungs if rung.wanted]))
        self.name = name
        self.sampling = Sampling(rungs, machine, (rungs[0].system.options.seed, *stream), patient, conditions)
        if inherited and not self.sampling.options.beta:
            conditions.beta = max(conditions.beta, inherited[1])
        self.sampling.inherited = inherited
        system, beta = self.sampling.system, conditions.beta
        if reason := system.shortfall(machine, beta, len(rungs)):
            chains = system.packing(machine, beta).chains
            raise InputError(f"a run with {chains:,} chains at β = {beta:g} {reason}: use fewer chains or a lower β")
        self._stages = [Stage] + [kind for kind in STAGES if isinstance(system, kind.serves)]
        self.stage = Stage(interval=0, planned=0)  # stands before the first
        self._paused: Stage | None = None  # during a detour
        self._closed_at = math.inf  # the rtol for which the run ended
        self._go_on(None)

    @property
    def finished(self) -> bool:
        return self._closed_at <= self.sampling.options.rtol

    def _go_on(self, stage: Stage | None) -> None:
        sampling = self.sampling
        if stage is None and (self._paused or self.stage.invites_detours(sampling)):
            for kind in DETOURS:
                stage = stage or (
                    kind.begin(sampling, self.stage) if isinstance(sampling.system, kind.serves) else None
                )
            if stage:
                self._paused = self._paused or self.stage
            elif self._is_settled():
                self._closed_at = sampling.options.rtol
                return
            else:
                self.stage, self._paused = self._paused or self.stage, None
                stage = self.stage.resume(sampling)
        for following in self._stages[self._stages.index(type(self.stage)) + 1 :] if stage is None else ():
            stage = stage or following.begin(sampling, self.stage)
        if stage:
            self.stage = stage
        else:
            self._closed_at = sampling.options.rtol

    def _is_settled(self) -> bool:
        rung, *others = self.sampling.rungs
        if others or rung.far.goal != "gap" or not rung.far.bridges:
            return not others and rung.far.goal != "gap"
        conclusion = Conclusion(rung, self.sampling.conditions)
        far = best_conclusion(rung)
        return bool(far and settles(conclusion, far))

    def next_block(self) -> Block | None:
        return self.stage.block(self.sampling)

    def absorb(self, block: Block | None) -> None:
        if block and not block.sums:  # the strings grew, and the same block comes again
            return
        self.stage.add(self.sampling, self.sampling.count(block) if block else [], block.count if block else 1)
        self.stage.made += block.count if block else 1
        self.stage.made_sweeps += block.count * block.interval if block else 0
        if self.stage.made >= self.stage.planned:
            self._go_on(self.stage.decide(self.sampling))

    def hurry(self, spent: float) -> None:
        if not self.finished:
            self._go_on(self.stage.hurry(self.sampling, spent))

    @serial_linear_algebra()
    def results(self) -> list[GapResult]:
        """For each wanted rung, from whatever has been measured so far."""
        sampling, interval = self.sampling, self.stage.made_sweeps / max(self.stage.made, 1)
        chains = sampling.packing.packs * sampling.packing.pack
        conclusions = (Conclusion(rung, sampling.conditions) for rung in sampling.wanted)
        results = (report(conclusion, chains, interval, self.finished) for conclusion in conclusions)
        return [replace(result, device=sampling.machine.description) for result in results]

    def stored(self) -> dict[str, Any]:
        sampling, chains = self.sampling, self.sampling.chains
        rungs = [
            {"found": r.found, "far": r.far, "scout": r.scout.state}
            | {"search": None if r.search is r.scout else r.search.state}
            for r in sampling.rungs
        ]
        tree = {name: getattr(sampling, name) for name in ("conditions", "exchange")}
        tree |= {"name": self.name, "closed_at": self._closed_at, "stage": type(self.stage).__name__}
        tree |= {"packing": chains and chains.packing._asdict(), "strings": chains and chains.stored()}
        tree["paused"] = self._paused and {"stage": type(self._paused).__name__, "state": self._paused}
        tree["open_chains"] = {
            name: {"packing": own.packing._asdict(), "strings": own.stored()}
            for name, own in sampling.open_chains.items()
        }
        return as_tree(tree | {"state": self.stage, "rungs": rungs})

    def restore(self, stored: dict[str, Any]) -> None:
        sampling = self.sampling
        self.stage, self._paused = _stage_from(stored), stored.get("paused") and _stage_from(stored["paused"])
        for name, own in stored.get("open_chains", {}).items():
            sampling.place_open(name, SAMPLER, Packing(**own["packing"]), own["strings"])
        self._closed_at = stored["closed_at"]
        sampling.exchange = stored["exchange"]
        sampling.conditions = Conditions(**stored["conditions"])
        if stored["packing"]:
            sampling.place(Packing(**stored["packing"]), stored["strings"])
        for rung, state in zip(sampling.rungs, stored["rungs"], strict=True):
            rung.found, rung.scout.state = from_tree(Findings, state["found"]), Watch(**state["scout"])
            rung.far = from_tree(Far, state.get("far", {}))
            rung.search.state = Watch(**state["search"]) if state["search"] else rung.scout.state
        self._reopen(checked=all("far" in state for state in stored["rungs"]))

    def _reopen(self, checked: bool) -> None:
        """A run that had ended goes on if it now has more time, a tighter rtol, or has never looked for basins."""
        sampling, conditions = self.sampling, self.sampling.conditions
        if conditions.failure == "slow" and sampling.options.max_time and sampling.patient and not self._paused:
            self.stage, self._closed_at = BurnIn.at(sampling, conditions.beta, conditions.sweeps / 2), math.inf
        elif self._closed_at < math.inf and not (self.finished and checked):
            if isinstance(last := self._paused or self.stage, Measurement) and not self.finished:
                last.interrupted, last.precise_looks = True, 0
            self._closed_at = math.inf
            self._go_on(None)
