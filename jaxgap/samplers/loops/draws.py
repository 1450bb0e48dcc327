"""Random numbers for a whole pass at once, which costs far less than drawing them step by step."""

import jax.numpy as jnp
from jax import Array, lax

from jaxgap.samplers import xoshiro
from jaxgap.samplers.xoshiro import Generator

LANES = 64


def seed(key: Array, chains: int) -> Generator:
    return xoshiro.seed(key, (chains, LANES))


def words(generator: Generator, count: int) -> tuple[Generator, Array]:
    generator, rows = lax.scan(lambda state, _: xoshiro.next_word(state), generator, length=-(-count // LANES))
    return generator, rows.ravel()[:count]


def uniform(words: Array) -> Array:
    """In (0, 1]."""
    return lax.convert_element_type(words >> 1 | 1, jnp.int32).astype(jnp.float32) * 2.0**-31
