"""Stretching imaginary time on one side of a pivot and shrinking it on the other, which carries an instanton whole.

The pivot is uniform on a span that depends on the window alone. A side with n flips and the action S, when scaled by
r, gains the weight rⁿ·exp(−(r − 1)·S), so a few Metropolis steps need only one pass over the path.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgap.samplers import xoshiro
from jaxgap.samplers.ising.lines import Lines
from jaxgap.samplers.ising.rows import Rows, over_rows
from jaxgap.samplers.ising.strings import END
from jaxgap.samplers.projector.lanes import Place, Window

STEPS = 6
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
    middle = (low + high) / 2
    reach = 4 * lax.rsqrt((flips[0] + 1) / middle**2 + (flips[1] + 1) / (1 - middle) ** 2 + window.late_stiffness**2)

    def moved(shift: Array) -> tuple[Array, Array, Place]:
        before, after = shift / start, -shift / (1 - start)
        return before, after, place._replace(time=place.time + before * sides.time[0] + after * sides.time[1])

    def step(_: Array, carry: tuple) -> tuple:
        generator, shift, cost = carry
        generator, draw = xoshiro.next_uniform(generator)
        generator, wait = xoshiro.next_exponential(generator)
        tried = shift + reach * (2 * draw - 1)
        before, after, there = moved(tried)
        gain = flips[0] * jnp.log1p(before) + flips[1] * jnp.log1p(after)
        new = before * sides.action[0] + after * sides.action[1] - gain + window.restraint(there)
        accepted = allowed & (low < start + tried) & (start + tried < high) & (new - cost < wait)
        return generator, jnp.where(accepted, tried, shift), jnp.where(accepted, new, cost)

    generator, shift, _ = lax.fori_loop(0, STEPS, step, (generator, jnp.zeros_like(start), window.restraint(place)))
    before, after, there = moved(shift)

    def shifted(rows: Rows, times: Array) -> Array:
        own = lax.dynamic_slice_in_dim(times, rows.first, rows.size or times.shape[1], 1, allow_negative_indices=False)
        by = jnp.where(own < pivot, own.astype(jnp.float32) * before, (own - END).astype(jnp.float32) * after)
        own = jnp.where(own < END, jnp.clip(own + by.astype(jnp.int32), 0, END - 1), END)
        return lax.dynamic_update_slice_in_dim(times, own, rows.first, 1, allow_negative_indices=False)

    return generator, lines._replace(times=over_rows(lines.longest.max(), shifted, lines.times)), there
