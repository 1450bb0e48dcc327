"""Metropolis flips of single segments, with the diagonal operators integrated out."""

import math
from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
from jax import Array, lax

from jaxgap.sse import xoshiro
from jaxgap.sse.integrate import integrate
from jaxgap.sse.lanes import lookup, numbered, spread, summed
from jaxgap.sse.model import Model, Neighbourhoods
from jaxgap.sse.segments import Segments, continued_slice, cut, rewrite
from jaxgap.sse.strings import Strings

# Below 1, or a free spin would flip all its segments at once and never gain or lose a σˣ.
NEUTRAL_ACCEPTANCE = 0.9
TABULATED_NEIGHBOURS = 12


def accepted(action: Array, draw: Array) -> Array:
    """Accept a weight ratio r = exp(−action) with probability p(r) = min(1, r, q·√r).

    Detailed balance holds because p(r) = r · p(1/r).
    """
    barrier = jnp.maximum(action, 0.5 * action - math.log(NEUTRAL_ACCEPTANCE))
    return jnp.log(draw) <= -barrier


def _cost_of_bit(around: Neighbourhoods, words: Array) -> Array:
    """E(bit = 1) − E(bit = 0) of each site, given its neighbours' packed bits."""
    true = (words[None] ^ around.negated) & around.members
    count = summed(lax.population_count(true).swapaxes(0, 1))
    rises = (around.rises >> count & 1).astype(jnp.int32)
    falls = (around.falls >> count & 1).astype(jnp.int32)
    return summed(around.weights * (rises - falls).astype(jnp.float32))


def cost_by_lane(around: Neighbourhoods, lanes: int) -> Callable[[Array], Array]:
    """`_cost_of_bit` for every lane, from a table over the neighbours' states where that is small."""
    neighbours, width = around.neighbours.shape
    if neighbours > TABULATED_NEIGHBOURS:
        return partial(_cost_of_bit, Neighbourhoods._make(spread(part, lanes) for part in around))
    states = 1 << neighbours
    every_state = jnp.tile(jnp.arange(states, dtype=jnp.uint32), width)[None]
    table = _cost_of_bit(Neighbourhoods._make(spread(part, width * states) for part in around), every_state)
    first = spread(numbered((width,)) * states, lanes)
    return lambda words: lookup(table, first + words[0].astype(jnp.int32))


def _choose(segments: Segments, costs: Array, slices: int) -> Array:
    """Which segments flip, given the cost of bit 1 integrated over each."""
    actions = jnp.where(segments.bits == 0, costs, -costs)
    # A segment that crosses slice edges is decided once, in the slice where it starts.
    owner, has_cut = continued_slice(segments, slices), segments.cuts > 0
    whole = jnp.where(has_cut, segments.last(actions), 0).at[owner].add(actions[0])
    crossing = accepted(whole, segments.last(segments.draws))
    index = jnp.arange(len(costs))[:, None]
    inside = jnp.where(index == segments.cuts[None], crossing[None], accepted(actions, segments.draws))
    return jnp.where(index == 0, lookup(crossing, owner)[None], inside)


def segment_move(generator: xoshiro.Generator, model: Model, strings: Strings) -> tuple[xoshiro.Generator, Strings]:
    """Offer every segment of every spin a flip, with weight ratio exp(−∫ ΔE dτ) over the segment.

    Sites of one colour share no term, so their segments are independent and move together.
    """
    assert model.neighbourhoods is not None
    colours, _, width = model.neighbourhoods.neighbours.shape
    slice_width = model.beta / strings.slices

    def move_colour(carry: tuple, colour: tuple) -> tuple[tuple, None]:
        generator, strings = carry
        first, around, fields = colour
        own = Strings._make([*(lax.dynamic_slice_in_dim(part, first, width) for part in strings[:3]), strings.full])
        generator, segments = cut(generator, own, fields * (model.driver_scale * slice_width))
        cost_of_bit = cost_by_lane(around, own.counts.size)
        costs = integrate(strings, around.neighbours, cost_of_bit, segments.ends, segments.cuts)
        own = rewrite(own, segments, _choose(segments, costs * (model.problem_scale * slice_width), strings.slices))
        parts = (lax.dynamic_update_slice_in_dim(strings[k], own[k], first, 0) for k in range(3))
        return (generator, Strings._make([*parts, own.full])), None

    firsts = jnp.arange(colours, dtype=jnp.int32) * width
    by_colour = (firsts, model.neighbourhoods, model.fields.reshape(colours, width))
    return lax.scan(move_colour, (generator, strings), by_colour)[0]
