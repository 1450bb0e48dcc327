"""The gap from paths between the lowest basins, at two values of β.

A flat-histogram bias is learnt for each channel and then frozen. Channels whose tunnelling proves negligible are
closed, which leaves the basins' own energies.
"""

import math
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgap.methods.method import MAX_RELATIVE_ERROR
from jaxgap.methods.projector.candidates.search import RARE
from jaxgap.methods.projector.overlap import ritz
from jaxgap.methods.projector.overlap.channels import OUT_OF_REACH, first_channels, needed_channels
from jaxgap.methods.projector.overlap.conclusion import LEAST_RELAXED, LEAST_TRIPS, OverlapConclusion, samplers
from jaxgap.methods.projector.overlap.sampler import OverlapSampler
from jaxgap.methods.projector.overlap.state import Overlaps
from jaxgap.methods.projector.setting import MARGIN
from jaxgap.methods.stage import Stage, growth
from jaxgap.runtime.blocks import Block
from jaxgap.samplers.ising.paths import chosen_chains, joined
from jaxgap.samplers.projector.step import SWEEPS_PER_RECORD
from jaxgap.samplers.projector.system import MOST_CUTS
from jaxgap.stats.stopping import forecast, lengthening

FIRST_LOOK = 8  # blocks at each β
LEARNT_TRIPS = 4
HOPELESS_EFFORT, STUCK_EFFORT = 60.0, 1200.0  # seconds of a core: for a gap lost in noise, and for too few trips
WIDEST = 0.2  # of the larger β, for an instanton: the smaller must have room for it too
MOST_SHARED = 0.8
NEAR = 0.6  # β times a level. Reweighting reaches about 1, and a miss wastes the learning of every bias


def _name(beta: float) -> str:
    return f"{beta:g}"


def _all_channels(overlaps: Overlaps) -> Any:
    return first_channels(overlaps.screened, overlaps.system.symmetric)


