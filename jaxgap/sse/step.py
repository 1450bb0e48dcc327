"""One Monte Carlo step for a pack of chains."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgap.sse import xoshiro
from jaxgap.sse.cluster_move import cluster_move
from jaxgap.sse.lanes import repeat
from jaxgap.sse.model import Model
from jaxgap.sse.segment_move import segment_move
from jaxgap.sse.strings import Strings


def sweep(key: Array, model: Model, strings: Strings, repeats: int | Array = 1) -> Strings:
    """Update every world line `repeats` times. Pure, for `jit` and `vmap`.

    A model with both moves gets one cluster move after all its segment moves. Check `full` on
    the result before using it. Under `vmap`, all members make the largest number of repeats.
    """
    segment_key, site_key, bond_key = jax.random.split(key, 3)
    sites, lanes = len(strings.counts), strings.counts[0].size
    count = jnp.asarray(repeats, jnp.int32)
    if model.neighbourhoods is not None:
        generator = xoshiro.seed(segment_key, (model.neighbourhoods.neighbours.shape[-1] * lanes,))
        _, strings = repeat(count, lambda _, c: segment_move(c[0], model, c[1]), (generator, strings))
        count = lax.min(count, jnp.int32(1))
    if model.couplings is not None:
        generators = (
            xoshiro.seed(site_key, (sites * lanes,)),
            xoshiro.seed(bond_key, (len(model.couplings.strengths) * lanes,)),
        )
        _, strings = repeat(count, lambda _, c: cluster_move(c[0], model, c[1]), (generators, strings))
    return strings
