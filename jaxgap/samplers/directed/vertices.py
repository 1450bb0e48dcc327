"""The weight of every vertex, and the tables by which a worm scatters off it.

A vertex is known by its row: its class, the quanta n₁ and n₂ below it, and their changes d₁ and d₂. A term on many
sites has its count of true literals for n₁. Rows are additive, so a change on one leg is one addition. Class 0 is that
of the marks, identities on one site at which worms start and are counted.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxgap.model.local.hamiltonian import LocalHamiltonian, X, Z
from jaxgap.model.terms import NO_SPIN
from jaxgap.runtime.machine import power_of_two

CHANGES, UNCHANGED = 32, 12  # rows for each (n₁, n₂), of which 5(d₁ + 2) + d₂ + 2 is in use
ABSORBED = 8  # the other ways out of a vertex are 4·site + 2·(upper leg) + (adds a quantum)
WHOLE = 2**30
PICKS = 8  # places in the table of proposals for the mean bond
MARGIN = 0.1  # of the largest hop: the least weight of a vertex that changes along a path


class Shape(NamedTuple):
    sites: int  # one more, always empty, fills the unused members of a vertex
    states: int
    members: int  # a power of two
    has_terms: bool

    @property
    def steps(self) -> Any:
        """[way]: what it adds to a row."""
        return np.append(np.outer([self.states * CHANGES - 5, 5, CHANGES - 1, 1], [-1, 1]), 0).astype(np.int32)


class Model(NamedTuple):
    members: Any  # [member, bond]
    strides: Any  # [member, bond]: of the row, for each quantum of that member
    bases: Any  # [bond]: the row with no quanta
    ceilings: Any  # [bond]: the rate at which it is proposed
    proposals: Any  # bonds, each as often as its ceiling asks
    choices: Any  # how many of those are in use
    rate: Any
    weights: Any  # [row]
    scores: Any  # [row]: ∂ log weight / ∂s
    edges: Any  # [row, way + 1]: the ways' shares of WHOLE, cumulated
    first_term: Any  # the first row of the terms
    ladders: Any  # [site, n]
    values: Any  # [site, n]
    gauge: Any
    floors: Any  # [feature]: added to its variance
    terms: Any  # [term + 1]: the counts that each penalises, as bits
    beta: Any


def _coefficients(model: LocalHamiltonian, part: LocalHamiltonian, ends: Any) -> Any:
    """[bond, 11]: `part` in the gauge of `model`, with each site's own terms shared among its bonds."""

    def padded(values: Any) -> Any:
        return np.pad(values, [(0, len(ends) - len(values))] + [(0, 0)] * (values.ndim - 1))

    def shared(values: Any) -> Any:
        return np.append(values, 0)[ends] / np.bincount(ends.ravel())[ends]

    signs, halves = np.append(model.gauge, 1)[ends], np.append(model.tops, 0)[ends] / 2
    # A bond takes as much of the field as keeps its own flips negative.
    covers = -np.abs(padded(model.assisted)) * halves[:, ::-1] * (part is model)
    rest = part.fields[:, X] * model.gauge - np.bincount(ends.ravel(), covers.ravel(), model.spins + 1)[:-1]
    hops = padded(np.column_stack([part.exchange, part.pairing])) * signs.prod(axis=1, keepdims=True)
    diagonal = shared(part.fields[:, Z]), shared(part.squares), padded(part.couplings[:, Z, Z])
    return np.column_stack([*diagonal, hops, covers + shared(rest), padded(part.assisted) * signs])


def _bond_elements(model: LocalHamiltonian, coefficients: Any, ends: Any) -> Any:
    """[class, n₁, n₂, d₁ + 2, d₂ + 2]"""
    values, up = (np.pad(table, [(0, 1), (0, 0)])[ends] for table in (model.values, model.ladders))
    moves = {1: up, -1: np.roll(up, 1, axis=-1)}
    first, second = values[:, 0, :, None], values[:, 1, None]
    z1, z2, square1, square2, zz, exchange, pairing, x1, x2, xz, zx = coefficients.T[..., None, None]
    found = np.zeros((len(ends), model.states, model.states, 5, 5))
    found[..., 2, 2] = z1 * first + z2 * second + square1 * first**2 + square2 * second**2 + zz * first * second
    for d1, one in moves.items():
        found[..., 2 + d1, 2] = (x1 + xz * second) * one[:, 0, :, None] / 2
        found[..., 2, 2 + d1] = (x2 + zx * first) * one[:, 1, None] / 2
        for d2, other in moves.items():
            found[..., 2 + d1, 2 + d2] = (pairing if d1 == d2 else exchange) * one[:, 0, :, None] * other[:, 1, None]
    return found


