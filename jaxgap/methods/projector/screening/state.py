"""Whether the candidates need screening, and what it found."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from jaxgap.methods.projector.candidates.landscape import Landscape
from jaxgap.methods.projector.candidates.search import RARE, WORK, Candidates, folded
from jaxgap.methods.projector.candidates.stage import Search
from jaxgap.methods.projector.setting import MARGIN, Part
from jaxgap.stats.host import Floats
from jaxgap.stats.overlaps import memberships, with_images

FROZEN_OUT = 25.0  # β·gap
FEW_FLIPS = 3


@dataclass
class Basins:
    """Distinct basins as screened at one β: the ground state's, then by rising level."""

    trials: Floats  # [basin, spin]: the product state nearest to each
    levels: Floats  # above the first
    errors: Floats
    slopes: Floats  # of the levels, in s
    visits: Floats  # the share of the correlators' samples that lie in each
    mirrored: Floats  # the overlap with its own mirror image; 1 without that symmetry
    absorbed: Any  # whether paths in a lower basin pass into it so freely that it holds no low level of its own

    def is_split(self, system: Any) -> bool:
        """Whether the ground state's basin and its mirror image are two, with an odd level that is wanted."""
        return bool(system.symmetric and system.options.sector == "any" and self.mirrored[0] < 0.8)

    def chosen(self, indices: Any) -> "Basins":
        return Basins(*(getattr(self, part.name)[indices] for part in fields(self)))

    def joined(self, others: "Basins") -> "Basins":
        return Basins(*(np.concatenate([getattr(self, p.name), getattr(others, p.name)]) for p in fields(self)))


@dataclass
class Screened:
    """What screening found."""

    beta: float
    basins: Basins
    coupled: int  # so many of the first basins get ladders
    pulled: float  # how far the other basins may move the gap
    energy: float  # of the ground state
    energy_error: float
    relaxation: list[float]  # the least and the most that the gap within the ground state's basin can be
    slowest: float  # the least that it can be within either of the first two
    crowded: bool  # low basins still turned up among the last candidates

    def lowest_left_out(self, errors: float) -> float:
        """The least level, less that many errors, of a basin that has no ladder."""
        floors = np.where(self.basins.absorbed, np.inf, self.basins.levels - errors * self.basins.errors)
        return float(floors[self.coupled :].min(initial=np.inf))


class Screen(Part):
    """The second part: which candidates are distinct basins, and how high they lie."""

    screened: Screened | None = None

    def __init__(self, search: Search) -> None:
        super().__init__(search.setting)
        self.search, self.screened = search, search.setting.goal.screened

    @property
    def ceiling(self) -> float:
        """The most that the gap can be, for all that is known."""
        evidence, screened = self.setting.evidence, self.screened
        return min(evidence.ceiling, screened.relaxation[1] if screened and not evidence.is_fitted else math.inf)

    def _shares(self, trials: Floats) -> Floats:
        images = with_images(trials, self.system.symmetric)
        return memberships(self.setting.evidence.states, images).mean(axis=0).reshape(-1, len(trials)).sum(axis=0)

    def note_visits(self, screened: Screened) -> None:
        """Chains that have not mixed may be in a basin only because they are stuck there."""
        basins, own = screened.basins, ~screened.basins.absorbed
        own[: screened.coupled] = True
        basins.visits = np.zeros(len(own))
        basins.visits[own] = self._shares(basins.trials[own]) * self.setting.evidence.is_mixed

    def is_needed(self, candidates: Candidates) -> bool:
        """Where chains mix quickly, those started in a basin have left it. So it is high or well connected, and a
        part of mean field's slack is enough.
        """
        evidence, most = self.setting.evidence, self.ceiling
        if evidence.lingering_gap < 1.5 * most:
            return True
        floors = candidates.floors + self._corrections(candidates.chances)
        if not evidence.sees_well:
            return self.search.breaks_symmetry or bool((floors[1:] < MARGIN * most).any())
        unseen = self._shares(candidates.trials) < RARE
        # β rose for a slow mode that has since frozen out: some level was low enough to be populated.
        if evidence.raised_beta and evidence.raised_beta * most > FROZEN_OUT:
            return bool(unseen.any())
        return bool(((floors + 2 / 3 * candidates.slack < 1.5 * most) & unseen).any())

    def _corrections(self, chances: Floats) -> Floats:
        """[candidate]: how much less a few flips cost in the sampled states than in mean field."""
        landscape, states = Landscape(self.system.hamiltonian), self.setting.evidence.states
        states = states[:: math.ceil(len(states) * landscape.entries / (8 * WORK))].astype(float)
        states = folded(states.T, chances[0], self.system.symmetric).T
        sampled, assumed = (landscape.cost_and_slopes(x.T)[1].mean(axis=1) for x in (states, chances[:1]))
        changes = chances - chances[0]
        hard = ((np.abs(changes) > 0.5).sum(axis=1) <= FEW_FLIPS) & (np.abs(changes).max(axis=1) > 1 - 2 * RARE)
        return np.minimum(changes @ (sampled - assumed), 0) * hard
