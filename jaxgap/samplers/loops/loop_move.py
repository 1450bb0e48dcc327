"""The loop update: give every vertex a graph, find all the loops, and flip each at random.

No loop is followed. A pass up the string keeps, for each site, the other end of the open line that ends there,
and so sees each loop close. A pass back down then hands that loop's name to all of its pieces.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgap.samplers.loops import draws
from jaxgap.samplers.loops.stepping import Tables, Writes, read, stepwise
from jaxgap.samplers.loops.strings import String
from jaxgap.samplers.loops.vertices import CROSSING, FROZEN, TURNING, Model
from jaxgap.samplers.xoshiro import Generator


class Joints(NamedTuple):
    """Where two ends meet: each vertex, and after them each site's top and its bottom, numbered after the tops."""

    first: Array  # [joint]: 4·end + graph
    second: Array  # [joint]: end
    used: Array
    sites: int


def _far_ends(joints: Joints) -> Array:
    """[joint]: of the line that reaches its first end from below."""

    def look(joint: Array, tables: Tables) -> tuple:
        first, j = read(joints.first, joint), read(joints.second, joint)
        return first, j, read(tables["far"], first >> 2), read(tables["far"], j)

    def act(joint: Array, seen: tuple) -> tuple[Array, Writes]:
        first, j, far_i, far_j = seen
        i, crosses, turns = first >> 2, first & 3 == CROSSING, (first & 3 == TURNING) | (far_i == j)
        left, right = jnp.where(crosses, j, i), jnp.where(crosses, i, j)
        far = [
            (far_i, jnp.where(turns, far_j, left)),
            (far_j, jnp.where(turns, far_i, right)),
            (left, jnp.where(turns, right, far_i)),
            (right, jnp.where(turns, left, far_j)),
        ]
        return joint + 1, {"far": far, "found": [(joint, far_i)]}

    far = (jnp.arange(2 * joints.sites + 1, dtype=jnp.int32) + joints.sites) % (2 * joints.sites)
    tables = {"far": far, "found": jnp.zeros_like(joints.first)}
    return stepwise(lambda joint: joint < joints.used, look, act, jnp.int32(0), **tables)[1]["found"]


def _named(joints: Joints, names: Array) -> tuple[Array, Array, Array]:
    """Each joint's two loops, and each site's at τ = 0. A loop takes the name of the joint that closes it."""
    far, ends = _far_ends(joints), 2 * joints.sites
    closing = ends + jnp.arange(len(far), dtype=jnp.int32)
    sources = jnp.where(joints.first & 3 == TURNING, jnp.where(far == joints.second, closing, far), joints.second)

    def look(joint: Array, tables: Tables) -> tuple:
        first, j, source = (read(values, joint) for values in (joints.first, joints.second, sources))
        return first, j, read(tables["names"], first >> 2), read(tables["names"], source)

    def act(joint: Array, seen: tuple) -> tuple[Array, Writes]:
        first, j, own, other = seen
        graph = first & 3
        below = [(first >> 2, jnp.where(graph >= TURNING, other, own)), (j, jnp.where(graph == CROSSING, own, other))]
        return joint - 1, {"names": below, "own": [(joint, own)], "other": [(joint, other)]}

    tables = {"names": jnp.pad(names, (ends, 0)), "own": jnp.zeros_like(names), "other": jnp.zeros_like(names)}
    _, tables = stepwise(lambda joint: joint >= 0, look, act, joints.used - 1, **tables)
    return tables["own"], tables["other"], tables["names"][: joints.sites]


def _roots(first: Array, second: Array, count: Array) -> Array:
    """[loop]: the lowest loop that the first `count` pairs tie it to. This is Rem's union-find."""

    def look(state: tuple, tables: Tables) -> tuple:
        pair, a, b = state
        return read(tables["parents"], a), read(tables["parents"], b), read(first, pair + 1), read(second, pair + 1)

    def act(state: tuple, seen: tuple) -> tuple[tuple, Writes]:
        (pair, a, b), (above_a, above_b, next_a, next_b) = state, seen
        node, kept = jnp.where(above_a > above_b, a, b), jnp.where(above_a > above_b, b, a)
        high, low = jnp.maximum(above_a, above_b), jnp.minimum(above_a, above_b)
        done = (high == low) | (high == node)
        return (pair + done, jnp.where(done, next_a, high), jnp.where(done, next_b, kept)), {"parents": [(node, low)]}

    start, nodes = (jnp.int32(0), first[0], second[0]), jnp.arange(len(first), dtype=jnp.int32)
    _, tables = stepwise(lambda state: state[0] < count, look, act, start, parents=nodes)
    # A parent is never higher than its child, so one pass upwards reaches every root.
    return stepwise(
        lambda node: node < count,
        lambda node, tables: read(tables["parents"], read(tables["parents"], node)),
        lambda node, root: (node + 1, {"parents": [(node, root)]}),
        jnp.int32(0),
        **tables,
    )[1]["parents"]


def loop_move(generator: Generator, model: Model, string: String, frozen: bool) -> tuple[Generator, String]:
    """A flip keeps the weight of every graph, so each loop flips with probability ½; frozen ones together."""
    slots, sites = len(string.times), len(string.words)
    index, vertices = jnp.arange(slots + sites + 1, dtype=jnp.int32), jnp.pad(string.vertices, (0, sites + 1))
    generator, random = draws.words(generator, 2 * len(index))
    chances, words = random.reshape(2, -1)
    (i, j), site = model.sites_of(vertices), index - string.length
    first = jnp.where(site < 0, 4 * i + model.graph(vertices, draws.uniform(chances)), 4 * site + TURNING)
    joints, graphs = Joints(first, jnp.where(site < 0, j, site + sites), string.length + sites, sites), first & 3
    if frozen:
        own, other, starts = _named(joints, index)
        roots = _roots(jnp.where(graphs == FROZEN, own, other), other, joints.used)
        own, other, starts = (read(read(words, roots), loops) for loops in (own, other, starts))
    else:
        own, other, starts = _named(joints, words)
    differences, graphs = (own ^ other)[:slots], graphs[:slots]
    vertices = string.vertices ^ jnp.where(differences & 1 == 1, graphs, 0)
    changes = jnp.where(graphs >= TURNING, differences >> 1 << 1 | (vertices >> 1 & 1).astype(jnp.uint32), 0)
    return generator, string._replace(vertices=vertices, changes=changes, words=starts ^ string.words & 1)
