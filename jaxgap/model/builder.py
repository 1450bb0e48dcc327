"""Collects clauses, products and tables, and brings them to the normal form of `Terms`."""

import math
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from jaxgap.errors import InputError
from jaxgap.model.checks import MAX_TERMS, spin_count
from jaxgap.model.origin import Origin
from jaxgap.model.problem import DEFAULT_FIELD, IDLE, Problem
from jaxgap.model.terms import MAX_TERM_SPINS, NO_SPIN, Terms

Literal = tuple[int, bool]  # a spin's position, and whether it is negated

MAX_TABLE_SPINS = 12
NONE_TRUE = 0b1
ODD_COUNTS = 0xAAAAAAAA
EVEN_COUNTS = 0x55555555
CANCELLED = 4e-15  # what rounding leaves of weights that cancel, relative to their total size


def _every_count(size: int) -> int:
    return (2 << size) - 1


def _mirrored(penalised: int, size: int) -> int:
    """The same counts, of false literals instead of true ones."""
    return int(f"{penalised:0{size + 1}b}"[::-1], 2)


def _identity(literals: Sequence[Literal], penalised: int) -> tuple[Hashable, bool]:
    """A key that all spellings of a term and of its complement share, and which of the two this is."""
    size, every = len(literals), _every_count(len(literals))
    spins, negated = zip(*sorted(literals), strict=True)
    if penalised in (ODD_COUNTS & every, EVEN_COUNTS & every):
        return spins, (penalised + sum(negated)) % 2 == 1
    if negated[0]:
        negated, penalised = tuple(not n for n in negated), _mirrored(penalised, size)
    complemented = bool(penalised & NONE_TRUE)
    return (spins, negated, penalised ^ every if complemented else penalised), complemented


@dataclass(slots=True)
class _Term:
    literals: Sequence[Literal]
    penalised: int
    complemented: bool
    weight: float = 0.0
    gross_weight: float = 0.0


