"""Stretching imaginary time on one side of a pivot and shrinking it on the other, which carries an instanton whole.

The pivot is uniform on a span that depends on the window alone. A side with n flips and the action S, when scaled by
r, gains the weight rⁿ·exp(−(r − 1)·S), so one pass over the path gives the weight of every stretch. The pivot is
reflected about its likeliest place, which goes further than a fresh draw would.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgap.samplers import xoshiro
from jaxgap.samplers.ising.lines import Lines
from jaxgap.samplers.ising.rows import Rows, over_rows
from jaxgap.samplers.ising.strings import END
from jaxgap.samplers.projector.lanes import Place, Window

NEWTON_STEPS = 5
EDGE = 1 / 64  # of β: the nearest that a pivot comes to an end


class Sides(NamedTuple):
    """Sums before the pivot and after it, each [side, lane]."""

    flips: Array
    action: Array
    time: Array  # their parts of `Place.time`


def _span(window: Window) -> tuple[Array, Array]:
    reach = 3 / jnp.maximum(window.late_stiffness, 1)
    return jnp.maximum(1 - window.time - reach, EDGE), jnp.minimum(1 - window.time + reach, 1 - EDGE)


def drawn_pivot(generator: xoshiro.Generator, window: Window) -> tuple[xoshiro.Generator, Array]:
    """In ticks."""
    (generator, draw), (low, high) = xoshiro.next_uniform(generator), _span(window)
    return generator, ((low + (high - low) * draw) * END).astype(jnp.int32)


def stretch_move(
    generator: xoshiro.Generator, window: Window, pivot: Array, sides: Sides, lines: Lines, place: Place, allowed: Array
) -> tuple[xoshiro.Generator, Lines, Place]:
    (low, high), start, flips = _span(window), pivot.astype(jnp.float32) / END, sides.flips.astype(jnp.float32)
    pressure, drag = (part[0] / start - part[1] / (1 - start) for part in (sides.action, sides.time))

    def place_at(where: Array) -> Place:
        return place._replace(time=place.time + (where - start) * drag)

    def cost(where: Array) -> Array:
        gain = flips[0] * jnp.log1p((where - start) / start) + flips[1] * jnp.log1p((start - where) / (1 - start))
        return pressure * (where - start) - gain + window.restraint(place_at(where))

    def newton(_: Array, where: Array) -> Array:
        stiffness = window.stiffness(there := place_at(where)) ** 2
        slope = pressure - flips[0] / where + flips[1] / (1 - where) + stiffness * (there.time - window.time) * drag
        curvature = (flips[0] + 1) / where**2 + (flips[1] + 1) / (1 - where) ** 2 + stiffness * drag**2
        return jnp.clip(where - slope / curvature, low, high)

    # The search for the mode starts from the window, so that the move back finds the same one.
    tried = 2 * lax.fori_loop(0, NEWTON_STEPS, newton, (low + high) / 2) - start
    generator, wait = xoshiro.next_exponential(generator)
    end = jnp.where(allowed & (low < tried) & (tried < high) & (cost(tried) - cost(start) < wait), tried, start)
    before, after, there = (end - start) / start, (start - end) / (1 - start), place_at(end)

    def shifted(rows: Rows, times: Array) -> Array:
        own = lax.dynamic_slice_in_dim(times, rows.first, rows.size or times.shape[1], 1, allow_negative_indices=False)
        by = jnp.where(own < pivot, own.astype(jnp.float32) * before, (own - END).astype(jnp.float32) * after)
        own = jnp.where(own < END, jnp.clip(own + by.astype(jnp.int32), 0, END - 1), END)
        return lax.dynamic_update_slice_in_dim(times, own, rows.first, 1, allow_negative_indices=False)

    return generator, lines._replace(times=over_rows(lines.longest.max(), shifted, lines.times)), there
