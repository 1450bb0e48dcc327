"""The gap from the decay of thermal correlators: burn-in, the choice of operators, then their measurement."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxgap.errors import InputError
from jaxgap.methods.correlator.burn_in import QUICK_TIME, BurnIn
from jaxgap.methods.correlator.conclusion import Conclusion
from jaxgap.methods.correlator.measurement import Measurement
from jaxgap.methods.correlator.operators import Choosing, PilotRun
from jaxgap.methods.correlator.sampling import Advice, Conditions, Findings, Replica, Sampling
from jaxgap.methods.correlator.temperature import first_beta
from jaxgap.methods.correlator.verdict import CorrelatorEstimate, estimate_of
from jaxgap.methods.evidence import Evidence
from jaxgap.methods.method import Streams
from jaxgap.methods.stage import Stage, StagedMethod
from jaxgap.results.trees import as_tree, from_tree
from jaxgap.runtime.blocks import Block
from jaxgap.runtime.chains import Chains, Stored
from jaxgap.runtime.job import Status
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.operator_search import Watch
from jaxgap.samplers.system import System

TELLING_BETA_GAP = 3.0  # from which χ/η says much about the gap


class Correlator(StagedMethod):
    """It is done, until it is resumed, before it begins, after burn-in and after measuring."""

    stages = (BurnIn, PilotRun, Choosing, Measurement)

    def __init__(
        self,
        systems: Sequence[System],
        wanted: Sequence[int],
        machine: Machine,
        streams: Streams,
        patient: bool = True,
        waits: bool = False,
        inherited: tuple[Stored, float] | None = None,
    ) -> None:
        """`inherited` are the chains of a run at another s, and their β."""
        beta = first_beta([systems[index] for index in wanted])
        beta = max(beta, inherited[1]) if inherited and not systems[0].options.beta else beta
        replicas = [Replica(system, index in wanted) for index, system in enumerate(systems)]
        self._sampling = Sampling(replicas, machine, streams, patient, Conditions(beta, waits=waits), inherited)
        self._wanted, self._streams, self.stage, self.done = wanted, streams, Stage(), True
        if reason := self._sampling.system.shortfall(machine, beta, len(replicas)):
            chains = self._sampling.packing.chains
            raise InputError(f"a run with {chains:,} chains at β = {beta:g} {reason}: use fewer chains or a lower β")

    @property
    def _state(self) -> Sampling:
        return self._sampling

    def _sums(self, block: Block) -> list[dict[str, Any]]:
        self._sampling.count(block)
        return super()._sums(block)

    def _following(self) -> Stage | None:
        if isinstance(self.stage, BurnIn | Measurement):
            return None
        choosing = None if isinstance(self.stage, Choosing) else Choosing.begin(self._sampling)
        return choosing or Measurement.begin(self._sampling)

    def advise(self, index: int, advice: Advice) -> None:
        self._sampling.replicas[index].advice = advice

    def resume(self, homes: Callable[[], Any]) -> None:
        """If burn-in has failed, it starts again with the chains confined to the states `homes()`, if there are any."""
        sampling, stage = self._sampling, self.stage
        if isinstance(stage, Measurement):
            self._go_on(stage.decide(sampling) if stage.interrupted else None)
        elif isinstance(stage, BurnIn):
            following = stage.resume(sampling, homes) or PilotRun.after(sampling, stage) or Choosing.begin(sampling)
            self._go_on(following or Measurement.begin(sampling))
        else:
            self._go_on(BurnIn.at(sampling, sampling.conditions.beta))

    def retry(self) -> bool:
        """Go back to a burn-in that was given up for being slow, if there is now time for it."""
        sampling, conditions = self._sampling, self._sampling.conditions
        if has_time := bool(conditions.failure == "slow" and sampling.options.max_time and sampling.patient):
            self._go_on(BurnIn.at(sampling, conditions.beta, conditions.sweeps / 2))
        return has_time

    def tighten(self) -> None:
        """A measurement that has ended is to be judged again, since rtol is now smaller."""
        if isinstance(self.stage, Measurement):
            self.stage.interrupted, self.stage.precise_looks = True, 0

    def take_abandoned_states(self) -> list[Any]:
        """The mean bits, [replica, chain, spin], of the chains that new starts have replaced since the last call."""
        states, self._sampling.abandoned = self._sampling.abandoned, []
        return states

    def evidence(self) -> dict[int, Evidence]:
        sampling, conditions, found = self._sampling, self._sampling.conditions, {}
        states, is_given = sampling.spin_states(), bool(sampling.options.beta)
        quick = conditions.time <= QUICK_TIME or len(sampling.replicas) > 1 or conditions.waits
        for index, replica in zip(self._wanted, sampling.wanted, strict=True):
            own, conclusion = replica.found, Conclusion(replica, conditions)
            bound = own.piloted.gap_bound if own.piloted and not conditions.failure else math.inf
            bound = bound if is_given or conditions.beta * bound >= TELLING_BETA_GAP else math.inf
            bound = float(np.fmax(bound, own.piloted.level_bound)) if own.piloted else bound
            found[index] = Evidence(
                conclusion.gap + conclusion.error if conclusion.is_rough_fit else bound,
                conclusion.is_rough_fit,
                not conditions.failure,
                own.piloted is not None and quick and not conditions.failure and not own.in_trouble,
                own.lingering_gap,
                conditions.beta * (own.warmed and not is_given),
                *(part[index] for part in states or ()),
            )
        return found

    def estimates(self) -> dict[int, CorrelatorEstimate]:
        sampling, interval = self._sampling, self.status().interval
        chains = sampling.packing.packs * sampling.packing.pack
        conclusions = (Conclusion(replica, sampling.conditions) for replica in sampling.wanted)
        return {index: estimate_of(c, chains, interval) for index, c in zip(self._wanted, conclusions, strict=True)}

    @property
    def is_stuck(self) -> bool:
        return bool(self._sampling.conditions.failure)

    def mixed_chains(self) -> tuple[Stored, float] | None:
        """For another run to inherit."""
        chains = self._sampling.chains
        return (chains.stored(), self._sampling.conditions.beta) if chains and not self.is_stuck else None

    def swap_counts(self) -> dict[str, Any]:
        """Of parallel tempering, each [replica]: "offers", "swaps" and round "trips"."""
        return dict(self._sampling.exchange)

    def status(self) -> Status:
        sampling, conditions = self._sampling, self._sampling.conditions
        return self.stage.status(conditions.beta, sampling.options.rtol, sampling.packing.chains, conditions.sweeps)

    def stored(self) -> dict[str, Any]:
        sampling = self._sampling
        replicas = [
            {"found": own.found, "pilot": own.pilot.state, "search": own.search is not own.pilot and own.search.state}
            for own in sampling.replicas
        ]
        tree = as_tree({"conditions": sampling.conditions, "exchange": sampling.exchange, "replicas": replicas})
        return super().stored() | tree | {"chains": sampling.chains and sampling.chains.tree()}

    def restore(self, stored: dict[str, Any]) -> None:
        super().restore(stored)
        sampling = self._sampling
        sampling.conditions, sampling.exchange = from_tree(Conditions, stored["conditions"]), stored["exchange"]
        if stored["chains"]:
            sampling.chains = Chains.from_tree(sampling.machine, sampling.system.sampler, stored["chains"])
        for replica, own in zip(sampling.replicas, stored["replicas"], strict=True):
            replica.found, replica.pilot.state = from_tree(Findings, own["found"]), Watch(**own["pilot"])
            replica.search.state = Watch(**own["search"]) if own["search"] else replica.pilot.state
