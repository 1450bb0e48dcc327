"""The mixed estimator at the ends of a path that has both in one trial state a.

With rᵢ = a(x with spin i flipped)/a(x), the local energy is e(x) = (Ha)(x)/a(x) = cost(x) − Σ Γᵢ·rᵢ, and
(H²a)(x)/a(x) = e² − Σ Γᵢ·rᵢ·[e(x with spin i flipped) − e(x)]. Both are constant for an exact trial state.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxgap.samplers.ising.lines import Lines, summed
from jaxgap.samplers.ising.model import Model
from jaxgap.samplers.lanes import repeat, row
from jaxgap.samplers.projector.lanes import Lanes


def local_energies(model: Model, lanes: Lanes, lines: Lines) -> Array:
    """[2, end, lane]: β·e, and β² times the sum that H² takes from e²."""
    bits = jnp.stack([lines.bits, lines.bits + lines.counts & 1], axis=1)
    hops = model.fields[:, None] * lanes.driving[None]
    rates = hops[:, None] * jnp.exp(lanes.trials[:, None] * (1 - 2 * bits).astype(jnp.float32))

    def of_site(own: tuple[Array, Array]) -> tuple[Array, None]:
        return jnp.stack([-own[0], own[0] ** 2 - own[1][None] ** 2]), None

    def of_term(term: Any) -> tuple[Array, None]:
        def add(member: Array, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            (true, up, down), site = carry, row(term.sites, member)
            literal = (row(bits, site) ^ term.negated.astype(jnp.int32) >> member & 1) & (site >= 0)
            rate = jnp.where(site >= 0, row(rates, site), 0)
            return true + literal, up + jnp.where(literal == 0, rate, 0), down + jnp.where(literal == 1, rate, 0)

        start = jnp.zeros_like(bits[0]), jnp.zeros_like(rates[0]), jnp.zeros_like(rates[0])
        true, up, down = repeat((term.sites >= 0).sum(dtype=jnp.int32), add, start)
        below, cost, above = (
            (term.penalised >> jnp.clip(true + step, 0, 31).astype(jnp.uint32) & 1).astype(jnp.float32)
            for step in (-1, 0, 1)
        )
        return term.weights * lanes.action * jnp.stack([cost, up * (above - cost) + down * (below - cost)]), None

    return summed(of_site, (rates, hops))[0] + summed(of_term, model.terms._replace(sites=model.terms.sites.T))[0]