def _cumulated(shares: Any) -> Any:
    """No way with any weight is rounded away."""
    widths = np.ceil(shares / np.maximum(shares.sum(axis=-1, keepdims=True), 1e-300) * (WHOLE - 16)).astype(np.int32)
    np.put_along_axis(widths, (most := widths.argmax(axis=-1)[:, None]), 0, -1)
    np.put_along_axis(widths, most, WHOLE - widths.sum(axis=-1, keepdims=True), -1)
    return np.pad(widths.cumsum(axis=-1, dtype=np.int32), [(0, 0), (1, 0)])


def _ways(weights: Any) -> Any:
    """[class, n₁, n₂, d₁, d₂, way]: the weight of the vertex that each way out leaves behind."""
    padded, found = np.pad(weights, [(0, 0)] + [(1, 1)] * 4), []
    legs = (1, 0, -1, 0), (0, 0, 1, 0), (0, 1, 0, -1), (0, 0, 0, 1)
    for shift in [*(sign * np.array(leg) for leg in legs for sign in (-1, 1)), np.zeros(4, int)]:
        found.append(padded[:, *(slice(1 + k, 1 + k + size) for k, size in zip(shift, weights.shape[1:], strict=True))])
    return np.stack(found, axis=-1)


def _as_rows(table: Any) -> Any:
    rest = table.shape[5:]
    return np.pad(table.reshape(-1, 25, *rest), [(0, 0), (0, CHANGES - 25)] + [(0, 0)] * len(rest)).reshape(-1, *rest)


