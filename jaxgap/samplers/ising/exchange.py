"""Replica exchange between neighbouring points of a schedule."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxgap.samplers.ising.model import Model
from jaxgap.samplers.ising.observables import weight_statistics
from jaxgap.samplers.ising.strings import Strings


def exchange(key: Array, models: Model, strings: Strings, parity: Array) -> tuple[Strings, Array]:
    """Offer swaps between replicas r and r + 1, for every r of the given parity, chain by chain.

    `models` and `strings` are stacked along a first axis of replicas, which differ in their scales
    alone. With n flips and a time-averaged cost E, the weight is (β·driver)ⁿ exp(−β·problem·E),
    and a swap is accepted with the ratio of the products of weights.

    Returns the strings and, as [replica, chain], the replica that each one came from.
    """
    replicas, sites, chains, _ = strings.counts.shape
    statistics = jax.vmap(weight_statistics)(models, strings)
    flips, cost = statistics[:, :sites].sum(axis=1), statistics[:, sites:].sum(axis=1)
    per_flip, per_cost = jnp.log(models.beta * models.driver_scale), -models.beta * models.problem_scale
    gain = -jnp.diff(per_flip)[:, None] * jnp.diff(flips, axis=0) - jnp.diff(per_cost)[:, None] * jnp.diff(cost, axis=0)

    replica = jnp.arange(replicas, dtype=jnp.int32)[:, None]
    draw = 1 - jax.random.uniform(key, (replicas - 1, chains), jnp.float32)
    swapped = ((replica[:-1] % 2 == parity) & (jnp.log(draw) < gain)).astype(jnp.int32)
    source = replica + jnp.pad(swapped, [(0, 1), (0, 0)]) - jnp.pad(swapped, [(1, 0), (0, 0)])

    def moved(part: Array) -> Array:
        step = (source - replica).reshape(replicas, 1, chains, *(1,) * (part.ndim - 3))
        return jnp.where(step > 0, jnp.roll(part, -1, 0), jnp.where(step < 0, jnp.roll(part, 1, 0), part))

    return Strings(moved(strings.flips), moved(strings.counts), moved(strings.bits), strings.full), source
