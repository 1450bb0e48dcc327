"""Mixing the chains in rounds of growing length, and raising β while they show it to be too low."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxgap.methods.correlator.operators import Surveying
from jaxgap.methods.correlator.sampling import MAX_GRID, MEASURING_GRID, SURVEY_GRID, Conditions, Findings, Sampling
from jaxgap.methods.correlator.temperature import LEAST_BETA_GAP, MAX_BETA_STEP, higher_beta
from jaxgap.methods.projector.candidates.search import RARE
from jaxgap.methods.projector.overlap.conclusion import best_conclusion
from jaxgap.methods.projector.rivals import QUICK_TIME, has_basins
from jaxgap.methods.stage import Stage
from jaxgap.runtime.blocks import Block
from jaxgap.runtime.machine import power_of_two

# In sweeps of half a round.
FIRST_HALF, LEAST_HALF, METASTABLE_HALF = 12, 24, 150
FROZEN_HALF, PATIENT_HALF = 1500, 20_000
MEASUREMENTS, EXCHANGES = 12, 30  # in half a round; a ladder offers its swaps once a measurement
COSTLY_SWEEP = 2e-3  # by `System.sweep_effort`; it averages over so much that shorter rounds do
PATIENT_EFFORT = 10.0  # seconds of one core on one chain, by `System.sweep_effort`
FAILURES = ("frozen", "slow", "left")
LEAVING_HALF = 120  # with other basins in sight
SEPARATION = 14.0  # of the two slowest modes, from which tunnelling is the quicker route
COLD = 6.0  # β·gap, from which a slow mode is a level and no thermal effect


@dataclass
class BurnIn(Surveying):
    """One round."""

    title = "burn-in"
    rounds: int = 0  # before this one, at this β
    aimed: bool = False  # β was given, or set for a gap in sight

    @classmethod
    def begin(cls, sampling: Sampling, previous: Stage) -> Stage:
        return cls.at(sampling, sampling.conditions.beta, FIRST_HALF)

    @classmethod
    def at(cls, sampling: Sampling, beta: float, half: float) -> "BurnIn":
        """Start again. Half of the chains are kept, and the fresh ones must come to agree with them.

        Confined chains are not: those that a smaller β let into another basin would freeze there.
        """
        before, chains = sampling.conditions, None if sampling.wanted[0].far.confined else sampling.chains
        sampling.note_where_chains_sit()
        sampling.conditions, sampling.chains = Conditions(beta, before.blocks, before.time), None
        if chains:
            sampling.start((chains.stored(), before.beta))
        for rung in sampling.rungs:
            rung.far.warmed |= beta > before.beta
            if (
                chains
                and rung.found.scouted
                and before.beta * rung.found.scouted.gap_bound > COLD
                and not before.failure
            ):
                rung.far.earlier_bound = min(rung.far.earlier_bound, rung.found.scouted.gap_bound)
            rung.found = Findings(basin_gap=rung.found.basin_gap)
            rung.scout.forget()
            if rung.search is not rung.scout:
                rung.search = rung.system.search(rung.system.basis)
        aimed = bool(sampling.options.beta) or 1 < beta / before.beta < 0.98 * MAX_BETA_STEP
        return replace(cls._round(sampling, half * _haste(sampling), 0), aimed=aimed)

    @classmethod
    def _round(cls, sampling: Sampling, half: float, rounds: int) -> "BurnIn":
        is_ladder = len(sampling.rungs) > 1
        count, least = EXCHANGES if is_ladder else MEASUREMENTS, 1 if is_ladder or sampling.effort > COSTLY_SWEEP else 2
        interval = int(np.clip(round(half / count), least, sampling.system.longest_interval))
        return cls(interval, 2 * math.ceil(half / interval), rounds=rounds)

    def block(self, sampling: Sampling) -> Block:
        """The solve and phase two's estimator are compiled meanwhile: the second once β is likely to stay."""
        block, rung = super().block(sampling), sampling.rungs[0]
        if not self.made and not self.rounds and not rung.far.warmed:
            block.meanwhile = rung.scout.prepare
        if not self.made and not self.rounds and self.aimed and rung.search is rung.scout:
            probes, *sizes = sampling.probing([own.search for own in sampling.rungs], grid=MEASURING_GRID)
            block.upcoming = (sampling.system.estimators.correlate, *sizes), probes
        return block

    def decide(self, sampling: Sampling) -> Stage | None:
        conditions, mixings = sampling.conditions, [rung.scout.mixing() for rung in sampling.rungs]
        half, time_before = self.made_sweeps / 2, conditions.time
        conditions.time = max(mixing.time for mixing in mixings) * self.made_sweeps / self.made
        conditions.rhat = max(mixing.rhat for mixing in mixings)
        choices = [rung.scout.choose(sampling.packing, conditions.beta) for rung in sampling.rungs]
        for rung, choice in zip(sampling.rungs, choices, strict=True):
            rung.found.scouted = choice
        if half >= METASTABLE_HALF and len(choices) == 1:
            rung.found.basin_gap = min(rung.found.basin_gap, rung.scout.basin_gap(conditions.beta))
        verdict = self._judge(sampling, half, max(mixing.disagreement for mixing in mixings))
        last = verdict == "mixed" or verdict in FAILURES
        for rung, choice in () if last else zip(sampling.rungs, choices, strict=True):
            rung.scout.restart(choice)
        wanted = [rung.found.scouted for rung in sampling.wanted if rung.found.scouted]
        lowest = min(choice.lowest_bound for choice in wanted)
        too_warm = verdict in ("rough", "mixed") and conditions.beta * lowest < LEAST_BETA_GAP
        if too_warm and (beta := higher_beta(sampling, lowest)):
            return self.at(sampling, beta, max(half / 2, FIRST_HALF))
        if last:
            conditions.failure = verdict if verdict in FAILURES else ""
            return None
        beta_gap = conditions.beta * max(choice.gap_bound for choice in wanted)
        conditions.grid = max(power_of_two(min(beta_gap, MAX_GRID) if beta_gap < math.inf else 1), SURVEY_GRID)
        # The first round at a β mostly sees chains leave their starts, so the last β's time is the better guide.
        time = conditions.time if self.rounds else min(conditions.time, 2 * time_before)
        # A long round mostly waits for a few chains in local minima, and the next may be clean at once.
        most = 1.5 if half > FROZEN_HALF / 2 else 2.5
        half = max(half * float(np.clip(3.6 * time / half, 1.25, most)), LEAST_HALF * _haste(sampling))
        return self._round(sampling, half, self.rounds + 1)

    def invites_detours(self, sampling: Sampling) -> bool:
        return True

    def resume(self, sampling: Sampling) -> Stage | None:
        """Once the other basins are weighed, chains need no longer find their own way out of them."""
        conditions, far = sampling.conditions, sampling.wanted[0].far
        if not conditions.failure or len(sampling.rungs) > 1:
            return None
        if far.weights and not far.confined and (len(far.weights.basins.levels) > 1 or far.bridges):
            far.homes, far.waits = _homes(sampling), True
            # Between several homes the slow mode that was seen is still there, and short rounds would miss it.
            conditions.time = min(conditions.time, QUICK_TIME) if len(far.homes) > 1 else 0.5
            return self.at(sampling, conditions.beta, max(conditions.time, LEAST_HALF))
        if conditions.failure != "left":
            return None
        far.waits, conditions.failure = True, ""
        assert sampling.rungs[0].found.scouted
        sampling.rungs[0].scout.restart(sampling.rungs[0].found.scouted)
        return self._round(sampling, self.made_sweeps / 2, self.rounds + 1)

    def _judge(self, sampling: Sampling, half: float, disagreement: float) -> str:
        """One of "mixed"; "rough", which is enough to see that β is too low; "early"; or the FAILURES."""
        conditions = sampling.conditions
        if not self.rounds:  # the first watches no slow mode yet
            return "early"
        if _should_leave(sampling, half):
            return "left"
        if half >= max(3 * conditions.time, LEAST_HALF * _haste(sampling)) and disagreement < 3.5:
            return "rough" if sampling.costliest.scout.is_narrowing else "mixed"
        if half >= FROZEN_HALF:
            if conditions.time > 10 * half:
                return "frozen"
            tired = half >= PATIENT_HALF or sampling.effort * conditions.sweeps > PATIENT_EFFORT
            if not sampling.patient or (tired and not sampling.options.max_time):
                return "slow"
        return "rough" if half >= conditions.time else "early"


def _homes(sampling: Sampling) -> Any:
    """Chains that all start in one basin cannot show that they are slow to spread over the ground state's others."""
    found = best_conclusion(sampling.wanted[0])
    if not found or not found.long.levels or found.gap * sampling.conditions.beta < 1:
        return np.zeros(1, int)
    shares = found.long.levels.weights[0]
    return np.argsort(-shares)[: (shares > RARE).sum()]


def _haste(sampling: Sampling) -> float:
    return 0.5 if sampling.effort > COSTLY_SWEEP else 1.0


def _should_leave(sampling: Sampling, half: float) -> bool:
    """Whether to weigh the basins now: chains are slow to mix, or one level lies far below the rest."""
    rung, conditions = sampling.rungs[0], sampling.conditions
    if len(sampling.rungs) > 1 or rung.far.waits or not has_basins(rung) or not (choice := rung.found.scouted):
        return False
    if half >= LEAVING_HALF and conditions.time > min(half, QUICK_TIME):
        return True
    flat = conditions.beta * choice.gap_bound < 2 and half >= min(conditions.time, 2 * LEAST_HALF)
    return flat and choice.next_bound > max(SEPARATION * choice.gap_bound, 10 / conditions.beta)
