"""Drawing the diagonal vertices afresh between the flip-flops."""

import jax.numpy as jnp
from jax import Array

from jaxgap.samplers.loops import draws
from jaxgap.samplers.loops.stepping import Tables, Writes, read, stepwise
from jaxgap.samplers.loops.strings import END, String
from jaxgap.samplers.loops.vertices import OPPOSED, Model
from jaxgap.samplers.xoshiro import Generator

# A step's code is 8·bond plus 4 for a flip-flop, plus these flags for the states in which its vertex stays.
IF_PARALLEL, IF_OPPOSED = 1, 2


def _lasting(string: String) -> tuple[Array, Array, Array]:
    """The times, codes and number of the flip-flops and the symmetrisers. After them comes an empty step at β."""

    def look(state: tuple, _: Tables) -> tuple:
        return read(string.times, state[0]), read(string.vertices, state[0])

    def act(state: tuple, seen: tuple) -> tuple[tuple, Writes]:
        (slot, count), (time, vertex) = state, seen
        kept = (vertex & 2 > 0) | (time == END)
        return (slot + 1, count + kept), {"times": [(count, time)], "vertices": [(count, vertex)]}

    zero, blank = jnp.int32(0), jnp.zeros_like(string.times)
    (_, count), kept = stepwise(lambda s: s[0] < string.length, look, act, (zero, zero), times=blank, vertices=blank)
    used = jnp.arange(len(blank), dtype=jnp.int32) < count
    return (
        jnp.where(used, kept["times"], END),
        jnp.where(used, kept["vertices"] << 1 | IF_PARALLEL | IF_OPPOSED, 0),
        count,
    )


def _proposals(generator: Generator, model: Model, slots: int) -> tuple[Generator, Array, Array]:
    """The waits between them, and their codes."""
    generator, words = draws.words(generator, 3 * slots)
    waits, picks, chances = words.reshape(3, slots)
    ticks = 0.5 - END / (model.rate * model.beta) * jnp.log(draws.uniform(waits))
    bonds = read(model.proposals, picks % model.choices)
    parallel, opposed = (draws.uniform(chances) <= read(model.acceptance, 4 * bonds + state) for state in (0, OPPOSED))
    codes = 8 * bonds + jnp.where(parallel, IF_PARALLEL, 0) + jnp.where(opposed, IF_OPPOSED, 0)
    return generator, jnp.minimum(ticks, END).astype(jnp.int32), codes


def diagonal_move(generator: Generator, model: Model, string: String) -> tuple[Generator, String]:
    """A heat bath: given the world lines, a bond's diagonal vertices are a Poisson process with their weight for rate.

    A length that reaches the number of slots means that the string is full, and spoilt; it then stays so.
    """
    slots, (old_times, old_codes, count) = len(string.times), _lasting(string)
    generator, waits, new_codes = _proposals(generator, model, slots)
    codes = jnp.concatenate([old_codes, new_codes])

    def look(state: tuple, tables: Tables) -> tuple:
        passed, proposed, time, _ = state
        due = read(old_times, passed)
        code = read(codes, jnp.where(time >= due, passed, slots + proposed))
        i, j = model.sites_of(code >> 1)
        return due, read(waits, proposed + 1), code, i, j, read(tables["bits"], i), read(tables["bits"], j)

    def act(state: tuple, seen: tuple) -> tuple[tuple, Writes]:
        (passed, proposed, time, length), (due, wait, code, i, j, first, second) = state, seen
        is_old, opposed, flips = time >= due, first ^ second, code >> 2 & 1
        state = (
            passed + is_old,
            proposed + ~is_old,
            jnp.where(is_old, time, time + wait),
            length + (code >> opposed & 1),
        )
        return state, {
            "bits": [(i, first ^ flips), (j, second ^ flips)],
            "times": [(length, jnp.minimum(time, due))],
            "vertices": [(length, code >> 2 << 1 | opposed)],
        }

    zero, bits = jnp.int32(0), jnp.pad(string.words & 1, (0, 1)).astype(jnp.int32)
    (passed, _, _, length), new = stepwise(
        lambda state: (state[0] <= count) & (jnp.maximum(state[1], state[3]) < slots),
        look,
        act,
        (zero, zero, waits[0], zero),
        bits=bits,
        times=string.times,
        vertices=string.vertices,
    )
    length = jnp.where((passed > count) & (string.length < slots), length, slots)
    return generator, string._replace(times=new["times"], vertices=new["vertices"], length=length)
