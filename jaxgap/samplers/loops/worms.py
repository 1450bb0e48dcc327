"""Directed loops (Syljuåsen and Sandvik), for models with an easy axis.

There frozen graphs tie loops together, so that clusters can span the system, and the loops no longer give the
transverse correlator. A worm is one loop that draws each graph as it arrives, and turns back at a frozen one.
Its ends stand for Sˣ and Sˣ, so the places that its head passes sample that correlator.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxgap.samplers import xoshiro
from jaxgap.samplers.loops import draws
from jaxgap.samplers.loops.stepping import NOWHERE, Tables, Writes, only_if, read, stepwise
from jaxgap.samplers.loops.strings import Grid, String
from jaxgap.samplers.loops.vertices import Model
from jaxgap.samplers.xoshiro import Generator

# (the tail's point, the head's point) → where to add, and what. A point is row × sites + site.
Tally = Callable[[Array, Array], tuple[Array, Array]]

STARTING_ROWS = 16
TUNING_SWEEPS = 20  # then the number of worms is fixed, as detailed balance needs; burn-in is longer
LEAST_WORMS = 4.0


def _links(model: Model, string: String, grid: Grid) -> Array:
    """[leg]: the next leg along its site. After the slots come marks, each holding two points of the grid."""
    slots, sites = len(string.times), len(string.words)
    marks, across = grid.rows * sites // 2, sites // 2
    # The first row comes once more at the end, which closes the circle.
    marks_before = jnp.minimum(grid.row_after(string.times), grid.rows) * across
    marks_before = jnp.where(jnp.arange(slots, dtype=jnp.int32) < string.length, marks_before, NOWHERE)
    points = jnp.arange(2 * marks, dtype=jnp.int32).reshape(-1, 2).T % sites
    firsts, seconds = (jnp.concatenate(ends) for ends in zip(model.sites_of(string.vertices), points, strict=True))

    def look(state: tuple, tables: Tables) -> tuple:
        slot, mark = state
        is_vertex = (read(marks_before, slot) <= mark) & (slot < slots)
        node = jnp.where(is_vertex, slot, slots + jnp.where(mark < marks, mark, mark - marks))
        i, j = read(firsts, node), read(seconds, node)
        return node, i, j, read(tables["last"], i), read(tables["last"], j)

    def act(state: tuple, seen: tuple) -> tuple[tuple, Writes]:
        (slot, mark), (node, i, j, below_i, below_j) = state, seen
        leg = 4 * node
        return (slot + (node < slots), mark + (node >= slots)), {
            "links": [(leg, below_i), (below_i, leg), (leg + 2, below_j), (below_j, leg + 2)],
            "last": [(i, leg + 1), (j, leg + 3)],
        }

    return stepwise(
        lambda state: state[1] < marks + across,
        look,
        act,
        (jnp.int32(0), jnp.int32(across)),
        links=jnp.zeros(4 * (slots + marks) + 1, jnp.int32),
        last=4 * slots + 2 * jnp.arange(sites + 1, dtype=jnp.int32) + 1,
    )[1]["links"]


def run_worms(
    generator: Generator,
    model: Model,
    string: String,
    grid: Grid,
    tally: Tally | None = None,
    sums: Array | None = None,
) -> tuple[Generator, String, Array, Array]:
    """The string after its worms, their steps, and `sums` with a tally of each point that a head has passed."""
    slots, sites = len(string.times), len(string.words)
    links, points = _links(model, string, grid), grid.rows * sites
    generator, seeds = xoshiro.next_word(generator)

    def start(word: Array) -> Array:
        return 4 * slots + (word % (2 * points)).astype(jnp.int32)

    def point(leg: Array) -> Array:
        """Negative for a vertex's leg."""
        return (leg >> 1) - 2 * slots

    def look(state: tuple, tables: Tables) -> tuple:
        stream, _, _, head, tail = state
        entrance = read(links, head)
        # A link that crosses τ = 0 has its upper end in the first row of marks; any other writes to the spare entry.
        site = point(jnp.where(head & 1 == 0, head, entrance))
        seen = entrance, read(tables["vertices"], entrance >> 2), site, read(tables["words"], site)
        if not tally:
            return *seen, xoshiro.next_word(stream)[1]
        index, value = tally(point(tail), jnp.maximum(point(entrance), 0))
        index = only_if(point(entrance) >= 0, index)
        return *seen, xoshiro.next_word(stream)[1], index, read(tables["sums"], index) + value

    def act(state: tuple, seen: tuple) -> tuple[tuple, Writes]:
        (stream, left, steps, _, tail), (entrance, vertex, site, word, random, *tallied) = state, seen
        # A worm ends at a mark, which needs no draw, so that draw places the next.
        graph, closes = model.graph(vertex, draws.uniform(random)), entrance >> 1 == tail >> 1
        ends = (jnp.where(closes, start(random), leg) for leg in (entrance ^ graph, tail))
        writes: Writes = {"vertices": [(entrance >> 2, vertex ^ graph)], "words": [(site, word ^ 1)]}
        if tallied:
            writes["sums"] = [(tallied[0], tallied[1])]
        return (xoshiro.next_word(stream)[0], left - closes, steps + 1, *ends), writes

    marks = jnp.full(points // 2 + 1, 4 * (model.pairs.shape[1] - 1), jnp.int32)
    # The links of a string that overflowed need not close.
    count = jnp.where(string.length < slots, string.worms.astype(jnp.int32), 0)
    (_, _, steps, _, _), tables = stepwise(
        lambda state: state[1] > 0,
        look,
        act,
        ((seeds[0], seeds[1], seeds[2], seeds[3] | 1), count, jnp.int32(0), start(seeds[4]), start(seeds[4])),
        vertices=jnp.concatenate([string.vertices, marks]),
        words=jnp.pad(string.words, (0, 1)),
        sums=jnp.zeros(1, jnp.int32) if sums is None else sums,
    )
    string = string._replace(vertices=tables["vertices"][:slots], words=tables["words"][:sites])
    return generator, string, steps, tables["sums"]


def tuned(string: Any, sites: int, steps: Array) -> Array:
    """As many worms as pass about every leg once."""
    wanted = (2 * string.length + STARTING_ROWS * sites).astype(jnp.float32)
    change = jnp.clip(jnp.sqrt(wanted / jnp.maximum(steps, 1).astype(jnp.float32)), 0.7, 2)
    worms = jnp.maximum(jnp.round(string.worms * change), LEAST_WORMS)
    return jnp.where(string.age < TUNING_SWEEPS, worms, string.worms)


def worm_move(generator: Generator, model: Model, string: String) -> tuple[Generator, String]:
    generator, string, steps, _ = run_worms(generator, model, string, Grid.even(STARTING_ROWS))
    return generator, string._replace(worms=tuned(string, len(string.words), steps))
