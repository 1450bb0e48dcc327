"""Swendsen–Wang clusters of segments, for models whose terms have at most two spins.

Segments are the nodes of a graph, numbered by site, row and lane.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxgap.compiling import is_wide
from jaxgap.samplers import xoshiro
from jaxgap.samplers.ising.lines import Lines, each, each_drawing, neighbouring_slice
from jaxgap.samplers.ising.model import Couplings, Model
from jaxgap.samplers.ising.moves.components import pointed_at_roots, roots_at_once, united
from jaxgap.samplers.ising.segments import Segments, cut, rewrite
from jaxgap.samplers.ising.strings import END
from jaxgap.samplers.lanes import filling, largest, lookup, numbered, remainder, repeat, row, summed_at, with_row

UNTIED = -1
LISTED_AT_ONCE = 4


def _ties(
    generator: xoshiro.Generator, segments: Segments, pair: Array, strength: Array
) -> tuple[xoshiro.Generator, tuple[Array, Array]]:
    """Go through the overlaps of two sites' segments in order of time, and tie some.

    A coupling's operators have rate 2|J| wherever it is satisfied, so two segments that satisfy it
    for a time t are tied with probability 1 − exp(−2|J|t). Gives the left segment's row or UNTIED,
    as [overlap, lane], and the number of overlaps. The two rows add up to the overlap's number.
    """
    (_, rows, lanes), entries = segments.entries.shape, segments.entries.ravel()
    left_first, right_first = (site * (rows * lanes) + numbered((lanes,)) for site in pair)
    rate, opposed = 2 / END * jnp.abs(strength), (strength > 0).astype(jnp.int32)

    def step(carry: tuple) -> tuple:
        generator, left, right, before = carry
        generator, draw = xoshiro.next_uniform(generator)
        left_entry, right_entry = (
            lookup(entries, left_first + left * lanes),
            lookup(entries, right_first + right * lanes),
        )
        time = jnp.minimum(left_entry, right_entry) >> 1
        mean = rate * (time - before).astype(jnp.float32)
        chance = jnp.where(mean < 1e-3, mean * (1 - mean / 2), 1 - jnp.exp(-mean))
        tied = ((left_entry ^ right_entry) & 1 == opposed) & (draw <= chance)
        left_ends = left_entry >> 1 == time
        return (generator, left + (left_ends & (time < END)), right + ~left_ends, time), (
            jnp.where(tied, left, UNTIED),
        )

    overlaps = largest(row(segments.cuts, pair[0]) + row(segments.cuts, pair[1])) + 1
    zero = jnp.zeros(lanes, jnp.int32)
    blank = (jnp.full((2 * rows, lanes), UNTIED, jnp.int32),)
    carry, (ties,) = filling(lambda made, _: made < overlaps, step, (generator, zero, zero, zero), blank)
    return carry[0], (ties, overlaps)


def _tied_nodes(segments: Segments, pair: Array, left_row: Array, place: Array) -> tuple[Array, Array]:
    """The two ends of the tie at a flat `place` in a table of `_ties`."""
    _, rows, lanes = segments.entries.shape
    left = (pair[0] * rows + left_row) * lanes + remainder(place, lanes)
    return left, (pair[1] * rows - left_row) * lanes + place


def _continuations(segments: Segments, slices: int) -> tuple[Array, Array]:
    """Each string's last segment, and the first of the next slice, which is the same stretch of its line."""
    sites, rows, lanes = segments.entries.shape
    first = numbered((sites, 1)) * (rows * lanes)
    last = first + segments.cuts * lanes + numbered((1, lanes))
    return last.ravel(), (first + neighbouring_slice(lanes, slices, 1)[None]).ravel()


def _roots_at_once(
    generator: xoshiro.Generator, segments: Segments, couplings: Couplings, slices: int
) -> tuple[xoshiro.Generator, Array]:
    def links(generator: xoshiro.Generator, pair: Array, strength: Array) -> tuple[xoshiro.Generator, list[Array]]:
        generator, (ties, _) = _ties(generator, segments, pair, strength)
        return generator, [
            jnp.where(ties == UNTIED, 0, end) for end in _tied_nodes(segments, pair, ties, numbered(ties.shape))
        ]

    generator, tied = each_drawing(links, generator, couplings.pairs.T, couplings.strengths)
    ends = (jnp.concatenate([a.ravel(), b]) for a, b in zip(tied, _continuations(segments, slices), strict=True))
    return generator, roots_at_once(numbered((segments.entries.size,)), *ends)


