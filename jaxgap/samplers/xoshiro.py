"""xoshiro128++ (Blackman and Vigna, arXiv:1805.01407), one stream a lane, seeded from a JAX key.

Inside a loop it costs a fraction of drawing from `jax.random` at every step.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array, lax

HALF_ROOT_BITS = 0x3F3504F3  # √½ as a float32

Generator = tuple[Array, ...]  # four words


def seed(key: Array, shape: tuple[int, ...]) -> Generator:
    a, b, c, d = jax.random.bits(key, (4, *shape), jnp.uint32)
    return a, b, c, d | 1  # the all-zero state is a fixed point


def _rotated(word: Array, by: int) -> Array:
    return word << by | word >> (32 - by)


def next_word(generator: Generator) -> tuple[Generator, Array]:
    a, b, c, d = generator
    word = _rotated(a + d, 7) + a
    c, d = c ^ a, d ^ b
    return (a ^ d, b ^ c, c ^ (b << 9), _rotated(d, 11)), word


def _uniform(word: Array) -> Array:
    return ((word >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31


def next_uniform(generator: Generator) -> tuple[Generator, Array]:
    """A draw from (0, 1] that resolves 2⁻³¹ near zero, so that rare events keep their rates."""
    generator, word = next_word(generator)
    return generator, _uniform(word)


def waiting_time(draw: Array) -> Array:
    """−log(1 − draw), to single precision even for small draws. XLA's logarithm would be a tenth of a sweep."""
    rest = jnp.maximum(1 - draw, 2.0**-25)
    halvings = (HALF_ROOT_BITS + (1 << 23) - 1 - lax.bitcast_convert_type(rest, jnp.int32)) >> 23
    scaled = lax.bitcast_convert_type(lax.bitcast_convert_type(rest, jnp.int32) + (halvings << 23), jnp.float32)
    short = jnp.where(halvings == 0, draw, 1 - scaled)
    x = short / (2 - short)  # |x| < 0.172, and the logarithm is 2·artanh x
    square = x * x
    series = 2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7)))
    return halvings.astype(jnp.float32) * math.log(2) + x * series


def next_exponential(generator: Generator) -> tuple[Generator, Array]:
    """A waiting time of mean 1."""
    generator, draw = next_uniform(generator)
    return generator, waiting_time(draw)


def hashed(salt: Array, index: Array) -> tuple[Array, Array]:
    """A draw like `next_uniform`'s and a coin for each index, given a random word. The mixer ends MurmurHash3."""
    word = index.astype(jnp.uint32) * jnp.uint32(0x9E3779B1) + salt
    for shift, factor in ((16, 0x85EBCA6B), (13, 0xC2B2AE35)):
        word = (word ^ word >> shift) * jnp.uint32(factor)
    word ^= word >> 16
    return _uniform(word), word & 1 == 1
