"""Each candidate's energy, from paths with both ends in it; and which candidates are one basin.

Rounds drop those that merge or lie high, and lengthen the paths until each basin left has relaxed.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxgap.methods.correlator.sampling import Rung, Sampling
from jaxgap.methods.projector import rivals
from jaxgap.methods.projector.candidates.landscape import Landscape
from jaxgap.methods.projector.candidates.stage import FIRST_SWEEPS, search_basins
from jaxgap.methods.projector.overlap import flat_histogram
from jaxgap.methods.projector.overlap.sampler import bins_for
from jaxgap.methods.projector.screening.ranking import MOST_COUPLED, Ranking
from jaxgap.methods.projector.screening.readout import Census
from jaxgap.methods.projector.screening.screened import MARGIN, Basins, Weights
from jaxgap.methods.projector.screening.spectators import bystanders
from jaxgap.methods.stage import Stage
from jaxgap.runtime.blocks import Block
from jaxgap.samplers.ising.paths import chosen_chains, joined
from jaxgap.samplers.ising.system import TransverseField
from jaxgap.samplers.projector.step import SWEEPS_PER_RECORD
from jaxgap.samplers.projector.system import MOST_CUTS, PACK, SAMPLER, Records
from jaxgap.stats.host import Floats
from jaxgap.stats.overlaps import with_images

BURN_IN, KEPT = 32, 96  # records
LONGEST = 16  # times that, to rank many close basins
LONG_ENOUGH = 2.5  # β times the lowest level: beyond it, paths start to fall into the ground state's basin
MOST_SHARED = 0.75
RELAXED = 6.0  # β times the gap within a basin
CHAINS = "weighing"


def _first_beta(sampling: Sampling, rung: Rung) -> float:
    """Short enough that no candidate falls into the ground state's basin before its level was seen."""
    candidates = rung.far.candidates
    assert candidates
    landscape = Landscape(rung.system.hamiltonian)
    splittings = np.hypot(landscape.cost_and_slopes(candidates.chances[:1].T)[1], 2 * landscape.fields)
    rival = candidates.energies[1] - candidates.energies[0] if len(candidates.energies) > 1 else 0.0
    most = rivals.ceiling(sampling, rung)
    return float(f"{3 / max(np.median(splittings) / 4, rival, most if most < math.inf else 0, 1e-12):.3g}")


