"""Basic operators in a transverse field: σᶻ products, the user's sums of them, or the paper's bond operators."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxgap.errors import InputError
from jaxgap.model.checks import finite
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.terms import MAX_TERM_SPINS, NO_SPIN, Terms
from jaxgap.options import OwnOperators
from jaxgap.samplers.basis import Basis

EVEN_COUNTS = 0x55555555
MAX_AUTOMATIC = 300  # past this many operators, more add noise to α faster than weight
MAX_PAIRS = 5000
MAX_BOND_OPERATORS = 2000

Product = tuple[int, ...]


def _name(hamiltonian: Hamiltonian, product: Product) -> str:
    return " ".join(f"Z({hamiltonian.labels[spin]})" for spin in product)


def _features(products: Sequence[Product], terms: Terms | None = None) -> Terms:
    """The products, then the indicators of the terms."""
    extra = 0 if terms is None else len(terms.weights)
    width = max(*map(len, products), 1 if terms is None or not extra else terms.spins.shape[1])
    count = len(products)
    features = Terms(
        np.full((count + extra, width), NO_SPIN, np.int32),
        np.zeros((count + extra, width), bool),
        np.full(count + extra, EVEN_COUNTS, np.uint32),
        np.concatenate([np.full(count, 2.0), np.ones(extra)]),
    )
    for row, product in enumerate(products):
        features.spins[row, : len(product)] = product
    if terms is not None and extra:
        features.spins[count:, : terms.spins.shape[1]] = terms.spins
        features.negated[count:, : terms.spins.shape[1]] = terms.negated
        features.penalised[count:] = terms.penalised
    return features


def _nearest_pairs(neighbours: list[set[int]], limit: int, reach: int) -> list[Product]:
    """Pairs of spins, by rising distance up to `reach`. A distance is taken whole, the first apart."""
    pairs: list[Product] = []
    seen, shell = [{spin} for spin in range(len(neighbours))], [{spin} for spin in range(len(neighbours))]
    for _ in range(reach):
        shell = [set().union(*(neighbours[j] for j in ring)) - old for ring, old in zip(shell, seen, strict=True)]
        seen = [old | ring for old, ring in zip(seen, shell, strict=True)]
        found = [(i, j) for i, ring in enumerate(shell) for j in sorted(ring) if i < j]
        if not found or (pairs and len(pairs) + len(found) > limit):
            break
        pairs += found
        if len(pairs) >= limit:  # around a hub, the next shell would hold all pairs of its neighbours
            break
    return pairs


def _is_even(terms: Terms) -> NDArray[np.bool_]:
    """Which terms a flip of all spins leaves alone: n true literals then cost what size − n do."""
    counts = np.arange(terms.spins.shape[1] + 1)[None]
    mirrored = np.maximum(terms.sizes[:, None] - counts, 0)
    same = (terms.penalised[:, None] >> counts & 1) == (terms.penalised[:, None] >> mirrored & 1)
    return (same | (counts > terms.sizes[:, None])).all(axis=1)


def automatic_basis(
    hamiltonian: Hamiltonian, neighbours: list[set[int]], symmetric: bool, even: bool, all_pairs: bool = False
) -> Basis:
    """Each σᶻ, the nearest pair products, and the terms.

    Pairs take the two-spin excitations out of the operator, which would otherwise pull the fit up.
    Under flip symmetry they alone reach the even levels.
    """
    spins, terms = hamiltonian.spins, hamiltonian.terms
    room = max(MAX_AUTOMATIC - spins, 0)
    limit = MAX_PAIRS if all_pairs else room
    pairs: list[Product] = []
    if spins * (spins - 1) // 2 <= limit and (all_pairs or even or not symmetric):
        pairs = list(combinations(range(spins), 2))
    else:
        pairs = _nearest_pairs(neighbours, limit, spins if all_pairs or even or not symmetric else 1)
    if even or all_pairs:
        pairs = pairs[:MAX_PAIRS] or list(islice(combinations(range(spins), 2), MAX_AUTOMATIC))
    elif len(pairs) > room:
        pairs = []
    # A product of spins with no field is conserved.
    products = [p for p in [*((spin,) for spin in range(spins)), *pairs] if hamiltonian.fields[list(p)].any()]
    useful = terms.sizes > (2 if pairs else 1)
    chosen = np.flatnonzero(useful & _is_even(terms) if symmetric else useful)
    chosen = chosen if len(chosen) <= room else chosen[:0]
    names = (*(_name(hamiltonian, product) for product in products), *(f"term {a + 1}" for a in chosen))
    odd = np.array([symmetric and len(product) % 2 == 1 for product in products] + [False] * len(chosen))
    features = _features(products, Terms._make(part[chosen] for part in terms))
    return Basis(names, features, odd, np.zeros((0, len(names))))


def steps_of(basis: Basis, translations: Any) -> list[Any]:
    """Where each translation takes each operator."""
    if basis.features is None or basis.mixing is not None:
        raise InputError("a dispersion takes the operators 'auto' or 'pairs'")
    rows = [row[row != NO_SPIN] for row in basis.features.spins]
    places = {(frozenset(row.tolist()), basis.names[n][0]): n for n, row in enumerate(rows)}
    steps = [
        [places.get((frozenset(step[row].tolist()), name[0])) for row, name in zip(rows, basis.names, strict=True)]
        for step in translations.spins
    ]
    if any(set(step) != set(range(len(rows))) for step in steps):
        raise InputError("a dispersion needs a model whose terms are each translated into one other")
    return [np.array(step) for step in steps]


def bond_basis(hamiltonian: Hamiltonian) -> Basis:
    """The paper's operators. They add up to H, which is conserved."""
    terms = len(hamiltonian.terms.weights)
    names = (*(f"X({label})" for label in hamiltonian.labels), *(f"term {a + 1}" for a in range(terms)))
    if len(names) > MAX_BOND_OPERATORS:
        raise InputError(f"{len(names):,} bond operators are over the limit of {MAX_BOND_OPERATORS:,}: use 'auto'")
    if not terms or not hamiltonian.problem_scale:
        raise InputError("with no diagonal part the bond operators are all conserved: use operators 'auto'")
    return Basis(names, None, np.zeros(len(names), bool), np.ones((1, len(names))))


