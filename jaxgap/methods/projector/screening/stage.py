"""Each candidate's energy, from paths with both ends in it; and which candidates are one basin.

Rounds drop those that merge or lie high, and lengthen the paths until each basin left has relaxed.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxgap.methods.projector.candidates.landscape import Landscape
from jaxgap.methods.projector.screening.ranking import MOST_COUPLED, Ranking
from jaxgap.methods.projector.screening.readout import Readout
from jaxgap.methods.projector.screening.spectators import spectators
from jaxgap.methods.projector.screening.state import Basins, Screen, Screened
from jaxgap.methods.projector.setting import MARGIN
from jaxgap.methods.stage import Stage
from jaxgap.runtime.blocks import Block
from jaxgap.samplers.ising.paths import chosen_chains, joined
from jaxgap.samplers.projector.step import SWEEPS_PER_RECORD
from jaxgap.samplers.projector.system import MOST_CUTS, PACK, Records
from jaxgap.stats.host import Floats
from jaxgap.stats.overlaps import with_images

BURN_IN, KEPT = 32, 96  # records
LONGEST = 16  # times that, to rank many close basins
LONG_ENOUGH = 2.5  # β times the lowest level: beyond it, paths start to fall into the ground state's basin
MOST_SHARED = 0.75
RELAXED = 6.0  # β times the gap within a basin
CHAINS = "screening"


def _first_beta(screen: Screen) -> float:
    """Short enough that no candidate falls into the ground state's basin before its level was seen."""
    candidates = screen.search.candidates
    assert candidates
    landscape = Landscape(screen.system.hamiltonian)
    splittings = np.hypot(landscape.cost_and_slopes(candidates.chances[:1].T)[1], 2 * landscape.fields)
    rival = candidates.energies[1] - candidates.energies[0] if len(candidates.energies) > 1 else 0.0
    most = screen.ceiling
    return float(f"{3 / max(np.median(splittings) / 4, rival, most if most < math.inf else 0, 1e-12):.3g}")


