"""Sweeps of projector paths, and the trace of measurements that they leave for the host to reweight."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgap.compiling import as_one_kernel
from jaxgap.samplers import xoshiro
from jaxgap.samplers.ising import paths
from jaxgap.samplers.ising.lines import lines_of, with_lines
from jaxgap.samplers.ising.moves.segment_move import sites_at_once
from jaxgap.samplers.ising.observables import bits_at
from jaxgap.samplers.ising.strings import END, Strings
from jaxgap.samplers.lanes import numbered, repeat, with_row
from jaxgap.samplers.projector.ends import PathModel, bin_of, end_of
from jaxgap.samplers.projector.line_move import last_bits, line_move
from jaxgap.samplers.projector.rescale_move import rescale_move

PARTS = 2  # of the energy
RECORDS = 32  # the most that one call makes
SWEEPS_PER_RECORD = 2
EIGHTHS = (2, 3, 4, 5, 6)  # of β: the times at which states are kept


class Trace(NamedTuple):
    """Each is [record, chain]."""

    bin: Array
    log_ratio: Array
    flips: Array  # [record, chain, part]
    cost: Array  # [record, chain, part]: the time average of the terms
    states: Array  # [record, chain, site] uint8, a bit for each of the EIGHTHS


class PathChains(NamedTuple):
    strings: Strings
    trace: Trace

    @property
    def full(self) -> Array:
        return self.strings.full


def _redrawn(
    generator: xoshiro.Generator, path_model: PathModel, strings: Strings
) -> tuple[xoshiro.Generator, Strings]:
    def move(_: Array, carry: tuple) -> tuple:
        generator, lines, full = line_move(carry[0], path_model, carry[1])
        return generator, lines, full | carry[2]

    start = (generator, lines_of(strings, jnp.int32(0), strings.counts.shape[1]), strings.full)
    generator, lines, full = repeat(jnp.int32(SWEEPS_PER_RECORD), move, start)
    return generator, with_lines(strings, jnp.int32(0), lines, full)


def _states(strings: Strings) -> Array:
    ticks = jnp.array(EIGHTHS, jnp.int32)[:, None] * (END // 8)
    string = jnp.broadcast_to(numbered((1, strings.counts.size)), (len(EIGHTHS), strings.counts.size))
    packed = (bits_at(strings, string, ticks) << numbered((len(EIGHTHS), 1))).sum(axis=0, dtype=jnp.int32)
    return packed.reshape(strings.counts.shape[:2]).T.astype(jnp.uint8)


def sweep(key: Array, path_model: PathModel, chains: PathChains, sweeps: Array) -> PathChains:
    model, channels = path_model[:2]
    line_key, rescale_key = jax.random.split(key)

    def record(index: Array, carry: tuple) -> tuple:
        generator, strings, trace = carry
        generator, strings = as_one_kernel(_redrawn)(generator, path_model, strings)
        strings, violated = rescale_move(jax.random.fold_in(rescale_key, index), model, strings)
        end = end_of(channels, last_bits(strings))
        flips = (strings.counts * path_model.site_parts.T[:, None]).sum(axis=0, dtype=jnp.int32)
        cost = (violated[..., None] * path_model.term_parts.T[:, None]).sum(axis=0)
        made = Trace(bin_of(channels, end), end.log_ratio, flips, cost, _states(strings))
        return generator, strings, Trace(*(with_row(rows, index, new) for rows, new in zip(trace, made, strict=True)))

    generator = xoshiro.seed(line_key, (sites_at_once(model), len(channels.last)))
    return PathChains(*repeat(sweeps // SWEEPS_PER_RECORD, record, (generator, *chains))[1:])


def read_trace(_key: Array, _model: PathModel, chains: PathChains, _probe: None) -> dict[str, Array]:
    """[chain, record, ...]; only the records that the last sweep was asked for are new."""
    return {name: rows.swapaxes(0, 1) for name, rows in chains.trace._asdict().items()}


def compact(chains: Any) -> paths.Paths:
    return paths.compact(chains.strings)


def padded(stored: paths.Paths, packs: Any, slots: int) -> PathChains:
    strings = paths.padded(stored, packs, slots)
    *leading, sites, chains, _ = strings.counts.shape
    rows = (*leading, RECORDS, chains)
    blank: list[Any] = [np.zeros(shape, kind) for shape in (rows, (*rows, PARTS)) for kind in (np.int32, np.float32)]
    return PathChains(strings, Trace._make([*blank, np.zeros((*rows, sites), np.uint8)]))
