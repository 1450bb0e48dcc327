"""Directed loops (Syljuåsen and Sandvik), for models with an easy axis.

There frozen graphs tie loops together, so that clusters can span the system, and the loops no longer give the
transverse correlator. A worm is one loop that draws each graph as it arrives, and turns back at a frozen one.
Its ends stand for Sˣ and Sˣ, so the places that its head passes sample that correlator.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxgap.loops.stepping import Tables, Writes, only_if, read, stepwise
from jaxgap.loops.strings import Grid, String
from jaxgap.loops.vertices import Model
from jaxgap.sse import xoshiro
from jaxgap.sse.xoshiro import Generator

# (the tail's point, the head's point) → where to add, and what. A point is row × sites + site.
Tally = Callable[[Array, Array], tuple[Array, Array]]

STARTING_ROWS = 16
TUNING_SWEEPS = 20  # then the number of worms is fixed, as detailed balance needs; burn-in is longer
LEAST_WORMS = 4.0


def _links(model: Model, string: String, grid: Grid) -> Array:
    """[leg]: the next leg along its site. After the slots come marks, each holding two points of the grid."""
    slots, sites = len(string.times), len(string.words)
    across = sites // 2
    marks = grid.rows * across

    def step(state: tuple, tables: Tables) -> tuple[tuple, Writes]:
        slot, mark = state
        # The first row comes once more at the end, which closes the circle.
        is_vertex = (slot < string.length) & (
            (grid.row_after(read(string.times, slot)) * across <= mark) | (mark >= marks)
        )
        node = jnp.where(is_vertex, slot, slots + mark % marks)
        writes: Writes = {"links": [], "last": []}
        for side, end in enumerate(model.sites_of(read(string.vertices, slot))):
            site, leg = jnp.where(is_vertex, end, 2 * (mark % across) + side), 4 * node + 2 * side
            below = read(tables["last"], site)
            writes["links"] += [(leg, below), (below, leg)]
            writes["last"].append((site, leg + 1))
        return (slot + is_vertex, mark + ~is_vertex), writes

    return stepwise(
        lambda state: state[1] < marks + across,
        step,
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

    def step(state: tuple, tables: Tables) -> tuple[tuple, Writes]:
        generator, left, steps, head, tail = state
        generator, pick = xoshiro.next_word(generator)
        generator, draw = xoshiro.next_uniform(generator)
        start = 4 * slots + (pick % (2 * points)).astype(jnp.int32)
        head, tail = jnp.where(tail < 0, start, head), jnp.where(tail < 0, start, tail)
        entrance = read(links, head)
        vertex = read(tables["vertices"], entrance >> 2)
        graph, closes = model.graph(vertex, draw), entrance >> 1 == tail >> 1
        # A link that crosses τ = 0 has its upper end in the first row of marks.
        upper = (jnp.where(head & 1 == 0, head, entrance) >> 1) - 2 * slots
        site = only_if((upper >= 0) & (upper < sites), upper)
        writes: Writes = {
            "vertices": [(entrance >> 2, vertex ^ graph)],
            "words": [(site, read(tables["words"], site) ^ 1)],
        }
        if tally:
            index, value = tally((tail >> 1) - 2 * slots, jnp.maximum((entrance >> 1) - 2 * slots, 0))
            index = only_if(entrance >= 4 * slots, index)
            writes["sums"] = [(index, read(tables["sums"], index) + value)]
        return (generator, left - closes, steps + 1, entrance ^ graph, jnp.where(closes, -1, tail)), writes

    marks = jnp.full(points // 2 + 1, 4 * (model.pairs.shape[1] - 1), jnp.int32)
    # The links of a string that overflowed need not close.
    count = jnp.where(string.length < slots, string.worms.astype(jnp.int32), 0)
    (generator, _, steps, _, _), tables = stepwise(
        lambda state: state[1] > 0,
        step,
        (generator, count, jnp.int32(0), jnp.int32(0), jnp.int32(-1)),
        vertices=jnp.concatenate([string.vertices, marks]),
        words=jnp.pad(string.words, (0, 1)),
        sums=jnp.zeros(1, jnp.int32) if sums is None else sums,
    )
    string = string._replace(vertices=tables["vertices"][:slots], words=tables["words"][:sites])
    return generator, string, steps, tables["sums"]


def worm_move(generator: Generator, model: Model, string: String) -> tuple[Generator, String]:
    """As many worms as pass about every leg once."""
    generator, string, steps, _ = run_worms(generator, model, string, Grid.even(STARTING_ROWS))
    wanted = (2 * string.length + STARTING_ROWS * len(string.words)).astype(jnp.float32)
    change = jnp.clip(jnp.sqrt(wanted / jnp.maximum(steps, 1).astype(jnp.float32)), 0.7, 2)
    tuned = jnp.maximum(jnp.round(string.worms * change), LEAST_WORMS)
    return generator, string._replace(worms=jnp.where(string.age < TUNING_SWEEPS, tuned, string.worms))
