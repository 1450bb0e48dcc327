"""The padded operator strings: the state that the sampler carries.

The expansion is in the transverse field, with the diagonal operators summed to all orders. A
configuration is a periodic sequence of σˣ operators at imaginary times, and its weight is

    Π_i Γ_i^(n_i) · exp(−∫ E(τ) dτ),

with n_i flips of spin i and E(τ) the diagonal energy of the propagated state. Imaginary time is
cut into equal slices, and each spin has one fixed-length string in each slice.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxgap.samplers.lanes import lookup

# Times are whole ticks of a slice. An empty slot holds END, which keeps every string sorted.
END = 1 << 29


class Strings(NamedTuple):
    """A pack of chains. Sites are the model's padded, reordered spins: see `Model.site_of_spin`."""

    flips: Array  # [site, chain, slice, slot] int32: times of the σˣ operators; the last slot stays empty
    counts: Array  # [site, chain, slice] int32: slots in use
    bits: Array  # [site, chain, slice] int32: the state at the start of the slice; 1 is σᶻ = −1
    full: Array  # bool: a string ran out of slots, so this state must be discarded; see `grow`

    @property
    def slots(self) -> int:
        return self.flips.shape[-1]

    @property
    def slices(self) -> int:
        return self.flips.shape[-2]


def slots_for(mean: float) -> int:
    """A length that strings with `mean` = Γ·(slice width) all but never fill. Flips come in pairs."""
    return 8 * math.ceil((mean + 6 * math.sqrt(1.5 * mean) + 4) / 8)


def constant_strings(bits: Array, slices: int, slots: int) -> Strings:
    """World lines that stay in the classical states `bits`, [site, chain]."""
    shape = (*bits.shape, slices)
    return Strings(
        flips=jnp.full((*shape, slots), END, jnp.int32),
        counts=jnp.zeros(shape, jnp.int32),
        bits=jnp.broadcast_to(bits.astype(jnp.int32)[..., None], shape),
        full=jnp.zeros((), bool),
    )


def grow(strings: Strings, slots: int) -> Strings:
    """The same configuration in longer strings.

    After `full`, grow the last sound state and repeat the sweeps with the same keys. No random
    draw depends on the length, so the chain is the one that endless strings would have given.
    """
    padding = [(0, 0)] * (strings.flips.ndim - 1) + [(0, slots - strings.slots)]
    return strings._replace(flips=jnp.pad(strings.flips, padding, constant_values=END))


def flips_before(strings: Strings, string: Array, tick: Array) -> Array:
    """How many flips each numbered string has up to a tick, by bisection."""
    first = string * strings.slots
    last = first + strings.slots - 1
    flips = strings.flips.ravel()
    depth = (strings.slots - 1).bit_length()

    def halve(level: Array, passed: Array) -> Array:
        further = passed + (jnp.int32(1 << depth - 1) >> level)
        return jnp.where(lookup(flips, jnp.minimum(further - 1, last)) <= tick, further, passed)

    return lax.fori_loop(jnp.int32(0), jnp.int32(depth), halve, first) - first
