"""The type that every Hamiltonian can be written as, and what follows from its couplings alone."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from jaxgap.errors import InputError
from jaxgap.model.local.signs import Colouring, colour
from jaxgap.model.local.translations import Translations, find_translations
from jaxgap.model.origin import Origin
from jaxgap.model.symmetry import is_flip_symmetric
from jaxgap.model.terms import NO_SPIN, Terms

Floats = NDArray[np.float64]
X, Y, Z = range(3)
NO_TERMS = Terms(np.zeros((0, 1), np.int32), np.zeros((0, 1), bool), np.zeros(0, np.uint32), np.zeros(0))


@dataclass(frozen=True, eq=False)
class LocalHamiltonian:
    """H = offset + Σ terms + Σ fields[i, α] Sᵅ + Σ squares[i] (Sᶻ)² + Σ couplings[bond, α, β] Sᵅ Sᵝ.

    A site's state is a number n of quanta, from 0 to its top, and Sˣ = (a + a†)/2. A spin has Sᶻ = S − n, so that n is
    the bit of a spin ½. For bosons Sᶻ stands for n. It comes from the constructors in `jaxgap.model`.
    """

    tops: NDArray[np.int64]  # [site]
    fields: Floats  # [site, axis]
    squares: Floats  # [site]
    pairs: NDArray[np.int32]  # [bond, 2]: each pair once, the lower position first
    couplings: Floats  # [bond, axis, axis]
    labels: tuple[Hashable, ...]
    terms: Terms = NO_TERMS  # on sites of two states; a weight may have either sign
    offset: float = 0.0
    bosons: bool = False
    is_cut_by_default: bool = False  # the user has not chosen the tops of the bosons
    notes: tuple[str, ...] = ()
    origin: Origin = field(default_factory=Origin)
    s: float | None = None  # the parameter of the path that it lies on
    slope: "LocalHamiltonian | None" = None  # its derivative in that, with the same bonds and terms

    whole: ClassVar[bool] = True

    def __repr__(self) -> str:
        return f"LocalHamiltonian(sites={self.spins}, bonds={len(self.pairs)}, states={self.states})"

    @property
    def spins(self) -> int:
        """The number of sites."""
        return len(self.labels)

    @property
    def term_count(self) -> int:
        """The number of bonds and of other terms on several sites."""
        return len(self.pairs) + len(self.terms.weights)

    def at(self, s: float | None = None) -> "LocalHamiltonian":
        """The model itself, as for any whole Hamiltonian."""
        if s is not None:
            raise InputError("this is a whole Hamiltonian, which has no schedule: leave out s")
        return self

    @property
    def states(self) -> int:
        """The most that a site has."""
        return int(self.tops.max()) + 1

    @cached_property
    def values(self) -> Floats:
        """[site, n]: of Sᶻ. Past a site's top they repeat."""
        quanta = np.minimum(np.arange(self.states), self.tops[:, None]).astype(float)
        return quanta if self.bosons else self.tops[:, None] / 2 - quanta

    @cached_property
    def ladders(self) -> Floats:
        """[site, n]: ⟨n + 1|a†|n⟩."""
        quanta = np.arange(self.states)
        room = np.maximum(self.tops[:, None] - quanta, 0)
        return np.sqrt((quanta + 1.0) * (room > 0 if self.bosons else room))

    @property
    def potentials(self) -> Floats:
        """[site, n]"""
        return self.fields[:, [Z]] * self.values + self.squares[:, None] * self.values**2

    @property
    def exchange(self) -> Floats:
        """[bond]: the coefficient of a†a + aa†."""
        return (self.couplings[:, X, X] + self.couplings[:, Y, Y]) / 4

    @property
    def pairing(self) -> Floats:
        """[bond]: that of a†a† + aa."""
        return (self.couplings[:, X, X] - self.couplings[:, Y, Y]) / 4

    @property
    def assisted(self) -> Floats:
        """[bond, side]: that of Sˣ on one side times Sᶻ on the other."""
        return self.couplings[:, [X, Z], [Z, X]]

    @property
    def keeps_parity(self) -> bool:
        """Whether the number of quanta stays even or odd."""
        return not (self.fields[:, X].any() or self.assisted.any())

    @property
    def keeps_number(self) -> bool:
        """Whether the total Sᶻ is conserved."""
        return self.keeps_parity and not self.pairing.any()

    @cached_property
    def is_flip_symmetric(self) -> bool:
        """Under a half turn of all spins about x."""
        is_odd = self.bosons or self.fields[:, Z].any() or self.assisted.any()
        return not is_odd and is_flip_symmetric(self.terms)

    @property
    def is_isotropic(self) -> bool:
        """Whether total spin is conserved."""
        is_plain = not (self.bosons or self.fields.any() or self.squares.any() or len(self.terms.weights))
        return is_plain and bool((self.couplings == self.couplings[:, :1, :1] * np.eye(3)).all())

    @cached_property
    def colouring(self) -> Colouring:
        """Signs of Sˣ that make its couplings and fields negative. A field is a bond to one more site."""
        to_field = np.stack([np.arange(self.spins), np.full(self.spins, self.spins)], axis=1)
        couplings = np.concatenate([self.couplings[:, X, X], self.fields[:, X]])
        return colour(self.spins + 1, np.vstack([self.pairs, to_field]), couplings)

    @property
    def gauge(self) -> NDArray[np.int64]:
        """[site]: −1 where a half turn about z is needed to leave no positive element off the diagonal."""
        return self.colouring.signs[:-1] * self.colouring.signs[-1]

    @cached_property
    def hopping_parts(self) -> NDArray[np.int64]:
        """[site]: the first site of its part. No quantum hops between two parts."""
        return colour(self.spins, self.pairs, self.couplings[:, X, X]).parts

    @cached_property
    def links(self) -> Any:
        """[link, 2]: pairs of sites that share a bond or follow each other in a term."""
        chained = np.stack([self.terms.spins[:, :-1], self.terms.spins[:, 1:]], axis=-1).reshape(-1, 2)
        return np.vstack([self.pairs, chained[chained[:, 1] != NO_SPIN]])

    @cached_property
    def translations(self) -> Translations | None:
        """Those of a periodic lattice."""
        if len(self.terms.weights) or not len(self.pairs) or (self.couplings != self.couplings.mT).any():
            return None
        on_sites = np.column_stack([self.tops, self.fields, self.squares])
        return find_translations(self.pairs, self.couplings.reshape(-1, 9), self.labels, on_sites)

    def cut_off_warning(self, near_top: float, tolerance: float) -> str | None:
        """`near_top` is the chance that one more boson fills a site. From there it would hop on, in second order."""
        hopping = np.bincount(self.pairs.ravel(), np.repeat(np.abs(self.exchange), 2), 1).max()
        if not (self.bosons and near_top * hopping**2 / max(2 * self.squares.min(), hopping) > tolerance):
            return None
        top = self.states - 1
        return f"The cut-off n ≤ {top} matters: a site holds {top - 1} or more for {100 * near_top:.2g}% of the time"

    def sector_name(self, change: int, is_odd: bool) -> str | None:
        """Of a level with `change` more quanta than the ground state, which `is_odd` under a flip of all spins."""
        change = change if self.keeps_number else change % 2 * self.keeps_parity
        if self.is_flip_symmetric:
            return ("triplet" if self.is_isotropic else "transverse") if change else "odd" if is_odd else "even"
        if self.keeps_number:
            names = ("neutral", "particle", "hole") if self.bosons else ("neutral", "lowered", "raised")
            return names[int(np.sign(change))]
        return ("even", "odd")[change] if self.keeps_parity else None

    def quantum_numbers(self, ground: int, change: int) -> dict[str, Any]:
        """A result's fields for a level with `change` more quanta than the `ground` state."""
        if not self.keeps_number:
            return {}
        if self.bosons:
            return {"charge": float(ground), "sz": None}
        return {"charge": float(self.tops.sum() / 2 - ground), "sz": abs(change) if self.is_flip_symmetric else -change}
