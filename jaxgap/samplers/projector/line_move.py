"""Heat bath for whole open world lines, which a weak field does not slow down.

A line is cut at its flips and at random times of rate c. Given the cuts it is a chain of segments, in which a
flip weighs Γ/c against none. Odds are passed forwards along it, and the bits are drawn backwards.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgap.samplers import xoshiro
from jaxgap.samplers.ising.integrate import cost_of_bit
from jaxgap.samplers.ising.lines import Lines, each
from jaxgap.samplers.ising.moves.segment_move import over_sites, sites_at_once
from jaxgap.samplers.ising.segments import Segments, cut, rewrite
from jaxgap.samplers.ising.strings import Strings
from jaxgap.samplers.lanes import largest, numbered, repeat, row, with_row, with_rows
from jaxgap.samplers.projector.ends import PathModel, end_of, move_end

CERTAIN = 1e18  # odds; their square is within float32


def last_bits(strings: Strings) -> Array:
    return (strings.bits + strings.counts)[..., 0] & 1


def _odds(segments: Segments, actions: Array, trials: Array, flip_weights: Array) -> Array:
    """[row, string]: the odds of bit 1 on each segment, given the left end and the segments up to it."""

    def step(index: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        table, before = carry
        odds = jnp.clip(before * jnp.exp(-row(actions, index)), 1 / CERTAIN, CERTAIN)
        return with_row(table, index, odds), (flip_weights + odds) / (1 + flip_weights * odds)

    return repeat(segments.cuts + 1, step, (jnp.ones_like(actions), jnp.exp(trials)))[0]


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
    generator: xoshiro.Generator, path_model: PathModel, lines: Lines
) -> tuple[xoshiro.Generator, Lines, Array]:
    """Redraw every world line. A lane is a chain, and the last value tells whether a string filled up."""
    model, channels, cuts = path_model[:3]
    around, width = model.neighbourhoods, sites_at_once(model)
    assert around is not None

    def move_some(first: Array, carry: tuple) -> tuple:
        generator, lines, end, full = carry
        fields, trials, steps, log_ratios, bits, counts = (
            lax.dynamic_slice_in_dim(part, first, width, allow_negative_indices=False)
            for part in (model.fields, channels.trials, channels.steps, channels.log_ratios, lines.bits, lines.counts)
        )
        flip_weights = fields * (model.driver_scale * model.beta / cuts)

        def forwards(site: Array, generator: xoshiro.Generator, trials: Array, flip_weight: Array) -> tuple:
            generator, segments = cut(generator, lines, site, cuts)
            actions = cost_of_bit(around, model.problem_scale * model.beta, lines, site, segments)
            odds = _odds(segments, actions, trials, flip_weight)
            return generator, segments, odds, jnp.log(segments.last(odds)) + trials, segments.last(segments.draws)

        def backwards(segments: Segments, odds: Array, last: Array, flip_weight: Array) -> tuple[Lines, Array]:
            drawn = _drawn_backwards(segments, odds, last, flip_weight)
            return rewrite(segments, lines.times.shape[1], lambda k: row(drawn, k) ^ row(segments.entries, k) & 1)

        sites = first + numbered((width,))
        generator, segments, odds, log_odds, draws = each(forwards, sites, generator, trials, flip_weights)
        end, last = move_end(channels, end, ((bits + counts) & 1, log_odds, draws, steps, log_ratios))
        moved, filled = each(backwards, segments, odds, last, flip_weights)
        lines = jax.tree.map(lambda whole, part: with_rows(whole, first, part), lines, moved)
        return generator, lines, end, full | filled.any()

    start = (generator, lines, end_of(channels, (lines.bits + lines.counts) & 1), jnp.zeros((), bool))
    generator, lines, _, full = over_sites(model, move_some, start)
    return generator, lines, full
