"""Problems of two-spin couplings: MaxCut, Ising and QUBO.

Pairs come as a dict {(i, j): value}, a list of tuples (i, j) or (i, j, value), a square matrix, or
a NetworkX graph with its `weight` attributes. NetworkX and dimod are recognised, never imported.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxgap.errors import InputError
from jaxgap.model.builder import Builder
from jaxgap.model.checks import by_label, finite, finite_array, spin_count
from jaxgap.model.labels import as_list, plain, positions
from jaxgap.model.origin import ISING, MAXCUT, QUBO
from jaxgap.model.problem import Problem

Edge = tuple[Hashable, Hashable, float]


class _Graph(NamedTuple):
    position: dict[Hashable, int]
    edges: list[Edge]
    is_symmetric_matrix: bool = False


def maxcut(graph: Any) -> Problem:
    """Minus the weight of the cut. Repeated edges add up; a symmetric matrix gives each edge once."""
    position, edges, is_symmetric_matrix = _as_graph(graph)
    builder = Builder(MAXCUT)
    for u, v, weight in edges:
        if not (is_symmetric_matrix and position[u] > position[v]):
            builder.add_cut(position[u], position[v], weight)
    return builder.build(position)


def ising(couplings: Any, *, z_fields: Any = 0.0, offset: float = 0.0) -> Problem:
    """offset + Σ couplings[i, j] σᶻ[i] σᶻ[j] + Σ z_fields[i] σᶻ[i], with dimod's signs; or a dimod model.

    `z_fields` is one number, one for each spin, or a dict by label. Every entry of a matrix counts.
    """
    builder = Builder(ISING)
    if _is_dimod(couplings):
        position = _add_dimod(builder, couplings)
    else:
        position, edges, is_symmetric_matrix = _as_graph(couplings)
        if isinstance(z_fields, Mapping) and not z_fields.keys() <= position.keys():
            position = positions([*position, *map(plain, z_fields)])
        elif not isinstance(z_fields, Mapping):
            indices = range(finite_array(z_fields, "the z_fields").size if np.ndim(z_fields) else 0)
            if len(position) < len(indices) and position.keys() <= set(indices):
                position = positions(indices)
        for u, v, coupling in edges:
            builder.add_z_product([position[u], position[v]], coupling)
        if is_symmetric_matrix and any(u != v for u, v, _ in edges):
            builder.notes.append(
                "the matrix of couplings is symmetric, so each pair counts twice, as in dimod; "
                "pass its upper triangle to count each once"
            )
    for i, z_field in enumerate(by_label(z_fields, list(position), np.zeros(len(position)), "z_fields")):
        builder.add_z_product([i], float(z_field))
    builder.add_constant(finite(offset, "the offset"))
    return builder.build(position)


def qubo(matrix: Any, *, offset: float = 0.0) -> Problem:
    """offset + Σ matrix[i, j] bit[i] bit[j], over every entry; or a dimod model."""
    if _is_dimod(matrix):
        problem = ising(matrix)
        return replace(problem, offset=problem.offset + finite(offset, "the offset"))
    position, edges, _ = _as_graph(matrix, has_diagonal=True)
    builder = Builder(QUBO)
    for u, v, value in edges:
        builder.add_bit_product(position[u], position[v], value)
    builder.add_constant(finite(offset, "the offset"))
    return builder.build(position)


def add_bias(builder: Builder, i: int, j: int, bias: float, binary: bool) -> None:
    """Add one of dimod's biases, which is linear if i == j, on bits or else on σᶻ."""
    if binary:
        builder.add_bit_product(i, j, bias)
    else:
        builder.add_z_product([i] if i == j else [i, j], bias)


def _is_dimod(model: Any) -> bool:
    return all(hasattr(model, name) for name in ("linear", "quadratic", "offset", "vartype"))


def _add_dimod(builder: Builder, model: Any) -> dict[Hashable, int]:
    vartype = getattr(model.vartype, "name", None)
    if vartype not in ("SPIN", "BINARY"):
        raise InputError("a dimod model must be a BinaryQuadraticModel")
    builder.model = QUBO if vartype == "BINARY" else ISING
    position = {plain(label): i for i, label in enumerate(model.linear)}
    linear = [((u, u), bias) for u, bias in model.linear.items()]
    for (u, v), bias in [*model.quadratic.items(), *linear]:
        add_bias(builder, position[u], position[v], finite(bias, "a bias"), vartype == "BINARY")
    builder.add_constant(finite(model.offset, "the offset"))
    return position


def _as_graph(source: Any, has_diagonal: bool = False) -> _Graph:
    if hasattr(source, "nodes") and hasattr(source, "edges"):
        edges = [_edge(row) for row in source.edges(data="weight", default=1.0)]
        return _Graph({plain(node): i for i, node in enumerate(source.nodes)}, edges)
    if hasattr(source, "tocoo"):
        return _from_matrix(source)
    if isinstance(source, Mapping):
        for key in source:
            if not isinstance(key, tuple) or len(key) != 2:
                raise InputError(f"each key must be a pair of labels (i, j), not {key!r:.40}")
        rows = [(*key, value) for key, value in source.items()]
    else:
        rows = as_list(source, "the pairs")
        if _is_matrix(rows, has_diagonal):
            return _from_matrix(finite_array(rows, "the entries of the matrix"))
    edges = [_edge(row) for row in rows]
    return _Graph(positions(label for u, v, _ in edges for label in (u, v)), edges)


def _is_matrix(rows: list[Any], has_diagonal: bool) -> bool:
    """Whether these are the rows of a square matrix. Two pairs or three triples can be edges too."""
    if not rows or any(not hasattr(row, "__len__") or len(row) != len(rows) for row in rows):
        return False
    if len(rows) not in (2, 3):
        return True
    if any(isinstance(row, tuple) for row in rows):
        return False
    try:
        square = finite_array(rows, "the entries")
    except InputError:
        return False
    ends = square[:, :2]
    return has_diagonal or not square.diagonal().any() or bool(np.any((ends < 0) | (ends % 1 != 0)))


def _from_matrix(matrix: NDArray[np.float64] | Any) -> _Graph:
    """The entries of a dense or a SciPy sparse matrix."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"a matrix must be square, not of shape {matrix.shape}")
    position = positions(range(spin_count(matrix.shape[0])))
    if isinstance(matrix, np.ndarray):
        rows, columns = matrix.nonzero()
        values = matrix[rows, columns]
    else:
        matrix = matrix.tocsr()
        entries = matrix.tocoo()
        rows, columns, values = entries.row, entries.col, finite_array(entries.data, "the entries")
    asymmetry = abs(1.0 * matrix - 1.0 * matrix.T).max()
    edges: list[Edge] = list(zip(rows.tolist(), columns.tolist(), values.tolist(), strict=True))
    return _Graph(position, edges, bool(asymmetry <= 1e-12 * np.abs(values).max(initial=0)))


def _edge(row: Any) -> Edge:
    members = as_list(row, "an edge")
    if len(members) not in (2, 3):
        raise InputError(f"an edge is (i, j) or (i, j, value), and a matrix is square; found {row!r:.60}")
    u, v, value = (*members, 1.0)[:3]
    return _end(u), _end(v), finite(value, f"the value of the pair ({u}, {v})")


def _end(label: Any) -> Hashable:
    # An array of weighted edges holds its vertices as floats.
    label = plain(label)
    return int(label) if isinstance(label, float) and label.is_integer() else label
