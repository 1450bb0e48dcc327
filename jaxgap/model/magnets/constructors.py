"""XXZ models from graphs and from Pauli sums, and the refusal of those that cannot be sampled."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxgap.errors import InputError
from jaxgap.model.checks import MAX_TERMS, finite, one_each, spin_count
from jaxgap.model.labels import as_list, plain
from jaxgap.model.magnets.model import XXZ
from jaxgap.model.magnets.signs import colour
from jaxgap.model.origin import Origin
from jaxgap.model.quadratic import _as_graph

Bond = tuple[int, int, float, float]  # two positions, J and JΔ
ROUNDING = 1e-9  # coefficients that a program printed or added up may differ by this share
LONGEST_CYCLE_SHOWN = 40


def xxz(graph: Any, spin: float = 0.5, anisotropy: Any = 1.0, *, labels: Iterable[Hashable] | None = None) -> XXZ:
    """H = Σ J (SˣSˣ + SʸSʸ + Δ SᶻSᶻ) in spin operators, where J > 0 is antiferromagnetic.

    Args:
        graph: the couplings J, 1 by default: rows (i, j), (i, j, J) or (i, j, J, Δ); a dict {(i, j): J}; a
            matrix; or a NetworkX graph, whose edges may have `J` or `weight`, and `anisotropy`. Repeats add up.
        spin: 0.5 or 1.
        anisotropy: Δ, as one number, one for each edge, or a dict {(i, j): Δ} with 1 for the other edges.
        labels: all the spins, in order; by default those that the graph has.
    """
    if (spin := finite(spin, "the spin")) not in (0.5, 1):
        raise InputError(f"the spin must be 0.5 or 1, not {spin:g}")
    graph, own = _without_anisotropies(graph)
    position, edges, is_symmetric_matrix = _as_graph(graph)
    edges = [(u, v, value) for u, v, value in edges if not (is_symmetric_matrix and position[u] > position[v])]
    if labels is not None:
        position = {label: i for i, label in enumerate(dict.fromkeys(map(plain, as_list(labels, "the labels"))))}
    deltas, bonds = _anisotropies(anisotropy, edges), []
    for index, (u, v, coupling) in enumerate(edges):
        if u == v:
            raise InputError(f"spin {u!r} is coupled to itself, a single-ion term that is outside the XXZ model")
        if u not in position or v not in position:
            raise InputError(f"the edge ({u!r}, {v!r}) has an end that is not among the labels")
        bonds.append((position[u], position[v], coupling, coupling * own.get(index, deltas[index])))
    return _built(bonds, spin, tuple(position))


def _without_anisotropies(graph: Any) -> tuple[Any, dict[int, float]]:
    """The graph with couplings alone, and the Δ of those edges, by their number, that have their own."""
    if isinstance(graph, Mapping) and hasattr(graph, "data") and hasattr(graph, "isdisjoint"):  # a graph's `edges`
        graph = [(u, v, data.get("J", data.get("weight", 1.0)), data.get("anisotropy")) for u, v, data in graph.data()]
    if hasattr(graph, "nodes") and hasattr(graph, "edges"):
        own = [delta for _, _, delta in graph.edges(data="anisotropy")]
    elif isinstance(graph, list | tuple) and any(_has_four(row, graph) for row in graph):
        own = [row[3] if _has_four(row, graph) else None for row in graph]
        graph = [tuple(row[:3]) if _has_four(row, graph) else row for row in graph]
    else:
        own = []
    return graph, {index: finite(delta, "an anisotropy") for index, delta in enumerate(own) if delta is not None}


def _has_four(row: Any, rows: Sequence[Any]) -> bool:
    """Four lists of four are a matrix."""
    return (isinstance(row, tuple) or (isinstance(row, list) and len(rows) != 4)) and len(row) == 4


def _anisotropies(anisotropy: Any, edges: Sequence[tuple[Hashable, Hashable, float]]) -> list[float]:
    if not isinstance(anisotropy, Mapping):
        return one_each(anisotropy, len(edges), "the anisotropies").tolist()
    deltas = {frozenset(edge[:2]): 1.0 for edge in edges}
    for pair, delta in anisotropy.items():
        if not isinstance(pair, tuple) or frozenset(pair) not in deltas:
            raise InputError(f"the anisotropy names {pair!r}, which is not an edge")
        deltas[frozenset(pair)] = finite(delta, "an anisotropy")
    return [deltas[frozenset(edge[:2])] for edge in edges]


def xxz_from_pauli(terms: Iterable[tuple[float, Sequence[tuple[int, str]]]], labels: Iterable[Hashable]) -> XXZ:
    """From (coefficient, [(position, "X", "Y" or "Z"), …]), with each spin once in a term. σ is 2S."""
    names = tuple(labels)
    sums: dict[tuple[tuple[int, str], ...], float] = defaultdict(float)
    for coefficient, factors in terms:
        sums[tuple(sorted(factors))] += coefficient
    offset = sums.pop((), 0.0)
    by_pair: dict[tuple[int, ...], dict[str, float]] = defaultdict(lambda: dict.fromkeys("XYZ", 0.0))
    for product, coefficient in sums.items():
        if not coefficient:
            continue
        spins, matrices = zip(*product, strict=True)
        if len(spins) != 2 or spins[0] == spins[1] or matrices[0] != matrices[1]:
            term = " ".join(f"{matrix}({names[spin]})" for spin, matrix in product)
            raise InputError(
                f"the term {term[:80]} ({''.join(matrices)[:20]}) is outside the model: "
                "beside XX and YY there may be only ZZ on pairs and a constant"
            )
        by_pair[spins][matrices[0]] = coefficient
    for (i, j), parts in by_pair.items():
        if not math.isclose(parts["X"], parts["Y"], rel_tol=ROUNDING):
            raise InputError(
                f"the term {'XX' if parts['X'] else 'YY'} on spins {names[i]!r} and {names[j]!r} is outside the model, "
                f"which needs equal coefficients for XX and YY, not {parts['X']:g} and {parts['Y']:g}"
            )
    bonds = [(i, j, 2 * (parts["X"] + parts["Y"]), 4 * parts["Z"]) for (i, j), parts in by_pair.items()]
    return _built(bonds, 0.5, names, offset)


def _built(bonds: Sequence[Bond], spin: float, labels: tuple[Hashable, ...], offset: float = 0.0) -> XXZ:
    totals: dict[tuple[int, int], Any] = defaultdict(float)
    for i, j, *couplings in bonds:
        totals[min(i, j), max(i, j)] += np.array(couplings)
    kept = {pair: couplings for pair, couplings in totals.items() if couplings.any()}
    if not 0 < len(kept) <= MAX_TERMS:
        raise InputError(f"an XXZ model takes from 1 to {MAX_TERMS:,} bonds with a coupling, not {len(kept):,}")
    pairs: Any = np.array(list(kept), np.int32)
    xy, zz = (np.array(values) for values in zip(*kept.values(), strict=True))
    zz = np.where(np.isclose(np.abs(zz), np.abs(xy), rtol=ROUNDING, atol=0), np.copysign(xy, zz), zz)
    colouring = colour(spin_count(len(labels)), pairs, xy)
    if colouring.violated.any():
        cycle = [str(labels[i]) for i in colouring.cycle(*pairs[colouring.violated][0].tolist())]
        shown = cycle if len(cycle) <= LONGEST_CYCLE_SHOWN else [*cycle[:10], "…", *cycle[-10:]]
        raise InputError(
            f"the model is frustrated, and so has a sign problem: the cycle {' – '.join([*shown, cycle[0]])} "
            f"of {len(cycle)} spins has an odd number of antiferromagnetic couplings (J > 0)"
        )
    return XXZ(pairs, xy, zz, spin, labels, offset, origin=Origin(_in_words(xy, zz, spin)))


def _in_words(xy: Any, zz: Any, spin: float) -> str:
    def span(values: Any) -> str:
        low, high = f"{values.min() + 0:.6g}", f"{values.max() + 0:.6g}"
        return f"= {low}" if low == high else f"from {low} to {high}"

    along_z = f"Δ {span(zz / xy)}" if xy.all() else f"JΔ {span(zz)}"
    return f"XXZ model of spin {'½' if spin == 0.5 else 1}, Σ J (SˣSˣ + SʸSʸ + Δ SᶻSᶻ), J {span(xy)}, {along_z}"
