"""World lines with two ends, whose weight is that of ⟨left| exp(−βH) |right⟩ between product states.

A path from one basin to another holds an instanton however unlikely that is, and one with both ends in a
basin stays there. Each chain follows a channel: its left end is one product state, and its right end moves between
that and another, through numbered bins. With y the log of the second state's amplitude over the first's, the
right end in bin k weighs (the first's amplitude) · exp(y·k/last + bias[k]).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgap.samplers.ising.model import Model, Table

BIN = 256  # steps in a bin


class Channels(NamedTuple):
    """The same for every pack. y and the position in steps are linear in the bits of the right end."""

    trials: Table  # [site, chain]: log of the first state's amplitude of bit 1 over that of bit 0
    log_ratios: Table  # [site, chain]: what bit 1 adds to y
    log_ratio_offset: Table  # [chain]
    steps: Table  # [site, chain] int32, at most a bin each
    step_offset: Table  # [chain] int32
    last: Table  # [chain] int32
    bias: Table  # [chain, bin]


class PathModel(NamedTuple):
    model: Model  # with the segment move's tables
    channels: Channels
    cuts: Table  # the mean number on a world line; at least β times every field
    site_parts: Table  # [part, site] int32: 1 in the part that a site's flips count towards
    term_parts: Table  # [part, term]: its weight in the part that a term counts towards


class End(NamedTuple):
    position: Array  # [chain], in steps
    log_ratio: Array  # [chain]: y


def end_of(channels: Channels, bits: Array) -> End:
    position = channels.step_offset + (channels.steps * bits).sum(axis=0, dtype=jnp.int32)
    return End(position, channels.log_ratio_offset + (channels.log_ratios * bits.astype(jnp.float32)).sum(axis=0))


def bin_of(channels: Channels, end: End) -> Array:
    return jnp.clip(end.position // BIN, 0, channels.last)


def _log_weight(channels: Channels, end: End) -> Array:
    number = bin_of(channels, end)
    share = number.astype(jnp.float32) / jnp.maximum(channels.last, 1).astype(jnp.float32)
    return share * end.log_ratio + jnp.take_along_axis(channels.bias, number[:, None], axis=1)[:, 0]


def drawn(log_odds: Array, draw: Array) -> Array:
    """Bit 1 at these odds. The draw is finest near 0, so there it picks the rarer bit."""
    return ((draw < jax.nn.sigmoid(-jnp.abs(log_odds))) ^ (log_odds > 0)).astype(jnp.int32)


def move_end(channels: Channels, end: End, sites: tuple[Array, ...]) -> tuple[End, Array]:
    """Heat bath for the last bit of some sites, in turn, since the bias ties them together.

    `sites` has, each [site, chain]: the bits, their log odds without the bin's weight, draws, steps and log_ratios.
    """

    def one(end: End, site: tuple[Array, ...]) -> tuple[End, Array]:
        bit, log_odds, draw, step, log_ratio = site
        low = End(end.position - bit * step, end.log_ratio - bit.astype(jnp.float32) * log_ratio)
        high = End(low.position + step, low.log_ratio + log_ratio)
        bit = drawn(log_odds + _log_weight(channels, high) - _log_weight(channels, low), draw)
        return End(*(jnp.where(bit == 1, a, b) for a, b in zip(high, low, strict=True))), bit

    return lax.scan(one, end, sites)
