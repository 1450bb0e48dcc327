"""One Monte Carlo step for a pack of chains."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxgap.compiling import as_one_kernel
from jaxgap.samplers import xoshiro
from jaxgap.samplers.ising.lines import Lines, in_whole_blocks, over_tiles, tile_chains, with_lines
from jaxgap.samplers.ising.model import Model
from jaxgap.samplers.ising.moves.cluster_move import cluster_move, cluster_streams
from jaxgap.samplers.ising.moves.segment_move import segment_move, sites_at_once
from jaxgap.samplers.ising.strings import Strings
from jaxgap.samplers.lanes import largest, repeat


def _repeated(
    move: Callable[..., Any], count: Array, generator: Any, lines: Lines, full: Array
) -> tuple[Any, Lines, Array]:
    def step(_: Array, carry: tuple) -> tuple:
        generator, lines, filled = move(carry[0], lines=carry[1])
        return generator, lines, carry[2] | filled

    return repeat(count, step, (generator, lines, full))


def _sweep(chains: int, generators: tuple, model: Model, strings: Strings, repeats: Array) -> Strings:
    fixed: dict[str, Any] = {"model": model, "slices": strings.slices}

    def move_tile(first: Array, lines: Lines, carry: tuple) -> tuple:
        (for_segments, for_clusters), result = carry
        count, full = repeats, strings.full
        if model.neighbourhoods is not None:
            for_segments, lines, full = _repeated(partial(segment_move, **fixed), count, for_segments, lines, full)
            count = lax.min(count, jnp.int32(1))
        if model.couplings is not None:
            for_clusters, lines, full = _repeated(partial(cluster_move, **fixed), count, for_clusters, lines, full)
        return (for_segments, for_clusters), with_lines(result, first, lines, full)

    return over_tiles(strings, chains, move_tile, (generators, strings))[1]


def sweep(key: Array, model: Model, strings: Strings, repeats: int | Array = 1) -> Strings:
    """Update every world line `repeats` times. Pure, for `jit` and `vmap`.

    A model with both moves gets one cluster move after all its segment moves. Check `full` on
    the result before using it. Under `vmap`, all members make the largest number of repeats.
    """
    chains = tile_chains(strings)
    widths = [] if model.neighbourhoods is None else [sites_at_once(model)]
    widths += [] if model.couplings is None else cluster_streams(model)
    seeds = xoshiro.seed(key, (sum(widths), chains * strings.slices))
    streams = tuple(zip(*(lax.split(part, widths) for part in seeds), strict=True))
    generators = (model.neighbourhoods and streams[0], model.couplings and streams[-2:])
    repeats = largest(jnp.asarray(repeats, jnp.int32))
    moved = as_one_kernel(partial(_sweep, chains))(generators, model, in_whole_blocks(strings), repeats)
    if moved.slots == strings.slots:
        return moved
    full = moved.full | (moved.counts >= strings.slots).any()
    return moved._replace(flips=moved.flips[..., : strings.slots], full=full)
