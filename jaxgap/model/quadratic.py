"""Problems of two-spin couplings: MaxCut, independent sets, Ising and QUBO.

Pairs come as a dict {(i, j): value}, a list of tuples (i, j) or (i, j, value), a square matrix, or
a NetworkX graph with values as attributes. NetworkX and dimod are recognised, never imported.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxgap.errors import InputError
from jaxgap.model.builder import Builder
from jaxgap.model.checks import by_label, finite, finite_array, spin_count
from jaxgap.model.labels import as_list, plain, positions
from jaxgap.model.origin import BIT_POLYNOMIAL, ISING, MAXCUT, QUBO, SPIN_POLYNOMIAL
from jaxgap.model.problem import Problem

Edge = tuple[Hashable, Hashable, float]

# The attributes of a graph that hold its values, by precedence.
WEIGHTS = ("weight",)
COUPLINGS = ("J", "j", "coupling", "bias", "weight")
QUBO_ENTRIES = ("Q", "q", "bias", "weight")
LINEAR = ("h", "bias", "z_field")
COUNTED_TWICE = (
    "the matrix of couplings is symmetric, so each pair counts twice, as in dimod; "
    "pass its upper triangle to count each once"
)


class _Graph(NamedTuple):
    position: dict[Hashable, int]
    edges: list[Edge]
    is_symmetric_matrix: bool = False


def maxcut(graph: Any) -> Problem:
    """Minus the weight of the cut. Repeated edges add up; a symmetric matrix gives each edge once."""
    position, edges, is_symmetric_matrix = _as_graph(graph, attributes=WEIGHTS)
    builder = Builder(MAXCUT)
    if _is_networkx(graph) and (name := _attribute(_edge_data(graph), (*WEIGHTS, *COUPLINGS))) not in (None, *WEIGHTS):
        builder.notes.append(f"MaxCut takes only the edges' `weight`; `ising` would read their `{name}`")
    for u, v, weight in edges:
        if not (is_symmetric_matrix and position[u] > position[v]):
            builder.add_cut(position[u], position[v], weight)
    return builder.build(position)


def independent_set(graph: Any, *, weights: Any = None, penalty: float | None = None) -> Problem:
    """Maximum independent set: minus the weight of the chosen vertices, plus `penalty` for each edge among them.

    `weights` is one number, one for each vertex, or a dict by label; by default a graph's own `weight`, or 1.
    `penalty` is twice the largest weight by default.
    """
    position, edges, _ = _as_graph(graph, attributes=())
    own = np.ones(len(position))
    if _is_networkx(graph):
        own = finite_array([data.get("weight", 1.0) for _, data in graph.nodes(data=True)], "the vertices' weights")
    values = own if weights is None else by_label(weights, list(position), own, "weights")
    return independent_set_of(position, [(position[u], position[v]) for u, v, _ in edges], values.tolist(), penalty)


def independent_set_of(
    labels: Iterable[Hashable], pairs: Iterable[tuple[int, int]], weights: Sequence[float], penalty: float | None
) -> Problem:
    """The same from positions. An edge counts once, however often it is given."""
    largest = max(weights, default=1.0)
    penalty = 2 * abs(largest) if penalty is None else finite(penalty, "the penalty")
    if penalty <= 0:
        raise InputError(f"the penalty must be positive, not {penalty:g}")
    builder = Builder(f"maximum independent set, minus the set's weight plus {penalty:g} for each edge inside it")
    edges = dict.fromkeys((min(pair), max(pair)) for pair in pairs if pair[0] != pair[1])
    for i, j in edges:
        builder.add_bit_product(i, j, penalty)
    for i, weight in enumerate(weights):
        builder.add_bit_product(i, i, -weight)
    if any(penalty <= min(weights[i], weights[j]) for i, j in edges):
        builder.notes.append(
            "the penalty does not exceed the weights, so a lowest state need not be an independent set"
        )
    return builder.build(labels)


def ising(couplings: Any, *, z_fields: Any = 0.0, offset: float = 0.0) -> Problem:
    """offset + Σ couplings[i, j] σᶻ[i] σᶻ[j] + Σ z_fields[i] σᶻ[i], with dimod's signs; or a dimod model.

    `z_fields` is one number, one for each spin, or a dict by label. Every entry of a matrix counts.
    """
    builder = Builder(ISING)
    if _is_dimod(couplings):
        position = _add_dimod(builder, couplings)
    elif hasattr(couplings, "vartype") and isinstance(couplings, Mapping):
        position = add_polynomial(builder, couplings)
    elif _vartype(couplings) == "BINARY":
        builder.model = QUBO
        position = _add_bits(builder, couplings)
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
            builder.notes.append(COUNTED_TWICE)
        _add_node_values(builder, couplings, position, binary=False)
    for i, z_field in enumerate(by_label(z_fields, list(position), np.zeros(len(position)), "z_fields")):
        builder.add_z_product([i], float(z_field))
    builder.add_constant(finite(offset, "the offset"))
    return builder.build(position)


def qubo(matrix: Any, *, offset: float = 0.0) -> Problem:
    """offset + Σ matrix[i, j] bit[i] bit[j], over every entry; or a dimod model."""
    if _is_dimod(matrix) or _vartype(matrix):
        problem = ising(matrix)
        return replace(problem, offset=problem.offset + finite(offset, "the offset"))
    builder = Builder(QUBO)
    position = _add_bits(builder, matrix)
    builder.add_constant(finite(offset, "the offset"))
    return builder.build(position)


def _add_bits(builder: Builder, source: Any) -> dict[Hashable, int]:
    position, edges, _ = _as_graph(source, has_diagonal=True, attributes=QUBO_ENTRIES)
    for u, v, value in edges:
        builder.add_bit_product(position[u], position[v], value)
    _add_node_values(builder, source, position, binary=True)
    return position


def add_bias(builder: Builder, spins: Iterable[int], bias: float, binary: bool) -> None:
    """Add one of dimod's biases, on bits or else on σᶻ. A spin counts once, so (i, i) is linear."""
    distinct = list(dict.fromkeys(spins))
    if not binary:
        builder.add_z_product(distinct, bias)
    elif len(distinct) in (1, 2):
        builder.add_bit_product(distinct[0], distinct[-1], bias)
    else:
        builder.add_state(distinct, [True] * len(distinct), bias)