@dataclass
class Screening(Stage[Screen]):
    title = "screening trial states"
    beta: float = 0.0
    trials: Any = None  # [candidate, spin]
    offered: int = 0  # of the search's candidates
    newcomers: int = 0  # how many of the last `trials` are in their first round
    length: int = 1
    shorter: Any = None  # the states at β/2, to go back to
    is_longest: bool = False
    pulled: float = 0.0
    crowded: bool = False
    dropped: Basins | None = None
    kept: dict[str, Any] = field(default_factory=dict)  # as `Records`

    @classmethod
    def begin(cls, screen: Screen) -> Stage | None:
        search, goal = screen.search, screen.setting.goal
        if goal.kind != "gap" and goal.target is None:
            return None
        if screen.screened:
            if screen.setting.evidence.states is not None:
                screen.note_visits(screen.screened)
            return None
        assert search.candidates
        if goal.target is None and not screen.is_needed(search.candidates):
            return None
        first = np.zeros((0, screen.system.hamiltonian.spins)) if goal.target is None else goal.target[None]
        stage, is_new = cls(1, 0, beta=goal.handed_beta or _first_beta(screen)), goal.handed is None
        return stage._round(screen, first if is_new else goal.handed, np.zeros(0, int), is_new)

    def _waiting(self, screen: Screen, level: float) -> Any:
        """The candidates not yet screened that could lie as low as `level`. A first round takes any."""
        assert screen.search.candidates
        return self.offered + np.flatnonzero(screen.search.candidates.floors[self.offered :] <= MARGIN * level)

    def _round(self, screen: Screen, trials: Floats, earlier: Any, admit: bool, level: float = math.inf) -> Stage:
        """Go on with these states. The first were the candidates `earlier` of the last round, and keep their chains."""
        assert screen.search.candidates
        new = self._waiting(screen, level)[: (PACK - len(trials)) * admit]
        self.offered, self.newcomers = int(new.max(initial=self.offered - 1)) + 1, len(new)
        before, self.trials = self.trials, np.concatenate([trials, screen.search.candidates.trials[new]])
        packing = screen.paths.packing(screen.setting.machine, self.beta, len(self.trials))
        own = np.arange(packing.pack) % len(self.trials)
        stored = screen.paths.fresh(screen.setting.streams.generator(), packing, self.trials[own], self.trials[own])
        sources = np.arange(packing.chains).reshape(packing.packs, -1)
        if len(earlier):
            stored = joined(stored, screen.chains[CHAINS].stored())
            firsts = packing.chains + sources[:, :1]
            for place, old in enumerate(earlier):
                olds = np.arange(old, packing.pack, len(before))
                sources[:, own == place] = firsts + np.resize(olds, (own == place).sum())
        screen.place(CHAINS, packing, chosen_chains(stored, sources) if len(earlier) else stored)
        self.made, self.kept = 0, {}
        self.planned = math.ceil((BURN_IN + KEPT * self.length) / screen.paths.records(self.beta))
        return self

    def block(self, screen: Screen) -> Block:
        paths, chains = screen.paths, screen.chains[CHAINS]
        model = paths.pinned_model(self.beta, self.trials[np.arange(chains.packing.pack) % len(self.trials)])
        return paths.block(chains, screen.setting.streams.entropy, model, paths.records(self.beta))

    def add(self, screen: Screen, sums: list[dict[str, Any]], count: int) -> None:
        records = screen.paths.records(self.beta)
        screen.sweeps += records * SWEEPS_PER_RECORD
        if self.made * records >= BURN_IN:
            new = screen.paths.read(sums[0], records, self.beta)._asdict()
            self.kept = {k: np.concatenate([self.kept[k], v], axis=1) if self.kept else v for k, v in new.items()}

    def decide(self, screen: Screen) -> Stage | None:
        goal, pack = screen.setting.goal, screen.chains[CHAINS].packing.pack
        readout = Readout(screen.paths, Records(**self.kept), self.trials, pack, self.beta, goal.target)
        ranking, basins = Ranking(readout, self.beta, screen.system, screen.ceiling), readout.basins
        staying, needed, earlier = ranking.staying, ranking.needed, np.array(readout.candidates)
        if self.newcomers and self.offered > PACK:
            self.crowded = ranking.needs_any_after(len(self.trials) - self.newcomers)

        def again(going_on: Any, admit: bool = False) -> Stage:
            self._drop(basins, ranking, going_on)
            return self._round(screen, basins.trials[going_on], earlier[going_on], admit, ranking.level)

        if self.shorter is not None and self._has_overshot(screen, readout, ranking):
            trials, self.shorter, self.is_longest, self.length = self.shorter, None, True, 4
            self.beta /= 2
            return self._round(screen, trials, np.zeros(0, int), False)
        if goal.target is None or readout.target is not None:
            if not self.is_longest and self._wants_longer_paths(screen, readout, ranking):
                self.shorter = basins.trials[staying]
                self.beta, self.pulled = 2 * self.beta, self.pulled / 2
                return again(staying)
            if goal.handed is None and staying.sum() < PACK and len(self._waiting(screen, ranking.level)):
                return again(staying, admit=True)
            # Among many candidates each has few chains, and a search for a crossing will screen again anyway.
            longest = LONGEST // 4 if readout.target is not None and len(self.trials) > MOST_COUPLED else LONGEST
            if self.length < longest and ranking.is_vague(self.length):
                self.length *= 4
                return again(staying)
            self.pulled = max(self.pulled, ranking.pulled)
            # Those left fit their states to all that they absorb, with chains enough to tell that they are distinct.
            if len(self.trials) > needed.sum() and (needed.sum() > 1 or ranking.split):
                self.length = self.length if needed.sum() > 2 else 1
                return again(needed)
        self._drop(basins, ranking, needed)
        assert self.dropped and screen.search.candidates
        aside, aside_error = self._spectators(screen, readout, ranking)
        screen.screened = Screened(
            beta=self.beta,
            basins=basins.chosen(needed).joined(self.dropped),
            coupled=int(needed.sum()),
            pulled=self.pulled + aside_error,
            spectators=aside,
            energy=readout.energy,
            energy_error=readout.energy_error,
            relaxation=readout.relaxation,
            slowest=readout.slowest,
            crowded=self.crowded and len(screen.search.candidates.energies) >= screen.search.candidates.most,
            target=-1 if readout.target is None else int(needed[: readout.target].sum()),
        )
        screen.release(CHAINS)
        self.kept = {}
        return None

    def _spectators(self, screen: Screen, readout: Readout, ranking: Ranking) -> tuple[Any, float]:
        gap, trials = readout.relaxation[0], readout.basins.trials[ranking.needed]
        if gap * self.beta < 4:  # too slow to have been measured
            return None, 0.0
        chances = (1 + np.tanh(with_images(trials, screen.system.symmetric))) / 2
        return spectators(Landscape(screen.system.hamiltonian), chances, gap, ranking.tolerance)

    def _drop(self, basins: Basins, ranking: Ranking, going_on: Any) -> None:
        leaving = replace(basins, absorbed=ranking.absorbed).chosen(~going_on)
        self.dropped = self.dropped.joined(leaving) if self.dropped else leaving

    def _has_overshot(self, screen: Screen, readout: Readout, ranking: Ranking) -> bool:
        """Whether the first level's basin has merged with the ground state's since β doubled. Overlaps are rough."""
        alone = ranking.needed.sum() == 1 and not ranking.split
        if screen.setting.goal.target is not None:
            return readout.target is None or ranking.shared > MOST_SHARED
        slow = readout.relaxation[0] * self.beta < 3 and not screen.setting.evidence.sees_well
        return bool(alone and slow and len(self.shorter) > 1)

    def _wants_longer_paths(self, screen: Screen, readout: Readout, ranking: Ranking) -> bool:
        """They relax each basin and need fewer of them; but they must leave the first level a state of its own."""
        count, folds = ranking.needed.sum() + ranking.split, ranking.apart * self.beta
        cheap = (
            count > 1 and ranking.hangs_on_energies and screen.paths.is_cheap(2 * self.beta) and ranking.shared < 0.1
        )
        # What reaches the projectors, 3β/8 from the ends, need not be far below the error that is asked of a crossing.
        enough = RELAXED if readout.target is None else -8 / 3 * math.log(2 * min(screen.system.options.rtol, 0.1))
        helps = readout.slowest * self.beta < min(enough, RELAXED) or count > 2 or cheap
        distinct = ranking.shared**2 * math.exp(min(folds, 50)) < 0.3 and folds < LONG_ENOUGH
        return bool(helps and distinct and screen.paths.cuts(2 * self.beta) <= MOST_CUTS)
