"""What a run knows of the levels that lie in other basins."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from jaxgap.methods.projector.candidates.search import Candidates
from jaxgap.stats.binning import CorrelatorSums
from jaxgap.stats.host import Floats

WIDE = 0.1  # of the largest field: above it the correlators measure a crossing sooner, and assume less
MARGIN = 1.25  # a rough level within this factor of the gap may be the first


@dataclass
class Basins:
    """Distinct basins as weighed at one β: the ground state's, then by rising level."""

    tilts: Floats  # [basin, spin]: the product state nearest to each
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
class Weights:
    """What weighing found."""

    beta: float
    basins: Basins
    coupled: int  # so many of the first basins get routes
    pulled: float  # how far the other basins, and the bystanders, may move the gap
    bystanders: Any  # [spin]: those whose energy is left out of the differences; or None
    energy: float  # of the ground state
    energy_error: float
    relaxation: list[float]  # the least and the most that the gap within the ground state's basin can be
    slowest: float  # the least that it can be within either of the first two
    crowded: bool  # low basins still turned up among the last candidates
    target: int = -1  # the basin whose crossing is sought, unless it has melted

    def lowest_left_out(self, errors: float) -> float:
        """The least level, less that many errors, of a basin that has no route."""
        floors = np.where(self.basins.absorbed, np.inf, self.basins.levels - errors * self.basins.errors)
        return float(floors[self.coupled :].min(initial=np.inf))


@dataclass
class Bridges:
    """The routes between basins at one β, their biases and their sums."""

    beta: float
    routes: Any  # [route, 2]: from and to. Mirror images are numbered after the basins
    biases: Floats  # [route, bin]
    sums: CorrelatorSums  # a block is one measurement
    sides: Any = None  # [chain]: the end that each touched last
    trips: Any = None  # [route]: round trips since the start
    step: float = 0.0  # in s, between reweightings
    centre: float = 0.0  # of ∂H/∂s, taken out of their weights
    frozen: bool = False
    length: float = 1.0  # blocks in the present round of learning


@dataclass
class Far:
    goal: str = "gap"  # or "crossing"; or "candidates", and no sampling
    searched: bool = False  # a thorough annealing was made at another s
    candidates: Candidates | None = None
    seen: Any = None  # [state, spin]: where chains have sat since the last search
    target: Any = None  # [spin]: tilts of a basin whose crossing with the ground state's is sought
    insists: bool = False  # on measuring that crossing even if it is wide
    placed: bool = False  # earlier runs put it at this s, more surely than one weighing can
    handed: Any = None  # [basin, spin]: tilts that a run at a nearby s ended with
    handed_beta: float = 0.0
    urgent: bool = False  # the correlators are in trouble, so no basin is left to them
    weights: Weights | None = None
    bridges: list[Bridges] = field(default_factory=list)  # at β/2 and β
    earlier: list[Bridges] = field(default_factory=list)  # that pair as it was before β last doubled
    halved: bool = False  # β has come down, and does not go up again
    closed_at: float = math.inf  # the rtol for which bridging ended
    warmed: bool = False  # chains have run at a smaller β
    waits: bool = False  # for the chains to mix: burn-in has had its detour, or a wide crossing is near
    homes: Any = None  # if set, the chains start only in these basins, which hold part of the ground state
    effort: float = 0.0  # of bridging, in seconds of a core by `OpenSystem.effort`
    sweeps: int = 0
    earlier_bound: float = math.inf  # on the gap, from a smaller β that was cold enough to trust

    @property
    def confined(self) -> bool:
        return self.homes is not None

    @property
    def unseen(self) -> float:
        """How low a basin may lie that the search missed."""
        return self.candidates.unseen if self.candidates and not self.searched else math.inf