@dataclass
class Weighing(Stage):
    title = "weighing basins"
    serves = TransverseField
    rung: int = 0
    beta: float = 0.0
    tilts: Any = None  # [candidate, spin]
    offered: int = 0  # of the search's candidates
    newcomers: int = 0  # how many of the last `tilts` are in their first round
    length: int = 1
    shorter: Any = None  # the states at β/2, to go back to
    is_longest: bool = False
    pulled: float = 0.0
    crowded: bool = False
    dropped: Basins | None = None
    kept: dict[str, Any] = field(default_factory=dict)  # as `Records`

    @classmethod
    def begin(cls, sampling: Sampling, previous: Stage) -> Stage | None:
        states = sampling.note_where_chains_sit()
        for index, rung in enumerate(sampling.rungs):
            far = rung.far
            if not rung.wanted or (far.goal != "gap" and far.target is None):
                continue
            if far.weights:
                if states is not None:
                    rivals.note_visits(sampling, rung, states[index])
                continue
            if far.candidates is None or far.seen is not None:
                search_basins(sampling, rung, 0 if far.candidates else FIRST_SWEEPS)
            assert far.candidates
            if far.target is None and not rivals.needs_weighing(sampling, rung, states[index]):
                continue
            stage = cls(1, 0, rung=index, beta=far.handed_beta or _first_beta(sampling, rung))
            if far.handed is not None:
                first = far.handed
            else:
                first = np.zeros((0, far.candidates.tilts.shape[1])) if far.target is None else far.target[None]
            return stage._round(sampling, first, np.zeros(0, int), far.handed is None)
        return None

    def _waiting(self, rung: Rung, level: float) -> Any:
        """The candidates not yet weighed that could lie as low as `level`. A first round takes any."""
        assert rung.far.candidates
        return self.offered + np.flatnonzero(rung.far.candidates.floors[self.offered :] <= MARGIN * level)

    def _round(self, sampling: Sampling, tilts: Floats, earlier: Any, admit: bool, level: float = math.inf) -> Stage:
        """Go on with these states. The first were the candidates `earlier` of the last round, and keep their chains."""
        rung = sampling.rungs[self.rung]
        assert rung.far.candidates
        new = self._waiting(rung, level)[: (PACK - len(tilts)) * admit]
        self.offered, self.newcomers = int(new.max(initial=self.offered - 1)) + 1, len(new)
        before, self.tilts = self.tilts, np.concatenate([tilts, rung.far.candidates.tilts[new]])
        packing = rung.opened.packing(sampling.machine, self.beta, len(self.tilts))
        own = np.arange(packing.pack) % len(self.tilts)
        stored = rung.opened.fresh(sampling.generator(), packing, self.tilts[own], self.tilts[own])
        sources = np.arange(packing.chains).reshape(packing.packs, -1)
        if len(earlier):
            stored = joined(stored, sampling.open_chains[CHAINS].stored())
            firsts = packing.chains + sources[:, :1]
            for place, old in enumerate(earlier):
                olds = np.arange(old, packing.pack, len(before))
                sources[:, own == place] = firsts + np.resize(olds, (own == place).sum())
        sampling.place_open(CHAINS, SAMPLER, packing, chosen_chains(stored, sources) if len(earlier) else stored)
        self.made, self.kept = 0, {}
        self.planned = math.ceil((BURN_IN + KEPT * self.length) / rung.opened.records(self.beta))
        return self

    def sampled_beta(self, sampling: Sampling) -> float:
        return self.beta

    def block(self, sampling: Sampling) -> Block:
        opened, chains = sampling.rungs[self.rung].opened, sampling.open_chains[CHAINS]
        own = np.arange(chains.packing.pack) % len(self.tilts)
        lines = [flat_histogram.line(self.tilts[0], self.tilts[0])] * len(own)
        model = opened.model(self.beta, self.tilts[own], lines, np.zeros((len(own), bins_for(self.tilts.shape[1]))))
        return opened.block(chains, sampling.entropy, model, opened.records(self.beta))

    def add(self, sampling: Sampling, sums: list[dict[str, Any]], count: int) -> None:
        rung = sampling.rungs[self.rung]
        records = rung.opened.records(self.beta)
        rung.far.sweeps += records * SWEEPS_PER_RECORD
        if self.made * records >= BURN_IN:
            new = rung.opened.read(sums[0], records, self.beta)._asdict()
            self.kept = {k: np.concatenate([self.kept[k], v], axis=1) if self.kept else v for k, v in new.items()}

    def decide(self, sampling: Sampling) -> Stage | None:
        rung, pack = sampling.rungs[self.rung], sampling.open_chains[CHAINS].packing.pack
        census = Census(rung.opened, Records(**self.kept), self.tilts, pack, self.beta, rung.far.target)
        ranking, basins = Ranking(census, self.beta, rung.system, rivals.ceiling(sampling, rung)), census.basins
        staying, needed, earlier = ranking.staying, ranking.needed, np.array(census.candidates)
        if self.newcomers and self.offered > PACK:
            self.crowded = ranking.needs_any_after(len(self.tilts) - self.newcomers)

        def again(going_on: Any, admit: bool = False) -> Stage:
            self._drop(basins, ranking, going_on)
            return self._round(sampling, basins.tilts[going_on], earlier[going_on], admit, ranking.level)

        if self.shorter is not None and self._has_overshot(sampling, census, ranking):
            tilts, self.shorter, self.is_longest, self.length = self.shorter, None, True, 4
            self.beta /= 2
            return self._round(sampling, tilts, np.zeros(0, int), False)
        if rung.far.target is None or census.target is not None:
            if not self.is_longest and self._wants_longer_paths(rung, census, ranking):
                self.shorter = basins.tilts[staying]
                self.beta, self.pulled = 2 * self.beta, self.pulled / 2
                return again(staying)
            if rung.far.handed is None and staying.sum() < PACK and len(self._waiting(rung, ranking.level)):
                return again(staying, admit=True)
            # Among many candidates each has few chains, and a search for a crossing will weigh again anyway.
            longest = LONGEST // 4 if census.target is not None and len(self.tilts) > MOST_COUPLED else LONGEST
            if self.length < longest and ranking.is_vague(self.length):
                self.length *= 4
                return again(staying)
            self.pulled = max(self.pulled, ranking.pulled)
            # Those left fit their states to all that they absorb, with chains enough to tell that they are distinct.
            if len(self.tilts) > needed.sum() and (needed.sum() > 1 or ranking.split):
                self.length = self.length if needed.sum() > 2 else 1
                return again(needed)
        self._drop(basins, ranking, needed)
        assert self.dropped and rung.far.candidates
        aside, aside_error = self._bystanders(rung, census, ranking)
        rung.far.weights = Weights(
            beta=self.beta,
            basins=basins.chosen(needed).joined(self.dropped),
            coupled=int(needed.sum()),
            pulled=self.pulled + aside_error,
            bystanders=aside,
            energy=census.energy,
            energy_error=census.energy_error,
            relaxation=census.relaxation,
            slowest=census.slowest,
            crowded=self.crowded and len(rung.far.candidates.energies) >= rung.far.candidates.most,
            target=-1 if census.target is None else int(needed[: census.target].sum()),
        )
        del sampling.open_chains[CHAINS]
        self.kept = {}
        return None

    def _bystanders(self, rung: Rung, census: Census, ranking: Ranking) -> tuple[Any, float]:
        gap, tilts = census.relaxation[0], census.basins.tilts[ranking.needed]
        if gap * self.beta < 4:  # too slow to have been measured
            return None, 0.0
        chances = (1 + np.tanh(with_images(tilts, rung.system.symmetric))) / 2
        return bystanders(Landscape(rung.system.hamiltonian), chances, gap, ranking.tolerance)

    def _drop(self, basins: Basins, ranking: Ranking, going_on: Any) -> None:
        leaving = replace(basins, absorbed=ranking.absorbed).chosen(~going_on)
        self.dropped = self.dropped.joined(leaving) if self.dropped else leaving

    def _has_overshot(self, sampling: Sampling, census: Census, ranking: Ranking) -> bool:
        """Whether the first level's basin has merged with the ground state's since β doubled. Overlaps are rough."""
        rung, alone = sampling.rungs[self.rung], ranking.needed.sum() == 1 and not ranking.split
        if rung.far.target is not None:
            return census.target is None or ranking.shared > MOST_SHARED
        slow = census.relaxation[0] * self.beta < 3 and not rivals.sees_well(sampling, rung)
        return bool(alone and slow and len(self.shorter) > 1)

    def _wants_longer_paths(self, rung: Rung, census: Census, ranking: Ranking) -> bool:
        """They relax each basin and need fewer of them; but they must leave the first level a state of its own."""
        count, folds = ranking.needed.sum() + ranking.split, ranking.apart * self.beta
        cheap = count > 1 and ranking.hangs_on_energies and rung.opened.is_cheap(2 * self.beta) and ranking.shared < 0.1
        # What reaches the projectors, 3β/8 from the ends, need not be far below the error that is asked of a crossing.
        enough = RELAXED if census.target is None else -8 / 3 * math.log(2 * min(rung.system.options.rtol, 0.1))
        helps = census.slowest * self.beta < min(enough, RELAXED) or count > 2 or cheap
        distinct = ranking.shared**2 * math.exp(min(folds, 50)) < 0.3 and folds < LONG_ENOUGH
        return bool(helps and distinct and rung.opened.cuts(2 * self.beta) <= MOST_CUTS)
