"""The search for basins, whose states start some of the thermal chains."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgap.methods.projector.candidates.landscape import Landscape
from jaxgap.methods.projector.candidates.search import Candidates, search, searched_states
from jaxgap.methods.projector.candidates.solvers import eliminated, satisfied
from jaxgap.methods.projector.setting import Part, Setting
from jaxgap.methods.stage import Stage

FIRST_SWEEPS, MOST_SWEEPS = 48, 12_288
CONFLICTS = 40  # of the SAT solver, for each sweep of annealing: they take about as long
ELSEWHERE = 0.6  # in some spin's mean bit, from every candidate basin


class Search(Part):
    """The first part: candidates for the basins."""

    candidates: Candidates | None = None
    seen: Any = None  # [state, spin]: states to be relaxed into candidates

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        self.seen = setting.goal.states

    def extend(self, sweeps: int) -> None:
        """Add to the candidates: by annealing for that many sweeps, by exact solvers, and from the states seen."""
        system, terms, spins = self.system, self.system.hamiltonian.terms, self.system.hamiltonian.spins
        found = [np.zeros((0, spins)) if self.seen is None else self.seen]
        if not self.candidates and not self.setting.goal.searched:
            found.append(eliminated(terms, spins, searched_states(spins)))
        if sweeps > FIRST_SWEEPS:  # three solutions are more than one and its mirror image
            found.append(satisfied(terms, spins, CONFLICTS * max(sweeps, MOST_SWEEPS // 8), most=3))
        states, classes = np.concatenate(found), self.paths.layout.classes
        landscape, entropy = Landscape(system.hamiltonian), (*self.setting.streams.key, sweeps)
        self.candidates = search(landscape, classes, system.symmetric, entropy, sweeps, states, self.candidates)
        self.seen = None

    def suggest(self, means: Any) -> None:
        """A chain that sat in no known basin gives a candidate. Its mean bits are a row of `means`."""
        if self.candidates:
            known = np.concatenate([self.candidates.chances, 1 - self.candidates.chances][: 1 + self.system.symmetric])
            if new := [mean for mean in means if np.abs(known - mean).max(axis=1).min() > ELSEWHERE]:
                self.seen = np.array([*new[:32], *(() if self.seen is None else self.seen)])

    def starts(self) -> list[Any]:
        """Even chains start in the lowest basin found; odd ones at random and in the other basins, in turn."""
        if not self.candidates:
            return []
        chances = self.candidates.chances
        return [chances[:1], np.full_like(chances[:1], 0.5), self.candidates.classical[:1], np.roll(chances, -1, 0)]

    @property
    def unseen(self) -> float:
        """How low a basin may lie that the search missed."""
        return self.candidates.unseen if self.candidates and not self.setting.goal.searched else math.inf

    @property
    def breaks_symmetry(self) -> bool:
        return bool(self.system.symmetric and self.candidates and np.abs(self.candidates.chances[0] - 0.5).max() > 0.15)

    @property
    def has_basins(self) -> bool:
        return bool(self.candidates and len(self.candidates.energies) > 1) or self.breaks_symmetry


@dataclass
class Searching(Stage[list[Search]]):
    """Annealing grows longer while its best state may not be the best there is, and that could matter."""

    title = "basin search"
    interval: int = FIRST_SWEEPS
    planned: int = 1

    def add(self, searches: list[Search], sums: list[dict[str, Any]], count: int) -> None:
        for own in searches:
            own.extend(self.interval)

    def decide(self, searches: list[Search]) -> Stage | None:
        thorough = searches[0].setting.goal.kind == "candidates"
        unsure = any(own.unseen < (math.inf if thorough else own.system.flip_rate) for own in searches)
        unsure |= thorough and self.interval == FIRST_SWEEPS
        entries = searches[0].system.hamiltonian.terms.sizes.sum()
        affordable = 4 * self.interval <= MOST_SWEEPS / max(entries / 10_000, 1)
        return Searching(4 * self.interval) if unsure and affordable else None

    def hurry(self, searches: list[Search], spent: float) -> Stage | None:
        return None if spent > 0.1 and self.interval > FIRST_SWEEPS else self
