"""Values read from the propagated state: diagonal operators at exact times, and the energy."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgap.compiling import as_one_kernel, is_wide
from jaxgap.samplers.ising.integrate import violated_ticks
from jaxgap.samplers.ising.lines import Lines, each, in_whole_blocks, over_tiles, tile_chains
from jaxgap.samplers.ising.model import Model, SiteTerms
from jaxgap.samplers.ising.rows import Rows, folded
from jaxgap.samplers.ising.strings import END, Strings, flips_before
from jaxgap.samplers.lanes import lookup, numbered, row, with_rows

WORD = 32


def bits_at(strings: Strings, string: Array, tick: Array) -> Array:
    """The bit of each numbered string at a tick of its slice."""
    return (lookup(strings.bits.ravel(), string) + flips_before(strings, string, tick)) & 1


def term_costs(terms: SiteTerms, true_literals: Array) -> Array:
    """Each term's cost, given its number of true literals. The arrays must broadcast."""
    return terms.weights * (terms.penalised >> true_literals.astype(jnp.uint32) & 1).astype(jnp.float32)


def _bits_on_grid(shifts: Array, strings: Strings, points: int) -> Array:
    """[site, chain · point]: the bits at evenly spaced times.

    A slice's points are the bits of a few words, and a flip reverses all those after it: no search is needed.
    """
    sites, _, slices = strings.counts.shape
    density, size = points / slices, tile_chains(strings)
    words = math.ceil((density + 1) / WORD) if points % slices else math.ceil(density / WORD)
    # In whole numbers, slice l starts at point l·points/slices = whole + part/slices.
    whole, part = np.divmod(np.arange(slices) * points, slices)

    def read_tile(first: Array, lines: Lines, bits: Array) -> Array:
        shift = lax.dynamic_slice_in_dim(shifts, first, size)[:, None]
        lead = shift - (part / slices).astype(np.float32)[None]
        starts = jnp.asarray(whole, jnp.int32)[None] + (lead < 0)  # [chain, slice]: the first point in each
        lead = (lead + (lead < 0)).ravel()  # its distance from the slice's start

        def packed(site: Array) -> Array:
            def reversed_by(rows: Rows) -> Array:
                times = rows.of(lines.times, site)
                before = jnp.ceil(times.astype(jnp.float32) * (density / END) - lead[None]).astype(jnp.int32)
                kept = jnp.where(times < END, before, words * WORD)[:, None] - numbered((1, words, 1)) * WORD
                return lax.shift_left(jnp.int32(-1), jnp.clip(kept, 0, WORD))

            start = jnp.broadcast_to(-row(lines.bits, site), (words, len(lead)))
            return folded(jnp.bitwise_xor, reversed_by, row(lines.longest, site), start)

        point = numbered((1, points))
        later = (point.astype(jnp.float32) + shift) * (slices / points)
        chain = numbered((size, 1)) * slices
        lane = chain + jnp.minimum(later.astype(jnp.int32), slices - 1)
        place = jnp.clip(point - lookup(starts.ravel(), lane), 0, words * WORD - 1).ravel()
        address = place // WORD * len(lead) + lane.ravel()
        found = each(lambda site: lookup(packed(site).ravel(), address) >> place % WORD & 1, numbered((sites,)))
        return lax.dynamic_update_slice_in_dim(bits, found.astype(jnp.int8), first * points, 1)

    return over_tiles(strings, size, read_tile, jnp.zeros((sites, len(shifts) * points), jnp.int8))


def _terms_on_grid(points: int, shifts: Array, terms: SiteTerms, strings: Strings, summed: Any = None) -> Any:
    bits = _bits_on_grid(shifts, strings, points)

    def cost(term: SiteTerms) -> Array:
        literals = (
            jnp.where(site >= 0, row(bits, site).astype(jnp.uint32) ^ term.negated >> member & 1, 0)
            for member, site in enumerate(term.sites)
        )
        return term_costs(term, functools.reduce(jnp.add, literals))

    def added(total: Array, own: tuple[SiteTerms, Array]) -> tuple[Array, None]:
        return total + (cost(own[0]) - own[1]), None

    found = each(cost, terms._replace(sites=terms.sites.T)).reshape(len(terms.weights), -1, points)
    if summed is None:
        return found
    by_term = summed[0]._replace(sites=summed[0].sites.T), summed[1]
    if is_wide():
        return found, (jax.vmap(cost)(by_term[0]) - summed[1][:, None]).sum(axis=0).reshape(-1, points)
    return found, lax.scan(added, jnp.zeros(bits.shape[1], jnp.float32), by_term)[0].reshape(-1, points)


def terms_on_grid(key: Array, terms: SiteTerms, strings: Strings, points: int, summed: Any = None) -> Any:
    """[term, chain, point]: the terms at evenly spaced times, shifted at random in each chain.

    With other terms and their centres as `summed`, also [chain, point]: the sum of their differences.
    """
    shifts = jax.random.uniform(key, (strings.counts.shape[1],), jnp.float32)
    return as_one_kernel(functools.partial(_terms_on_grid, points))(shifts, terms, in_whole_blocks(strings), summed)


def _violated_ticks(terms: SiteTerms, strings: Strings) -> Array:
    """[term, chain · slice]"""
    size, by_term = tile_chains(strings), terms._replace(sites=terms.sites.T)
    ends = jnp.full((1, size * strings.slices), END, jnp.int32)

    def add_tile(first: Array, lines: Lines, ticks: Array) -> Array:
        own = each(lambda term: violated_ticks(lines, term, ends)[0], by_term)
        return with_rows(ticks, first * strings.slices, own, axis=1)

    return over_tiles(strings, size, add_tile, jnp.zeros((len(terms.weights), strings.counts[0].size), jnp.int32))


def term_averages(terms: SiteTerms, strings: Strings) -> Array:
    """[term, chain]: each term's exact average over imaginary time."""
    ticks = as_one_kernel(_violated_ticks)(terms, in_whole_blocks(strings))
    shares = ticks.reshape(len(ticks), -1, strings.slices).astype(jnp.float32).mean(axis=-1) / END
    return terms.weights[:, None] * shares


def weight_statistics(model: Model, strings: Strings) -> Array:
    """[site + term, chain]: all that the weight knows of a configuration.

    These are the flips of each site and each term's time average: the logarithm of the weight,
    and so the energy and every derivative, are linear in them.
    """
    flips = strings.counts.sum(axis=-1, dtype=jnp.int32).astype(jnp.float32)
    return jnp.concatenate([flips, term_averages(model.terms, strings)])


def energy_of(model: Model, statistics: Array) -> Array:
    """[chain]: ⟨H⟩ less its offset, from `weight_statistics`. Each flip adds −1/β."""
    flips, costs = jnp.split(statistics, [len(model.fields)])
    return model.problem_scale * costs.sum(axis=0) - flips.sum(axis=0) / model.beta
