"""Drawing the diagonal vertices afresh between the exchanges."""

import jax.numpy as jnp
from jax import Array

from jaxgap.loops.stepping import Tables, Writes, only_if, read, stepwise
from jaxgap.loops.strings import END, String
from jaxgap.loops.vertices import Model
from jaxgap.sse import xoshiro


def _lasting(string: String) -> tuple[Array, Array, Array]:
    """The times, vertices and number of the exchanges and the symmetrisers."""

    def step(state: tuple, _: Tables) -> tuple[tuple, Writes]:
        slot, count = state
        time, vertex = read(string.times, slot), read(string.vertices, slot)
        kept = (vertex & 2 > 0) | (time == END)
        return (slot + 1, count + kept), {"times": [(count, time)], "vertices": [(count, vertex)]}

    zero, blank = jnp.int32(0), jnp.zeros_like(string.times)
    (_, count), kept = stepwise(lambda s: s[0] < string.length, step, (zero, zero), times=blank, vertices=blank)
    return kept["times"], kept["vertices"], count


def diagonal_move(generator: xoshiro.Generator, model: Model, string: String) -> tuple[xoshiro.Generator, String]:
    """A heat bath: given the world lines, a bond's diagonal vertices are a Poisson process with their weight for rate.

    A length that reaches the number of slots means that the string is full, and spoilt.
    """
    times, vertices, count = _lasting(string)
    spacing, slots = END / (model.rate * model.beta), len(times)

    def step(state: tuple, tables: Tables) -> tuple[tuple, Writes]:
        generator, time, passed, length = state
        generator, wait = xoshiro.next_uniform(generator)
        generator, pick = xoshiro.next_word(generator)
        generator, draw = xoshiro.next_uniform(generator)
        # The process has no memory, so the wait is drawn anew after an exchange too.
        time += jnp.minimum(0.5 - spacing * jnp.log(wait), END - 64).astype(jnp.int32)
        due = jnp.where(passed < count, read(times, passed), END)
        is_old = time >= due
        proposed = 4 * read(model.proposals, (pick % model.choices).astype(jnp.int32))
        vertex = jnp.where(is_old, read(vertices, passed) & ~1, proposed)
        i, j = model.sites_of(vertex)
        first, second = read(tables["bits"], i), read(tables["bits"], j)
        vertex |= first ^ second
        exchanges = is_old & (passed < count) & (vertex & 2 > 0)
        kept = jnp.where(is_old, passed < count, draw <= read(model.acceptance, vertex))
        time = jnp.minimum(time, due)
        return (generator, time, passed + is_old, length + kept), {
            "bits": [(only_if(exchanges, i), second), (only_if(exchanges, j), first)],
            "times": [(length, time)],
            "vertices": [(length, vertex)],
        }

    zero, bits = jnp.int32(0), jnp.pad(string.words & 1, (0, 1)).astype(jnp.int32)
    (generator, _, _, length), new = stepwise(
        lambda state: (state[2] <= count) & (state[3] < slots),
        step,
        (generator, zero, zero, zero),
        bits=bits,
        times=string.times,
        vertices=string.vertices,
    )
    return generator, string._replace(times=new["times"], vertices=new["vertices"], length=length)
