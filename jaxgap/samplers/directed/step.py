"""One sweep of a pack of chains."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from jaxgap.samplers import xoshiro
from jaxgap.samplers.directed.diagonal_move import diagonal_move
from jaxgap.samplers.directed.strings import String
from jaxgap.samplers.directed.vertices import Model, Shape
from jaxgap.samplers.directed.worms import linked, run_worms
from jaxgap.samplers.lanes import repeat
from jaxgap.samplers.loops import draws
from jaxgap.samplers.loops.stepping import over_chains
from jaxgap.samplers.loops.strings import END, Grid, Pack
from jaxgap.samplers.loops.worms import STARTING_ROWS, tuned
from jaxgap.samplers.xoshiro import Generator


def _sweeps(shape: Shape, shared: tuple[Model, Array], own: tuple[Generator, String]) -> String:
    model, repeats = shared

    def once(_: Array, carry: tuple[Generator, String]) -> tuple[Generator, String]:
        generator, string = diagonal_move(carry[0], model, carry[1])
        # Short worms stay near their marks, so the marks move.
        generator, shift = xoshiro.next_word(generator)
        grid = Grid(STARTING_ROWS, (shift[0] % (2 * END // STARTING_ROWS)).astype(jnp.int32))
        generator, string, steps, _ = run_worms(generator, model, string, shape, linked(model, string, shape, grid))
        return generator, string._replace(worms=tuned(string, shape.sites, steps), age=string.age + 1)

    return repeat(repeats, once, own)[1]


def sweep(key: Array, model: Model, pack: Pack, repeats: int | Array = 1, *, shape: Shape) -> Pack:
    own = draws.seed(key, len(pack.strings.length)), pack.strings
    strings = over_chains(partial(_sweeps, shape), (model, jnp.asarray(repeats, jnp.int32)), own)
    return Pack(strings, (strings.length >= strings.times.shape[-1]).any())