@dataclass
class OverlapSampling(Stage[Overlaps]):
    """A measurement is one block, at either β."""

    title = "overlap sampling"
    relative_error: float = math.nan
    looks: int = 0  # at which the error was within rtol
    foreseen: float = math.nan  # the relative error at the next look

    @classmethod
    def begin(cls, overlaps: Overlaps) -> Stage | None:
        stage = cls(1, 1)
        if overlaps.closed_at <= overlaps.system.options.rtol:
            return None
        if overlaps.ensembles:
            return None if overlaps.is_ready and _is_excluded(overlaps, OverlapConclusion(overlaps)) else stage
        if not (_is_near_crossing(overlaps) if overlaps.seeks_crossing else _has_low_basins(overlaps)):
            return None
        for beta in (overlaps.screened.beta / 2, overlaps.screened.beta):
            stage._open(overlaps, _all_channels(overlaps), beta, None)
        return stage

    def _open(self, overlaps: Overlaps, channels: Any, beta: float, earlier: OverlapSampler | None) -> None:
        """Add an ensemble at β. Channels that the `earlier` one shares take over their bias and their chains."""
        sampler = OverlapSampler.new(overlaps.paths, overlaps.trials, channels, beta)
        packing = overlaps.paths.packing(overlaps.setting.machine, max(beta, overlaps.screened.beta), len(channels))
        stored = overlaps.paths.fresh(overlaps.setting.streams.generator(), packing, *sampler.starts(packing.pack))
        if earlier:
            chains, known = overlaps.chains[_name(earlier.ensemble.beta)], earlier.ensemble.channels.tolist()
            own, old = (b.channels_of(p.pack, p.packs) for b, p in ((sampler, packing), (earlier, chains.packing)))
            sources = np.arange(len(own))
            for index, channel in enumerate(channels.tolist()):
                if channel in known:
                    sampler.ensemble.biases[index] = earlier.ensemble.biases[known.index(channel)]
                    sources[own == index] = len(own) + np.resize(
                        np.flatnonzero(old == known.index(channel)), (own == index).sum()
                    )
            stored = chosen_chains(joined(stored, chains.stored()), sources.reshape(packing.packs, -1))
            sampler.ensemble.length = earlier.ensemble.length
        overlaps.place(_name(beta), packing, stored)
        overlaps.ensembles.append(sampler.ensemble)

    def _next(self, overlaps: Overlaps) -> OverlapSampler:
        """Learning comes first. The smaller β is only a check, and gets fewer sweeps."""

        def lead(sampler: OverlapSampler) -> tuple[bool, float]:
            ensemble = sampler.ensemble
            return ensemble.frozen, ensemble.sums.counts.sum() * sampler.paths.records(
                ensemble.beta
            ) / ensemble.beta**0.75

        return min(samplers(overlaps), key=lead)

    def block(self, overlaps: Overlaps) -> Block:
        sampler = self._next(overlaps)
        beta, paths = sampler.ensemble.beta, sampler.paths
        chains = overlaps.chains[_name(beta)]
        model = sampler.model(chains.packing.pack, overlaps.screened.spectators)
        return paths.block(chains, overlaps.setting.streams.entropy, model, paths.records(beta))

    def add(self, overlaps: Overlaps, sums: list[dict[str, Any]], count: int) -> None:
        sampler = self._next(overlaps)
        ensemble, paths = sampler.ensemble, sampler.paths
        packing, records = overlaps.chains[_name(ensemble.beta)].packing, paths.records(ensemble.beta)
        sampler.add(paths.read(sums[0], records, ensemble.beta), packing.pack)
        overlaps.effort += paths.effort(ensemble.beta) * records * packing.chains
        overlaps.sweeps += records * SWEEPS_PER_RECORD
        if not ensemble.frozen and ensemble.sums.counts.sum() >= int(ensemble.length):
            self._learn(overlaps, sampler)

    def _learn(self, overlaps: Overlaps, sampler: OverlapSampler) -> None:
        """End a round. They stay short until every channel has been through, since most bins are then still unseen."""
        ensemble, open_channels = sampler.ensemble, sampler.lasts > 0
        through = ensemble.trips[open_channels].min(initial=math.inf)
        if ensemble.length >= 2 and sampler.balanced.all() and through >= 2:
            if (
                ensemble is overlaps.ensembles[-1]
                and not overlaps.seeks_crossing
                and self._close_channels(overlaps, sampler)
            ):
                return
            if ensemble is overlaps.ensembles[-1] and sampler.width > WIDEST and self._may_lengthen(overlaps, sampler):
                return self._double(overlaps)
            # Early rounds push the chains to and fro, so only this round's trips show that they move by themselves.
            lately = sampler.total("trips")[open_channels].min(initial=math.inf)
            ensemble.frozen = bool(lately >= max(LEARNT_TRIPS, sampler.chains / 3))
        ensemble.length *= 1.3 if through >= 0.5 else 1.03
        sampler.flatten()

    def _may_lengthen(self, overlaps: Overlaps, sampler: OverlapSampler) -> bool:
        """Only while the basins' states hardly overlap."""
        ensemble = sampler.ensemble
        matrices = ritz.matrices_in_s(sampler.total("moments"), ensemble.channels, sampler.log_scales, sampler.basins)(
            0.0
        )
        apart = np.where(np.eye(sampler.basins) * [[[1]], [[0]]], 0, matrices.overlap)[:, 0].max() < 0.1
        return bool(apart) and sampler.paths.cuts(2 * ensemble.beta) <= MOST_CUTS

    def _close_channels(self, overlaps: Overlaps, sampler: OverlapSampler) -> bool:
        channels = needed_channels(sampler, 0.1 * min(overlaps.system.options.rtol, 0.01))
        if {*map(tuple, channels.tolist())} == {*map(tuple, sampler.ensemble.channels.tolist())}:
            return False
        earlier, overlaps.ensembles = samplers(overlaps), []
        for old in earlier:
            self._open(overlaps, channels, old.ensemble.beta, old)
        return True

    def _double(self, overlaps: Overlaps) -> None:
        """A closed channel may matter at the larger β, so all are opened again."""
        short, long = samplers(overlaps)
        overlaps.release(_name(short.ensemble.beta))
        overlaps.ensembles = [long.ensemble]
        long.ensemble.length = min(long.ensemble.length, 4.0)
        self._open(overlaps, _all_channels(overlaps), 2 * long.ensemble.beta, long)
        self.looks, self.relative_error = 0, math.nan

    def _halve(self, overlaps: Overlaps) -> None:
        short, long = samplers(overlaps)
        overlaps.release(_name(long.ensemble.beta))
        overlaps.ensembles, overlaps.halved = [short.ensemble], True
        self._open(overlaps, short.ensemble.channels, short.ensemble.beta / 2, short)
        overlaps.ensembles.reverse()

    def _wants_shorter_paths(self, overlaps: Overlaps, c: OverlapConclusion) -> bool:
        """Screening underrates the overlap where tunnelling is slow to set in, and may have made the paths too long."""
        if overlaps.halved or overlaps.earlier or c.trips < LEAST_TRIPS / 2 or not c.short.levels:
            return False
        return c.long.levels is None or not c.is_whole or (c.tunnelling and c.shared > MOST_SHARED)

    def hurry(self, overlaps: Overlaps, spent: float) -> Stage | None:
        """Time is kept for the correlators if they will be needed."""
        if spent < 0.6 or overlaps.seeks_crossing or not overlaps.is_ready or self.looks < 0:
            return self
        self.looks = -1
        c = OverlapConclusion(overlaps)
        # A result that is not yet reliable by itself would gain nothing from them.
        return self if c.is_below_own_basin or any(c.doubts()) else self._end(overlaps)

    def _end(self, overlaps: Overlaps, for_good: bool = False) -> Stage | None:
        overlaps.closed_at = 0.0 if for_good else overlaps.system.options.rtol
        return None

    def decide(self, overlaps: Overlaps) -> Stage | None:
        options = overlaps.system.options
        measured = min(ensemble.sums.counts.sum() * ensemble.frozen for ensemble in overlaps.ensembles)
        tired = not options.max_time and overlaps.effort > STUCK_EFFORT
        if measured < FIRST_LOOK:
            self.planned = self.made + 1
            return self._end(overlaps) if tired else self
        for sampler in samplers(overlaps):
            if not sampler.balanced.all() and sampler.total("trips").max() > LEAST_TRIPS and not tired:
                sampler.flatten()
                self.planned = self.made + 1
                return self
        conclusion = OverlapConclusion(overlaps)
        self.relative_error = conclusion.relative_error
        if _is_excluded(overlaps, conclusion):
            return None
        if conclusion.is_wide:
            return self._end(overlaps, for_good=True)
        if self._wants_shorter_paths(overlaps, conclusion):
            self._halve(overlaps)
            factor = 1.0
        elif self._wants_longer_paths(overlaps, conclusion, options.rtol):
            overlaps.earlier = deepcopy(overlaps.ensembles)
            self._double(overlaps)
            factor = 1.0
        elif (factor := self._growth(overlaps, conclusion, tired)) == 1:
            return self._end(overlaps, for_good=conclusion.is_far_off)
        floor = conclusion.lasting / max(conclusion.gap, 1e-300)
        self.foreseen = forecast(conclusion.relative_error, min(floor, 1), factor) if factor > 1 else math.nan
        self.planned = self.made + max(
            math.ceil((factor - 1) * sum(b.sums.counts.sum() for b in overlaps.ensembles)), 1
        )
        return self

    def _wants_longer_paths(self, overlaps: Overlaps, c: OverlapConclusion, rtol: float) -> bool:
        """If the gap still changes with β; or if weak fields make long paths as cheap, with less noisy energies."""
        if not (c.long.levels and c.is_whole and c.is_mixed) or overlaps.halved:
            return False
        if overlaps.paths.cuts(2 * c.beta) > 2 * MOST_CUTS:
            return False
        shared = c.shared
        own = (1 - shared**2) * math.exp(-max(c.gap, 0) * c.beta)
        if own < 0.2 * (own + shared**2) * (1 + 3 * c.tunnelling * shared**2):
            return False
        cheap = overlaps.paths.is_cheap(c.beta) and not c.tunnelling and shared**2 < 0.05 * own
        return (
            c.projection.remainder > 0.6 * max(rtol * c.gap, c.statistical)
            or c.conflict > 4
            or (cheap and c.statistical > 3 * rtol * c.gap)
        )

    def _growth(self, overlaps: Overlaps, c: OverlapConclusion, tired: bool) -> float:
        """By how much to lengthen the measurement; 1 to stop."""
        options = overlaps.system.options
        if c.long.levels is None and c.is_mixed:
            return 1.0
        if c.is_far_off and c.long.still_falls:
            return 1.0 if c.trips > LEAST_TRIPS / 4 else 1.5
        if not c.is_mixed:
            return 1.0 if tired else growth(max(c.least_trips / max(c.trips, 1), 1.3), most=2)
        second = overlaps.setting.evidence.sees_well and c.gap > overlaps.screen.ceiling
        if c.lasting > 2 * c.statistical or (second and overlaps.effort > HOPELESS_EFFORT / 4):
            return 1.0
        if not c.is_resolved:
            lost = c.is_ambiguous or (c.relative_error > 2 * MAX_RELATIVE_ERROR and not c.tunnelling)
            return 1.0 if not options.max_time and (tired or (lost and overlaps.effort > HOPELESS_EFFORT)) else 1.5
        if c.relative_error <= options.rtol:
            self.looks += self.looks >= 0
            if 0 < self.looks <= 3 and any(c.doubts()):
                return 2.0
        return lengthening(c.relative_error, self.foreseen, c.lasting / c.gap, options.rtol, most=1.6)


