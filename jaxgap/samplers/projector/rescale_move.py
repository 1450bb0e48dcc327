"""Rescaling imaginary time piece by piece, which carries an instanton as a whole.

Random knots cut a projector path into pieces, whose lengths ℓ have the density Π ℓ. A piece with n flips and mean
energy E then weighs ℓ^(n+1)·exp(−βEℓ), and rescaling changes neither n nor E. The lengths are reflected about
the peak of that weight, which moves them as far as they can go at almost no cost in it.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxgap.compiling import as_one_kernel
from jaxgap.samplers.ising.integrate import violated_ticks
from jaxgap.samplers.ising.lines import each, lines_of
from jaxgap.samplers.ising.model import Model, SiteTerms
from jaxgap.samplers.ising.strings import END, Strings

PIECES = 4
NEWTON_STEPS = 4


def _violated(terms: SiteTerms, strings: Strings, stops: Array) -> Array:
    """[term, piece, chain]: the share of β for which a term costs its weight, from one stop to the next."""

    def ticks_until(terms: SiteTerms, strings: Strings, stops: Array) -> Array:
        lines = lines_of(strings, jnp.int32(0), stops.shape[1])
        return each(lambda term: violated_ticks(lines, term, stops), terms._replace(sites=terms.sites.T))

    ticks = as_one_kernel(ticks_until)(terms, strings, stops)
    return jnp.diff(ticks, axis=1, prepend=0).astype(jnp.float32) / END


def _centre(powers: Array, rates: Array) -> Array:
    """Lengths powers/(rates + μ) that add up to 1. Balance needs only that they depend on nothing else."""
    rates = rates - rates.min(axis=0, keepdims=True)
    multiplier = jnp.where(rates == 0, powers, 0).sum(axis=0, keepdims=True)
    for _ in range(NEWTON_STEPS):
        lengths = powers / (rates + multiplier)
        total = lengths.sum(axis=0, keepdims=True)
        multiplier += total * (total - 1) / (lengths**2 / powers).sum(axis=0, keepdims=True)
    return lengths / total


def rescale_move(key: Array, model: Model, strings: Strings) -> tuple[Strings, Array]:
    """The strings, which have one slice; and [term, chain], the share of β for which each term now costs its weight."""
    flips, chains = strings.flips[:, :, 0], strings.counts.shape[1]
    draws = -jnp.log1p(-jax.random.uniform(key, (2 * PIECES + 1, chains), jnp.float32))
    knots = jnp.cumsum(draws[:PIECES] + draws[PIECES:-1] + 1e-4, axis=0)
    stops = (knots / knots[-1:] * END).astype(jnp.int32).at[-1].set(END)
    ticks = jnp.diff(stops, axis=0, prepend=0)
    lengths, violated = ticks.astype(jnp.float32) / END, _violated(model.terms, strings, stops)
    passed = jnp.stack([(flips < stop[None, :, None]).sum(axis=(0, 2), dtype=jnp.int32) for stop in stops])
    powers = jnp.diff(passed, axis=0, prepend=0).astype(jnp.float32) + 1
    actions = model.beta * model.problem_scale * (model.terms.weights[:, None, None] * violated).sum(axis=0)
    growth = 2 * (_centre(powers + 1, actions / lengths) / lengths - 1)
    gain = (powers * jnp.log1p(growth) - actions * growth).sum(axis=0)  # NaN, and refused, for a negative length
    growth = jnp.where((gain > -draws[-1])[None], growth, 0)

    shift = sum(
        jnp.clip(flips - (stop - length)[None, :, None], 0, length[None, :, None]).astype(jnp.float32)
        * rate[None, :, None]
        for stop, length, rate in zip(stops, ticks, growth, strict=True)
    )
    shifted = jnp.where(flips < END, jnp.clip(flips + jnp.asarray(shift, jnp.int32), 0, END - 1), END)
    # Rounding must not put two flips of a spin at one tick, or out of order.
    sound = ((shifted[..., 1:] > shifted[..., :-1]) | (flips[..., 1:] == END)).all(axis=(0, 2))
    violated = (violated * (1 + growth * sound[None])[None]).sum(axis=1)
    return strings._replace(flips=jnp.where(sound[None, :, None], shifted, flips)[:, :, None]), violated