def _product(key: Any, position: Mapping[Hashable, int], name: Hashable) -> Product:
    labels = (key,) if key in position or not isinstance(key, tuple) else key
    product: set[int] = set()
    for label in labels:
        if label not in position:
            raise InputError(f"the operator {name!r} names the spin {label!r}, which the problem does not have")
        product ^= {position[label]}
    if len(product) > MAX_TERM_SPINS:
        raise InputError(f"the operator {name!r} has a product of more than {MAX_TERM_SPINS} spins")
    return tuple(sorted(product))


def own_basis(hamiltonian: Hamiltonian, operators: OwnOperators, symmetric: bool) -> Basis:
    """The user's sums of σᶻ products. Under flip symmetry, each must be all even or all odd."""
    position = {label: spin for spin, label in enumerate(hamiltonian.labels)}
    columns: dict[Product, int] = {}
    entries = []
    for row, (name, operator) in enumerate(operators.items()):
        if not isinstance(operator, Mapping):
            raise InputError(f"the operator {name!r} must be a dict such as {{(1, 2): 0.5}}, from spins to numbers")
        for key, coefficient in operator.items():
            if product := _product(key, position, name):
                column = columns.setdefault(product, len(columns))
                entries.append((row, column, finite(coefficient, f"each coefficient of {name!r}")))
    mixing = np.zeros((len(operators), len(columns)))
    for row, column, coefficient in entries:
        mixing[row, column] += coefficient
    if not mixing.any():
        raise InputError("the operators are all constant: give at least one σᶻ product")
    odd = np.array([symmetric and len(product) % 2 == 1 for product in columns])
    for name, row in zip(operators, mixing != 0, strict=True):
        if (row & odd).any() and (row & ~odd).any():
            raise InputError(f"the model has flip symmetry, so give the even and odd parts of {name!r} separately")
    return Basis(tuple(map(str, operators)), _features(list(columns)), odd, np.zeros((0, len(mixing))), mixing)
