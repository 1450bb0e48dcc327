"""Cutting world lines into segments, and rewriting the strings once some have been flipped.

Adding the constant Γ to each field, Γ(1 + σˣ), gives a constant site operator the weight of a
flip. A segment between two site operators can then be flipped with no change in their weights.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgap.sse import xoshiro
from jaxgap.sse.lanes import largest, lookup, numbered, repeat, row, spread, store, with_row
from jaxgap.sse.strings import END, Strings


class Segments(NamedTuple):
    """Row r is the segment that ends at a string's r-th site operator, or at the slice's end.

    Strings are numbered along one axis, by site, chain and slice: XLA vectorises only the last axis.
    """

    entries: Array  # [row, string]: 2 · (end time) + (the segment's bit)
    draws: Array  # [row, string]: a uniform number for each segment
    cuts: Array  # [string]: the number of site operators, and so the last row
    full: Array

    @property
    def ends(self) -> Array:
        return self.entries >> 1

    @property
    def bits(self) -> Array:
        return self.entries & 1

    def last(self, rows: Array) -> Array:
        """Each string's last row of `rows`."""
        return lookup(rows.ravel(), self.cuts * self.cuts.size + numbered(self.cuts.shape))


def segment_rows(slots: int) -> int:
    """Room for the flips and the constant operators, whose number fluctuates less."""
    return slots * 3 // 2


def cut(generator: xoshiro.Generator, strings: Strings, rates: Array) -> tuple[xoshiro.Generator, Segments]:
    """The diagonal update: draw all constant site operators afresh, between the flips.

    Given the flips they are a Poisson process, with mean `rates[site]` in a slice. It has no
    memory, so a waiting time that a flip interrupts is simply drawn again.
    """
    shape, rows = (strings.counts.size,), segment_rows(strings.slots)
    flips = strings.flips.ravel()
    mean_wait = spread(END / jnp.maximum(rates, 1e-20), strings.counts.size)

    def unfinished(carry: tuple) -> Array:
        index, time = carry[:2]
        return (index < rows) & (largest(END - time) > 0)

    def step(carry: tuple) -> tuple:
        index, time, address, generator, entries, draws = carry
        generator, wait = xoshiro.next_uniform(generator)
        generator, draw = xoshiro.next_uniform(generator)
        wait = jnp.minimum(-jnp.log1p(-wait) * mean_wait, END).astype(jnp.int32)
        next_flip = lookup(flips, address)
        time = jnp.minimum(time + 1 + wait, next_flip)
        entries = with_row(entries, index, time << 1 | (address + parity) & 1)
        address = address + ((time == next_flip) & (time < END))
        return index + 1, time, address, generator, entries, with_row(draws, index, draw)

    first = numbered(shape) * strings.slots
    parity = strings.bits.ravel() - first
    blank = jnp.full((rows, *shape), END << 1, jnp.int32), jnp.ones((rows, *shape), jnp.float32)
    start = (jnp.int32(0), jnp.full(shape, -1, jnp.int32), first, generator, *blank)
    _, time, _, generator, entries, draws = lax.while_loop(unfinished, step, start)
    entries = entries.at[-1].max(END << 1)  # keeps later loops in range when the rows ran out
    cuts = (entries < END << 1).sum(axis=0, dtype=jnp.int32)
    return generator, Segments(entries, draws, cuts, (time < END).any())


def continued_slice(segments: Segments, slices: int) -> Array:
    """For each string, the flat index of the string whose last segment its first one continues.

    That is the nearest earlier slice with a cut, around the circle. A world line with no cut
    at all is one segment, which its first slice owns.
    """
    cuts = segments.cuts.reshape(-1, slices)
    own = jnp.arange(slices, dtype=jnp.int32)
    latest = lax.cummax(jnp.where(cuts > 0, own[None], -1), axis=1)
    earlier = jnp.roll(latest, 1, axis=1)
    earlier = jnp.where(earlier < 0, jnp.maximum(latest[..., -1:], 0), earlier)
    return (numbered(cuts.shape) - own[None] + earlier).ravel()


def rewrite(strings: Strings, segments: Segments, flipped: Array) -> Strings:
    """The strings after the segments marked in `flipped` have flipped."""
    bits = segments.bits ^ flipped
    first = numbered(segments.cuts.shape) * strings.slots
    last = first + strings.slots - 1

    def step(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        # Every cut is written, and the next one overwrites it unless the bit changes there.
        flips, address = carry
        flips = store(flips, jnp.minimum(address, last), row(segments.entries, index) >> 1)
        return flips, address + ((row(bits, index) != row(bits, index + 1)) & (index < segments.cuts))

    empty = jnp.full(strings.flips.size, END, jnp.int32)
    flips, address = repeat(segments.cuts, step, (empty, first))
    address, full = jnp.minimum(address, last), (address > last).any()
    flips = store(flips, address, jnp.full_like(address, END)).reshape(strings.flips.shape)
    counts, bits = (address - first).reshape(strings.counts.shape), bits[0].reshape(strings.bits.shape)
    return Strings(flips, counts, bits, strings.full | segments.full | full)
