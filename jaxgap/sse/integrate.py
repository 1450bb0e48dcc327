"""Exact time integrals of a function of a few spins, by walking their strings in time order."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxgap.sse.lanes import accumulate, lookup, numbered, repeat, spread
from jaxgap.sse.strings import END, Strings

WORD = 32


def _packed(bits: Array) -> Array:
    """[watched, ...] bits as [word, ...]; more than one word's worth must fill whole words."""
    per_word = min(len(bits), WORD)
    grouped = bits.astype(jnp.uint32).reshape(-1, per_word, *bits.shape[1:])
    return (grouped << jnp.arange(per_word, dtype=jnp.uint32)[None, :, None]).sum(axis=1, dtype=jnp.uint32)


def integrate(
    strings: Strings, watched: Array, integrand: Callable[[Array], Array], stops: Array, stop_counts: Array
) -> Array:
    """The integral of `integrand` from each stop to the next, in units of the slice's width.

    Args:
        watched: [watched, item] sites that each item depends on, or −1.
        integrand: maps their packed bits, [word, lane], to [lane]; lanes run over item, chain and slice.
        stops: [row, lane] rising times, where row `stop_counts` is END.
    """
    lanes = numbered(stop_counts.shape)
    present = spread(watched >= 0, lanes.size)
    per_site = strings.counts[0].size
    string = spread(jnp.maximum(watched, 0), lanes.size) * per_site + lanes[None] % per_site
    flips, stop_times = strings.flips.ravel(), stops.ravel()

    def step(_: Array, carry: tuple) -> tuple:
        heads, addresses, words, stop_address, before, totals = carry
        stop = lookup(stop_times, stop_address)
        time = jnp.minimum(heads.min(axis=0), stop)
        totals = accumulate(totals, stop_address, integrand(words) * (time - before).astype(jnp.float32))
        # One spin flips in a step, unless a stop comes first. Its address tells which.
        address = jnp.where((heads == time[None]) & (time < stop)[None], addresses, -1).max(axis=0)
        flipping = addresses == address[None]
        heads = jnp.where(flipping, lookup(flips, address + 1)[None], heads)
        stop_address = stop_address + jnp.where((time == stop) & (stop < END), lanes.size, 0)
        return heads, addresses + flipping, words ^ _packed(flipping), stop_address, time, totals

    start = (
        jnp.where(present, lookup(flips, string * strings.slots), END),
        jnp.where(present, string * strings.slots, -2),
        _packed(jnp.where(present, lookup(strings.bits.ravel(), string), 0)),
        lanes,
        jnp.zeros(lanes.shape, jnp.int32),
        jnp.zeros(stops.size, jnp.float32),
    )
    events = jnp.where(present, lookup(strings.counts.ravel(), string), 0).sum(axis=0) + stop_counts + 1
    return repeat(events, step, start)[-1].reshape(stops.shape) * (1 / END)
