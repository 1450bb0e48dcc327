"""Drawing the diagonal vertices afresh between the hops."""

import jax.numpy as jnp
from jax import Array

from jaxgap.samplers.directed.strings import BY_SLOT, String, changes
from jaxgap.samplers.directed.vertices import CHANGES, UNCHANGED, Model
from jaxgap.samplers.loops import draws
from jaxgap.samplers.loops.stepping import Tables, Writes, read, stepwise
from jaxgap.samplers.loops.strings import END
from jaxgap.samplers.xoshiro import Generator


def _hops(string: String) -> tuple[Tables, Array]:
    """The off-diagonal vertices and their number. After them comes an empty step at β."""

    def look(state: tuple, _: Tables) -> dict[str, Array]:
        return {name: read(getattr(string, name), state[0]) for name in BY_SLOT}

    def act(state: tuple, seen: dict[str, Array]) -> tuple[tuple, Writes]:
        slot, count = state
        writes: Writes = {name: [(count, value)] for name, value in seen.items()}
        return (slot + 1, count + (seen["rows"] & CHANGES - 1 != UNCHANGED)), writes

    zero, blank = jnp.int32(0), dict.fromkeys(BY_SLOT, jnp.zeros_like(string.times))
    (_, count), kept = stepwise(lambda state: state[0] < string.length, look, act, (zero, zero), **blank)
    used = jnp.arange(len(string.times), dtype=jnp.int32) < count
    return {name: jnp.where(used, kept[name], x) for name, x in zip(BY_SLOT, (END, 0, UNCHANGED), strict=True)}, count


def diagonal_move(generator: Generator, model: Model, string: String) -> tuple[Generator, String]:
    """A heat bath: given the world lines, a bond's diagonal vertices are a Poisson process with their weight for rate.

    A length that reaches the number of slots means that the string is full, and spoilt; it then stays so.
    """
    slots, (old, count) = len(string.times), _hops(string)
    generator, words = draws.words(generator, 3 * slots)
    waits, picks, chances = words.reshape(3, slots)
    waits = jnp.minimum(0.5 - END / (model.rate * model.beta) * jnp.log(draws.uniform(waits)), END).astype(jnp.int32)
    proposed = read(model.proposals, picks % model.choices.astype(jnp.uint32))
    bonds, needed = jnp.concatenate([old["bonds"], proposed]), draws.uniform(chances) * read(model.ceilings, proposed)

    def look(state: tuple, tables: Tables) -> tuple:
        passed, made, time, _ = state
        due = read(old["times"], passed)
        bond = read(bonds, jnp.where(time >= due, passed, slots + made))
        sites = [read(members, bond) for members in model.members]
        quanta = [read(tables["quanta"], site) for site in sites]
        row = read(model.bases, bond) + sum(read(s, bond) * n for s, n in zip(model.strides, quanta, strict=True))
        row = jnp.where(time >= due, read(old["rows"], passed), row)
        return due, read(waits, made + 1), read(needed, made), bond, row, sites[:2], quanta[:2]

    def act(state: tuple, seen: tuple) -> tuple[tuple, Writes]:
        (passed, made, time, length), (due, wait, least, bond, row, sites, quanta) = state, seen
        is_old, weight = time >= due, read(model.weights, row)
        stays = jnp.where(is_old, passed < count, (weight >= least) & (weight > 0))
        return (passed + is_old, made + ~is_old, jnp.where(is_old, time, time + wait), length + stays), {
            "quanta": [(site, n + d) for site, n, d in zip(sites, quanta, changes(row), strict=True)],
            "times": [(length, jnp.minimum(time, due))],
            "bonds": [(length, bond)],
            "rows": [(length, row)],
        }

    zero = jnp.int32(0)
    (passed, _, _, length), new = stepwise(
        lambda state: (state[0] <= count) & (jnp.maximum(state[1], state[3]) < slots),
        look,
        act,
        (zero, zero, waits[0], zero),
        quanta=jnp.pad(string.quanta, (0, 2)),
        **{name: getattr(string, name) for name in BY_SLOT},
    )
    length = jnp.where((passed > count) & (string.length < slots), length, slots)
    return generator, string._replace(length=length, **{name: new[name] for name in BY_SLOT})