class Vertices:
    """H = `constant` − Σ vertices."""

    def __init__(self, model: LocalHamiltonian) -> None:
        self._model, sites, terms = model, model.spins, model.terms
        lone = np.setdiff1d(np.arange(sites), model.pairs)
        self._ends = np.vstack([model.pairs, np.column_stack([lone, np.full(len(lone), sites)])])
        width = terms.spins.shape[1] if len(terms.weights) else 0
        self.shape = Shape(sites, model.states, power_of_two(max(width, 2)), bool(width))
        self._counts = max(model.states, width + 1)
        elements, slopes, valid, self._classes = self._by_class()
        hops = np.maximum(-elements, 0)
        hops[..., 2, 2] = 0
        self.largest_hop = float(hops.max())
        # Half of a state's largest hop is the weight with which worms need not turn back in an XY or Heisenberg model.
        changes = (slopes[..., 2, 2] != 0).any(axis=(1, 2), keepdims=True)
        least = np.maximum(hops.max(axis=(3, 4)) / 2, MARGIN * self.largest_hop * changes)
        shifts = np.where(valid, elements[..., 2, 2] + least, -np.inf).max(axis=(1, 2), keepdims=True)
        self._weights, self._slopes = hops, -slopes
        hops[..., 2, 2] = shifts - elements[..., 2, 2]
        hops *= valid[..., None, None]
        # The shift may have any slope. This one leaves the score little noise.
        inverse = np.divide(1, hops[..., 2, 2], out=np.zeros(valid.shape), where=hops[..., 2, 2] > 0)
        inverse /= np.maximum(inverse.sum(axis=(1, 2), keepdims=True), 1e-300)
        self._slopes[..., 2, 2] += (slopes[..., 2, 2] * inverse).sum(axis=(1, 2), keepdims=True)
        self.constant = model.offset + float(shifts.ravel()[self._classes].sum())
        peaks = hops[..., 2, 2].max(axis=(1, 2))[self._classes]
        self._unit = max(peaks.mean() / PICKS, 1e-30)
        self._picks = np.ceil(peaks / self._unit).astype(int)
        sums = hops.sum(axis=(3, 4)).max(axis=(1, 2))[self._classes]
        self.most_density = float(max(sums.sum(), self._unit * self._picks.sum()))
        self.rows = (1 + len(hops)) * self._counts * model.states * CHANGES

    def _by_class(self) -> tuple[Any, Any, Any, Any]:
        """The elements of H and of its slope; which (n₁, n₂) exist; and the class of each bond and term."""
        model, ends, terms = self._model, self._ends, self._model.terms
        own = _coefficients(model, model, ends)
        slope = _coefficients(model, model.slope, ends) if model.slope else 0 * own
        tops, quanta = np.append(model.tops, 0)[ends], np.arange(self._counts)
        _, first, classes = np.unique(np.column_stack([own, slope, tops]), True, True, axis=0)
        room = [(0, 0), (0, self._counts - model.states), (0, 0), (0, 0), (0, 0)]
        bonds = [np.pad(_bond_elements(model, x[first], ends[first]), room) for x in (own, slope)]
        rates = model.slope.terms.weights if model.slope else 0 * terms.weights
        keys = np.column_stack([terms.weights, rates, terms.penalised, terms.sizes])
        _, some, kinds = np.unique(keys, True, True, axis=0)
        counted = np.zeros((2, len(some), *bonds[0].shape[1:]))
        counted[:, :, :, 0, 2, 2] = keys[some, :2].T[..., None] * (terms.penalised[some, None] >> quanta & 1)
        tops = np.vstack([tops[first], np.outer(terms.sizes[some], [1, 0])])
        valid = (quanta[:, None] <= tops[:, :1, None]) & (quanta[: model.states] <= tops[:, 1:, None])
        self._bond_classes = len(first)
        elements, slopes = np.concatenate([bonds, counted], axis=1)
        return elements, slopes, valid, np.concatenate([classes.ravel(), len(first) + kinds.ravel()])

    def tables(self, floors: Any) -> Model:
        """With no β."""
        model, shape, terms = self._model, self.shape, self._model.terms
        marks = np.zeros((1, *self._weights.shape[1:]))
        marks[0, :, 0, 2, 2] = 1
        weights, slopes = np.concatenate([marks, self._weights]), np.concatenate([0 * marks, self._slopes])
        ways, size, stride = _ways(weights), marks.size // 25 * CHANGES, shape.states * CHANGES
        members = np.full((len(self._classes), shape.members), shape.sites)
        strides, bonds = np.zeros_like(members), len(self._ends)
        members[:bonds, :2], strides[:bonds, :2] = self._ends, [stride, CHANGES]
        if shape.has_terms:
            members[bonds:, : terms.spins.shape[1]] = np.where(terms.spins == NO_SPIN, shape.sites, terms.spins)
            strides[bonds:, : terms.spins.shape[1]] = np.where(terms.negated, -stride, stride) * (
                terms.spins != NO_SPIN
            )
        proposals = np.repeat(np.arange(len(members)), self._picks)
        found = Model(
            members=members.T,
            strides=strides.T,
            bases=(1 + self._classes) * size + UNCHANGED - np.minimum(strides, 0).sum(axis=1),
            ceilings=self._unit * self._picks,
            proposals=np.pad(proposals, (0, (PICKS + 1) * len(members) - len(proposals))),
            choices=max(len(proposals), 1),
            rate=self._unit * max(len(proposals), 1),
            weights=_as_rows(weights),
            scores=_as_rows(np.divide(slopes, weights, out=np.zeros_like(weights), where=weights > 0)),
            edges=_cumulated(_as_rows(ways)),
            first_term=(1 + self._bond_classes) * size,
            ladders=model.ladders,
            values=model.values,
            gauge=model.gauge.astype(float),
            floors=floors,
            terms=np.append(terms.penalised, 0).astype(np.uint32).view(np.int32),
            beta=0.0,
        )
        return Model._make(np.asarray(x, np.float32 if np.asarray(x).dtype.kind == "f" else np.int32) for x in found)
