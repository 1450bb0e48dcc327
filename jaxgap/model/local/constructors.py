"""Spin models from graphs."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxgap.errors import InputError
from jaxgap.model.checks import MAX_TERMS, by_label, finite, finite_array, one_each, spin_count
from jaxgap.model.labels import as_list, plain
from jaxgap.model.local.forms import checked
from jaxgap.model.local.hamiltonian import LocalHamiltonian, X, Z
from jaxgap.model.origin import Origin
from jaxgap.model.quadratic import _as_graph

Bond = tuple[int, int, Any]  # two positions, and the couplings between their axes
LARGEST_SPIN = 4


def xxz(
    graph: Any,
    spin: Any = 0.5,
    anisotropy: Any = 1.0,
    *,
    labels: Iterable[Hashable] | None = None,
    single_ion: Any = 0.0,
    z_field: Any = 0.0,
    x_field: Any = 0.0,
) -> Any:
    """H = Σ J (SˣSˣ + SʸSʸ + Δ SᶻSᶻ) + Σ D (Sᶻ)² − Σ hᶻ Sᶻ − Σ hˣ Sˣ, where J > 0 is antiferromagnetic.

    Args:
        graph: the couplings J, 1 by default: rows (i, j), (i, j, J) or (i, j, J, Δ); a dict {(i, j): J}; a
            matrix; or a NetworkX graph, whose edges may have `J` or `weight`, and `anisotropy`. Repeats add up.
        spin: a multiple of ½ up to 4.
        anisotropy: Δ, as one number, one for each edge, or a dict {(i, j): Δ} with 1 for the other edges.
        labels: all the spins, in order; by default those that the graph has.
        single_ion, z_field, x_field: D, hᶻ and hˣ. Each, and `spin`, is one number, one for each spin, or a dict by
            label, with 0 (or ½) for the others.
    """
    graph, own = _without_anisotropies(graph)
    edges, position = edges_and_labels(graph, labels)
    deltas = [own.get(index, delta) for index, delta in enumerate(_anisotropies(anisotropy, edges))]
    factors = np.column_stack([np.ones((len(edges), 2)), deltas])
    return _magnet(edges, position, factors, spin, single_ion, z_field, x_field)


def xyz(
    graph: Any,
    spin: Any = 0.5,
    factors: Any = (1.0, 1.0, 1.0),
    *,
    labels: Iterable[Hashable] | None = None,
    single_ion: Any = 0.0,
    z_field: Any = 0.0,
    x_field: Any = 0.0,
) -> Any:
    """As `xxz`, with the bonds J (a SˣSˣ + b SʸSʸ + c SᶻSᶻ). `factors` is (a, b, c), or such a row for each edge."""
    edges, position = edges_and_labels(graph, labels)
    if (rows := finite_array(factors, "the factors")).shape not in ((3,), (len(edges), 3)):
        raise InputError(f"the factors must be three numbers, or three for each of the {len(edges):,} edges")
    return _magnet(edges, position, np.broadcast_to(rows, (len(edges), 3)), spin, single_ion, z_field, x_field)


def edges_and_labels(graph: Any, labels: Iterable[Hashable] | None) -> tuple[list[Any], dict[Hashable, int]]:
    """Each edge once, by label; and each label's position."""
    position, edges, is_symmetric_matrix = _as_graph(graph)
    edges = [(u, v, value) for u, v, value in edges if not (is_symmetric_matrix and position[u] > position[v])]
    if labels is not None:
        position = {label: i for i, label in enumerate(dict.fromkeys(map(plain, as_list(labels, "the labels"))))}
    for u, v, _ in edges:
        if u == v:
            raise InputError(f"site {u!r} is coupled to itself: terms on one site have their own options")
        if u not in position or v not in position:
            raise InputError(f"the edge ({u!r}, {v!r}) has an end that is not among the labels")
    return edges, position


def _magnet(edges: list[Any], position: dict[Hashable, int], factors: Any, spin: Any, *on_sites: Any) -> Any:
    bonds = [
        (position[u], position[v], np.diag(value * row)) for (u, v, value), row in zip(edges, factors, strict=True)
    ]
    (pairs, couplings), names = merged(bonds), tuple(position)
    none = np.zeros(spin_count(len(names)))
    sizes = by_label(spin, names, none + 0.5, "the spins")
    if len(wrong := sizes[(sizes % 0.5 != 0) | (sizes < 0.5) | (sizes > LARGEST_SPIN)]):
        raise InputError(f"the spin must be a multiple of 0.5 from 0.5 to {LARGEST_SPIN}, not {wrong[0]:g}")
    kinds = "the single-ion terms", "the fields along z", "the fields along x"
    squares, along_z, along_x = (
        by_label(given, names, none, kind) for given, kind in zip(on_sites, kinds, strict=True)
    )
    fields = -np.column_stack([along_x, none, along_z]) + 0
    extras = (("+ D Σ (Sᶻ)²", "D", squares), ("− h Σ Sᶻ", "h", along_z), ("− hˣ Σ Sˣ", "hˣ", along_x))
    words = in_words(couplings, sizes) + "".join(f"; {term}, {name} {span(x)}" for term, name, x in extras if x.any())
    # The square of a spin ½ is a constant.
    offset, squares = squares[sizes == 0.5].sum() / 4, squares * (sizes > 0.5)
    tops = np.round(2 * sizes).astype(np.int64)
    return checked(
        LocalHamiltonian(tops, fields, squares, pairs, couplings, names, offset=offset, origin=Origin(words))
    )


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


def merged(bonds: Sequence[Bond], least: int = 1) -> tuple[Any, Any]:
    """The pairs that have a coupling, each once in the place of its first bond; and their couplings."""
    totals: dict[tuple[int, int], Any] = defaultdict(float)
    for i, j, couplings in bonds:
        totals[min(i, j), max(i, j)] += couplings if i < j else couplings.T
    kept = {pair: couplings for pair, couplings in totals.items() if couplings.any()}
    if not least <= len(kept) <= MAX_TERMS:
        raise InputError(f"the model takes from 1 to {MAX_TERMS:,} bonds with a coupling, not {len(kept):,}")
    return np.array(list(kept), np.int32).reshape(-1, 2), np.array(list(kept.values())).reshape(-1, 3, 3)


def span(values: Any) -> str:
    low, high = f"{values.min() + 0:.6g}", f"{values.max() + 0:.6g}"
    return f"= {low}" if low == high else f"from {low} to {high}"


def in_words(couplings: Any, sizes: Any) -> str:
    spin = " and ".join("½" if size == 0.5 else f"{size:g}" for size in np.unique(sizes))
    along = np.diagonal(couplings, axis1=1, axis2=2).T
    if not np.allclose(along[0], along[1], 1e-9, 0):
        values = ", ".join(f"J{axis} {span(own)}" for axis, own in zip("ˣʸᶻ", along, strict=True))
        return f"XYZ model of spin {spin}, Σ (Jˣ SˣSˣ + Jʸ SʸSʸ + Jᶻ SᶻSᶻ), {values}"
    along_z = f"Δ {span(along[Z] / along[X])}" if along[X].all() else f"JΔ {span(along[Z])}"
    return f"XXZ model of spin {spin}, Σ J (SˣSˣ + SʸSʸ + Δ SᶻSᶻ), J {span(along[X])}, {along_z}"
