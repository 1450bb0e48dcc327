"""Values read from the propagated state: diagonal operators at exact times, and the energy."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgap.sse.integrate import integrate
from jaxgap.sse.lanes import lookup, numbered, spread
from jaxgap.sse.model import Model, SiteTerms
from jaxgap.sse.strings import END, Strings, flips_before


def bits_at(strings: Strings, string: Array, tick: Array) -> Array:
    """The bit of each numbered string at a tick of its slice."""
    return (lookup(strings.bits.ravel(), string) + flips_before(strings, string, tick)) & 1


def term_costs(terms: SiteTerms, true_literals: Array) -> Array:
    """Each term's cost, given its number of true literals. The arrays must broadcast."""
    return terms.weights * (terms.penalised >> true_literals.astype(jnp.uint32) & 1).astype(jnp.float32)


def terms_on_grid(key: Array, terms: SiteTerms, strings: Strings, points: int) -> Array:
    """[term, chain, point]: the terms at evenly spaced times, shifted at random in each chain."""
    sites, chains, slices = strings.counts.shape
    shift = jax.random.uniform(key, (chains, 1), jnp.float32)
    time = ((jnp.arange(points, dtype=jnp.float32)[None] + shift) * (slices / points)).ravel()
    whole = jnp.minimum(time.astype(jnp.int32), slices - 1)
    tick = jnp.minimum(((time - whole.astype(jnp.float32)) * END).astype(jnp.int32), END - 1)
    in_site = numbered(time.shape) // points * slices + whole
    bits = bits_at(strings, numbered((sites, 1)) * (chains * slices) + in_site[None], tick[None])

    true_literals = jnp.zeros((len(terms.weights), chains * points), jnp.int32)
    for member, site in enumerate(terms.sites):
        negated = (terms.negated >> member & 1).astype(jnp.int32)[:, None]
        true_literals += jnp.where(site[:, None] >= 0, bits[site] ^ negated, 0)
    by_row = SiteTerms(*(part[..., None] for part in terms))
    return term_costs(by_row, true_literals).reshape(-1, chains, points)


def term_averages(terms: SiteTerms, strings: Strings) -> Array:
    """[term, chain]: each term's exact average over imaginary time."""
    lanes = len(terms.weights) * strings.counts[0].size
    by_lane = SiteTerms(*(spread(part, lanes) for part in terms))

    def cost(words: Array) -> Array:
        return term_costs(by_lane, lax.population_count(words[0] ^ by_lane.negated))

    ends = jnp.full((1, lanes), END, jnp.int32)
    totals = integrate(strings, terms.sites, cost, ends, jnp.zeros(lanes, jnp.int32))
    return totals.reshape(-1, *strings.counts.shape[1:]).mean(axis=-1)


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
