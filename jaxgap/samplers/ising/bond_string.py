"""The full SSE string of the paper's bond operators, and the estimators of its appendix.

The bond operators are −Γσˣ for each site, then each term. The string holds their negatives, and
a term is shifted to (weight − cost) so that it is never negative. Given the flips, a term's
operators are a Poisson process with that rate, so the string can be completed exactly.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgap.samplers.ising.model import Model, SiteTerms
from jaxgap.samplers.ising.observables import bits_at, term_costs
from jaxgap.samplers.ising.strings import END, Strings
from jaxgap.samplers.lanes import numbered, summed_at


class BondString(NamedTuple):
    times: Array  # [chain, slice, slot], in no order; END marks an empty slot
    operators: Array  # like times: a site, or the number of sites plus a term
    full: Array


def complete_string(key: Array, model: Model, strings: Strings, room: int) -> BondString:
    """Draw the diagonal operators, from at most `room` candidates in a slice."""
    sites, chains, slices = strings.counts.shape
    shape = (chains, slices, room)
    count_key, time_key, term_key = jax.random.split(key, 3)
    cumulative = jnp.cumsum(model.terms.weights)
    mean = cumulative[-1] * model.problem_scale * model.beta / slices
    candidates = jax.random.poisson(count_key, mean, (chains, slices, 1), jnp.int32)
    times = (jax.random.bits(time_key, shape, jnp.uint32) % END).astype(jnp.int32)
    draw = jax.random.uniform(term_key, shape, jnp.float32) * cumulative[-1]
    term = jnp.minimum(jnp.searchsorted(cumulative, draw, side="right"), len(cumulative) - 1)

    chosen = SiteTerms(*(part[..., term] for part in model.terms))
    string = jnp.maximum(chosen.sites, 0) * (chains * slices) + numbered((1, chains, slices, 1))
    negated = chosen.negated[None] >> jnp.arange(len(string), dtype=jnp.uint32)[:, None, None, None] & 1
    true = jnp.where(chosen.sites >= 0, bits_at(strings, string, times[None]) ^ negated.astype(jnp.int32), 0)
    kept = (numbered((1, 1, room)) < candidates) & (term_costs(chosen, true.sum(axis=0)) == 0)

    flips = jnp.moveaxis(strings.flips, 0, 2).reshape(chains, slices, -1)
    flipped_site = jnp.broadcast_to(numbered((1, 1, flips.shape[-1])) // strings.slots, flips.shape)
    return BondString(
        jnp.concatenate([flips, jnp.where(kept, times, END)], axis=-1),
        jnp.concatenate([flipped_site, sites + term.astype(jnp.int32)], axis=-1),
        (candidates > room).any(),
    )


def operator_counts(string: BondString, operators: int) -> Array:
    """[operator, chain]: N_i, for which ⟨A_i⟩ = −⟨N_i⟩/β up to the shift."""
    chains = len(string.times)
    counted = jnp.where(string.times < END, string.operators, operators)
    counts = jnp.zeros((operators, chains), jnp.int32).at[counted, numbered((chains, 1, 1))].add(1, mode="drop")
    return counts.astype(jnp.float32)


def equal_time_products(string: BondString, operators: int, beta: Array) -> Array:
    """⟨A_i A_j⟩ = ⟨n · N_ij⟩/δ², summed over chains.

    N_ij counts neighbours in a slice of order n and width δ, without wrapping.
    """
    slices = string.times.shape[1]
    times, ordered = lax.sort((string.times, string.operators), num_keys=1, is_stable=False)
    order = (times < END).sum(axis=-1, keepdims=True).astype(jnp.float32)
    weights = jnp.where(times[..., 1:] < END, order, 0)
    pairs = summed_at(
        ordered[..., :-1] * operators + ordered[..., 1:], weights, operators**2, weights.sum(), weights.size
    )
    return pairs.reshape(operators, operators) * (slices / beta**2)


def binned(key: Array, string: BondString, alpha: Array, points: int, beta: Array) -> tuple[Array, Array]:
    """[chain, bin]: Σ α_i A_i averaged over time bins; and [chain]: what each count adds to C(0) alone."""
    chains, slices, _ = string.times.shape
    shift = jax.random.uniform(key, (chains, 1, 1), jnp.float32)
    time = numbered((1, slices, 1)).astype(jnp.float32) + string.times.astype(jnp.float32) * (1 / END)
    bins = (time * (points / slices) + shift).astype(jnp.int32) % points
    values = jnp.where(string.times < END, -alpha[string.operators] * (points / beta), 0)
    bound = jnp.abs(values).sum(axis=(1, 2)).max()
    series = summed_at(numbered((chains, 1, 1)) * points + bins, values, chains * points, bound, values[0].size)
    return series.reshape(chains, points), (values**2).sum(axis=(1, 2)) / points
