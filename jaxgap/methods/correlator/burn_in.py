"""Mixing the chains in rounds of growing length, and raising β while they show it to be too low."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgap.methods.correlator.operators import MomentStage
from jaxgap.methods.correlator.sampling import MAX_GRID, MEASURING_GRID, PILOT_GRID, Conditions, Sampling
from jaxgap.methods.correlator.temperature import LEAST_BETA_GAP, MAX_BETA_STEP, higher_beta
from jaxgap.methods.stage import Stage
from jaxgap.runtime.blocks import Block
from jaxgap.runtime.machine import power_of_two

# In sweeps of half a round.
FIRST_HALF, LEAST_HALF, METASTABLE_HALF = 12, 24, 150
FROZEN_HALF, PATIENT_HALF = 1500, 20_000
MEASUREMENTS, EXCHANGES = 12, 30  # in half a round; tempering offers its swaps once a measurement
COSTLY_SWEEP = 2e-3  # by `System.sweep_effort`; it averages over so much that shorter rounds do
PATIENT_EFFORT = 10.0  # seconds of one core on one chain, by `System.sweep_effort`
FAILURES = ("frozen", "slow", "left")
LEAVING_HALF = 120  # with another method at hand
QUICK_TIME = 250.0  # sweeps of autocorrelation, up to which the correlators are the quicker method
SEPARATION = 14.0  # of the two slowest modes, from which tunnelling is the quicker method
COLD = 6.0  # β·gap, from which a slow mode is a level and no thermal effect


@dataclass
class BurnIn(MomentStage):
    """One round."""

    title = "burn-in"
    rounds: int = 0  # before this one, at this β
    aimed: bool = False  # β was given, or set for a gap in sight

    @classmethod
    def at(cls, sampling: Sampling, beta: float, half: float = FIRST_HALF) -> "BurnIn":
        """Start again. Half of the chains are kept, and the fresh ones must come to agree with them.

        Confined chains are not: those that a smaller β let out of their homes would freeze there.
        """
        before = sampling.conditions
        chains = sampling.chains if before.homes is None else None
        sampling.abandoned += (sampling.spin_states() or ())[:1]
        sampling.conditions = Conditions(beta, before.time, waits=before.waits, homes=before.homes)
        sampling.chains = None
        if chains:
            sampling.start((chains.stored(), before.beta))
        for replica in sampling.replicas:
            found, piloted = replica.found, replica.found.piloted
            found.warmed |= beta > before.beta
            if chains and piloted and before.beta * piloted.gap_bound > COLD and not before.failure:
                found.earlier_bound = min(found.earlier_bound, piloted.gap_bound)
            found.piloted = found.choice = found.bins = None
            replica.pilot.forget()
            if replica.search is not replica.pilot:
                replica.search = replica.system.search(replica.system.basis)
        aimed = bool(sampling.options.beta) or 1 < beta / before.beta < 0.98 * MAX_BETA_STEP
        return replace(cls._round(sampling, half * _haste(sampling), 0), aimed=aimed)

    @classmethod
    def _round(cls, sampling: Sampling, half: float, rounds: int) -> "BurnIn":
        is_tempering = len(sampling.replicas) > 1
        count = EXCHANGES if is_tempering else MEASUREMENTS
        least = 1 if is_tempering or sampling.effort > COSTLY_SWEEP else 2
        interval = int(np.clip(round(half / count), least, sampling.system.longest_interval))
        return cls(interval, 2 * math.ceil(half / interval), rounds=rounds)

    def block(self, sampling: Sampling) -> Block:
        """The solve and phase two's estimator are compiled meanwhile: the second once β is likely to stay."""
        block, replica = super().block(sampling), sampling.replicas[0]
        if not self.made and not self.rounds and not replica.found.warmed:
            block.meanwhile = replica.pilot.prepare
        if not self.made and not self.rounds and self.aimed and replica.search is replica.pilot:
            probes, *sizes = sampling.probing([own.search for own in sampling.replicas], grid=MEASURING_GRID)
            block.upcoming = (sampling.system.estimators.correlate, *sizes), probes
        return block

    def decide(self, sampling: Sampling) -> Stage | None:
        conditions, mixings = sampling.conditions, [replica.pilot.mixing() for replica in sampling.replicas]
        half, time_before = self.made_sweeps / 2, conditions.time
        conditions.time = max(mixing.time for mixing in mixings) * self.made_sweeps / self.made
        conditions.rhat = max(mixing.rhat for mixing in mixings)
        choices = [replica.pilot.choose(sampling.packing, conditions.beta) for replica in sampling.replicas]
        for replica, choice in zip(sampling.replicas, choices, strict=True):
            replica.found.piloted = choice
        if half >= METASTABLE_HALF and len(choices) == 1:
            replica.found.lingering_gap = min(replica.found.lingering_gap, replica.pilot.lingering_gap(conditions.beta))
        verdict = self._judge(sampling, half, max(mixing.disagreement for mixing in mixings))
        last = verdict == "mixed" or verdict in FAILURES
        for replica, choice in () if last else zip(sampling.replicas, choices, strict=True):
            replica.pilot.restart(choice)
        wanted = [replica.found.piloted for replica in sampling.wanted if replica.found.piloted]
        lowest = min(choice.lowest_bound for choice in wanted)
        too_warm = (
            verdict in ("rough", "mixed") and conditions.beta * lowest < LEAST_BETA_GAP * sampling.system.coldness
        )
        if too_warm and (beta := higher_beta(sampling, lowest)):
            return self.at(sampling, beta, max(half / 2, FIRST_HALF))
        if last:
            conditions.failure = verdict if verdict in FAILURES else ""
            return None
        beta_gap = conditions.beta * max(choice.gap_bound for choice in wanted)
        conditions.grid = max(power_of_two(min(beta_gap, MAX_GRID) if beta_gap < math.inf else 1), PILOT_GRID)
        # The first round at a β mostly sees chains leave their starts, so the last β's time is the better guide.
        time = conditions.time if self.rounds else min(conditions.time, 2 * time_before)
        # A long round mostly waits for a few chains in local minima, and the next may be clean at once.
        most = 1.5 if half > FROZEN_HALF / 2 else 2.5
        half = max(half * float(np.clip(3.6 * time / half, 1.25, most)), LEAST_HALF * _haste(sampling))
        return self._round(sampling, half, self.rounds + 1)

    def resume(self, sampling: Sampling, homes: Callable[[], Any]) -> Stage | None:
        """Chains that are confined to the ground state's `homes` need not find their own way there."""
        conditions = sampling.conditions
        if not conditions.failure or len(sampling.replicas) > 1:
            return None
        if conditions.homes is None and (states := homes()) is not None:
            conditions.homes, conditions.waits = states, True
            # Between several homes the slow mode that was seen is still there, and short rounds would miss it.
            conditions.time = min(conditions.time, QUICK_TIME) if len(states) > 1 else 0.5
            return self.at(sampling, conditions.beta, max(conditions.time, LEAST_HALF))
        if conditions.failure != "left":
            return None
        conditions.waits, conditions.failure = True, ""
        assert sampling.replicas[0].found.piloted
        sampling.replicas[0].pilot.restart(sampling.replicas[0].found.piloted)
        return self._round(sampling, self.made_sweeps / 2, self.rounds + 1)

    def _judge(self, sampling: Sampling, half: float, disagreement: float) -> str:
        """One of "mixed"; "rough", which is enough to see that β is too low; "early"; or the FAILURES."""
        conditions = sampling.conditions
        if not self.rounds:  # the first watches no slow mode yet
            return "early"
        if _should_leave(sampling, half):
            return "left"
        if half >= max(3 * conditions.time, LEAST_HALF * _haste(sampling)) and disagreement < 3.5:
            return "rough" if sampling.costliest.pilot.is_narrowing else "mixed"
        if half >= FROZEN_HALF:
            if conditions.time > 10 * half:
                return "frozen"
            tired = half >= PATIENT_HALF or sampling.effort * conditions.sweeps > PATIENT_EFFORT
            if not sampling.patient or (tired and not sampling.options.max_time):
                return "slow"
        return "rough" if half >= conditions.time else "early"


def _haste(sampling: Sampling) -> float:
    return 0.5 if sampling.effort > COSTLY_SWEEP else 1.0


def _should_leave(sampling: Sampling, half: float) -> bool:
    """Whether to pause for another method: chains are slow to mix, or one level lies far below the rest."""
    replica, conditions = sampling.replicas[0], sampling.conditions
    choice = replica.found.piloted
    if len(sampling.replicas) > 1 or conditions.waits or not replica.advice.has_alternative or not choice:
        return False
    if half >= LEAVING_HALF and conditions.time > min(half, QUICK_TIME):
        return True
    flat = conditions.beta * choice.gap_bound < 2 and half >= min(conditions.time, 2 * LEAST_HALF)
    return flat and choice.next_bound > max(SEPARATION * choice.gap_bound, 10 / conditions.beta)
