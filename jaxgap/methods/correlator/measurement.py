"""Phase two: the chosen operators' correlation matrix, until the gap's error is small enough."""

import math
from dataclasses import dataclass, field

import numpy as np

from jaxgap.methods.correlator.burn_in import FIRST_HALF, BurnIn
from jaxgap.methods.correlator.conclusion import Conclusion
from jaxgap.methods.correlator.operators import measuring_interval
from jaxgap.methods.correlator.sampling import MAX_GRID, MEASURING_GRID, PILOT_GRID, Sampling
from jaxgap.methods.correlator.temperature import gap_needing_higher_beta, higher_beta
from jaxgap.methods.correlator.verdict import CorrelatorEstimate, estimate_of
from jaxgap.methods.method import MAX_RELATIVE_ERROR
from jaxgap.methods.stage import Stage
from jaxgap.options import PAPER_OPERATORS
from jaxgap.runtime.blocks import Block
from jaxgap.runtime.machine import power_of_two
from jaxgap.stats.binning import BinnedSums
from jaxgap.stats.stopping import forecast, lengthening

LONG_EFFORT, LONG_SWEEPS = 1.0, 3000  # of one chain; the first in seconds of a core
DOUBTFUL_EFFORT, DOUBTFUL_LOOKS = 2.0, 3  # before giving up on a lost signal, and on other doubts


@dataclass
class Measurement(Stage[Sampling]):
    title = "phase two"
    relative_error: float = math.nan
    precise_looks: int = 0  # at which the error was within rtol
    interrupted: bool = False
    foreseen: list[float] = field(default_factory=list)  # each replica's relative error at the next look

    @classmethod
    def begin(cls, sampling: Sampling) -> Stage:
        conditions, chains = sampling.conditions, sampling.packing.packs * sampling.packing.pack
        interval = measuring_interval(sampling)
        # The first look must have enough for an error bar, whatever rtol is.
        sweeps = 0 if conditions.failure else 2 * conditions.time * max(4, 300 / chains)
        planned = max(math.ceil(sweeps / interval), 24, math.ceil(400 / chains))
        # C(τ) is measured at several times in each 1/Δ.
        beta_gap = conditions.beta * max(own.found.sought_bound for own in sampling.wanted if own.found.piloted)
        least = PILOT_GRID if sampling.options.operators_name in PAPER_OPERATORS else MEASURING_GRID
        conditions.grid = int(np.clip(power_of_two(least / 20 * min(beta_gap, MAX_GRID)), least, MAX_GRID))
        for replica in sampling.replicas:
            replica.found.bins = BinnedSums.empty(chains, planned)
            replica.pilot.forget()
            replica.search.forget()
        return cls(interval, planned)

    def block(self, sampling: Sampling) -> Block:
        probes, *sizes = sampling.probing([replica.search for replica in sampling.replicas], chosen=True)
        bins = sampling.replicas[0].found.bins
        assert bins
        estimator = (sampling.system.estimators.correlate, *sizes)
        return sampling.block(estimator, probes, self.interval, min(self.planned - self.made, bins.room))

    def add(self, sampling: Sampling, sums: list[dict[str, np.ndarray]], count: int) -> None:
        for replica, own in zip(sampling.replicas, sums, strict=True):
            assert replica.found.bins
            replica.found.bins.add(own, count)

    def decide(self, sampling: Sampling) -> Stage | None:
        conclusions, rtol = [Conclusion(own, sampling.conditions) for own in sampling.wanted], sampling.options.rtol
        self.relative_error = max(c.relative_error for c in conclusions)
        if beta := higher_beta(sampling, min(gap_needing_higher_beta(c, rtol) for c in conclusions)):
            return BurnIn.at(sampling, beta, max(4 * sampling.conditions.time, FIRST_HALF))
        self.precise_looks += self.relative_error <= rtol
        foreseen = self.foreseen or [math.nan] * len(conclusions)
        verdicts = [c.replica.advice.review(estimate_of(c)) for c in conclusions]
        factor = max(self._growth(sampling, *each) for each in zip(conclusions, verdicts, foreseen, strict=True))
        if factor == 1 or self._should_pause(sampling):
            for replica, verdict in zip(sampling.wanted, verdicts, strict=True):
                replica.found.in_trouble |= factor > 1 or bool(verdict.passing)
            self.interrupted = factor > 1
            return None
        self.planned = math.ceil(self.made * factor)
        self.foreseen = [forecast(c.relative_error, c.floor, factor) for c in conclusions]
        return self

    def _should_pause(self, sampling: Sampling) -> bool:
        """Whether the end is so far off that another method may be quicker."""
        sweeps = self.made_sweeps * min(self.relative_error / max(sampling.options.rtol, 0.02), 30) ** 2
        untried = any(replica.advice.has_alternative and not replica.found.in_trouble for replica in sampling.wanted)
        is_long = sweeps > max(LONG_EFFORT / sampling.effort, LONG_SWEEPS)
        return untried and is_long and self.made > 2 * self.first_planned

    def _growth(
        self, sampling: Sampling, conclusion: Conclusion, verdict: CorrelatorEstimate, foreseen: float
    ) -> float:
        """By how much to lengthen phase two; 1 to stop."""
        options, error = sampling.options, conclusion.relative_error
        if verdict.hopeless or (verdict.lasting and self.made > 8 * self.first_planned):
            return 1.0  # no precision would make it reliable
        if verdict.suffices:
            return 1.0
        if error > MAX_RELATIVE_ERROR:
            effort = sampling.effort * (self.made_sweeps + 2 * self.made)
            # A search for a higher level meets many points at which no operator reaches that level.
            is_glance = options.level > 1 and not sampling.patient
            spent = (is_glance or effort > DOUBTFUL_EFFORT) and self.made > 4 * self.first_planned
            return 1.0 if spent and not options.max_time else 2.0
        if error <= options.rtol and verdict.passing and not verdict.lasting and self.precise_looks <= DOUBTFUL_LOOKS:
            return 2.0
        return lengthening(error, foreseen, conclusion.floor, options.rtol, most=2)
