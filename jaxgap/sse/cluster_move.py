"""Swendsen–Wang clusters of segments, for models whose terms have at most two spins."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgap.sse import xoshiro
from jaxgap.sse.lanes import largest, lookup, numbered, repeat, spread, store
from jaxgap.sse.model import Couplings, Model
from jaxgap.sse.segments import Segments, continued_slice, cut, rewrite
from jaxgap.sse.strings import END, Strings

Generators = tuple[xoshiro.Generator, xoshiro.Generator]


def _bonds(
    generator: xoshiro.Generator, segments: Segments, pairs: Array, strengths: Array, rows: int
) -> tuple[xoshiro.Generator, Array, Array, Array]:
    """The pairs of segments that a coupling's operators tie together, as two lists of indices.

    Those operators have rate 2|J| wherever the coupling is satisfied, so two segments that satisfy
    it for a time t are tied with probability 1 − exp(−2|J|t).
    """
    stride = segments.cuts.size
    entries = segments.entries.ravel()
    left, right = pairs
    lanes = numbered(left.shape)
    rate = spread(2 / END * jnp.abs(strengths), lanes.size)
    opposed = spread((strengths > 0).astype(jnp.int32), lanes.size)

    def step(_: Array, carry: tuple) -> tuple:
        generator, left, right, before, count, lefts, rights = carry
        generator, draw = xoshiro.next_uniform(generator)
        left_entry, right_entry = lookup(entries, left), lookup(entries, right)
        time = jnp.minimum(left_entry, right_entry) >> 1
        satisfied = (left_entry ^ right_entry) & 1 == opposed
        tied = satisfied & (-jnp.log1p(-draw) < rate * (time - before).astype(jnp.float32))
        address = jnp.minimum(count, rows - 1) * lanes.size + lanes
        lefts, rights = store(lefts, address, left), store(rights, address, right)
        left = left + jnp.where((left_entry >> 1 == time) & (time < END), stride, 0)
        right = right + jnp.where((right_entry >> 1 == time) & (time < END), stride, 0)
        return generator, left, right, time, count + tied, lefts, rights

    zero, blank = jnp.zeros_like(lanes), jnp.zeros(rows * lanes.size, jnp.int32)
    overlaps = segments.cuts[pairs[0]] + segments.cuts[pairs[1]] + 1
    generator, *_, count, lefts, rights = repeat(overlaps, step, (generator, left, right, zero, zero, blank, blank))
    in_use = (jnp.arange(rows)[:, None] < count.reshape(1, -1)).ravel()
    return generator, jnp.where(in_use, lefts, 0), jnp.where(in_use, rights, 0), (count >= rows).any()


def _flattened(parents: Array) -> Array:
    """Point every node of a forest at its root, doubling the reach at each jump."""

    def jump(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        parents = lookup(carry[0], carry[0])
        further = lookup(parents, parents)
        return further, largest(further != parents)

    return lax.while_loop(lambda carry: carry[1], jump, (parents, jnp.ones((), bool)))[0]


def _roots(parents: Array, lefts: Array, rights: Array) -> Array:
    """Connected components: hang each root under the lowest root tied to it, until none is left."""

    def hook(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        parents, lefts, rights = carry
        parents = parents.at[jnp.maximum(lefts, rights)].min(
            jnp.minimum(lefts, rights), mode="promise_in_bounds", wrap_negative_indices=False
        )
        parents = _flattened(parents)
        return parents, lookup(parents, lefts), lookup(parents, rights)

    start = (parents, lookup(parents, lefts), lookup(parents, rights))
    return lax.while_loop(lambda carry: largest(carry[1] != carry[2]), hook, start)[0]


def _flip_probabilities(segments: Segments, roots: Array, z_fields: Array | None) -> Array | float:
    """Heat bath for each root: 1/(1 + exp(ΔS)), with ΔS the change in its cluster's field action."""
    if z_fields is None:
        return 0.5
    lengths = jnp.diff(segments.ends, axis=0, prepend=0).astype(jnp.float32) * (1 / END)
    actions = spread(z_fields, segments.cuts.size)[None] * lengths * (4 * segments.bits - 2).astype(jnp.float32)
    return jax.nn.sigmoid(-jnp.zeros(roots.size, jnp.float32).at[roots].add(actions.ravel()))


def cluster_move(generators: Generators, model: Model, strings: Strings) -> tuple[Generators, Strings]:
    """Tie segments along satisfied couplings, and flip each cluster independently.

    A cluster's flip keeps every site and coupling operator's weight, so only the longitudinal
    fields enter its weight ratio.
    """
    couplings: Couplings | None = model.couplings
    assert couplings is not None
    slice_width = model.beta / strings.slices
    scale = model.problem_scale * slice_width
    site_generator, segments = cut(generators[0], strings, model.fields * (model.driver_scale * slice_width))
    pairs = numbered(strings.counts.shape)[couplings.pairs].reshape(2, -1)
    bond_generator, lefts, rights, full = _bonds(
        generators[1], segments, pairs, couplings.strengths * scale, strings.slots
    )
    nodes = numbered(segments.entries.shape)
    continued = lookup(segments.last(nodes), continued_slice(segments, strings.slices))
    roots = _roots(nodes.at[0].set(continued).ravel(), lefts, rights)
    z_fields = None if couplings.z_fields is None else couplings.z_fields * scale
    flipped = segments.draws.ravel() <= _flip_probabilities(segments, roots, z_fields)
    strings = rewrite(strings, segments, lookup(flipped, roots).reshape(nodes.shape))
    return (site_generator, bond_generator), strings._replace(full=strings.full | full)
