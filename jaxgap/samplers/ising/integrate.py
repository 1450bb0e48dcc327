"""Exact time integrals of terms, from the flips of their spins.

For a function g of some spins, which jumps by J at a flip at time f,

    ∫₀ᵗ g dτ = g(END) · t − Σ J · min(f, t).

These are integers, so a heavy term leaves no rounding error on the times when it is off.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgap.compiling import is_wide
from jaxgap.samplers.ising.lines import Lines
from jaxgap.samplers.ising.model import Neighbourhoods, SiteTerms
from jaxgap.samplers.ising.rows import Rows, folded, over_first_axis, over_rows
from jaxgap.samplers.ising.segments import Segments
from jaxgap.samplers.ising.strings import END
from jaxgap.samplers.lanes import lookup, numbered, repeat, row

FEW_MEMBERS = 3  # whose steps an accelerator gets written out, so that they fuse


class Integrand(NamedTuple):
    """With n true literals, g is bit n of `plus` less bit n of `minus`."""

    sites: Array  # [member]; −1 pads
    negated: Array
    plus: Array
    minus: Array

    @property
    def size(self) -> Array:
        return (self.sites >= 0).sum(dtype=jnp.int32)

    def at(self, true: Array) -> Array:
        plus, minus = (lax.shift_right_logical(mask.astype(jnp.int32), true) & 1 for mask in (self.plus, self.minus))
        return plus - minus

    def literal(self, lines: Lines, member: Array) -> tuple[Array, Array, Array]:
        """A member's site, its largest number of flips, and its literal at the start of each lane."""
        site = row(self.sites, member)
        return site, row(lines.longest, site), row(lines.bits, site) ^ (self.negated.astype(jnp.int32) >> member & 1)


