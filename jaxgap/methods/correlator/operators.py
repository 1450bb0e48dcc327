"""Phase one: η and χ, until the noise in α is small enough."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxgap.methods.correlator.sampling import Replica, Sampling
from jaxgap.methods.stage import Stage, growth
from jaxgap.options import PAPER_OPERATORS
from jaxgap.runtime.blocks import Block
from jaxgap.samplers.operator_search import OperatorSearch

FIRST_CHOICE = 64
MEASUREMENT_EFFORT, MOST_WASTED = 3e-4, 4  # as `System.sweep_effort`; and the most sweeps that it counts for
LEAKAGE_SHARE = 0.25  # of rtol


def measuring_interval(sampling: Sampling) -> int:
    """Sweeps between measurements. Several in a correlation time all help, but each has its cost.

    Counts of bond operators have a noise of their own, which is new at every sweep.
    """
    system, time = sampling.system, sampling.conditions.time
    most = 2 if system.options.operators_name in PAPER_OPERATORS else system.longest_interval
    # Parallel tempering offers its swaps once a measurement, so there none is wasted.
    worthwhile = min(time, MEASUREMENT_EFFORT / sampling.effort, MOST_WASTED) if len(sampling.replicas) == 1 else 1
    return int(np.clip(round(max(time / 6, worthwhile)), 1, most))


@dataclass
class MomentStage(Stage[Sampling]):
    """A stage that measures η and χ, in two halves."""

    halfway: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        self.halfway = self.halfway or self.planned // 2

    def search(self, replica: Replica) -> OperatorSearch:
        return replica.pilot

    def block(self, sampling: Sampling) -> Block:
        probes, *sizes = sampling.probing([self.search(replica) for replica in sampling.replicas])
        boundary = self.halfway if self.made < self.halfway else self.planned
        estimator = (sampling.system.estimators.pilot_moments, *sizes)
        return sampling.block(estimator, probes, self.interval, boundary - self.made)

    def add(self, sampling: Sampling, sums: list[dict[str, np.ndarray]], count: int) -> None:
        for replica, own in zip(sampling.replicas, sums, strict=True):
            self.search(replica).add(own, count, int(self.made >= self.halfway))


@dataclass
class PilotRun(MomentStage):
    """For the automatic operators: the last round of burn-in, extended if α needs it."""

    title = "phase one"
    time_share: ClassVar[float] = 0.25  # of --max-time, at which to go on with the operators found so far

    @classmethod
    def after(cls, sampling: Sampling, previous: Stage) -> Stage | None:
        return cls(**{name: getattr(previous, name) for name in cls.__match_args__}).decide(sampling)

    def hurry(self, sampling: Sampling, spent: float) -> Stage | None:
        late = spent > self.time_share and self.made >= self.first_planned
        return self.decide(sampling, hurried=True) if late else self

    def decide(self, sampling: Sampling, hurried: bool = False) -> Stage | None:
        for replica in sampling.replicas:
            if self.made > self.first_planned:
                replica.found.piloted = replica.pilot.choose(sampling.packing, sampling.conditions.beta)
            replica.found.choice = replica.found.piloted
        sampling.conditions.pilot_samples = self._samples(sampling)
        return None if hurried else self._lengthened(sampling)

    def _samples(self, sampling: Sampling) -> float:
        return sampling.packing.chains * self.made_sweeps / (2 * sampling.conditions.time)

    def _lengthened(self, sampling: Sampling) -> Stage | None:
        factor = growth(max(self._shortfall(sampling, replica) for replica in sampling.wanted))
        if factor == 1 or sampling.conditions.failure:
            return None
        self.planned = math.ceil(self.made * factor)
        self.halfway = (self.made + self.planned) // 2
        return self

    def _shortfall(self, sampling: Sampling, replica: Replica) -> float:
        options, samples, choice = sampling.options, self._samples(sampling), replica.found.choice
        assert choice is not None
        if self.search(replica) is not replica.search:
            return 1000 / samples  # the pilot's bound must be sharp enough to check the other operators
        tightness = 0.02 / options.rtol
        if options.operators_name in PAPER_OPERATORS:
            needed = len(choice.eta) * (1000 * min(max(tightness, 1), 4) if options.operators == "bond" else 100)
            return max(needed / (self.made * sampling.packing.chains), 200 / samples)
        effort = replica.system.sweep_effort(sampling.conditions.beta) * (self.made_sweeps + self.made)
        affordable = max(0.5 * tightness**2 / effort, 3 * self.first_planned / self.made)
        if choice.close_leakage > options.rtol:  # phase two could never make up for it
            affordable = math.inf if options.max_time else 10 * affordable
        return max(100 / samples, min(choice.leakage / (LEAKAGE_SHARE * options.rtol), affordable))


@dataclass
class Choosing(PilotRun):
    """For any other operators."""

    time_share = 0.5

    @classmethod
    def begin(cls, sampling: Sampling) -> Stage | None:
        if sampling.replicas[0].search is sampling.replicas[0].pilot:
            return None
        return cls(measuring_interval(sampling), FIRST_CHOICE)

    def search(self, replica: Replica) -> OperatorSearch:
        return replica.search

    def decide(self, sampling: Sampling, hurried: bool = False) -> Stage | None:
        narrowing = sampling.replicas[0].search.is_narrowing and not hurried
        for replica in sampling.replicas:
            replica.found.choice = replica.search.choose(sampling.packing, sampling.conditions.beta)
            if narrowing:
                replica.search.restart(replica.found.choice)
        if narrowing:
            return Choosing(self.interval, FIRST_CHOICE)
        return None if hurried else self._lengthened(sampling)
