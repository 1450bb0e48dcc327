"""Cutting a world line into segments, and rewriting it once some have been flipped.

Adding the constant Γ to each field, Γ(1 + σˣ), gives a constant site operator the weight of a
flip. A segment between two site operators can then be flipped with no change in their weights.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgap.compiling import is_wide
from jaxgap.samplers import xoshiro
from jaxgap.samplers.ising.lines import Lines
from jaxgap.samplers.ising.rows import Rows, folded, over_rows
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

    Given the flips they are a Poisson process, with mean `rate` in a slice. It has no memory, so
    a waiting time that a flip interrupts is simply drawn again.
    """
    (_, slots, lanes), flips = lines.times.shape, lines.times.ravel()
    rows, first = segment_rows(slots), site * (slots * lanes) + numbered((lanes,))
    bits = row(lines.bits, site)
    mean_wait = END / jnp.maximum(rate, 1e-20)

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
        ranks = lax.cumsum(jnp.where(index[:, None] < segments.cuts[None], bits ^ jnp.roll(bits, -1, 0), 0))
        counts = ranks[-1]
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
