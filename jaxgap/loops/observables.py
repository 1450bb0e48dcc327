"""One chain's spins and bond operators on a grid of times.

Every bit of a word is another flip of all loops, so a correlator is averaged over `REPLICAS` of them: that is the
improved estimator, in which two points contribute only if they lie on one cluster. Without frozen graphs
⟨SˣSˣ⟩ is ¼ on one loop and 0 otherwise, so the loops' own signs stand for Sˣ.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgap.loops.stepping import Tables, Writes, read, stepwise
from jaxgap.loops.strings import END, Grid, String
from jaxgap.loops.vertices import Model, Shape

REPLICAS = 8


class Features(NamedTuple):
    """In order: each Sᶻ; each Sˣ, if `transverse`; each bond's energy; each bond's SᶻSᶻ, if `products`."""

    shape: Shape
    transverse: bool
    products: bool

    @property
    def ends(self) -> tuple[int, int]:
        """Of the Sᶻ and of the Sˣ."""
        return self.shape.spins, self.shape.spins * (1 + self.transverse)

    @property
    def by_worms(self) -> bool:
        return self.transverse and self.shape.frozen


def on_grid(model: Model, string: String, shape: Shape, grid: Grid, bins: int) -> tuple[Array, Array]:
    """The words, [row, site], and the number of vertices in bins around evenly spaced times, [bin, bond]."""
    sites, bonds, width = shape.sites, shape.bonds, END // bins

    def step(slot: Array, tables: Tables) -> tuple[Array, Writes]:
        time, vertex, change = (read(values, slot) for values in (string.times, string.vertices, string.changes))
        points = [grid.row_after(time) * sites + site for site in model.sites_of(vertex)]
        cell = ((time + width // 2 & END - 1) >> width.bit_length() - 1) * bonds + (vertex >> 2 * shape.halves)
        return slot + 1, {
            "changes": [(point, read(tables["changes"], point) ^ change) for point in points],
            "counts": [(cell, read(tables["counts"], cell) + 1)],
        }

    _, tables = stepwise(
        lambda slot: slot < string.length - shape.symmetrisers,
        step,
        jnp.int32(0),
        changes=jnp.zeros(grid.rows * sites + 1, jnp.uint32),
        counts=jnp.zeros(bins * bonds + 1, jnp.int32),
    )
    changes = tables["changes"][:-1].reshape(grid.rows, sites)
    words = lax.scan(lambda words, row: (words ^ row,) * 2, string.words, changes)[1]
    return words, tables["counts"][:-1].reshape(bins, bonds)


def _spins(words: Array, shape: Shape, replicas: int) -> Array:
    """[replica, row, spin]"""
    bits = jnp.arange(1, 1 + replicas, dtype=jnp.uint32)[:, None, None]
    halves = (words[None, :, half : shape.spins * shape.halves : shape.halves] for half in range(shape.halves))
    return shape.halves / 2 - sum((part >> bits & 1).astype(jnp.int32) for part in halves).astype(jnp.float32)  # type: ignore[union-attr]


def longitudinal(words: Array, shape: Shape, replicas: int = REPLICAS) -> Array:
    return _spins(words ^ -(words & 1), shape, replicas)


def transverse(model: Model, words: Array, shape: Shape) -> Array:
    return _spins(words, shape, REPLICAS) * model.gauge[None, None]


def products(model: Model, spins: Array, shape: Shape) -> Array:
    """[..., bond]: SᶻSᶻ."""
    copies = shape.halves**2
    first, second = model.pairs[:, : shape.bonds * copies : copies] // shape.halves
    return spins[..., first] * spins[..., second]