def _jumps(lines: Lines, g: Integrand, jumps: Array) -> tuple[Array, Array]:
    """g(END), and `jumps`, [member, row, lane], filled in as far as `_integral` reads it."""
    size = g.size

    def add_member(member: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        site, flips, literal = g.literal(lines, member)

        def fill(rows: Rows, jumps: Array) -> Array:
            times = rows.of(lines.times, site)

            def add_other(index: Array, true: Array) -> Array:
                later = (index >= member).astype(jnp.int32)
                other, count, start = g.literal(lines, index + later)
                before = times - later  # of two flips at one tick, the earlier member's comes first

                def margins(theirs: Rows) -> Array:
                    return before[None] - theirs.of(lines.times, other)[:, None]

                # The sign bit counts the later rows, and whole blocks have an even number in all.
                signs = folded(jnp.bitwise_xor, margins, count, jnp.zeros_like(times))
                return true + (((signs >> 31) ^ start[None]) & (index + 1 < size))

            others = repeat(size - 1, add_other, jnp.zeros_like(times))
            rise = g.at(others + 1) - g.at(others)
            jump = jnp.where((literal[None] + rows.numbers(len(times))) & 1 == 0, rise, -rise)
            return rows.into(jumps, jnp.where((times < END) & (member < size), jump, 0), member)

        return carry[0] + ((literal + row(lines.counts, site)) & (member < size)), over_rows(flips, fill, carry[1])

    true, jumps = repeat(size, add_member, (jnp.zeros_like(lines.bits[0]), jumps))
    return g.at(true), jumps


def _integral(lines: Lines, g: Integrand, at_end: Array, jumps: Array, stops: Array) -> Array:
    """[stop, lane]: from the slice's start, in ticks."""

    def add_member(member: Array, total: Array) -> Array:
        site, flips, _ = g.literal(lines, member)

        def terms(rows: Rows) -> Array:
            return rows.of(jumps, member)[:, None] * jnp.minimum(rows.of(lines.times, site)[:, None], stops[None])

        return folded(jnp.add, terms, flips, total)

    return at_end[None] * stops - repeat(g.size, add_member, jnp.zeros_like(stops))


def _lengths(lines: Lines, g: Integrand, stops: Array) -> Array:
    """[stop, lane]: the ticks since the stop before. For an accelerator, with all members and rows at once."""
    most, sites, used = len(g.sites), jnp.maximum(g.sites, 0), (g.sites >= 0)[:, None]
    members, times = numbered((most,)), lookup(lines.times, sites)
    starts = (lookup(lines.bits, sites) ^ (g.negated.astype(jnp.int32) >> members[:, None] & 1)) & used

    def add_other(index: Array, true: Array) -> Array:
        others = index + (index >= members)
        earlier = (others < members)[None, :, None, None]  # of two flips at one tick, the earlier member's comes first
        theirs = lookup(lines.times, lookup(sites, others)).swapaxes(0, 1)[:, :, None]
        passed = over_first_axis(jnp.bitwise_xor, jnp.where(earlier, theirs <= times[None], theirs < times[None]))
        return true + ((passed ^ lookup(starts, others)[:, None]) & lookup(used, others)[:, None])

    others = lax.fori_loop(0, most - 1, add_other, jnp.zeros_like(times), unroll=most <= FEW_MEMBERS)
    rise, is_on = g.at(others + 1) - g.at(others), (starts[:, None] + numbered((times.shape[1], 1))[None]) & 1
    jumps = (jnp.where((times < END) & used[:, None], 1 - 2 * is_on, 0) * rise).astype(jnp.int8)
    at_end = g.at(((starts + lookup(lines.counts, sites)) & used).sum(axis=0))
    before, flips = jnp.pad(stops[:-1], ((1, 0), (0, 0))), times.reshape(-1, 1, stops.shape[1])
    within = jumps.reshape(flips.shape) * (jnp.minimum(flips, stops[None]) - jnp.minimum(flips, before[None]))
    return at_end[None] * (stops - before) - over_first_axis(jnp.add, within)


def _blank_jumps(lines: Lines, members: int) -> Array:
    return jnp.zeros((members, *lines.times.shape[1:]), jnp.int32)


def violated_ticks(lines: Lines, term: SiteTerms, stops: Array) -> Array:
    """[stop, lane]: for how long one term costs its weight, from the slice's start to each of a few stops."""
    g = Integrand(term.sites, term.negated, term.penalised, jnp.uint32(0))
    if is_wide():
        return _lengths(lines, g, stops).cumsum(axis=0)
    return _integral(lines, g, *_jumps(lines, g, _blank_jumps(lines, len(term.sites))), stops)


def cost_of_bit(around: Neighbourhoods, scale: Array, lines: Lines, site: Array, segments: Segments) -> Array:
    """[row, lane]: E(bit = 1) − E(bit = 0) of one site, integrated over each of its segments.

    `scale` is the action of a unit weight over a whole slice.
    """
    first, count = row(around.firsts.ravel(), site), row(around.counts.ravel(), site)
    in_use = segments.cuts.max() + 1

    def term(index: Array) -> tuple[Integrand, Array]:
        *parts, weight = (row(part, first + index) for part in around[2:])
        return Integrand(*parts), jnp.where(index < count, weight * scale * (1 / END), 0)

    def add_at_once(ends: Array, index: Array, costs: Array) -> Array:
        g, weight = term(index)
        return costs + weight * _lengths(lines, g, ends).astype(jnp.float32)

    def add_term(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        g, weight = term(index)
        at_end, jumps = _jumps(lines, g, carry[1])

        def add(rows: Rows, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            costs, before = carry
            ticks = _integral(lines, g, at_end, jumps, rows.of(segments.entries) >> 1)
            lengths = ticks - jnp.concatenate([before, ticks[:-1]])
            return rows.into(costs, rows.of(costs) + weight * lengths.astype(jnp.float32)), ticks[-1:]

        return over_rows(in_use, add, (carry[0], jnp.zeros_like(at_end)[None]))[0], jumps

    costs = jnp.zeros(segments.entries.shape, jnp.float32)
    if is_wide():
        return repeat(count, partial(add_at_once, segments.ends), costs)
    return repeat(count, add_term, (costs, _blank_jumps(lines, around.others.shape[1])))[0]
