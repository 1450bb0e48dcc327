"""Heat bath for whole open world lines, which a weak field does not slow down.

A line is cut at its flips and at random times of rate c. Given the cuts it is a chain of segments, in which a
flip weighs Γ/c against none. Odds are passed forwards along it, and the bits are drawn backwards. The new line is
then accepted with probability exp(−Δ restraint).

Random numbers belong to times, and not to rows. So two lanes that share them soon have the same world lines wherever
their basins are alike, and the noise of those spectator spins cancels in the difference of their energies.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgap.samplers import xoshiro
from jaxgap.samplers.ising.integrate import cost_of_bit
from jaxgap.samplers.ising.lines import Lines, each
from jaxgap.samplers.ising.model import Model
from jaxgap.samplers.ising.moves.segment_move import over_sites, sites_at_once
from jaxgap.samplers.ising.rows import Rows, folded, over_rows
from jaxgap.samplers.ising.segments import Segments, rewrite, segment_rows
from jaxgap.samplers.ising.strings import END
from jaxgap.samplers.lanes import filling, largest, lookup, numbered, repeat, row, with_row, with_rows
from jaxgap.samplers.projector.lanes import Lanes, Place, Window

CERTAIN = 1e18  # odds; their square is within float32
POLARISED = 0.6  # a log-amplitude
SPARE_ROWS = 24  # for the many cuts of a weak field, so that a whole survey shares one compiled sweep


def ticks_at_one(line: Lines, stop: Array) -> Array:
    """[lane]: for how long one world line has bit 1 before `stop`. Blocks of rows are even, and spare ones hold END."""

    def signed(rows: Rows) -> Array:
        return (1 - 2 * (rows.numbers(len(line.times)) & 1)) * jnp.minimum(rows.of(line.times), stop[None])

    turned = -folded(jnp.add, signed, line.longest, jnp.zeros_like(line.bits))
    return jnp.where(line.bits == 1, stop - turned, turned)


def _cut(salt: Array, lines: Lines, site: Array, rate: Array) -> Segments:
    """Each cut's time gives the draw for the next, so the cuts do not depend on a lane's flips."""
    (_, slots, lanes), flips = lines.times.shape, lines.times.ravel()
    first, bits, mean_wait = site * (slots * lanes) + numbered((lanes,)), row(lines.bits, site), END / rate

    def after(time: Array) -> Array:
        wait = xoshiro.waiting_time(xoshiro.hashed(salt, time)[0])
        return jnp.minimum(time + 1 + jnp.minimum(wait * mean_wait, END).astype(jnp.int32), END)

    def step(carry: tuple) -> tuple[tuple, tuple[Array]]:
        _, passed, cuts, next_cut = carry
        next_flip = lookup(flips, first + passed * lanes)
        time = jnp.minimum(next_cut, next_flip)
        next_cut = jnp.where((next_cut <= next_flip) & (next_cut < END), after(next_cut), next_cut)
        carry = time, passed + ((time == next_flip) & (time < END)), cuts + (time < END), next_cut
        return carry, (time << 1 | (passed + bits) & 1,)

    zero, rows = jnp.zeros(lanes, jnp.int32), segment_rows(slots) + SPARE_ROWS
    (time, _, cuts, _), (entries,) = filling(
        lambda _, carry: largest(END - carry[0]) > 0,
        step,
        (zero - 1, zero, zero, after(zero - 1)),
        (jnp.full((rows, lanes), END << 1, jnp.int32),),
    )
    return Segments(entries, entries, jnp.minimum(cuts, rows - 1), (time < END).any())


def _odds(segments: Segments, actions: Array, trials: Array, flip_weights: Array) -> Array:
    """[row, lane]: the odds of bit 1 on each segment, given the left end and the segments up to it."""

    def step(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, before = carry
        odds = jnp.clip(before * jnp.exp(-row(table, index)), 1 / CERTAIN, CERTAIN)
        return with_row(table, index, odds), (flip_weights + odds) / (1 + flip_weights * odds)

    return repeat(segments.cuts + 1, step, (actions, jnp.exp(trials)))[0]


def _drawn_backwards(segments: Segments, odds: Array, trials: Array, flip_weights: Array, salt: Array) -> Array:
    """[row, lane]: whether each segment flips.

    A draw is finest near 0, so it comes from either end of the unit interval. A strongly polarised spin takes the other
    end, so that two lanes whose spins are opposite there become mirror images.
    """
    top, at_end, is_turned = largest(segments.cuts), jnp.exp(trials), trials > POLARISED

    def step(passed: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (table, after), index = carry, top - passed
        entry, inside = row(segments.entries, index), index < segments.cuts
        one = row(odds, index) * jnp.where(inside, jnp.where(after == 1, 1, flip_weights), at_end)
        zero = jnp.where(inside & (after == 1), flip_weights, 1)
        draw, side = xoshiro.hashed(salt, entry >> 1)
        side ^= is_turned
        bit = ((draw * (one + zero) <= 2 * jnp.where(side, zero, one)) ^ side).astype(jnp.int32)
        return with_row(table, index, bit ^ entry & 1), bit

    return repeat(top + 1, step, (jnp.zeros_like(segments.entries), jnp.zeros_like(segments.cuts)))[0]


def _accept(window: Window, place: Place, changes: Place, waits: Array) -> tuple[Place, Array]:
    """For some sites in turn, [site, lane], since the restraint ties them together."""

    def one(place: Place, own: tuple[Place, Array]) -> tuple[Place, Array]:
        moved = jax.tree.map(jnp.add, place, own[0])
        accepted = window.restraint(moved) - window.restraint(place) <= own[1]
        return jax.tree.map(lambda new, old: jnp.where(accepted, new, old), moved, place), accepted

    return lax.scan(one, place, (changes, waits))


def _replaced(lines: Lines, first: Array, new: Lines, accepted: Array) -> Lines:
    """With the `accepted` of the `new` lines, [site, lane], in place of those from the `first` site."""
    old = Lines._make(
        lax.dynamic_slice_in_dim(part, first, len(accepted), allow_negative_indices=False) for part in lines
    )

    def write(rows: Rows, times: Array) -> Array:
        shape, zero = (len(accepted), rows.size or times.shape[1], times.shape[2]), jnp.int32(0)
        corner = first, rows.first, zero
        fresh = lax.dynamic_slice(new.times, (zero, rows.first, zero), shape, allow_negative_indices=False)
        stale = lax.dynamic_slice(times, corner, shape, allow_negative_indices=False)
        kept = jnp.where(accepted[:, None], fresh, stale)
        return lax.dynamic_update_slice(times, kept, corner, allow_negative_indices=False)

    counts, bits = (jnp.where(accepted, *pair) for pair in ((new.counts, old.counts), (new.bits, old.bits)))
    rest = (
        with_rows(every, first, part) for every, part in zip(lines[1:], (counts, bits, counts.max(axis=1)), strict=True)
    )
    return Lines(over_rows(jnp.maximum(old.longest, new.longest).max(), write, lines.times), *rest)


def line_move(
    generator: xoshiro.Generator, model: Model, lanes: Lanes, window: Window, lines: Lines, place: Place
) -> tuple[xoshiro.Generator, Lines, Place, Array]:
    """Redraw every world line. The last value tells whether one filled up."""
    around, width, whole = model.neighbourhoods, sites_at_once(model), jnp.full_like(lanes.stream, END)
    assert around is not None

    def move_some(first: Array, carry: tuple) -> tuple:
        generator, lines, place, full = carry

        def propose(site: Array, generator: xoshiro.Generator) -> tuple:
            trials, log_ratio, weight = (row(part, site) for part in (lanes.trials, lanes.log_ratios, lanes.weights))
            flip_weights = row(model.fields, site) * lanes.driving / lanes.cuts
            generator, salt = xoshiro.next_word(generator)
            segments = _cut(salt, lines, site, lanes.cuts)
            generator, salt = xoshiro.next_word(generator)
            generator, wait = xoshiro.next_exponential(generator)
            odds = _odds(segments, cost_of_bit(around, lanes.action[None], lines, site, segments), trials, flip_weights)
            flipped = _drawn_backwards(segments, odds, trials + window.tilt * log_ratio, flip_weights, salt)
            new, filled = rewrite(segments, lines.times.shape[1], lambda index: row(flipped, index))
            old = jax.tree.map(lambda part: row(part, site), lines)
            rise = ((new.bits + new.counts & 1) - (old.bits + old.counts & 1)).astype(jnp.float32)
            longer = (ticks_at_one(new, whole) - ticks_at_one(old, whole)).astype(jnp.float32) / END
            return generator, new, Place(rise * log_ratio, rise * weight, longer * weight), wait, filled

        generator, new, changes, waits, filled = each(propose, first + numbered((width,)), generator)
        place, accepted = _accept(window, place, changes, waits)
        return generator, _replaced(lines, first, new, accepted), place, full | filled.any()

    return over_sites(model, move_some, (generator, lines, place, jnp.zeros((), bool)))
