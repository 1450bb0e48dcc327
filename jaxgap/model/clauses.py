"""Problems whose cost is the total weight of violated clauses.

A clause is a list of literals: integers from 1 or names, either negated by a minus sign. For any
other labels it is a dict, with False for a negated literal.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import ArrayLike

from jaxgap.errors import InputError
from jaxgap.model.builder import Builder, Literal
from jaxgap.model.checks import integer, is_integer, one_each, spin_count
from jaxgap.model.labels import as_list, plain, positions
from jaxgap.model.origin import ONE_IN_THREE, SAT
from jaxgap.model.problem import Problem

Clauses = Iterable[Iterable[int | str] | Mapping[Any, bool]]


def one_in_three(clauses: Clauses, *, weights: ArrayLike = 1.0, spins: int | None = None) -> Problem:
    """1-in-3SAT and exact cover: exactly one of each clause's three literals must be true."""

    def add(builder: Builder, literals: Sequence[Literal], weight: float) -> None:
        if len(literals) != 3:
            raise InputError(f"a 1-in-3 clause has three literals, not {len(literals)}; k_in_n takes others")
        builder.add_exactly(1, literals, weight)

    return _from_clauses(ONE_IN_THREE, add, clauses, weights, spins)


def k_in_n(k: int, clauses: Clauses, *, weights: ArrayLike = 1.0, spins: int | None = None) -> Problem:
    """Exactly `k` literals of each clause must be true."""
    count = integer(k, "k")

    def add(builder: Builder, literals: Sequence[Literal], weight: float) -> None:
        builder.add_exactly(count, literals, weight)

    return _from_clauses(f"the weight of clauses without exactly {count} true literals", add, clauses, weights, spins)


def sat(clauses: Clauses, *, weights: ArrayLike = 1.0, spins: int | None = None) -> Problem:
    """SAT and weighted MaxSAT: at least one literal of each clause must be true."""
    return _from_clauses(SAT, Builder.add_or, clauses, weights, spins)


def xorsat(clauses: Clauses, *, weights: ArrayLike = 1.0, spins: int | None = None) -> Problem:
    """XORSAT: an odd number of each clause's literals must be true. Negate one to ask for even."""
    return _from_clauses("XORSAT, the weight of violated clauses", Builder.add_xor, clauses, weights, spins)


def _literal(literal: Any) -> tuple[Hashable, bool]:
    literal = plain(literal)
    if isinstance(literal, str) and literal.removeprefix("-"):
        return literal.removeprefix("-"), literal.startswith("-")
    if isinstance(literal, int) and is_integer(literal) and literal != 0:
        return abs(literal), literal < 0
    raise InputError(f"a literal is a name or an integer from 1, with a minus to negate, not {literal!r:.40}")


def _literals(clause: Any) -> list[tuple[Hashable, bool]]:
    if not isinstance(clause, Mapping):
        return [_literal(literal) for literal in as_list(clause, "a clause")]
    if any(value not in (True, False) for value in clause.values()):
        raise InputError(f"a clause that is a dict maps each label to True or False, unlike {clause!r:.60}")
    return [(plain(label), not value) for label, value in clause.items()]


def _from_clauses(
    model: str,
    add: Callable[[Builder, Sequence[Literal], float], None],
    clauses: Clauses,
    weights: ArrayLike,
    spins: int | None,
) -> Problem:
    given = as_list(clauses, "the clauses")
    rows = [_literals(clause) for clause in given]
    labels: list[Any] = [label for row in rows for label, _ in row]
    if not any(isinstance(clause, Mapping) for clause in given) and all(map(is_integer, labels)):
        largest = max(labels, default=0)
        if spins is not None and largest > spin_count(spins):
            raise InputError(f"variable {largest} is out of range for {spins} spins")
        labels = list(range(1, spin_count(largest if spins is None else spins) + 1))
    position = positions(labels)
    if spins is not None and spins != len(position):
        raise InputError(f"the clauses name {len(position)} spins, not {spins}")
    builder = Builder(model)
    for row, weight in zip(rows, one_each(weights, len(rows), "the weights").tolist(), strict=True):
        add(builder, [(position[label], negated) for label, negated in row], weight)
    return builder.build(position)
