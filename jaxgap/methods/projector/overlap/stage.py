"""The gap from paths between the lowest basins, at two values of β.

A flat-histogram bias is learnt for each route and then frozen. Routes whose tunnelling proves negligible are
closed, which leaves the basins' own energies.
"""

import math
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgap.methods.correlator.conclusion import MAX_RELATIVE_ERROR
from jaxgap.methods.correlator.sampling import Rung, Sampling
from jaxgap.methods.projector import rivals
from jaxgap.methods.projector.overlap import ritz
from jaxgap.methods.projector.overlap.channels import first_routes, needed_routes
from jaxgap.methods.projector.overlap.conclusion import LEAST_RELAXED, LEAST_TRIPS, FarConclusion, bridgers
from jaxgap.methods.projector.overlap.sampler import Bridger
from jaxgap.methods.stage import Stage, growth
from jaxgap.runtime.blocks import Block
from jaxgap.samplers.ising.paths import chosen_chains, joined
from jaxgap.samplers.ising.system import TransverseField
from jaxgap.samplers.projector.step import SWEEPS_PER_RECORD
from jaxgap.samplers.projector.system import MOST_CUTS, SAMPLER
from jaxgap.stats.stopping import forecast, lengthening

FIRST_LOOK = 8  # blocks at each β
LEARNT_TRIPS = 4
HOPELESS_EFFORT, STUCK_EFFORT = 60.0, 1200.0  # seconds of a core: for a gap lost in noise, and for too few trips
WIDEST = 0.2  # of the larger β, for a tunnelling event: the smaller must have room for it too
MOST_SHARED = 0.8
NEAR = 0.6  # β times a level. Reweighting reaches about 1, and a miss wastes the learning of every bias


def _name(rung: int, beta: float) -> str:
    return f"{rung} {beta:g}"


def _all_routes(rung: Rung) -> Any:
    assert rung.far.weights
    return first_routes(rung.far.weights, rung.system.symmetric)


