"""xoshiro128++ (Blackman and Vigna, arXiv:1805.01407), one stream a lane, seeded from a JAX key.

Inside a loop it costs a fraction of drawing from `jax.random` at every step.
"""

import jax
import jax.numpy as jnp
from jax import Array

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


def next_uniform(generator: Generator) -> tuple[Generator, Array]:
    """A draw from (0, 1] that resolves 2⁻³¹ near zero, so that rare events keep their rates."""
    generator, word = next_word(generator)
    return generator, ((word >> 1).astype(jnp.int32).astype(jnp.float32) + 0.5) * 2.0**-31


def next_exponential(generator: Generator) -> tuple[Generator, Array]:
    """A waiting time of mean 1. Short ones keep the draw's resolution; `log1p` would too, at twice the cost."""
    generator, draw = next_uniform(generator)
    return generator, jnp.where(draw < 1e-3, draw * (1 + draw / 2), -jnp.log(1 - draw))
