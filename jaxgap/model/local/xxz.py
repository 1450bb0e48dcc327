"""An XXZ magnet, and what follows from its bonds alone."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from jaxgap.errors import InputError
from jaxgap.model.local.signs import colour
from jaxgap.model.local.translations import Translations, find_translations
from jaxgap.model.origin import Origin


@dataclass(frozen=True, eq=False)
class XXZ:
    """H = offset + Σ xy (SˣSˣ + SʸSʸ) + zz SᶻSᶻ over the bonds, with no sign problem. It comes from `xxz`."""

    pairs: NDArray[np.int32]  # [bond, 2]: positions, each pair once and the lower first
    xy: NDArray[np.float64]  # [bond]: J
    zz: NDArray[np.float64]  # [bond]: JΔ
    spin: float
    labels: tuple[Hashable, ...]
    offset: float = 0.0
    notes: tuple[str, ...] = ()
    origin: Origin = field(default_factory=Origin)

    whole: ClassVar[bool] = True
    s: ClassVar[None] = None

    def __repr__(self) -> str:
        return f"XXZ(spins={self.spins}, bonds={self.term_count}, spin={self.spin:g})"

    @property
    def spins(self) -> int:
        """The number of spins."""
        return len(self.labels)

    @property
    def term_count(self) -> int:
        """The number of bonds."""
        return len(self.pairs)

    def at(self, s: float | None = None) -> "XXZ":
        """The model itself, as for any whole Hamiltonian."""
        if s is not None:
            raise InputError("an XXZ model is a whole Hamiltonian, which has no schedule: leave out s")
        return self

    @property
    def is_isotropic(self) -> bool:
        """Whether total spin is conserved."""
        return bool((self.zz == self.xy).all())

    @property
    def has_easy_axis(self) -> bool:
        """Whether any bond has |Δ| > 1."""
        return bool((np.abs(self.zz) > np.abs(self.xy)).any())

    @cached_property
    def translations(self) -> Translations | None:
        """Those of a periodic lattice."""
        return find_translations(self.pairs, np.stack([self.xy, self.zz], axis=1), self.labels)

    @cached_property
    def gauge(self) -> NDArray[np.int64]:
        """[spin]: −1 where a half turn about z is needed to make every XY coupling negative."""
        return colour(self.spins, self.pairs, self.xy).signs

    @cached_property
    def conserving_parts(self) -> NDArray[np.int64]:
        """[spin]: the first spin of its part. No XY coupling joins two parts, so each keeps its total Sᶻ."""
        return colour(self.spins, self.pairs, self.xy).parts

    @cached_property
    def parts(self) -> NDArray[np.int64]:
        """[spin]: the first spin of its connected part."""
        return colour(self.spins, self.pairs, np.ones(self.term_count)).parts

    @cached_property
    def degeneracy(self) -> str | None:
        """Why the ground state is degenerate, where a theorem says so.

        If every |Δ| is at least 1 and the SᶻSᶻ terms can all be satisfied, each cluster of loops has the
        moment of that pattern on its spins. Unequal sublattices then leave a moment at any temperature.
        """
        sizes, order = np.bincount(self.parts), colour(self.spins, self.pairs, self.zz)
        doubtful = order.violated | (np.abs(self.zz) < np.abs(self.xy))
        ordered = np.bincount(self.parts[self.pairs[:, 0]], doubtful, len(sizes)) == 0
        moments = np.abs(np.bincount(self.parts, order.signs)) * ordered
        for part in np.flatnonzero((moments > 0) | (sizes * self.spin % 1 > 0)):
            name = "the model" if sizes[part] == self.spins else f"the part that holds spin {self.labels[part]!r}"
            if sizes[part] == 1:
                return f"spin {self.labels[part]!r} has no bond"
            if moments[part] == sizes[part]:
                return f"{name} is a ferromagnet"
            if sizes[part] * self.spin % 1:
                return f"{name} has an odd number of half-integer spins, so its levels come in Kramers pairs"
            return f"{name} is a ferrimagnet, whose sublattices differ in size by {moments[part]:.0f}"
        return None

    def sector_name(self, sz: float, even: bool) -> str:
        """Of a level above a ground state with no moment. `even` is its parity under a flip of all spins."""
        if sz:
            return "triplet" if self.is_isotropic else "transverse"
        return "even" if even else "odd"
