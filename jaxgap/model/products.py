"""Problems given term by term: products of σᶻ, and truth tables."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from jaxgap.errors import InputError
from jaxgap.model.builder import MAX_TABLE_SPINS, Builder
from jaxgap.model.checks import finite, finite_array
from jaxgap.model.labels import as_list, plain, positions
from jaxgap.model.origin import SPIN_POLYNOMIAL
from jaxgap.model.pauli import LABEL, PauliSum, as_pauli_sum, is_operator, key_factors, real
from jaxgap.model.problem import Problem
from jaxgap.model.quadratic import add_polynomial, ising

BySpins = Mapping[Any, Any] | Iterable[tuple[Any, Any]]


def pauli_z(products: Any) -> Problem:
    """Σ coefficient · Π σᶻ, from {(label, …): coefficient} or a list of such pairs. () is a constant.

    It also takes the diagonal operators and Pauli strings that `pauli_sum` does, and dimod's polynomials.
    """
    builder = Builder(SPIN_POLYNOMIAL)
    if hasattr(products, "vartype"):
        return builder.build(add_polynomial(builder, products)) if isinstance(products, Mapping) else ising(products)
    if not is_operator(products) and not isinstance(products, Mapping):
        products = as_list(products, "the terms")
    is_pauli = is_operator(products) or _has_pauli_keys(products)
    position, entries = _z_products(as_pauli_sum(products)) if is_pauli else _by_position(products)
    for spins, coefficient in entries:
        builder.add_z_product(spins, finite(coefficient, "a coefficient"))
    return builder.build(position)


def _has_pauli_keys(products: BySpins) -> bool:
    """Spins may be called "X" or "X1" too, so strings are Pauli matrices only if all are, and some is a Z."""
    entries = products.items() if isinstance(products, Mapping) else products
    keys = [entry[0] for entry in entries if isinstance(entry, tuple | list) and entry and entry[0] != ()]
    if any(not isinstance(key, str) and key_factors(key) for key in keys):
        return True
    if not all(isinstance(key, str) and (LABEL.fullmatch(key) or key_factors(key) is not None) for key in keys):
        return False
    return any("Z" in key for key in keys) and (any(len(key) > 1 for key in keys) or set(keys) == {"I", "Z"})


def _z_products(operator: PauliSum) -> tuple[dict[Hashable, int], list[tuple[list[int], Any]]]:
    position = {label: i for i, label in enumerate(operator.labels)}
    entries = []
    for coefficient, factors in operator.terms:
        if all(matrix == "Z" for _, matrix in factors):
            entries.append(([position[label] for label, _ in factors], real(coefficient)))
        elif real(coefficient):
            term = " ".join(f"{matrix}({label})" for label, matrix in factors)
            raise InputError(f"the term {term:.60} is no product of Z; `pauli_sum` takes a whole Hamiltonian")
    return position, entries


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
