"""The weights of a bond's vertices, split among the ways to join its four legs.

With the XY coupling made negative, a constant less a bond's energy is a sum of four graphs with positive weights
(Todo and Kato's loop representation). A spin S is 2S spins ½, which last vertices symmetrise: the product of
1 + swap(i, j)/(j − i) over all pairs, in order, is the sum of all permutations.

A vertex is 4·bond + state. A leg is 2·side, plus 1 above the vertex. A graph joins each leg to leg XOR graph,
and flipping one of its two lines takes the state to state XOR graph.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgap.model.local.xxz import XXZ
from jaxgap.samplers.loops.stepping import read

PARALLEL, OPPOSED, FLIPPED = 0, 1, 3
FROZEN, STRAIGHT, TURNING, CROSSING = range(4)


class Model(NamedTuple):
    """Bonds are those between spins ½, then those within each spin, and last one that only marks a time."""

    beta: Any
    rate: Any  # of proposals, over all bonds, in a unit of imaginary time
    proposals: Any  # bonds, each about as often as its weight asks; then padding
    choices: Any  # the proposals that are not padding
    pairs: Any  # [2, bond]: sites
    acceptance: Any  # [vertex]
    thresholds: Any  # [3, vertex]: the chance of each graph and those before it
    gauge: Any  # [spin]: ±1

    def sites_of(self, vertex: Array) -> tuple[Array, Array]:
        return read(self.pairs[0], vertex >> 2), read(self.pairs[1], vertex >> 2)

    def graph(self, vertex: Array, draw: Array) -> Array:
        """One of the graphs that fit the vertex's state, by their weights."""
        first, second, third = ((draw > read(row, vertex)).astype(jnp.int32) for row in self.thresholds)
        return first + second + third


class Shape(NamedTuple):
    """What compiled code depends on."""

    spins: int
    bonds: int
    halves: int  # sites for each spin
    frozen: bool  # whether some bond has |Δ| > 1

    @classmethod
    def of(cls, model: XXZ) -> "Shape":
        return cls(model.spins, model.term_count, round(2 * model.spin), model.has_easy_axis)

    @property
    def sites(self) -> int:
        """Marks come in pairs, so an odd number gets one more, which is free."""
        return (self.spins * self.halves + 1) // 2 * 2

    @property
    def symmetrisers(self) -> int:
        return self.spins * math.comb(self.halves, 2)

    @property
    def within_spins(self) -> Any:
        """[2, symmetriser]: sites."""
        return (
            self.halves * np.arange(self.spins)[:, None] + np.array(np.triu_indices(self.halves, 1))[:, None]
        ).reshape(2, -1)


def _weights(turning: Any, crossing: Any, straight: Any, excess: Any) -> Any:
    """[bond, state, graph]. An excess of SᶻSᶻ freezes the opposed state, and a negative one the parallel."""
    weights = np.zeros((np.size(turning), 4, 4))
    for graph, weight, states in (
        (TURNING, turning, (OPPOSED, FLIPPED)),
        (CROSSING, crossing, (PARALLEL, FLIPPED)),
        (STRAIGHT, straight, (PARALLEL, OPPOSED)),
        (FROZEN, np.maximum(excess, 0), (OPPOSED,)),
        (FROZEN, np.maximum(-excess, 0), (PARALLEL,)),
    ):
        weights[:, states, graph] = np.reshape(weight, (-1, 1))
    return weights


class Vertices:
    """A model's tables, on the host. H = `constant` − Σ vertices."""

    def __init__(self, model: XXZ) -> None:
        self.shape = shape = Shape.of(model)
        xy = np.abs(model.xy)
        within = np.clip(model.zz, -xy, xy)
        excess = (model.zz - within) / 2
        # Where the XY coupling is weak, only this lets a worm through a vertex.
        straight = np.maximum(np.abs(excess) - xy / 2, 0) / 4
        copies = shape.halves**2
        graphs = np.repeat(_weights((xy + within) / 4, (xy - within) / 4, straight, excess), copies, axis=0)
        parallel, opposed, _, flipped = graphs.sum(axis=2).T
        self.constant = float(model.offset + (parallel + opposed).sum() / 2)

        peaks = np.maximum(parallel, opposed)
        unit = peaks.max() if peaks.max() < 1.25 * peaks.mean() else peaks.mean() / 4
        counts = np.ceil(peaks / unit).astype(int)
        acceptance = graphs.sum(axis=2) / (unit * counts[:, None])

        halves = np.indices((shape.halves, shape.halves)).reshape(2, 1, -1)
        within_spins = shape.within_spins
        pairs = (shape.halves * model.pairs.T[:, :, None] + halves).reshape(2, -1)
        # The classical ground state's share, and about the most that fluctuations add around each site.
        squares, sums = (np.bincount(pairs.ravel(), np.tile(flipped**power, 2)) for power in (2, 1))
        classical = np.maximum(peaks, (parallel + opposed + flipped) / 2).sum()
        density = classical + (squares[sums > 0] / sums[sums > 0]).sum() / 2
        self.most_density = float(max(density, unit * counts.sum()))  # of vertices or proposals in imaginary time
        symmetrisers = _weights(np.zeros(shape.symmetrisers), 1 / np.diff(within_spins, axis=0), 1, 0)
        totals = np.concatenate([graphs, symmetrisers, np.zeros((1, 4, 4))]).cumsum(axis=2).reshape(-1, 4)
        totals[totals[:, -1] == 0, STRAIGHT:] = 1  # a mark lets everything pass
        self._tables = Model(
            beta=None,
            rate=np.float32(unit * counts.sum()),
            proposals=np.resize(np.repeat(np.arange(len(counts), dtype=np.int32), counts), 5 * len(counts)),
            choices=np.uint32(counts.sum()),
            pairs=np.hstack([pairs, within_spins, [[0], [1]]]).astype(np.int32),
            acceptance=acceptance.ravel().astype(np.float32),
            thresholds=(totals[:, :3] / totals[:, 3:]).T.astype(np.float32, order="C"),
            gauge=model.gauge.astype(np.float32),
        )

    def model(self, beta: float) -> Model:
        return self._tables._replace(beta=np.float32(beta))
