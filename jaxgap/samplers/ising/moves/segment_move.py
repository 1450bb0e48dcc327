"""Metropolis flips of single segments, with the diagonal operators integrated out."""

import math
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgap.compiling import is_wide
from jaxgap.samplers import xoshiro
from jaxgap.samplers.ising.integrate import cost_of_bit
from jaxgap.samplers.ising.lines import Lines, each, neighbouring_slice, summed_along
from jaxgap.samplers.ising.model import Model
from jaxgap.samplers.ising.segments import Segments, cut, rewrite
from jaxgap.samplers.lanes import Carry, numbered, row, spread, with_rows

# Below 1, or a free spin would flip all its segments at once and never gain or lose a σˣ.
NEUTRAL_ACCEPTANCE = 0.9


def accepted(action: Array, draw: Array) -> Array:
    """Accept a weight ratio r = exp(−action) with probability p(r) = min(1, r, q·√r).

    Detailed balance holds because p(r) = r · p(1/r).
    """
    barrier = jnp.maximum(action, 0.5 * action - math.log(NEUTRAL_ACCEPTANCE))
    return (draw <= jnp.exp(-barrier)).astype(jnp.int32)


def _action(entries: Array, costs: Array) -> Array:
    return jnp.where(entries & 1 == 0, costs, -costs)


def _crossing_flips(segments: Segments, costs: Array, slices: int) -> tuple[Array, Array]:
    """Whether each lane's first and its last segment flip. They go on in the neighbouring slices.

    Each is decided once, in the slice where it starts. A world line with no cut starts in its first slice.
    """
    lanes, has_cut = len(segments.cuts), segments.cuts > 0
    later, earlier = (neighbouring_slice(lanes, slices, step) for step in (1, slices - 1))
    uncut = ~spread(has_cut.reshape(-1, slices).any(axis=1), lanes)
    starts = has_cut | (uncut & (numbered((lanes,)) % slices == 0))
    rest = summed_along(_action(segments.entries[0], costs[0])[later], ~starts[later], later)
    own = jnp.where(has_cut, _action(segments.last(segments.entries), segments.last(costs)), 0)
    decided = jnp.where(starts, accepted(own + rest, segments.last(segments.draws)), 0)
    last = summed_along(decided, ~starts, earlier)
    return last[earlier], last


def _moved(
    model: Model, lines: Lines, slices: int, site: Array, generator: xoshiro.Generator
) -> tuple[xoshiro.Generator, Lines, Array]:
    assert model.neighbourhoods is not None
    slice_width = model.beta / slices
    generator, segments = cut(generator, lines, site, row(model.fields, site) * model.driver_scale * slice_width)
    costs = cost_of_bit(model.neighbourhoods, model.problem_scale * slice_width, lines, site, segments)
    first, last = _crossing_flips(segments, costs, slices)

    def flipped(index: Array) -> Array:
        inside = accepted(_action(row(segments.entries, index), row(costs, index)), row(segments.draws, index))
        return jnp.where(index == 0, first, jnp.where(index == segments.cuts, last, inside))

    return generator, *rewrite(segments, lines.times.shape[1], flipped)


def sites_at_once(model: Model) -> int:
    """An accelerator moves a colour's sites together: they share no term."""
    assert model.neighbourhoods is not None
    return model.neighbourhoods.counts.shape[1] if is_wide() else 1


def over_sites(model: Model, step: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
    """Call `step` with the first of each `sites_at_once` sites. A CPU passes over those that are padding."""
    if is_wide():
        width = sites_at_once(model)
        count, first = jnp.int32(len(model.fields) // width), lambda index: index * width
    else:
        count, first = (model.site_of_spin >= 0).sum(dtype=jnp.int32), partial(row, model.site_of_spin)
    return lax.fori_loop(jnp.int32(0), count, lambda index, own: step(first(index), own), carry)


def segment_move(
    generator: xoshiro.Generator, model: Model, lines: Lines, slices: int
) -> tuple[xoshiro.Generator, Lines, Array]:
    """Offer every segment of every spin a flip, with weight ratio exp(−∫ ΔE dτ) over the segment.

    The generator is [`sites_at_once`, lane]. The last value tells whether a string filled up.
    """
    width = sites_at_once(model)

    def move_some(first: Array, carry: tuple) -> tuple:
        generator, lines, full = carry
        sites = first + numbered((width,))
        generator, moved, filled = each(lambda *own: _moved(model, lines, slices, *own), sites, generator)
        lines = jax.tree.map(lambda whole, part: with_rows(whole, first, part), lines, moved)
        return generator, lines, full | filled.any()

    return over_sites(model, move_some, (generator, lines, jnp.zeros((), bool)))