def _roots_in_turn(
    generator: xoshiro.Generator, segments: Segments, couplings: Couplings, slices: int
) -> tuple[xoshiro.Generator, Array]:
    sites, rows, lanes = segments.entries.shape

    def add_coupling(index: Array, carry: tuple) -> tuple:
        generator, parents, places = carry
        pair = row(couplings.pairs.T, index)
        generator, (ties, overlaps) = _ties(generator, segments, pair, row(couplings.strengths, index))
        ties = ties.ravel()

        def note(block: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            # Every place is written, and overwritten unless it is tied: a branch could not be predicted.
            places, count = carry
            for place in (block * LISTED_AT_ONCE + k for k in range(LISTED_AT_ONCE)):
                places, count = with_row(places, count, place), count + (row(ties, place) != UNTIED)
            return places, count

        def link(number: Array, parents: Array) -> Array:
            place = row(places, number)
            return united(parents, *_tied_nodes(segments, pair, row(ties, place), place))

        places, count = repeat(overlaps * lanes // LISTED_AT_ONCE + 1, note, (places, jnp.int32(0)))
        return generator, repeat(count, link, parents), places

    lasts, firsts = _continuations(segments, slices)
    parents = numbered((segments.entries.size,))
    parents = repeat(jnp.int32(len(lasts)), lambda k, parents: united(parents, row(lasts, k), row(firsts, k)), parents)
    start = (tuple(part[0] for part in generator), parents, jnp.zeros(2 * rows * lanes, jnp.int32))
    generator, parents, _ = repeat(jnp.int32(len(couplings.strengths)), add_coupling, start)

    def flatten(site: Array, parents: Array) -> Array:
        first = site * (rows * lanes)
        return pointed_at_roots(parents, first, first + (row(segments.cuts, site).max() + 1) * lanes)

    return tuple(part[None] for part in generator), repeat(jnp.int32(sites), flatten, parents)


def _field_actions(entries: Array, z_field: Array) -> Array:
    """[row · lane]: the change in each of a site's segments' action if it flips."""
    lengths = jnp.diff(entries >> 1, axis=0, prepend=0).astype(jnp.float32) * (1 / END)
    return (z_field * lengths * (4 * (entries & 1) - 2).astype(jnp.float32)).ravel()


def _cluster_actions(segments: Segments, roots: Array, z_fields: Array, slices: int) -> Array:
    """For each root, the sum of its cluster's `_field_actions`."""
    sites, rows, lanes = segments.entries.shape
    if is_wide():
        actions = jax.vmap(_field_actions)(segments.entries, z_fields).ravel()
        return summed_at(roots, actions, len(roots), 2 * slices * jnp.abs(z_fields).sum(), sites * rows * slices)

    def add_site(site: Array, sums: Array) -> Array:
        actions = _field_actions(row(segments.entries, site), row(z_fields, site))

        def add(node: Array, sums: Array) -> Array:
            root = row(roots, site * (rows * lanes) + node)
            return with_row(sums, root, row(sums, root) + row(actions, node))

        return repeat((row(segments.cuts, site).max() + 1) * lanes, add, sums)

    return repeat(jnp.int32(sites), add_site, jnp.zeros(roots.shape, jnp.float32))


def cluster_streams(model: Model) -> tuple[int, int]:
    """The first axes of the move's generators, for the sites and for the couplings."""
    assert model.couplings is not None
    return (len(model.fields), len(model.couplings.strengths)) if is_wide() else (1, 1)


def cluster_move(
    generators: tuple[xoshiro.Generator, ...], model: Model, lines: Lines, slices: int
) -> tuple[tuple[xoshiro.Generator, ...], Lines, Array]:
    """Tie segments along satisfied couplings, and flip each cluster independently.

    A cluster's flip keeps every site and coupling operator's weight, so only the longitudinal
    fields enter its heat bath, 1/(1 + exp(ΔS)). The last value tells whether a string filled up.
    """
    assert model.couplings is not None
    sites, scale = numbered(model.fields.shape), model.problem_scale * model.beta / slices
    couplings = model.couplings._replace(strengths=model.couplings.strengths * scale)
    rates = model.fields * (model.driver_scale * model.beta / slices)
    for_sites, segments = each_drawing(lambda generator, *own: cut(generator, lines, *own), generators[0], sites, rates)
    for_bonds, roots = (_roots_at_once if is_wide() else _roots_in_turn)(generators[1], segments, couplings, slices)
    z_fields, draws = couplings.z_fields, segments.draws.ravel()
    actions = None if z_fields is None else _cluster_actions(segments, roots, z_fields * scale, slices)

    def flips(roots: Array) -> Array:
        return lookup(draws, roots) <= (0.5 if actions is None else jax.nn.sigmoid(-lookup(actions, roots)))

    def rewritten(own: Segments, roots: Array) -> tuple[Lines, Array]:
        return rewrite(own, lines.times.shape[1], lambda index: flips(row(roots, index)))

    lines, full = each(rewritten, segments, roots.reshape(segments.entries.shape))
    return (for_sites, for_bonds), lines, full.any()
