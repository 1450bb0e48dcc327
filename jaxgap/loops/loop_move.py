"""The loop update: give every vertex a graph, find all the loops, and flip each at random.

No loop is followed. A pass up the string keeps, for each site, the other end of the open line that ends there,
and so sees each loop close. A pass back down then hands that loop's name to all of its pieces.
"""

import jax.numpy as jnp
from jax import Array

from jaxgap.loops.stepping import Tables, Writes, only_if, read, stepwise
from jaxgap.loops.strings import String
from jaxgap.loops.vertices import CROSSING, FROZEN, TURNING, Model
from jaxgap.sse import xoshiro
from jaxgap.sse.xoshiro import Generator


def _ends(model: Model, string: String, slot: Array) -> tuple[Array, Array]:
    """The two ends that meet at a slot. Past the string, each site's top meets its bottom, numbered after the tops."""
    i, j = model.sites_of(read(string.vertices, slot))
    site = slot - string.length
    return jnp.where(site < 0, i, site), jnp.where(site < 0, j, site + len(string.words))


def _upwards(generator: Generator, model: Model, string: String) -> tuple[Generator, Array]:
    """[slot]: 4 × the far end of the line below its first leg, plus its graph."""
    sites = len(string.words)

    def step(state: tuple, tables: Tables) -> tuple[tuple, Writes]:
        generator, slot = state
        generator, draw = xoshiro.next_uniform(generator)
        graph = jnp.where(slot < string.length, model.graph(read(string.vertices, slot), draw), TURNING)
        i, j = _ends(model, string, slot)
        far_i, far_j = read(tables["far"], i), read(tables["far"], j)
        turns, crosses = (graph == TURNING) | (far_i == j), graph == CROSSING
        new_i = jnp.where(turns, j, jnp.where(crosses, far_j, far_i))
        new_j = jnp.where(turns, i, jnp.where(crosses, far_i, far_j))
        ends = [(new_i, i), (new_j, j), (i, new_i), (j, new_j)]
        joined = [(only_if(turns, far_i), far_j), (only_if(turns, far_j), far_i)]
        return (generator, slot + 1), {"far": joined + ends, "record": [(slot, 4 * far_i + graph)]}

    (generator, _), tables = stepwise(
        lambda state: state[1] < string.length + sites,
        step,
        (generator, jnp.int32(0)),
        far=(jnp.arange(2 * sites + 1, dtype=jnp.int32) + sites) % (2 * sites),
        record=jnp.zeros(len(string.times) + sites + 1, jnp.int32),
    )
    return generator, tables["record"]


def _downwards(
    generator: Generator, model: Model, string: String, record: Array, numbered: bool
) -> tuple[Generator, Array, Array, Array]:
    """The names of each slot's two loops, and of each site's at τ = 0: random words, or else `numbered` slots."""
    sites = len(string.words)

    def step(state: tuple, tables: Tables) -> tuple[tuple, Writes]:
        generator, slot = state
        generator, word = xoshiro.next_word(generator)
        far, graph = read(record, slot) >> 2, read(record, slot) & 3
        i, j = _ends(model, string, slot)
        above_i, above_j, joined = (read(tables["names"], end) for end in (i, j, far))
        turned = jnp.where(far == j, slot.astype(jnp.uint32) if numbered else word, joined)
        other = jnp.where(graph == TURNING, turned, above_j)
        below = [(i, other), (j, jnp.where(graph == TURNING, turned, above_i))]
        return (generator, slot - 1), {
            "names": [(only_if(graph >= TURNING, end), name) for end, name in below],
            "first": [(slot, above_i)],
            "second": [(slot, other)],
        }

    blank = jnp.zeros(len(record), jnp.uint32)
    (generator, _), tables = stepwise(
        lambda state: state[1] >= 0,
        step,
        (generator, string.length + sites - 1),
        names=jnp.zeros(2 * sites + 1, jnp.uint32),
        first=blank,
        second=blank,
    )
    return generator, tables["first"], tables["second"], tables["names"][:sites]


def _cluster_words(generator: Generator, first: Array, second: Array, count: Array) -> tuple[Generator, Array]:
    """A random word for each of `count` loops, alike for those that are tied. This is Rem's union-find."""

    def tie(state: tuple, tables: Tables) -> tuple[tuple, Writes]:
        slot, a, b = state
        above_a, above_b = read(tables["parents"], a), read(tables["parents"], b)
        node, kept = jnp.where(above_a > above_b, a, b), jnp.where(above_a > above_b, b, a)
        high, low = jnp.maximum(above_a, above_b), jnp.minimum(above_a, above_b)
        done = (high == low) | (high == node)
        a, b = jnp.where(done, read(first, slot + 1), high), jnp.where(done, read(second, slot + 1), kept)
        return (slot + done, a, b), {"parents": [(node, low)]}

    start, nodes = (jnp.int32(0), first[0], second[0]), jnp.arange(len(first), dtype=jnp.int32)
    parents = stepwise(lambda state: state[0] < count, tie, start, parents=nodes)[1]["parents"]

    def name(state: tuple, tables: Tables) -> tuple[tuple, Writes]:
        (generator, word), node = xoshiro.next_word(state[0]), state[1]
        parent = read(parents, node)
        return (generator, node + 1), {
            "words": [(node, jnp.where(parent == node, word, read(tables["words"], parent)))]
        }

    blank = jnp.zeros(len(first), jnp.uint32)
    (generator, _), tables = stepwise(lambda state: state[1] < count, name, (generator, jnp.int32(0)), words=blank)
    return generator, tables["words"]


def loop_move(generator: Generator, model: Model, string: String, frozen: bool) -> tuple[Generator, String]:
    """A flip keeps the weight of every graph, so each loop flips with probability ½; frozen ones together."""
    slots = len(string.times)
    generator, record = _upwards(generator, model, string)
    generator, first, second, starts = _downwards(generator, model, string, record, numbered=frozen)
    graphs = record & 3
    if frozen:
        tied = (jnp.where(graphs == FROZEN, names, 0).astype(jnp.int32) for names in (first, second))
        generator, words = _cluster_words(generator, next(tied), next(tied), string.length + len(starts))
        first, second, starts = (words.at[names].get(mode="clip") for names in (first, second, starts))
    differences, graphs = (first ^ second)[:slots], graphs[:slots]
    vertices = string.vertices ^ jnp.where(differences & 1 == 1, graphs, 0)
    changes = jnp.where(graphs >= TURNING, differences >> 1 << 1 | (vertices >> 1 & 1).astype(jnp.uint32), 0)
    return generator, string._replace(vertices=vertices, changes=changes, words=starts ^ string.words & 1)
