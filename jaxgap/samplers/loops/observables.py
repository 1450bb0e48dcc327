"""One chain's spins and bond operators on a grid of times.

Every bit of a word is another flip of all loops, so a correlator is averaged over `REPLICAS` of them: that is the
improved estimator, in which two points contribute only if they lie on one cluster. Without frozen graphs
⟨SˣSˣ⟩ is ¼ on one loop and 0 otherwise, so the loops' own signs stand for Sˣ.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgap.compiling import is_wide
from jaxgap.samplers.loops.stepping import Tables, Writes, read, stepwise
from jaxgap.samplers.loops.strings import END, Grid, String
from jaxgap.samplers.loops.vertices import Model, Shape

REPLICAS = 16

Words = tuple[Array, ...]  # [row, spin], for each half of a spin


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


def on_grid(model: Model, string: String, shape: Shape, grid: Grid, bins: int) -> tuple[Words, Array]:
    """The words, and the vertices in bins around evenly spaced times, [bin, bond]."""
    sites, bonds, width = shape.sites, shape.bonds, END // bins

    rows = grid.row_after(string.times) * sites
    firsts, seconds = (rows + ends for ends in model.sites_of(string.vertices))
    cells = ((string.times + width // 2 & END - 1) // width) * bonds + string.vertices // (4 * shape.halves**2)

    def look(slot: Array, tables: Tables) -> tuple:
        first, second, cell, change = (read(values, slot) for values in (firsts, seconds, cells, string.changes))
        changes = [(point, read(tables["changes"], point) ^ change) for point in (first, second)]
        return changes, [(cell, read(tables["counts"], cell) + 1)]

    def act(slot: Array, seen: tuple) -> tuple[Array, Writes]:
        return slot + 1, {"changes": seen[0], "counts": seen[1]}

    _, tables = stepwise(
        lambda slot: slot < string.length - shape.symmetrisers,
        look,
        act,
        jnp.int32(0),
        changes=jnp.zeros(grid.rows * sites + 1, jnp.uint32),
        counts=jnp.zeros(bins * bonds + 1, jnp.int32),
    )
    changes = tables["changes"][:-1].reshape(grid.rows, sites)
    words = lax.scan(lambda words, row: (words ^ row,) * 2, string.words, changes)[1]
    halves = tuple(words[:, half : shape.spins * shape.halves : shape.halves] for half in range(shape.halves))
    return halves, tables["counts"][:-1].reshape(bins, bonds)


def _spins(words: Words, replica: Array) -> Array:
    down = reduce(jnp.add, (half >> replica & 1 for half in words))
    return len(words) / 2 - down.astype(jnp.int32).astype(jnp.float32)


def longitudinal(words: Words, replica: Array) -> Array:
    """[row, spin]"""
    return _spins(tuple(half ^ -(half & 1) for half in words), replica)


def transverse(model: Model, words: Words, replica: Array) -> Array:
    return _spins(words, replica) * model.gauge[None]


def over_replicas(function: Callable[[Array], Any]) -> Any:
    """A CPU takes one at a time, which is four times faster there."""
    replicas = jnp.arange(1, 1 + REPLICAS, dtype=jnp.uint32)
    return jax.vmap(function)(replicas) if is_wide() else lax.map(function, replicas)


def products(model: Model, spins: Array, shape: Shape) -> Array:
    """[..., bond]: SᶻSᶻ."""
    copies = shape.halves**2
    first, second = model.pairs[:, : shape.bonds * copies : copies] // shape.halves
    return spins[..., first] * spins[..., second]
