"""Heat bath for whole open world lines, which a weak field does not slow down.

A line is cut at its flips and at random times of rate c. Given the cuts it is a chain of segments, in which a
flip weighs Γ/c against none. Odds are passed forwards along it, and the bits are drawn backwards.
"""

import jax.numpy as jnp
from jax import Array, lax

from jaxgap.sse import xoshiro
from jaxgap.sse.integrate import integrate
from jaxgap.sse.lanes import largest, repeat, row, spread, with_row
from jaxgap.sse.open_paths import End, OpenModel, end_of, move_end
from jaxgap.sse.segment_move import cost_by_lane
from jaxgap.sse.segments import Segments, cut, rewrite
from jaxgap.sse.strings import Strings

CERTAIN = 1e18  # odds; their square is within float32


def last_bits(strings: Strings) -> Array:
    return (strings.bits + strings.counts)[..., 0] & 1


def _odds(segments: Segments, actions: Array, tilts: Array, flip_weights: Array) -> Array:
    """[row, string]: the odds of bit 1 on each segment, given the left end and the segments up to it."""

    def step(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, before = carry
        odds = jnp.clip(before * jnp.exp(-row(actions, index)), 1 / CERTAIN, CERTAIN)
        return with_row(table, index, odds), (flip_weights + odds) / (1 + flip_weights * odds)

    return repeat(segments.cuts + 1, step, (jnp.ones_like(actions), jnp.exp(tilts)))[0]


def _drawn_backwards(segments: Segments, odds: Array, last: Array, flip_weights: Array) -> Array:
    top = largest(segments.cuts)

    def step(passed: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (table, after), index = carry, top - passed
        one = row(odds, index) * jnp.where(after == 1, 1, flip_weights)
        zero = jnp.where(after == 1, flip_weights, 1)
        rarer = row(segments.draws, index) * (one + zero) < jnp.minimum(one, zero)
        bit = jnp.where(index < segments.cuts, (rarer ^ (one > zero)).astype(jnp.int32), last)
        return with_row(table, index, bit), bit

    return repeat(top + 1, step, (jnp.zeros_like(segments.entries), last))[0]


def line_move(
    generator: xoshiro.Generator, open_model: OpenModel, strings: Strings
) -> tuple[xoshiro.Generator, Strings]:
    """Redraw every world line, a colour at a time. The strings have one slice."""
    model, routes, cuts = open_model
    assert model.neighbourhoods is not None
    colours, _, width = model.neighbourhoods.neighbours.shape

    def move_colour(carry: tuple[xoshiro.Generator, Strings, End], colour: tuple) -> tuple[tuple, None]:
        generator, strings, end = carry
        first, around, fields, tilts, steps, contrasts = colour
        own = Strings._make([*(lax.dynamic_slice_in_dim(part, first, width) for part in strings[:3]), strings.full])
        generator, segments = cut(generator, own, jnp.broadcast_to(cuts, (width,)))
        costs = integrate(strings, around.neighbours, cost_by_lane(around, tilts.size), segments.ends, segments.cuts)
        flip_weights = spread(fields * (model.driver_scale * model.beta / cuts), tilts.size)
        odds = _odds(segments, costs * (model.problem_scale * model.beta), tilts.ravel(), flip_weights)
        last_odds, draws = (segments.last(rows).reshape(tilts.shape) for rows in (odds, segments.draws))
        end, last = move_end(routes, end, (last_bits(own), jnp.log(last_odds) + tilts, draws, steps, contrasts))
        own = rewrite(own, segments, _drawn_backwards(segments, odds, last.ravel(), flip_weights) ^ segments.bits)
        parts = (lax.dynamic_update_slice_in_dim(strings[k], own[k], first, 0) for k in range(3))
        return (generator, Strings._make([*parts, own.full]), end), None

    tables = (part.reshape(colours, width, -1) for part in (routes.tilts, routes.steps, routes.contrasts))
    firsts = jnp.arange(colours, dtype=jnp.int32) * width
    by_colour = (firsts, model.neighbourhoods, model.fields.reshape(colours, width), *tables)
    return lax.scan(move_colour, (generator, strings, end_of(routes, last_bits(strings))), by_colour)[0][:2]