def _is_excluded(overlaps: Overlaps, c: OverlapConclusion) -> bool:
    """Whether this level lies clearly above what the correlators will find."""
    floor = c.gap - 3 * c.error - abs(c.projection.change)
    return not overlaps.seeks_crossing and c.is_mixed and floor > 1.1 * overlaps.screen.ceiling


def _is_near_crossing(overlaps: Overlaps) -> bool:
    screened, placed = overlaps.screened, overlaps.setting.goal.placed
    if screened.target < 0 or (0 < screened.slowest * screened.beta < LEAST_RELAXED and not placed):
        return False
    basins, other, errors = screened.basins, screened.target or 1, 3 if placed else 1.5
    return bool(abs(basins.levels[other]) < max(NEAR / screened.beta, errors * basins.errors[other]))


def _has_low_basins(overlaps: Overlaps) -> bool:
    """Whether any could hold a level below the one that the correlators see."""
    basins, left = overlaps.screened.basins, overlaps.setting.evidence.sees_well
    low = (basins.levels - 3 * basins.errors < MARGIN * overlaps.screen.ceiling) & ~(left & (basins.visits > RARE))
    split = basins.is_split(overlaps.system) and not left and (np.tanh(basins.trials[0]) ** 2).sum() <= OUT_OF_REACH
    return bool(split or low[1 : overlaps.screened.coupled].any())