class Builder:
    """A sum of diagonal terms under construction. Equal terms merge, in the place of the first."""

    def __init__(self, model: str = "a sum of diagonal terms") -> None:
        self.model = model  # in words
        self._terms: dict[Hashable, _Term] = {}
        self._constants: list[float] = []
        self.notes: list[str] = []

    def add_constant(self, value: float) -> None:
        self._constants.append(value)

    def _add(self, literals: Sequence[Literal], penalised: int, weight: float) -> None:
        """Add a term whose spins are distinct."""
        if len(literals) > MAX_TERM_SPINS:
            raise InputError(f"a term on {len(literals)} spins is past the limit of {MAX_TERM_SPINS}")
        every = _every_count(len(literals))
        penalised &= every
        if penalised == every:
            self.add_constant(weight)
        if penalised in (0, every) or weight == 0:
            return
        key, complemented = _identity(literals, penalised)
        term = self._terms.setdefault(key, _Term(literals, penalised, complemented))
        if len(self._terms) > MAX_TERMS:
            raise InputError(f"the model has more than the limit of {MAX_TERMS:,} terms")
        if complemented != term.complemented:
            self.add_constant(weight)
            weight = -weight
        term.weight += weight
        term.gross_weight += abs(weight)

    def add_or(self, literals: Iterable[Literal], weight: float = 1.0) -> None:
        """Cost `weight` unless some literal is true."""
        distinct = list(dict.fromkeys(literals))
        is_tautology = len({spin for spin, _ in distinct}) < len(distinct)
        if not is_tautology:
            self._add(distinct, NONE_TRUE, weight)

    def add_xor(self, literals: Sequence[Literal], weight: float = 1.0) -> None:
        """Cost `weight` unless an odd number of literals is true."""
        negations = sum(negated for _, negated in literals)
        self._add_parity([spin for spin, _ in literals], ODD_COUNTS if negations % 2 else EVEN_COUNTS, weight)

    def _add_parity(self, spins: Sequence[int], penalised: int, weight: float) -> None:
        if len(set(spins)) < len(spins):
            spins = [spin for spin, times in Counter(spins).items() if times % 2]
        self._add([(spin, False) for spin in spins], penalised, weight)

    def add_exactly(self, count: int, literals: Sequence[Literal], weight: float = 1.0) -> None:
        """Cost `weight` unless exactly `count` literals are true. A repeated literal counts each time."""
        spins = list(dict.fromkeys(spin for spin, _ in literals))
        if len(spins) == len(literals):
            self._add(literals, ~(1 << min(count, len(literals) + 1)), weight)
            return
        if len(spins) > MAX_TABLE_SPINS:
            raise InputError(f"a clause that repeats a variable can have at most {MAX_TABLE_SPINS} variables")
        times = Counter(literals)
        # No one set of counts describes such a clause, so each way to satisfy it earns the weight back.
        self.add_constant(weight)
        for bits in product((False, True), repeat=len(spins)):
            if sum(times[spin, not bit] for spin, bit in zip(spins, bits, strict=True)) == count:
                self.add_state(spins, bits, -weight)

    def add_state(self, spins: Sequence[int], bits: Sequence[bool], weight: float) -> None:
        """Cost `weight` when the distinct `spins` have exactly these `bits`."""
        self._add(list(zip(spins, bits, strict=True)), NONE_TRUE, weight)

    def add_table(self, spins: Sequence[int], table: NDArray[np.float64]) -> None:
        """Cost `table[bit, bit, …]`, with one axis for each of the distinct `spins`."""
        least = float(table.min())
        self.add_constant(least)
        costs = table - least
        counts = np.indices(table.shape).sum(axis=0)
        for cost in np.unique(costs[costs > 0]).tolist():
            # States that fill a whole count share one term; the others need one each.
            has_cost = costs == cost
            full = [n for n in range(len(spins) + 1) if has_cost[counts == n].all()]
            self._add([(spin, False) for spin in spins], sum(1 << n for n in full), cost)
            for bits in np.argwhere(has_cost & ~np.isin(counts, full)).astype(bool).tolist():
                self.add_state(spins, bits, cost)

    def add_z_product(self, spins: Sequence[int], coefficient: float) -> None:
        """Add coefficient · Π σᶻ."""
        self.add_constant(-abs(coefficient))
        self._add_parity(spins, EVEN_COUNTS if coefficient > 0 else ODD_COUNTS, 2 * abs(coefficient))

    def add_bit_product(self, i: int, j: int, coefficient: float) -> None:
        """Add coefficient · bit[i] · bit[j], in Ising form: bit = (1 − σᶻ)/2."""
        if i == j:
            self._add_parity([i], ODD_COUNTS, coefficient)
            return
        self._add_parity([i, j], ODD_COUNTS, -coefficient / 2)
        self._add_parity([i], ODD_COUNTS, coefficient / 2)
        self._add_parity([j], ODD_COUNTS, coefficient / 2)

    def add_cut(self, i: int, j: int, weight: float) -> None:
        """Add −weight when the two spins differ. A self-loop is never cut."""
        self._add_parity([i, j], ODD_COUNTS, -weight)

    def build(self, labels: Iterable[Hashable], whole_with_fields: NDArray[np.float64] | None = None) -> Problem:
        """The problem on spins with these labels: whole if fields are given, else with the usual driver."""
        labels = tuple(labels)
        if not labels:
            raise InputError("the model has no spins")
        spin_count(len(labels))
        kept = [term for term in self._terms.values() if abs(term.weight) > CANCELLED * term.gross_weight]
        offset = math.fsum(self._constants + [term.weight for term in kept if term.weight < 0])
        terms = _as_arrays(kept)
        whole = whole_with_fields is not None
        fields = np.full(len(labels), DEFAULT_FIELD) if whole_with_fields is None else whole_with_fields
        notes = (*self.notes, *_unused_spins_note(terms, labels, whole))
        return Problem(terms, offset, fields, labels, notes, whole=whole, origin=Origin(self.model))


def _as_arrays(terms: Sequence[_Term]) -> Terms:
    sizes = np.array([len(term.literals) for term in terms], dtype=np.int64)
    present = np.arange(sizes.max(initial=1)) < sizes[:, None]
    spins = np.full(present.shape, NO_SPIN, dtype=np.int32)
    negated = np.zeros(present.shape, dtype=bool)
    spins[present] = [spin for term in terms for spin, _ in term.literals]
    negated[present] = [sign for term in terms for _, sign in term.literals]
    weights = np.array([term.weight for term in terms], dtype=np.float64)
    penalised = np.array([term.penalised for term in terms], dtype=np.int64)
    penalised = np.where(weights < 0, penalised ^ ((2 << sizes) - 1), penalised)
    return Terms(spins, negated, penalised.astype(np.uint32), np.abs(weights))


def _unused_spins_note(terms: Terms, labels: Sequence[Hashable], whole: bool) -> list[str]:
    unused = np.setdiff1d(np.arange(len(labels)), terms.spins)
    if not unused.size:
        return []
    names = ", ".join(str(labels[i]) for i in unused[:5])
    if unused.size > 5:
        names += f" and {unused.size - 5:,} more"
    subject = f"spin {names} is" if unused.size == 1 else f"spins {names} are"
    usual = "" if whole else " (1 − s with the usual driver)"
    return [f"{subject} {IDLE}, twice its transverse field{usual}; --drop-idle leaves it out"]
