"""Cutting a world line into segments, and rewriting it once some have been flipped.

Adding the constant Γ to each field, Γ(1 + σˣ), gives a constant site operator the weight of a
flip. A segment between two site operators can then be flipped with no change in their weights.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgap.compiling import is_wide
from jaxgap.samplers import xoshiro
from jaxgap.samplers.ising.lines import Lines
from jaxgap.samplers.ising.rows import FEW_ROWS, Rows, folded, over_first_axis, over_rows
from jaxgap.samplers.ising.strings import END
from jaxgap.samplers.lanes import filling, largest, lookup, numbered, repeat, row, with_row


class Segments(NamedTuple):
    """Row r is the segment that ends at a string's r-th site operator, or at the slice's end."""

    entries: Array  # [row, lane]: 2 · (end time) + (the segment's bit)
    draws: Array  # [row, lane]: a uniform number for each segment
    cuts: Array  # [lane]: the number of site operators, and so the last row
    full: Array

    @property
    def ends(self) -> Array:
        return self.entries >> 1

    @property
    def bits(self) -> Array:
        return self.entries & 1

    def last(self, rows: Array) -> Array:
        """Each lane's last row of `rows`."""
        return lookup(rows.ravel(), self.cuts * self.cuts.size + numbered(self.cuts.shape))


def segment_rows(slots: int) -> int:
    """Room for the flips and the constant operators, whose number fluctuates less."""
    return 8 * math.ceil(1.5 * slots / 8)


def cut(generator: xoshiro.Generator, lines: Lines, site: Array, rate: Array) -> tuple[xoshiro.Generator, Segments]:
    """The diagonal update: draw all constant site operators afresh, between the flips.

    Given the flips they are a Poisson process, with mean `rate` in a slice.
    """
    return (_cut_at_once if is_wide() else _cut_in_order)(generator, lines, site, END / jnp.maximum(rate, 1e-20))


def _cut_at_once(
    generator: xoshiro.Generator, lines: Lines, site: Array, mean_wait: Array
) -> tuple[xoshiro.Generator, Segments]:
    """With no loop. The r-th of two sorted lists is the least, over k, of the later of flip k and constant r − k."""
    flips, counts, bits = (row(part, site) for part in lines[:3])
    index, passed = np.arange(rows := segment_rows(len(flips))), np.arange(len(flips))[:, None]
    generator, salt = xoshiro.next_word(generator)
    draws, waits = (xoshiro.hashed(salt[None], jnp.asarray(2 * index[:, None] + n))[0] for n in (0, 1))
    waits = jnp.minimum(xoshiro.waiting_time(waits) * mean_wait, END - 1).astype(jnp.int32) + 1
    earlier = jnp.where((index[:, None] <= index)[..., None], waits[:, None], 0)
    constants = functools.reduce(lambda a, b: jnp.minimum(a + b, END), earlier)
    parity = (passed + bits[None]) & 1
    by_flip = jnp.where(passed > 0, jnp.roll(flips, 1, 0) << 1 | parity ^ 1, 0)
    by_constant = lookup(constants, jnp.maximum(index - passed, 0)) << 1 | parity[:, None]
    entries = jnp.maximum(by_flip[:, None], jnp.where((index >= passed)[..., None], by_constant, 0)).min(axis=0)
    # The last row ends the slice even when the rows ran out, which keeps later loops in range.
    is_cut = (entries < END << 1) & (index < rows - 1)[:, None]
    entries, cuts = jnp.where(is_cut, entries, END << 1 | (counts + bits)[None] & 1), is_cut.sum(axis=0)
    return generator, Segments(entries, draws, cuts, (cuts == rows - 1).any())


def _cut_in_order(
    generator: xoshiro.Generator, lines: Lines, site: Array, mean_wait: Array
) -> tuple[xoshiro.Generator, Segments]:
    """The process has no memory, so a waiting time that a flip interrupts is simply drawn again."""
    (_, slots, lanes), flips = lines.times.shape, lines.times.ravel()
    rows, first = segment_rows(slots), site * (slots * lanes) + numbered((lanes,))
    bits = row(lines.bits, site)

    def step(carry: tuple) -> tuple[tuple, tuple[Array, Array]]:
        time, passed, cuts, generator = carry
        generator, wait = xoshiro.next_exponential(generator)
        generator, draw = xoshiro.next_uniform(generator)
        next_flip = lookup(flips, first + passed * lanes)
        time = jnp.minimum(time + 1 + jnp.minimum(wait * mean_wait, END).astype(jnp.int32), next_flip)
        carry = time, passed + ((time == next_flip) & (time < END)), cuts + (time < END), generator
        return carry, (time << 1 | (passed + bits) & 1, draw)

    zero = jnp.zeros(lanes, jnp.int32)
    blank = jnp.full((rows, lanes), END << 1, jnp.int32), jnp.ones((rows, lanes), jnp.float32)
    (time, _, cuts, generator), (entries, draws) = filling(
        lambda _, carry: largest(END - carry[0]) > 0, step, (zero - 1, zero, zero, generator), blank
    )
    # This keeps later loops in range when the rows ran out.
    entries = with_row(entries, jnp.int32(rows - 1), jnp.maximum(entries[-1], END << 1))
    return generator, Segments(entries, draws, jnp.minimum(cuts, rows - 1), (time < END).any())


def rewrite(segments: Segments, slots: int, flipped: Callable[[Array], Array]) -> tuple[Lines, Array]:
    """The world line after the segments marked by `flipped(row)` have flipped, and whether it is full."""

    def bit(index: Array) -> Array:
        return row(segments.entries, index) & 1 ^ flipped(index)

    def step(index: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, counts, ranks = carry
        after = bit(index + 1)
        counts = counts + jnp.where(index < segments.cuts, before ^ after, 0)
        return after, counts, with_row(ranks, index, counts)

    first, cuts = bit(jnp.int32(0)), segments.cuts.max()
    if is_wide():
        index = numbered((len(segments.entries),))
        bits = jax.vmap(bit)(index)
        changes = jnp.where(index[:, None] < segments.cuts[None], bits ^ jnp.roll(bits, -1, 0), 0).astype(jnp.int8)
        earlier = jnp.where((index[:, None] <= index[None])[..., None], changes[:, None], 0)
        ranks = over_first_axis(jnp.add, earlier) if len(index) <= FEW_ROWS else changes.cumsum(0, jnp.int32)
        counts = ranks[-1].astype(jnp.int32)
    else:
        _, counts, ranks = repeat(cuts, step, (first, jnp.zeros_like(first), jnp.zeros_like(segments.entries)))
    most = counts.max()

    def fill(rows: Rows, times: Array) -> Array:
        slot = rows.numbers(slots)

        def candidates(cuts: Rows) -> Array:
            # Flip k is at the earliest cut by which there have been more than k.
            return jnp.where(cuts.of(ranks)[:, None] > slot[None], cuts.of(segments.entries)[:, None], END << 1)

        found = folded(jnp.minimum, candidates, cuts, jnp.full((len(slot), len(first)), END << 1, jnp.int32))
        return rows.into(times, jnp.where(slot < slots - 1, found >> 1, END))

    times = over_rows(jnp.minimum(most, slots), fill, jnp.full((slots, len(first)), END, jnp.int32))
    line = Lines(times, jnp.minimum(counts, slots - 1), first, jnp.minimum(most, slots - 1))
    return line, segments.full | (most >= slots)
