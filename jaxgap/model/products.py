"""Problems given term by term: products of σᶻ, and truth tables."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from jaxgap.errors import InputError
from jaxgap.model.builder import MAX_TABLE_SPINS, Builder
from jaxgap.model.checks import finite, finite_array
from jaxgap.model.labels import as_list, plain, positions
from jaxgap.model.origin import SPIN_POLYNOMIAL
from jaxgap.model.problem import Problem

BySpins = Mapping[Any, Any] | Iterable[tuple[Any, Any]]


def pauli_z(products: BySpins) -> Problem:
    """Σ coefficient · Π σᶻ, from {(label, …): coefficient} or a list of such pairs. () is a constant."""
    position, entries = _by_position(products)
    builder = Builder(SPIN_POLYNOMIAL)
    for spins, coefficient in entries:
        builder.add_z_product(spins, finite(coefficient, "a coefficient"))
    return builder.build(position)


def truth_table(tables: BySpins) -> Problem:
    """A sum of arbitrary few-spin costs, from {(label, …): table} or a list of such pairs.

    A table is indexed by its spins' bits, `table[bit, bit, …]`, or is the same numbers in one list.
    """
    position, entries = _by_position(tables)
    builder = Builder("a sum of truth tables")
    for spins, costs in entries:
        if len(set(spins)) < len(spins) or not 1 <= len(spins) <= MAX_TABLE_SPINS:
            raise InputError(f"a truth table needs from 1 to {MAX_TABLE_SPINS} spins, all different")
        table = finite_array(costs, "the entries of a truth table")
        if table.size != 2 ** len(spins):
            raise InputError(f"a table on {len(spins)} spins has {2 ** len(spins)} entries, not {table.size}")
        builder.add_table(spins, table.reshape((2,) * len(spins)))
    return builder.build(position)


def _by_position(source: BySpins) -> tuple[dict[Hashable, int], list[tuple[list[int], Any]]]:
    entries = []
    for entry in source.items() if isinstance(source, Mapping) else as_list(source, "the terms"):
        if not isinstance(entry, tuple | list) or len(entry) != 2:
            raise InputError(f"each term must be a pair (spins, value), not {entry!r:.60}")
        key, value = entry
        is_one_label = isinstance(key, str) or not isinstance(key, Iterable)
        entries.append(([plain(label) for label in ([key] if is_one_label else key)], value))
    position = positions(label for labels, _ in entries for label in labels)
    return position, [([position[label] for label in labels], value) for labels, value in entries]
