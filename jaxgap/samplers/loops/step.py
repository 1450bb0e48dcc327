"""One Monte Carlo step for a pack of chains."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from jaxgap.samplers import xoshiro
from jaxgap.samplers.lanes import repeat
from jaxgap.samplers.loops import draws
from jaxgap.samplers.loops.diagonal_move import diagonal_move
from jaxgap.samplers.loops.loop_move import loop_move
from jaxgap.samplers.loops.stepping import over_chains
from jaxgap.samplers.loops.strings import Pack, String
from jaxgap.samplers.loops.vertices import Model
from jaxgap.samplers.loops.worms import worm_move


def _sweep_chain(frozen: bool, shared: tuple[Model, Array], own: tuple[xoshiro.Generator, String]) -> String:
    model, repeats = shared

    def once(_: Array, carry: tuple) -> tuple:
        generator, string = diagonal_move(carry[0], model, carry[1])
        if frozen:
            generator, string = worm_move(generator, model, string)
        generator, string = loop_move(generator, model, string, frozen)
        return generator, string._replace(age=string.age + 1)

    return repeat(repeats, once, own)[1]


def sweep(key: Array, model: Model, pack: Pack, repeats: int | Array = 1, *, frozen: bool) -> Pack:
    """Check `full` on the result before using it. `frozen` is that of the model's `Shape`."""
    own = draws.seed(key, len(pack.strings.length)), pack.strings
    strings = over_chains(partial(_sweep_chain, frozen), (model, jnp.asarray(repeats, jnp.int32)), own)
    return Pack(strings, (strings.length >= strings.times.shape[1]).any())