@dataclass
class Bridging(Stage):
    """A measurement is one block, at either β."""

    title = "paths between basins"
    serves = TransverseField
    rung: int = 0
    relative_error: float = math.nan
    looks: int = 0  # at which the error was within rtol
    foreseen: float = math.nan  # the relative error at the next look

    @classmethod
    def begin(cls, sampling: Sampling, previous: Stage) -> Stage | None:
        for index, rung in enumerate(sampling.rungs):
            far = rung.far
            if not far.weights or far.closed_at <= sampling.options.rtol:
                continue
            stage = cls(1, 1, rung=index)
            if far.bridges:
                if not (FarConclusion.is_ready(far) and _is_excluded(sampling, rung, FarConclusion(rung))):
                    return stage
            elif _is_near_crossing(rung) if far.target is not None else rivals.needs_bridging(sampling, rung):
                for beta in (far.weights.beta / 2, far.weights.beta):
                    stage._open(sampling, _all_routes(rung), beta, None)
                return stage
        return None

    def _open(self, sampling: Sampling, routes: Any, beta: float, earlier: Bridger | None) -> None:
        """Add bridges at β. Routes that the `earlier` ones share take over their bias and their chains."""
        rung = sampling.rungs[self.rung]
        assert rung.far.weights
        bridger = Bridger.new(rung.opened, rung.far.weights.basins.tilts[: rung.far.weights.coupled], routes, beta)
        packing = rung.opened.packing(sampling.machine, max(beta, rung.far.weights.beta), len(routes))
        stored = rung.opened.fresh(sampling.generator(), packing, *bridger.starts(packing.pack))
        if earlier:
            chains, known = (
                sampling.open_chains[_name(self.rung, earlier.bridges.beta)],
                earlier.bridges.routes.tolist(),
            )
            own, old = (b.routes_of(p.pack, p.packs) for b, p in ((bridger, packing), (earlier, chains.packing)))
            sources = np.arange(len(own))
            for index, route in enumerate(routes.tolist()):
                if route in known:
                    bridger.bridges.biases[index] = earlier.bridges.biases[known.index(route)]
                    sources[own == index] = len(own) + np.resize(
                        np.flatnonzero(old == known.index(route)), (own == index).sum()
                    )
            stored = chosen_chains(joined(stored, chains.stored()), sources.reshape(packing.packs, -1))
            bridger.bridges.length = earlier.bridges.length
        sampling.place_open(_name(self.rung, beta), SAMPLER, packing, stored)
        rung.far.bridges.append(bridger.bridges)

    def _next(self, sampling: Sampling) -> Bridger:
        """Learning comes first. The smaller β is only a check, and gets fewer sweeps."""

        def lead(bridger: Bridger) -> tuple[bool, float]:
            bridges = bridger.bridges
            return bridges.frozen, bridges.sums.counts.sum() * bridger.opened.records(bridges.beta) / bridges.beta**0.75

        return min(bridgers(sampling.rungs[self.rung]), key=lead)

    def sampled_beta(self, sampling: Sampling) -> float:
        return sampling.rungs[self.rung].far.bridges[-1].beta

    def block(self, sampling: Sampling) -> Block:
        bridger = self._next(sampling)
        beta, opened = bridger.bridges.beta, bridger.opened
        chains = sampling.open_chains[_name(self.rung, beta)]
        weights = sampling.rungs[self.rung].far.weights
        model = bridger.model(chains.packing.pack, weights and weights.bystanders)
        return opened.block(chains, sampling.entropy, model, opened.records(beta))

    def add(self, sampling: Sampling, sums: list[dict[str, Any]], count: int) -> None:
        bridger, far = self._next(sampling), sampling.rungs[self.rung].far
        bridges, opened = bridger.bridges, bridger.opened
        packing, records = sampling.open_chains[_name(self.rung, bridges.beta)].packing, opened.records(bridges.beta)
        bridger.add(opened.read(sums[0], records, bridges.beta), packing.pack)
        far.effort += opened.effort(bridges.beta) * records * packing.chains
        far.sweeps += records * SWEEPS_PER_RECORD
        if not bridges.frozen and bridges.sums.counts.sum() >= int(bridges.length):
            self._learn(sampling, bridger)

    def _learn(self, sampling: Sampling, bridger: Bridger) -> None:
        """End a round. They stay short until every route has been through, since most bins are then still unseen."""
        bridges, far, open_routes = bridger.bridges, sampling.rungs[self.rung].far, bridger.lasts > 0
        through = bridges.trips[open_routes].min(initial=math.inf)
        if bridges.length >= 2 and bridger.balanced.all() and through >= 2:
            if bridges is far.bridges[-1] and far.target is None and self._close_routes(sampling, bridger):
                return
            if bridges is far.bridges[-1] and bridger.width > WIDEST and self._may_lengthen(sampling, bridger):
                return self._double(sampling)
            # Early rounds push the chains to and fro, so only this round's trips show that they move by themselves.
            lately = bridger.total("trips")[open_routes].min(initial=math.inf)
            bridges.frozen = bool(lately >= max(LEARNT_TRIPS, bridger.chains / 3))
        bridges.length *= 1.3 if through >= 0.5 else 1.03
        bridger.flatten()

    def _may_lengthen(self, sampling: Sampling, bridger: Bridger) -> bool:
        """Only while the basins' states hardly overlap."""
        bridges = bridger.bridges
        matrices = ritz.matrices_in_s(bridger.total("moments"), bridges.routes, bridger.log_scales, bridger.basins)(0.0)
        apart = np.where(np.eye(bridger.basins) * [[[1]], [[0]]], 0, matrices.overlap)[:, 0].max() < 0.1
        return bool(apart) and bridger.opened.cuts(2 * bridges.beta) <= MOST_CUTS

    def _close_routes(self, sampling: Sampling, bridger: Bridger) -> bool:
        rung = sampling.rungs[self.rung]
        routes = needed_routes(bridger, 0.1 * min(sampling.options.rtol, 0.01))
        if {*map(tuple, routes.tolist())} == {*map(tuple, bridger.bridges.routes.tolist())}:
            return False
        earlier, rung.far.bridges = bridgers(rung), []
        for old in earlier:
            self._open(sampling, routes, old.bridges.beta, old)
        return True

    def _double(self, sampling: Sampling) -> None:
        """A closed route may matter at the larger β, so all are opened again."""
        rung = sampling.rungs[self.rung]
        short, long = bridgers(rung)
        del sampling.open_chains[_name(self.rung, short.bridges.beta)]
        rung.far.bridges = [long.bridges]
        long.bridges.length = min(long.bridges.length, 4.0)
        self._open(sampling, _all_routes(rung), 2 * long.bridges.beta, long)
        self.looks, self.relative_error = 0, math.nan

    def _halve(self, sampling: Sampling) -> None:
        rung = sampling.rungs[self.rung]
        short, long = bridgers(rung)
        del sampling.open_chains[_name(self.rung, long.bridges.beta)]
        rung.far.bridges, rung.far.halved = [short.bridges], True
        self._open(sampling, short.bridges.routes, short.bridges.beta / 2, short)
        rung.far.bridges.reverse()

    def _wants_shorter_paths(self, c: FarConclusion) -> bool:
        """Weighing underrates the overlap where tunnelling is slow to set in, and may have made the paths too long."""
        if c.far.halved or c.far.earlier or c.trips < LEAST_TRIPS / 2 or not c.short.levels:
            return False
        return c.long.levels is None or not c.is_whole or (c.tunnelling and c.shared > MOST_SHARED)

    def hurry(self, sampling: Sampling, spent: float) -> Stage | None:
        """Time is kept for the correlators if they will be needed."""
        rung = sampling.rungs[self.rung]
        if spent < 0.6 or rung.far.target is not None or not FarConclusion.is_ready(rung.far) or self.looks < 0:
            return self
        self.looks = -1
        c = FarConclusion(rung)
        # A result that is not yet reliable by itself would gain nothing from them.
        return self if c.is_below_near_levels or any(c.doubts()) else self._end(sampling)

    def _end(self, sampling: Sampling, for_good: bool = False) -> Stage | None:
        sampling.rungs[self.rung].far.closed_at = 0.0 if for_good else sampling.options.rtol
        return None

    def decide(self, sampling: Sampling) -> Stage | None:
        rung, options = sampling.rungs[self.rung], sampling.options
        far, measured = rung.far, min(bridges.sums.counts.sum() * bridges.frozen for bridges in rung.far.bridges)
        tired = not options.max_time and far.effort > STUCK_EFFORT
        if measured < FIRST_LOOK:
            self.planned = self.made + 1
            return self._end(sampling) if tired else self
        for bridger in bridgers(rung):
            if not bridger.balanced.all() and bridger.total("trips").max() > LEAST_TRIPS and not tired:
                bridger.flatten()
                self.planned = self.made + 1
                return self
        conclusion = FarConclusion(rung)
        self.relative_error = conclusion.relative_error
        if _is_excluded(sampling, rung, conclusion):
            return None
        if conclusion.is_wide:
            return self._end(sampling, for_good=True)
        if self._wants_shorter_paths(conclusion):
            self._halve(sampling)
            factor = 1.0
        elif self._wants_longer_paths(rung, conclusion, options.rtol):
            far.earlier = deepcopy(far.bridges)
            self._double(sampling)
            factor = 1.0
        elif (factor := self._growth(sampling, conclusion, tired)) == 1:
            return self._end(sampling, for_good=conclusion.is_far_off)
        floor = conclusion.lasting / max(conclusion.gap, 1e-300)
        self.foreseen = forecast(conclusion.relative_error, min(floor, 1), factor) if factor > 1 else math.nan
        self.planned = self.made + max(math.ceil((factor - 1) * sum(b.sums.counts.sum() for b in far.bridges)), 1)
        return self

    def _wants_longer_paths(self, rung: Rung, c: FarConclusion, rtol: float) -> bool:
        """If the gap still changes with β; or if weak fields make long paths as cheap, with less noisy energies."""
        levels = c.long.levels
        if (
            not levels
            or c.far.halved
            or not c.is_whole
            or rung.opened.cuts(2 * c.beta) > 2 * MOST_CUTS
            or not c.is_mixed
        ):
            return False
        shared = c.shared
        own = (1 - shared**2) * math.exp(-max(c.gap, 0) * c.beta)
        if own < 0.2 * (own + shared**2) * (1 + 3 * c.tunnelling * shared**2):
            return False
        cheap = rung.opened.is_cheap(c.beta) and not c.tunnelling and shared**2 < 0.05 * own
        return (
            c.drift.remainder > 0.6 * max(rtol * c.gap, c.statistical)
            or c.conflict > 4
            or (cheap and c.statistical > 3 * rtol * c.gap)
        )

    def _growth(self, sampling: Sampling, c: FarConclusion, tired: bool) -> float:
        """By how much to lengthen the measurement; 1 to stop."""
        options, far = sampling.options, c.far
        if c.long.levels is None and c.is_mixed:
            return 1.0
        if c.is_far_off and c.long.still_falls:
            return 1.0 if c.trips > LEAST_TRIPS / 4 else 1.5
        if not c.is_mixed:
            return 1.0 if tired else growth(max(c.least_trips / max(c.trips, 1), 1.3), most=2)
        rung = sampling.rungs[self.rung]
        second = rivals.sees_well(sampling, rung) and c.gap > rivals.ceiling(sampling, rung)
        if c.lasting > 2 * c.statistical or (second and far.effort > HOPELESS_EFFORT / 4):
            return 1.0
        if not c.is_resolved:
            lost = c.is_ambiguous or (c.relative_error > 2 * MAX_RELATIVE_ERROR and not c.tunnelling)
            return 1.0 if not options.max_time and (tired or (lost and far.effort > HOPELESS_EFFORT)) else 1.5
        if c.relative_error <= options.rtol:
            self.looks += self.looks >= 0
            if 0 < self.looks <= 3 and any(c.doubts()):
                return 2.0
        return lengthening(c.relative_error, self.foreseen, c.lasting / c.gap, options.rtol, most=1.6)


def _is_excluded(sampling: Sampling, rung: Rung, c: FarConclusion) -> bool:
    """Whether the far level lies clearly above what the correlators will find."""
    floor = c.gap - 3 * c.error - abs(c.drift.change)
    return rung.far.target is None and c.is_mixed and floor > 1.1 * rivals.ceiling(sampling, rung)


def _is_near_crossing(rung: Rung) -> bool:
    weights = rung.far.weights
    assert weights
    if weights.target < 0 or (0 < weights.slowest * weights.beta < LEAST_RELAXED and not rung.far.placed):
        return False
    basins, other, errors = weights.basins, weights.target or 1, 3 if rung.far.placed else 1.5
    return bool(abs(basins.levels[other]) < max(NEAR / weights.beta, errors * basins.errors[other]))
