"""The models that a listing of values on spins can stand for."""

import math
from collections.abc import Sequence

from jaxgap.errors import InputError
from jaxgap.formats.text.edge_data import edge_data
from jaxgap.formats.text.entries import Entry, Listing
from jaxgap.formats.text.source import LineError, Source, blame
from jaxgap.model.builder import Builder
from jaxgap.model.origin import BIT_POLYNOMIAL, ISING, MAXCUT, QUBO, SPIN_POLYNOMIAL
from jaxgap.model.problem import Problem
from jaxgap.model.quadratic import COUNTED_TWICE, add_bias, independent_set_of


def is_symmetric(listing: Listing) -> bool:
    """Whether the listing is a matrix that gives each pair twice."""
    values = {spins: value for _, spins, value in listing.entries if spins[0] != spins[1]} if listing.is_matrix else {}
    mirrored = (math.isclose(value, values.get(spins[::-1], 0), rel_tol=1e-12) for spins, value in values.items())
    return bool(values) and all(mirrored)


def _note_repeats(source: Source, entries: Sequence[Entry], what: str) -> None:
    """A list that gives each pair in both directions doubles the model, so say when pairs repeat."""
    firsts: dict[frozenset[int], Entry] = {}
    repeats = [entry.line for entry in entries if firsts.setdefault(frozenset(entry.spins), entry) is not entry]
    source.note_lines(repeats, f"the {what} occurs earlier too, and the values are added")


def edges_of(source: Source, listing: Listing, self_loop: str | None) -> list[Entry]:
    """Each edge of a graph. Self-loops are left out with the remark `self_loop`, or else are an error."""
    loops = [line for line, (i, j), _ in listing.entries if i == j]
    if loops and self_loop is None:
        raise LineError(loops[0].number, "a bond joins two different spins, and this model has no fields")
    source.note_lines(loops, self_loop or "")
    is_doubled = is_symmetric(listing)
    return [e for e in listing.entries if e.spins[0] < e.spins[1] or (e.spins[0] > e.spins[1] and not is_doubled)]


def as_maxcut(source: Source, listing: Listing) -> Problem:
    builder = Builder(MAXCUT)
    edges = edges_of(source, listing, "a self-loop is never cut, so it is left out")
    for _, (i, j), weight in edges:
        builder.add_cut(i, j, weight)
    _note_repeats(source, edges, "edge")
    return builder.build(listing.labels)


def as_independent_set(source: Source, listing: Listing, weights: dict[int, float], penalty: float | None) -> Problem:
    edges = edges_of(source, listing, "a self-loop is left out")
    if any(weight != 1 for _, _, weight in edges):
        source.note("an independent set takes no account of the edges' weights")
    pairs = [(i, j) for _, (i, j), _ in edges]
    return independent_set_of(listing.labels, pairs, [weights.get(i, 1.0) for i in range(len(listing.labels))], penalty)


def as_polynomial(source: Source, listing: Listing, binary: bool, off_diagonal_times: int = 1) -> Problem:
    """Each entry is a term, in which `i i` is linear."""
    if binary and not listing.is_weighted:
        raise InputError("the rows have no values, which a QUBO needs")
    is_quadratic = all(len(set(entry.spins)) <= 2 for entry in listing.entries)
    builder = Builder((QUBO if binary else ISING) if is_quadratic else BIT_POLYNOMIAL if binary else SPIN_POLYNOMIAL)
    for line, spins, value in listing.entries:
        with blame(line):
            if not binary and 1 < len(set(spins)) < len(spins):
                raise InputError("the term names a spin twice, which may mean σᶻ or its square")
            add_bias(builder, spins, value * (off_diagonal_times if len(set(spins)) == 2 else 1), binary)
    if not listing.is_matrix:
        _note_repeats(source, listing.entries, "pair" if is_quadratic else "term")
    elif not binary and any(i == j for _, (i, j), _ in listing.entries):
        source.note("the diagonal of the matrix is read as the fields h")
    if not binary and is_symmetric(listing):
        source.note(COUNTED_TWICE)
    if not listing.is_weighted:
        source.note("the rows have no values, so each is a coupling J = +1")
    return builder.build(listing.labels)


def bonds_of(source: Source, listing: Listing) -> list[tuple[object, ...]]:
    """The couplings of an XXZ model, by label, each with its anisotropy if it has its own."""
    edges = edges_of(source, listing, None)
    _note_repeats(source, edges, "bond")
    own = [
        (data.anisotropy,) if (data := edge_data(edge.line)) and data.anisotropy is not None else () for edge in edges
    ]
    return [
        (listing.labels[i], listing.labels[j], value, *delta)
        for (_, (i, j), value), delta in zip(edges, own, strict=True)
    ]