def add_polynomial(builder: Builder, polynomial: Any) -> dict[Hashable, int]:
    """Add a BinaryPolynomial of dimod. Its keys are sets, whose order changes from run to run, so they are sorted."""
    binary = _vartype(polynomial) == "BINARY"
    builder.model = BIT_POLYNOMIAL if binary else SPIN_POLYNOMIAL
    terms = [(sorted(map(plain, key), key=repr), bias) for key, bias in polynomial.items()]
    position = positions(label for labels, _ in terms for label in labels)
    for labels, bias in terms:
        add_bias(builder, [position[label] for label in labels], finite(bias, "a bias"), binary)
    return position


def _vartype(source: Any) -> str | None:
    """dimod marks its polynomials and the graphs that it makes."""
    vartype = getattr(source, "vartype", None)
    return None if vartype is None else str(getattr(vartype, "name", vartype)).upper()


def _is_networkx(source: Any) -> bool:
    return hasattr(source, "nodes") and hasattr(source, "edges")


def _edge_data(graph: Any) -> list[Mapping[str, Any]]:
    return [data for _, _, data in graph.edges(data=True)]


def _attribute(items: Sequence[Mapping[str, Any]], names: Sequence[str]) -> str | None:
    return next((name for name in names if any(name in data for data in items)), None)


def _add_node_values(builder: Builder, graph: Any, position: Mapping[Hashable, int], binary: bool) -> None:
    """The linear terms and the offset that a NetworkX graph carries."""
    if not _is_networkx(graph):
        return
    nodes = list(graph.nodes(data=True))
    name = _attribute([data for _, data in nodes], (*LINEAR, "Q") if binary else LINEAR)
    for node, data in nodes if name else ():
        add_bias(builder, [position[plain(node)]], finite(data.get(name, 0.0), f"the {name} of node {node!r}"), binary)
    if not name and (unread := _attribute([data for _, data in nodes], ("weight", "field"))):
        builder.notes.append(f"the nodes' `{unread}` is not read: linear terms are called `h` or `bias`")
    builder.add_constant(finite(getattr(graph, "offset", 0.0), "the graph's offset"))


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
        add_bias(builder, (position[u], position[v]), finite(bias, "a bias"), vartype == "BINARY")
    builder.add_constant(finite(model.offset, "the offset"))
    return position


def _as_graph(source: Any, has_diagonal: bool = False, attributes: Sequence[str] = COUPLINGS) -> _Graph:
    if _is_networkx(source):
        name = _attribute(_edge_data(source), attributes)
        rows = [
            (u, v, data.get(name, 1.0 if name in (None, *WEIGHTS) else None)) for u, v, data in source.edges(data=True)
        ]
        if missing := [(u, v) for u, v, value in rows if value is None]:
            raise InputError(f"the edge {missing[0]!r} has no `{name}`, as others have")
        edges = [_edge(row) for row in rows]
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
    if not isinstance(source, Mapping) and rows and _has_values_first(rows):
        raise InputError(f"the row {tuple(rows[0])!r:.60} looks like (J, i, j): put the value last")
    return _Graph(positions(label for u, v, _ in edges for label in (u, v)), edges)


def _has_values_first(rows: list[Any]) -> bool:
    """Whether floats stand before two whole numbers. In an array all are floats, and some of the first not whole."""
    if any(len(row) != 3 or not all(isinstance(cell, Real) for cell in row) for row in rows):
        return False
    is_typed = all(isinstance(a, float) and isinstance(b, Integral) and isinstance(c, Integral) for a, b, c in rows)
    return is_typed or (any(row[0] % 1 for row in rows) and not any(b % 1 or c % 1 for _, b, c in rows))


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
