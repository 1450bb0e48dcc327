"""Sweeps of open paths, and the trace of measurements that they leave for the host to reweight."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgap.compiling import as_one_kernel
from jaxgap.sse import paths, xoshiro
from jaxgap.sse.integrate import violated_ticks
from jaxgap.sse.lanes import numbered, repeat, with_row
from jaxgap.sse.line_move import last_bits, line_move
from jaxgap.sse.lines import each, lines_of, with_lines
from jaxgap.sse.model import Model, SiteTerms
from jaxgap.sse.observables import bits_at
from jaxgap.sse.open_paths import OpenModel, bin_of, end_of
from jaxgap.sse.segment_move import sites_at_once
from jaxgap.sse.strings import END, Strings

RECORDS = 32  # the most that one call makes
SWEEPS_PER_RECORD = 2
EIGHTHS = (2, 3, 4, 5, 6)  # of β: the times at which states are kept


class Trace(NamedTuple):
    """Each is [record, chain]."""

    bin: Array
    contrast: Array
    flips: Array
    cost: Array  # the time average of the sum of the terms
    states: Array  # [record, chain, site] uint8, a bit for each of the EIGHTHS


class OpenChains(NamedTuple):
    strings: Strings
    trace: Trace

    @property
    def full(self) -> Array:
        return self.strings.full


def _costs_either_side(terms: SiteTerms, strings: Strings, knot: Array) -> Array:
    """[side, chain]: the terms' integral before and after a tick, in units of β."""

    def ticks_until(terms: SiteTerms, strings: Strings, stops: Array) -> Array:
        lines = lines_of(strings, jnp.int32(0), stops.shape[1])
        return each(lambda term: violated_ticks(lines, term, stops), terms._replace(sites=terms.sites.T))

    ticks = as_one_kernel(ticks_until)(terms, strings, jnp.stack([knot, jnp.full_like(knot, END)]))
    return (terms.weights[:, None, None] / END * jnp.diff(ticks, axis=1, prepend=0).astype(jnp.float32)).sum(axis=0)


def _redrawn(
    generator: xoshiro.Generator, open_model: OpenModel, strings: Strings
) -> tuple[xoshiro.Generator, Strings]:
    def move(_: Array, carry: tuple) -> tuple:
        generator, lines, full = line_move(carry[0], open_model, carry[1])
        return generator, lines, full | carry[2]

    start = (generator, lines_of(strings, jnp.int32(0), strings.counts.shape[1]), strings.full)
    generator, lines, full = repeat(jnp.int32(SWEEPS_PER_RECORD), move, start)
    return generator, with_lines(strings, jnp.int32(0), lines, full)


def stretch_move(key: Array, model: Model, strings: Strings) -> tuple[Strings, Array]:
    """Stretch time on one side of a random knot and shrink it on the other; and give the mean cost.

    This carries a tunnelling event as a whole. A side of n flips whose length grows by λ gains the weight λⁿ, and
    one more λ because the knot's step is symmetric in the log of the ratio of the sides.
    """
    flips, chains = strings.flips[:, :, 0], strings.counts.shape[1]
    place, step, draw = jax.random.uniform(key, (3, chains), jnp.float32)
    place, total = jnp.clip(place, 1e-6, 1 - 1e-6), strings.counts.sum(axis=(0, 2), dtype=jnp.int32).astype(jnp.float32)
    knot = (place * END).astype(jnp.int32)
    early = flips < knot[None, :, None]
    before = early.sum(axis=(0, 2), dtype=jnp.int32).astype(jnp.float32)
    moved = jax.nn.sigmoid(jax.scipy.special.logit(place) + (2 * step - 1) * 5 * lax.rsqrt(total + 4))
    factors = jnp.stack([moved / place, (1 - moved) / (1 - place)])
    costs = _costs_either_side(model.terms, strings, knot)
    gain = (jnp.stack([before, total - before]) + 1) * jnp.log(factors)
    gain -= model.beta * model.problem_scale * costs * (factors - 1)
    growth = jnp.where((jnp.log(draw) < gain.sum(axis=0))[None], factors - 1, 0)[:, None, :, None]
    shift = jnp.where(early, flips.astype(jnp.float32) * growth[0], (flips - END).astype(jnp.float32) * growth[1])
    shifted = jnp.where(flips < END, jnp.clip(flips + shift.astype(jnp.int32), 0, END - 1), END)
    # Rounding must not put two flips of a spin at one tick, or out of order.
    sound = ((shifted[..., 1:] > shifted[..., :-1]) | (flips[..., 1:] == END)).all(axis=(0, 2))
    cost = (costs * jnp.where(sound[None], 1 + growth[:, 0, :, 0], 1)).sum(axis=0)
    return strings._replace(flips=jnp.where(sound[None, :, None], shifted, flips)[:, :, None]), cost


def _states(strings: Strings) -> Array:
    ticks = jnp.array(EIGHTHS, jnp.int32)[:, None] * (END // 8)
    string = jnp.broadcast_to(numbered((1, strings.counts.size)), (len(EIGHTHS), strings.counts.size))
    packed = (bits_at(strings, string, ticks) << numbered((len(EIGHTHS), 1))).sum(axis=0, dtype=jnp.int32)
    return packed.reshape(strings.counts.shape[:2]).T.astype(jnp.uint8)


def sweep(key: Array, open_model: OpenModel, chains: OpenChains, records: Array) -> OpenChains:
    model, routes, _ = open_model
    line_key, stretch_key = jax.random.split(key)

    def record(index: Array, carry: tuple) -> tuple:
        generator, strings, trace = carry
        generator, strings = as_one_kernel(_redrawn)(generator, open_model, strings)
        strings, cost = stretch_move(jax.random.fold_in(stretch_key, index), model, strings)
        end, flips = end_of(routes, last_bits(strings)), strings.counts.sum(axis=(0, 2), dtype=jnp.int32)
        made = Trace(bin_of(routes, end), end.contrast, flips, cost, _states(strings))
        return generator, strings, Trace(*(with_row(rows, index, new) for rows, new in zip(trace, made, strict=True)))

    generator = xoshiro.seed(line_key, (sites_at_once(model), len(routes.last)))
    return OpenChains(*repeat(records, record, (generator, *chains))[1:])


def read_trace(_key: Array, _model: OpenModel, chains: OpenChains, _probe: None) -> dict[str, Array]:
    """[chain, record, ...]; only the records that the last sweep was asked for are new."""
    return {name: rows.swapaxes(0, 1) for name, rows in chains.trace._asdict().items()}


def compact(chains: Any) -> paths.Paths:
    return paths.compact(chains.strings)


def padded(stored: paths.Paths, packs: Any, slots: int) -> OpenChains:
    strings = paths.padded(stored, packs, slots)
    *leading, sites, chains, _ = strings.counts.shape
    rows = (*leading, RECORDS, chains)
    blank: list[Any] = [np.zeros(rows, kind) for kind in (np.int32, np.float32, np.int32, np.float32)]
    return OpenChains(strings, Trace._make([*blank, np.zeros((*rows, sites), np.uint8)]))
