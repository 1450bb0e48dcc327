"""The strings as the moves see them, with chains and slices along one last axis of lanes."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgap.compiling import is_wide
from jaxgap.samplers.ising.rows import BLOCK, Rows, over_rows
from jaxgap.samplers.ising.strings import END, Strings, grow
from jaxgap.samplers.lanes import largest, lookup, numbered
from jaxgap.samplers.xoshiro import Generator

TILE_LANES = 64  # enough to repay a loop's step, and few enough for a core's cache

Carry = TypeVar("Carry")


class Lines(NamedTuple):
    """The world lines of some sites, or with no first axis of one."""

    times: Array  # [site, row, lane]: `Strings.flips`
    counts: Array  # [site, lane]
    bits: Array  # [site, lane]
    longest: Array  # [site]: the largest count


def _in_tile(part: Array, first: Array, chains: int) -> Array:
    return lax.dynamic_slice_in_dim(part, first, chains, 1, allow_negative_indices=False).reshape(len(part), -1)


def in_whole_blocks(strings: Strings) -> Strings:
    return grow(strings, strings.slots + -strings.slots % BLOCK) if strings.slots % BLOCK else strings


def lines_of(strings: Strings, first: Array, chains: int) -> Lines:
    """Those of `chains` chains, from the `first`. The slots must be whole blocks."""
    counts, bits = _in_tile(strings.counts, first, chains), _in_tile(strings.bits, first, chains)
    (sites, lanes), zero, longest = counts.shape, jnp.int32(0), counts.max(axis=1)

    def copy(rows: Rows, times: Array) -> Array:
        shape = (sites, chains, strings.slices, rows.size or strings.slots)
        part = lax.dynamic_slice(strings.flips, (zero, first, zero, rows.first), shape, allow_negative_indices=False)
        part = part.reshape(sites, lanes, -1).swapaxes(1, 2)
        return lax.dynamic_update_slice_in_dim(times, part, rows.first, 1, allow_negative_indices=False)

    times = over_rows(longest.max(), copy, jnp.full((sites, strings.slots, lanes), END, jnp.int32))
    return Lines(times, counts, bits, longest)


def with_lines(strings: Strings, first: Array, lines: Lines, full: Array) -> Strings:
    shape, zero = (len(lines.counts), lines.counts.shape[1] // strings.slices, strings.slices), jnp.int32(0)

    def copy(rows: Rows, flips: Array) -> Array:
        part = lax.dynamic_slice_in_dim(
            lines.times, rows.first, rows.size or strings.slots, 1, allow_negative_indices=False
        )
        part = part.swapaxes(1, 2).reshape(*shape, -1)
        return lax.dynamic_update_slice(flips, part, (zero, first, zero, rows.first), allow_negative_indices=False)

    changed = jnp.maximum(lines.longest.max(), _in_tile(strings.counts, first, shape[1]).max())
    counts, bits = (
        lax.dynamic_update_slice_in_dim(whole, part.reshape(shape), first, 1, allow_negative_indices=False)
        for whole, part in ((strings.counts, lines.counts), (strings.bits, lines.bits))
    )
    return Strings(over_rows(changed, copy, strings.flips), counts, bits, strings.full | full)


def tile_chains(strings: Strings) -> int:
    _, chains, slices = strings.counts.shape
    tiles = 1 if is_wide() else -(-chains // max(TILE_LANES // slices, 1))
    return -(-chains // tiles)


def over_tiles(strings: Strings, size: int, step: Callable[[Array, Lines, Carry], Carry], carry: Carry) -> Carry:
    """Call `step` with each tile's first chain and its lines. The last tile may overlap the one before."""
    chains = strings.counts.shape[1]

    def one(tile: Array, carry: Carry) -> Carry:
        first = lax.min(tile * size, jnp.int32(chains - size))
        return step(first, lines_of(strings, first, size), carry)

    return lax.fori_loop(jnp.int32(0), jnp.int32(-(-chains // size)), one, carry)


def neighbouring_slice(lanes: int, slices: int, step: int | Array) -> Array:
    """[lane]: the lane that lies `step` ≥ 0 slices later in the same chain, around the circle."""
    lane = numbered((lanes,))
    own = lax.rem(lane, jnp.int32(slices))
    return lane - own + lax.rem(own + step, jnp.int32(slices))


def summed_along(values: Array, passes: Array, onward: Array) -> Array:
    """[lane]: values[l] + passes[l] · result[onward[l]], by doubling. Some lane of each circle must not pass."""

    def double(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        values, passes, onward = carry
        further = jnp.where(passes, lookup(values, onward), 0)
        return values + further, passes & lookup(passes, onward), lookup(onward, onward)

    return lax.while_loop(lambda carry: largest(carry[1]), double, (values, passes, onward))[0]


def each(update: Callable[..., Carry], *items: object) -> Carry:
    """`update` for every item along the first axes: all at once, or on a CPU in turn."""
    if len(jax.tree.leaves(items)[0]) == 1:
        return jax.tree.map(lambda x: x[None], update(*jax.tree.map(lambda x: x[0], items)))
    return jax.vmap(update)(*items) if is_wide() else lax.map(lambda item: update(*item), items)


def summed(part: Callable[[Any], tuple[Any, Any]], items: Any) -> tuple[Any, Any]:
    """The sum of `part`'s first values over the items, and its second values stacked."""
    if is_wide():
        sums, kept = jax.vmap(part)(items)
        return jax.tree.map(lambda x: x.sum(axis=0), sums), kept

    def add(total: Any, item: Any) -> tuple[Any, Any]:
        sums, kept = part(item)
        return jax.tree.map(jnp.add, total, sums), kept

    shapes = jax.eval_shape(part, jax.tree.map(lambda x: x[0], items))[0]
    return lax.scan(add, jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes), items)


def each_drawing(
    update: Callable[..., tuple[Generator, Any]], generator: Generator, *items: Array
) -> tuple[Generator, Any]:
    """`each`, with a generator that is [item, lane]; or on a CPU [1, lane], which the items pass on."""
    if is_wide():
        return jax.vmap(update)(generator, *items)
    generator, results = lax.scan(lambda own, item: update(own, *item), jax.tree.map(lambda x: x[0], generator), items)
    return jax.tree.map(lambda x: x[None], generator), results
