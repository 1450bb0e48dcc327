"""One run from start to finish: the list of stages, and the walk along it."""

import math
from typing import Any

from jaxgap.devices.blocks import Block
from jaxgap.devices.machine import Machine, Packing
from jaxgap.errors import InputError
from jaxgap.protocol.burn_in import BurnIn
from jaxgap.protocol.conclusion import Conclusion
from jaxgap.protocol.measurement import Measurement
from jaxgap.protocol.operator_search import Watch
from jaxgap.protocol.operators import Choosing, Scouting
from jaxgap.protocol.reporting import report
from jaxgap.protocol.sampling import Conditions, Findings, Rung, Sampling
from jaxgap.protocol.stage import Stage
from jaxgap.protocol.starts import Annealing
from jaxgap.protocol.temperature import first_beta
from jaxgap.results.gap import GapResult
from jaxgap.results.trees import as_tree, from_tree

STAGES: tuple[type[Stage], ...] = (Annealing, BurnIn, Scouting, Choosing, Measurement)


class Run:
    def __init__(
        self, name: str, rungs: list[Rung], machine: Machine, stream: tuple[int, ...] = (), patient: bool = True
    ) -> None:
        conditions = Conditions(first_beta([rung.system for rung in rungs if rung.wanted]))
        self.name = name
        self.sampling = Sampling(rungs, machine, (rungs[0].system.options.seed, *stream), patient, conditions)
        system, beta = self.sampling.system, conditions.beta
        if reason := system.shortfall(machine, beta, len(rungs)):
            chains = system.packing(machine, beta).chains
            raise InputError(f"a run with {chains:,} chains at β = {beta:g} {reason}: use fewer chains or a lower β")
        self._stages = [Stage] + [kind for kind in STAGES if isinstance(system, kind.serves)]
        self.stage = Stage(interval=0, planned=0)  # stands before the first
        self._closed_at = math.inf  # the rtol for which the run ended
        self._go_on(None)

    @property
    def finished(self) -> bool:
        return self._closed_at <= self.sampling.options.rtol

    def _go_on(self, stage: Stage | None) -> None:
        for following in self._stages[self._stages.index(type(self.stage)) + 1 :]:
            stage = stage or following.begin(self.sampling, self.stage)
        if stage:
            self.stage = stage
        else:
            self._closed_at = self.sampling.options.rtol

    def next_block(self) -> Block:
        return self.stage.block(self.sampling)

    def absorb(self, block: Block) -> None:
        if not block.sums:  # the strings grew, and the same block comes again
            return
        self.stage.add(self.sampling, self.sampling.count(block), block.count)
        self.stage.made += block.count
        self.stage.made_sweeps += block.count * block.interval
        if self.stage.made >= self.stage.planned:
            self._go_on(self.stage.decide(self.sampling))

    def hurry(self, spent: float) -> None:
        self._go_on(self.stage.hurry(self.sampling, spent))

    def results(self) -> list[GapResult]:
        """For each wanted rung, from whatever has been measured so far."""
        sampling, interval = self.sampling, self.stage.made_sweeps / max(self.stage.made, 1)
        chains = sampling.packing.packs * sampling.packing.pack
        conclusions = (Conclusion(rung, sampling.conditions) for rung in sampling.wanted)
        return [report(conclusion, chains, interval, self.finished) for conclusion in conclusions]

    def stored(self) -> dict[str, Any]:
        sampling, chains = self.sampling, self.sampling.chains
        rungs = [
            {"found": r.found, "scout": r.scout.state, "search": None if r.search is r.scout else r.search.state}
            for r in sampling.rungs
        ]
        tree = {name: getattr(sampling, name) for name in ("conditions", "annealed", "exchange")}
        tree |= {"name": self.name, "closed_at": self._closed_at, "stage": type(self.stage).__name__}
        tree |= {"packing": chains and chains.packing._asdict(), "strings": chains and chains.stored()}
        return as_tree(tree | {"state": self.stage, "rungs": rungs})

    def restore(self, stored: dict[str, Any]) -> None:
        sampling = self.sampling
        self.stage = from_tree({kind.__name__: kind for kind in STAGES}[stored["stage"]], stored["state"])
        self._closed_at = stored["closed_at"]
        sampling.annealed, sampling.exchange = stored["annealed"], stored["exchange"]
        sampling.conditions = conditions = Conditions(**stored["conditions"])
        if stored["packing"]:
            sampling.place(Packing(**stored["packing"]), stored["strings"])
        for rung, state in zip(sampling.rungs, stored["rungs"], strict=True):
            rung.found, rung.scout.state = from_tree(Findings, state["found"]), Watch(**state["scout"])
            rung.search.state = Watch(**state["search"]) if state["search"] else rung.scout.state
        if conditions.failure == "slow" and sampling.options.max_time and sampling.patient:
            self.stage, self._closed_at = BurnIn.at(sampling, conditions.beta, conditions.sweeps / 2), math.inf
        elif isinstance(self.stage, Measurement) and self._closed_at < math.inf and not self.finished:
            self._closed_at, self.stage.precise_looks = math.inf, 0
            self._go_on(self.stage.decide(sampling))
