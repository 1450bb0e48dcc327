"""Sweeps of projector paths, with swaps between neighbouring windows, and the trace that they leave for the host."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxgap.compiling import as_one_kernel
from jaxgap.samplers import xoshiro
from jaxgap.samplers.ising.integrate import violated_ticks
from jaxgap.samplers.ising.lines import Lines, summed
from jaxgap.samplers.ising.model import Model
from jaxgap.samplers.ising.moves.segment_move import sites_at_once
from jaxgap.samplers.ising.rows import Rows, folded
from jaxgap.samplers.ising.strings import END
from jaxgap.samplers.lanes import lookup, numbered, repeat, row, with_row
from jaxgap.samplers.projector.lanes import EIGHTHS, Lanes, Paths, Place, Trace, Window
from jaxgap.samplers.projector.line_move import line_move, ticks_at_one
from jaxgap.samplers.projector.local_energy import local_energies
from jaxgap.samplers.projector.stretch_move import Sides, drawn_pivot, stretch_move

SWEEPS_PER_RECORD = 2


def _measured(model: Model, lanes: Lanes, lines: Lines, pivot: Array) -> tuple[Trace, Sides]:
    stops = jnp.stack([*(jnp.full_like(pivot, END // 8 * n) for n in EIGHTHS), pivot, jnp.full_like(pivot, END)])

    def of_site(own: tuple[Lines, Array, Array]) -> tuple[Any, Array]:
        line, log_ratio, weight = own

        def earlier(rows: Rows) -> Array:
            return (rows.of(line.times)[:, None] < stops[None]).astype(jnp.int32)

        passed = folded(jnp.add, earlier, line.longest, jnp.zeros_like(stops))
        bits = line.bits[None] + passed & 1
        last, times = bits[-1].astype(jnp.float32), [ticks_at_one(line, stop) / END for stop in stops[-2:]]
        sums = jnp.stack([last * log_ratio, last * weight, times[1] * weight, times[0] * weight])
        return (passed, sums), jnp.asarray(sum(bits[n] << n for n in range(len(EIGHTHS))), jnp.uint8)

    def of_term(term: Any) -> tuple[Array, None]:
        ticks = violated_ticks(lines, term, stops[jnp.array([1, 3, 5, 6])])
        spans = jnp.stack([ticks[3], 4 * (ticks[1] - ticks[0]), ticks[2]])
        return spans.astype(jnp.float32) * (term.weights / END), None

    (passed, sums), states = summed(of_site, (lines, lanes.log_ratios, lanes.weights))
    cost = summed(of_term, model.terms._replace(sites=model.terms.sites.T))[0]
    place, early = sums[:3] + lanes.origin, sums[3] + lanes.origin[2] * (pivot / END)
    sides = ((passed[5], passed[6]), (lanes.action * cost[2], lanes.action * cost[0]), (early, place[2]))
    trace = Trace(
        pivot,
        place,
        jnp.stack([passed[6], passed[3] - passed[1]]),
        cost[:2],
        local_energies(model, lanes, lines),
        states,
    )
    return trace, Sides._make(jnp.stack([before, whole - before]) for before, whole in sides)


def _window(lanes: Lanes, slot: Array) -> Window:
    return Window._make(lookup(values, slot) for values in lanes.windows)


def _swapped(lanes: Lanes, slot: Array, lane: Array, place: Place, parity: Array, waits: Array) -> tuple[Array, Array]:
    """Each lane's slot and each slot's lane, after every other pair of neighbours was offered a swap."""
    slots = numbered(slot.shape)
    lower = jnp.maximum(slots - (slots + parity & 1), 0)
    partner = jnp.where((lookup(lanes.linked, lower) == 1) & (slots >= parity), 2 * lower + 1 - slots, slots)
    own = Place._make(lookup(part, lane) for part in place)
    rise = _window(lanes, partner).bias(own) - Window._make(lanes.windows).bias(own)
    partner = jnp.where(rise + lookup(rise, partner) < lookup(waits, lower), partner, slots)
    return lookup(partner, slot), lookup(lane, partner)


def _records(generators: tuple, model: Model, paths: Paths, lane: Array, records: Array) -> Paths:
    lanes = paths.lanes

    def record(index: Array, carry: tuple) -> tuple:
        (shared, own), lines, slot, lane, trace, full = carry
        window = _window(lanes, slot)
        own, pivot = drawn_pivot(own, window)
        made, sides = _measured(model, lanes, lines, pivot)
        trace = Trace._make(
            with_row(rows, index, new) for rows, new in zip(trace, made._replace(slot=slot), strict=True)
        )
        own, lines, place = stretch_move(own, window, pivot, sides, lines, Place(*made.place), lanes.stretches == 1)

        def sweep_once(number: Array, carry: tuple) -> tuple:
            (shared, own), lines, slot, lane, place, full = carry
            turn = lax.rem(index * SWEEPS_PER_RECORD + number, jnp.int32(len(model.site_of_spin)))
            ordered = model._replace(site_of_spin=row(model.site_of_spin, turn))
            shared, lines, place, filled = line_move(shared, ordered, lanes, _window(lanes, slot), lines, place)
            own, waits = xoshiro.next_exponential(own)
            return (shared, own), lines, *_swapped(lanes, slot, lane, place, number & 1, waits), place, full | filled

        *moved, _, full = repeat(
            jnp.int32(SWEEPS_PER_RECORD), sweep_once, ((shared, own), lines, slot, lane, place, full)
        )
        return *moved, trace, full

    _, lines, slot, _, trace, full = repeat(records, record, (generators, *paths[1:3], lane, *paths[3:]))
    return Paths(lanes, lines, slot, trace, full)


def sweep(key: Array, model: Model, paths: Paths, sweeps: Array) -> Paths:
    """The model's `site_of_spin` has a row for each of a few sweeps: the sites that a CPU takes, in order."""
    slots, words = numbered(paths.slot.shape), xoshiro.seed(key, (sites_at_once(model) + 1, len(paths.slot)))
    generators = tuple(word[1:, paths.lanes.stream] for word in words), tuple(word[0] for word in words)
    lane = ((paths.slot[None] == slots[:, None]) * slots[None]).sum(axis=1, dtype=jnp.int32)
    return as_one_kernel(_records)(generators, model, paths, lane, sweeps // SWEEPS_PER_RECORD)


def read_trace(_key: Array, _model: Model, paths: Paths, _probe: None) -> dict[str, Array]:
    """[lane, record, ...]; only the records that the last sweep was asked for are new."""
    return {name: jnp.moveaxis(rows, -1, 0) for name, rows in paths.trace._asdict().items()}
