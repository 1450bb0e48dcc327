"""Exact time integrals of terms, from the flips of their spins.

For a function g of some spins, which jumps by J at a flip at time f,

    ∫₀ᵗ g dτ = g(END) · t − Σ J · min(f, t).

These are integers, so a heavy term leaves no rounding error on the times when it is off.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgap.compiling import is_wide
from jaxgap.samplers.ising.lines import Lines
from jaxgap.samplers.ising.model import Neighbourhoods, SiteTerms
from jaxgap.samplers.ising.rows import Rows, folded, over_rows
from jaxgap.samplers.ising.segments import Segments
from jaxgap.samplers.ising.strings import END
from jaxgap.samplers.lanes import Carry, repeat, row

FEW_MEMBERS = 3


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


def _over_members(count: Array, most: int, step: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
    """For an accelerator a few steps are written out, so that they fuse. Those past `count` must change nothing."""
    if is_wide() and most <= FEW_MEMBERS:
        return functools.reduce(lambda carry, member: step(jnp.int32(member), carry), range(most), carry)
    return repeat(count, step, carry)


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

            others = _over_members(size - 1, len(g.sites) - 1, add_other, jnp.zeros_like(times))
            rise = g.at(others + 1) - g.at(others)
            jump = jnp.where((literal[None] + rows.numbers(len(times))) & 1 == 0, rise, -rise)
            return rows.into(jumps, jnp.where((times < END) & (member < size), jump, 0).astype(jumps.dtype), member)

        return carry[0] + ((literal + row(lines.counts, site)) & (member < size)), over_rows(flips, fill, carry[1])

    true, jumps = _over_members(size, len(g.sites), add_member, (jnp.zeros_like(lines.bits[0]), jumps))
    return g.at(true), jumps


def _integral(lines: Lines, g: Integrand, at_end: Array, jumps: Array, stops: Array) -> Array:
    """[stop, lane]: from the slice's start, in ticks."""

    def add_member(member: Array, total: Array) -> Array:
        site, flips, _ = g.literal(lines, member)

        def terms(rows: Rows) -> Array:
            jump = rows.of(jumps, member).astype(jnp.int32)
            return jump[:, None] * jnp.minimum(rows.of(lines.times, site)[:, None], stops[None])

        return folded(jnp.add, terms, flips, total)

    return at_end[None] * stops - _over_members(g.size, len(g.sites), add_member, jnp.zeros_like(stops))


def _blank_jumps(lines: Lines, members: int) -> Array:
    """An accelerator is held back by the bytes that it moves, and a CPU by converting them."""
    return jnp.zeros((members, *lines.times.shape[1:]), jnp.int8 if is_wide() else jnp.int32)


def violated_ticks(lines: Lines, term: SiteTerms, stops: Array) -> Array:
    """[stop, lane]: for how long one term costs its weight, from the slice's start to each of a few stops."""
    g = Integrand(term.sites, term.negated, term.penalised, jnp.uint32(0))
    return _integral(lines, g, *_jumps(lines, g, _blank_jumps(lines, len(term.sites))), stops)


def cost_of_bit(around: Neighbourhoods, scale: Array, lines: Lines, site: Array, segments: Segments) -> Array:
    """[row, lane]: E(bit = 1) − E(bit = 0) of one site, integrated over each of its segments.

    `scale` is the action of a unit weight over a whole slice.
    """
    first, count = row(around.firsts.ravel(), site), row(around.counts.ravel(), site)
    in_use = segments.cuts.max() + 1

    def add_term(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        *parts, weight = (row(part, first + index) for part in around[2:])
        g, weight = Integrand(*parts), jnp.where(index < count, weight * scale * (1 / END), 0)
        at_end, jumps = _jumps(lines, g, carry[1])

        def add(rows: Rows, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            costs, before = carry
            ticks = _integral(lines, g, at_end, jumps, rows.of(segments.entries) >> 1)
            lengths = ticks - jnp.concatenate([before, ticks[:-1]])
            return rows.into(costs, rows.of(costs) + weight * lengths.astype(jnp.float32)), ticks[-1:]

        return over_rows(in_use, add, (carry[0], jnp.zeros_like(at_end)[None]))[0], jumps

    start = jnp.zeros(segments.entries.shape, jnp.float32), _blank_jumps(lines, around.others.shape[1])
    return repeat(count, add_term, start)[0]
