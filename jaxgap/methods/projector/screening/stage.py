"""Each candidate's energy, from paths with both ends in it; and which candidates are one basin.

Rounds drop those that merge or lie high, and lengthen the paths until each basin left has relaxed.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxgap.methods.projector.candidates.landscape import Landscape
from jaxgap.methods.projector.screening.ranking import Ranking
from jaxgap.methods.projector.screening.readout import Readout, appended
from jaxgap.methods.projector.screening.state import Basins, Screen, Screened
from jaxgap.methods.projector.setting import MARGIN
from jaxgap.methods.stage import Stage
from jaxgap.runtime.blocks import Block
from jaxgap.samplers.projector.step import SWEEPS_PER_RECORD
from jaxgap.samplers.projector.system import MOST_CUTS, MOST_TRIALS
from jaxgap.stats.host import Floats

BURN_IN, KEPT = 32, 64  # records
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
    kept: dict[str, Any] = field(default_factory=dict)  # for `Readout`

    @classmethod
    def begin(cls, screen: Screen) -> Stage | None:
        if screen.screened:
            if screen.setting.evidence.states is not None:
                screen.note_visits(screen.screened)
            return None
        assert screen.search.candidates
        if not screen.is_needed(screen.search.candidates):
            return None
        none = np.zeros((0, screen.system.hamiltonian.spins))
        return cls(1, 0, beta=_first_beta(screen))._round(screen, none, admit=True)

    def _waiting(self, screen: Screen, level: float) -> Any:
        """The candidates not yet screened that could lie as low as `level`. A first round takes any."""
        assert screen.search.candidates
        return self.offered + np.flatnonzero(screen.search.candidates.floors[self.offered :] <= MARGIN * level)

    def _round(self, screen: Screen, trials: Floats, admit: bool = False, level: float = math.inf) -> Stage:
        """Go on with these states."""
        assert screen.search.candidates
        new = self._waiting(screen, level)[: (MOST_TRIALS - len(trials)) * admit]
        self.offered, self.newcomers = int(new.max(initial=self.offered - 1)) + 1, len(new)
        self.trials = np.concatenate([trials, screen.search.candidates.trials[new]])
        screen.chains.pop(CHAINS, None)
        return self

    def block(self, screen: Screen) -> Block:
        paths, machine, streams = screen.paths, screen.setting.machine, screen.setting.streams
        if CHAINS not in screen.chains:
            self.made, self.kept = 0, {}
            self.planned = math.ceil((BURN_IN + KEPT * self.length) / paths.records(self.beta))
            screen.chains[CHAINS] = paths.pinned(machine, streams.generator(), self.beta, self.trials)
        return paths.block(screen.chains[CHAINS], streams.entropy, self.beta)

    def add(self, screen: Screen, sums: list[dict[str, Any]], count: int) -> None:
        records = screen.paths.records(self.beta)
        screen.sweeps += records * SWEEPS_PER_RECORD
        if self.made * records >= BURN_IN:
            pack = screen.chains[CHAINS].packing.pack
            self.kept = appended(self.kept, screen.paths.read(sums[0], self.beta, pack), len(self.trials), pack)

    def decide(self, screen: Screen) -> Stage | None:
        system = screen.system
        readout = Readout(self.kept, self.trials, self.beta, system.symmetric)
        ranking, basins = Ranking(readout, self.beta, system, screen.ceiling), readout.basins
        staying, needed = ranking.staying, ranking.needed
        if self.newcomers and self.offered > MOST_TRIALS:
            self.crowded = ranking.needs_any_after(len(self.trials) - self.newcomers)

        def again(going_on: Any, admit: bool = False) -> Stage:
            self._drop(basins, ranking, going_on)
            return self._round(screen, basins.trials[going_on], admit, ranking.level)

        if self.shorter is not None and self._has_overshot(screen, readout, ranking):
            trials, self.shorter, self.is_longest, self.length = self.shorter, None, True, 4
            self.beta /= 2
            return self._round(screen, trials)
        if not self.is_longest and self._wants_longer_paths(screen, readout, ranking):
            self.shorter = basins.trials[staying]
            self.beta, self.pulled = 2 * self.beta, self.pulled / 2
            return again(staying)
        if staying.sum() < MOST_TRIALS and len(self._waiting(screen, ranking.level)):
            return again(staying, admit=True)
        if self.length < LONGEST and ranking.is_vague(self.length):
            self.length *= 4
            return again(staying)
        self.pulled = max(self.pulled, ranking.pulled)
        # Those left fit their states to all that they absorb, with chains enough to tell that they are distinct.
        if len(self.trials) > needed.sum() and (needed.sum() > 1 or ranking.split):
            self.length = self.length if needed.sum() > 2 else 1
            return again(needed)
        self._drop(basins, ranking, needed)
        assert self.dropped and screen.search.candidates
        screen.screened = Screened(
            beta=self.beta,
            basins=basins.chosen(needed).joined(self.dropped),
            coupled=int(needed.sum()),
            pulled=self.pulled,
            energy=readout.energy,
            energy_error=readout.energy_error,
            relaxation=readout.relaxation,
            slowest=readout.slowest,
            crowded=self.crowded and len(screen.search.candidates.energies) >= screen.search.candidates.most,
        )
        del screen.chains[CHAINS]
        self.kept = {}
        return None

    def _drop(self, basins: Basins, ranking: Ranking, going_on: Any) -> None:
        leaving = replace(basins, absorbed=ranking.absorbed).chosen(~going_on)
        self.dropped = self.dropped.joined(leaving) if self.dropped else leaving

    def _has_overshot(self, screen: Screen, readout: Readout, ranking: Ranking) -> bool:
        """Whether the first level's basin has merged with the ground state's since β doubled. Overlaps are rough."""
        alone = ranking.needed.sum() == 1 and not ranking.split
        slow = readout.relaxation[0] * self.beta < 3 and not screen.setting.evidence.sees_well
        return bool(alone and slow and len(self.shorter) > 1)

    def _wants_longer_paths(self, screen: Screen, readout: Readout, ranking: Ranking) -> bool:
        """They relax each basin and need fewer of them; but they must leave the first level a state of its own."""
        count, folds = ranking.needed.sum() + ranking.split, ranking.level * self.beta
        cheap = count > 1 and not ranking.split and screen.paths.is_cheap(2 * self.beta) and ranking.shared < 0.1
        helps = readout.slowest * self.beta < RELAXED or count > 2 or cheap
        distinct = ranking.shared**2 * math.exp(min(folds, 50)) < 0.3 and folds < LONG_ENOUGH
        return bool(helps and distinct and screen.paths.cuts(2 * self.beta) <= MOST_CUTS)
