"""Directed loops (Syljuåsen and Sandvik, 2002).

A worm's two ends each add or take a quantum. At a vertex, the weights of all ways out are laid around a circle. The
head takes a random point of the way by which it came, and leaves by the point opposite. That is its own inverse, so
detailed balance holds; and the head turns back only where one way has over half of the weight.

A vertex that can flip one site may absorb the head, which then comes out of a random vertex.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxgap.samplers import xoshiro
from jaxgap.samplers.directed.strings import String, changes
from jaxgap.samplers.directed.vertices import ABSORBED, CHANGES, UNCHANGED, WHOLE, Model, Shape
from jaxgap.samplers.lanes import quotient, remainder
from jaxgap.samplers.loops import draws
from jaxgap.samplers.loops.stepping import NOWHERE, Tables, Writes, only_if, read, stepwise
from jaxgap.samplers.loops.strings import Grid
from jaxgap.samplers.xoshiro import Generator


class Visit(NamedTuple):
    """The head at a mark, or absorbed. A mark is row × sites + site."""

    tail: Array
    head: Array  # negative if absorbed
    removes: Array  # whether the tail is a, and not a†
    restores: Array  # whether the head is a†
    weight: Array  # times 2·sites/worms, it sums to ⟨head · tail⟩ at that lag, or to ⟨tail⟩
    score: Array  # how far the worms have changed the string's


Tally = Callable[[Visit], tuple[Array, Array]]  # where to add, and what


class _Worm(NamedTuple):
    stream: Any
    left: Array
    steps: Array
    head: Array  # 2 × the leg by which it left + whether it adds a quantum; negative while absorbed
    tail: Array  # its node; negative between worms
    source: tuple  # for a tally: the tail's matrix element, whether it removes, and the score


def linked(model: Model, string: String, shape: Shape, grid: Grid) -> tuple[Array, Array]:
    """[leg]: the next leg along its site; and [mark]: the quanta. Marks are the nodes after the slots."""
    slots, sites, legs = len(string.times), shape.sites, 2 * shape.members
    marks = grid.rows * sites
    # The first row comes once more at the end, which closes the circle.
    marks_before = jnp.minimum(grid.row_after(string.times), grid.rows) * sites
    marks_before = jnp.where(jnp.arange(slots, dtype=jnp.int32) < string.length, marks_before, NOWHERE)
    on_marks = [jnp.arange(marks, dtype=jnp.int32) % sites] + [jnp.full(marks, sites, jnp.int32)] * (shape.members - 1)
    members = [jnp.concatenate([read(own, string.bonds), x]) for own, x in zip(model.members, on_marks, strict=True)]

    def look(state: tuple, tables: Tables) -> tuple:
        slot, mark = state
        is_vertex = (read(marks_before, slot) <= mark) & (slot < slots)
        node = jnp.where(is_vertex, slot, slots + jnp.where(mark < marks, mark, mark - marks))
        own, row = [read(x, node) for x in members], jnp.where(is_vertex, read(string.rows, slot), UNCHANGED)
        return node, row, own, [read(tables["last"], i) for i in own], [read(tables["quanta"], i) for i in own[:2]]

    def act(state: tuple, seen: tuple) -> tuple[tuple, Writes]:
        (slot, mark), (node, row, own, below, quanta) = state, seen
        lower = [legs * node + 2 * member for member in range(shape.members)]
        return (slot + (node < slots), mark + (node >= slots)), {
            "links": [*zip(lower, below, strict=True), *zip(below, lower, strict=True)],
            "last": [(site, leg + 1) for site, leg in zip(own, lower, strict=True)],
            "quanta": [(site, n + d) for site, n, d in zip(own, quanta, changes(row), strict=False)],
            "marks": [(only_if(node >= slots, node - slots), quanta[0])],
        }

    tables = stepwise(
        lambda state: state[1] < marks + sites,
        look,
        act,
        (jnp.int32(0), jnp.int32(sites)),
        links=jnp.zeros(legs * (slots + marks) + 1, jnp.int32),
        last=jnp.append(legs * (slots + jnp.arange(sites, dtype=jnp.int32)) + 1, jnp.full(2, NOWHERE // 2, jnp.int32)),
        quanta=jnp.pad(string.quanta, (0, 2)),
        marks=jnp.zeros(marks + 1, jnp.int32),
    )[1]
    return tables["links"], tables["marks"][:-1]


def run_worms(
    generator: Generator,
    model: Model,
    string: String,
    shape: Shape,
    graph: tuple[Array, Array],
    tally: Tally | None = None,
    sums: Array | None = None,
) -> tuple[Generator, String, Array, Array]:
    """The string after its worms, their steps, and `sums` with a tally of each visit. `graph` is from `linked`."""
    (links, quanta), slots, stride = graph, len(string.times), shape.states * CHANGES
    bits, steps, flat_edges = shape.members.bit_length(), jnp.asarray(shape.steps), model.edges.ravel()
    (generator, seeds), ladders = xoshiro.next_word(generator), jnp.pad(model.ladders, [(0, 0), (1, 0)]).ravel()

    def element(node: Array, row: Array, way: Array, is_needed: Any = True) -> Array:
        """Of the ladder operator that makes this change on a leg of a mark; 0 past the site's range."""
        upper = quotient(row, stride) + changes(row)[0] * (way >> 1 & 1) + (way & 1)
        return read(ladders, (remainder(node - slots, shape.sites) * (shape.states + 1) + upper) * is_needed)

    def look(worm: _Worm, tables: Tables) -> dict[str, Any]:
        stream, pick = xoshiro.next_word(worm.stream)
        stream, random = xoshiro.next_word(stream)
        leg, starts = read(links, worm.head >> 1), worm.tail < 0
        among = jnp.where(starts, len(quanta), jnp.maximum(string.length, 1)).astype(jnp.uint32)
        node = jnp.where(worm.head >= 0, leg >> bits, starts * slots + (pick % among).astype(jnp.int32))
        row, back = read(tables["rows"], node), (leg & 2 * shape.members - 1) << 1 | ~worm.head & 1
        turn = jnp.int32(0)  # XOR takes a way of the tables to the member's own
        if shape.has_terms:
            negated = read(model.strides.ravel(), (back >> 2) * len(model.bases) + read(string.bonds, node)) < 0
            turn = jnp.where((row >= model.first_term) & (worm.head >= 0), back & ~3 | negated, 0)
        back = jnp.where(worm.head >= 0, back ^ turn, ABSORBED)
        between = row - read(steps, back)
        low, high = (read(flat_edges, between * (ABSORBED + 2) + back + k) for k in (0, 1))
        share = (draws.uniform(random) * (high - low).astype(jnp.float32)).astype(jnp.int32)
        point = low + jnp.minimum(share, high - low - 1) + WHOLE // 2 & WHOLE - 1
        edges = read(model.edges, between)
        way = sum((edges[k] <= point).astype(jnp.int32) for k in range(1, ABSORBED + 1))
        # A CPU branches on these two tests. Masked, they keep one outcome for a whole worm, and it guesses right.
        is_home, first = node == worm.tail, (random >> 30).astype(jnp.int32)
        way = jnp.where(between & is_home * (CHANGES - 1) == UNCHANGED, ABSORBED, jnp.where(is_home, back, way))
        way = jnp.where(element(node, row, first, starts) > 0, first, jnp.where(starts, ABSORBED, way))
        seen = {"stream": stream, "node": node, "row": row, "between": between, "way": way, "turn": turn}
        if tally:
            # The tail's own mark is reached from one side only, and it is τ = 0⁺ that is wanted.
            passing = element(node, row, back ^ 1) * jnp.where(node == worm.tail, back & 2, 1)
            weight = worm.source[0] * jnp.where(worm.head >= 0, passing, 2 / among.astype(jnp.float32))
            index, value = tally(
                Visit(worm.tail - slots, node - slots, worm.source[1], (back >> 1 ^ back) & 1, weight, worm.source[2])
            )
            index = only_if(~starts & ((node >= slots) | (worm.head < 0)), index)
            seen["tallied"] = index, read(tables["sums"], index) + value
        return seen

    def act(worm: _Worm, seen: dict[str, Any]) -> tuple[_Worm, Writes]:
        node, way, starts = seen["node"], seen["way"], worm.tail < 0
        row, closes, source = seen["between"] + read(steps, way), (way == ABSORBED) & (node >= slots), worm.source
        writes: Writes = {"rows": [(node, row)]}
        if tally:
            writes["sums"] = [seen["tallied"]]
            source = (
                jnp.where(starts, element(node, seen["row"], way), source[0]),
                jnp.where(starts, changes(row)[0] < 0, source[1]),
                source[2] + read(model.scores, row) - read(model.scores, seen["row"]),
            )
        head = jnp.where(way == ABSORBED, -1, node << bits + 1 | way ^ seen["turn"])
        tail = jnp.where(closes, -1, jnp.where(starts, node, worm.tail))
        return _Worm(seen["stream"], worm.left - closes, worm.steps + 1, head, tail, source), writes

    # The links of a string that overflowed need not close.
    count, none = jnp.where(string.length < slots, string.worms.astype(jnp.int32), 0), jnp.int32(-1)
    source = (jnp.float32(0), jnp.bool_(False), jnp.float32(0)) if tally else ()
    worm, tables = stepwise(
        lambda worm: worm.left > 0,
        look,
        act,
        _Worm((seeds[0], seeds[1], seeds[2], seeds[3] | 1), count, jnp.int32(0), none, none, source),
        rows=jnp.concatenate([string.rows, jnp.pad(quanta, (0, 1)) * stride + UNCHANGED]),
        sums=jnp.zeros(1, jnp.int32) if sums is None else sums,
    )
    rows = tables["rows"]
    string = string._replace(rows=rows[:slots], quanta=rows[slots : slots + shape.sites] // stride)
    return generator, string, worm.steps, tables["sums"]
