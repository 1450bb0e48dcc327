"""Running one block of sweeps and measurements for several runs at once."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxgap.runtime.chains import Chains
from jaxgap.runtime.compiler import Kernel
from jaxgap.runtime.kernels import kernels_for
from jaxgap.runtime.machine import Machine


@dataclass
class Block:
    """`count` measurements, `interval` sweeps apart. Several models are the replicas of parallel tempering."""

    chains: Chains
    entropy: tuple[int, ...]  # unique to the run and the block
    models: list[Any]
    probes: list[Any]
    estimator: tuple[Any, ...]  # a function (key, model, state, probe, *sizes) → sums, then those sizes
    interval: int
    count: int
    headings: Any = None  # [replica, chain], if the replicas exchange
    pooled: tuple[str, ...] = ()  # the sums that are over a pack's chains
    upcoming: tuple[tuple[Any, ...], list[Any]] | None = None  # a later estimator and its probes, to compile ahead
    meanwhile: Callable[[], Any] | None = None  # other work that a later step would wait for
    # Filled in by `run_blocks`: [replica, chain, ...], or for the pooled ones [replica, even or odd packs, ...]
    sums: dict[str, Any] = field(default_factory=dict)

    def signature(self) -> Any:
        """Blocks with equal signatures can share a `vmap`."""
        leaves, structure = jax.tree.flatten((self.models, self.probes))
        alone = id(self) if self.headings is not None else None
        return self.chains.sampler, self.chains.packing, self.estimator, structure, tuple(map(np.shape, leaves)), alone


def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.stack(parts), *trees)


class Tile:
    """Blocks that run under one `vmap`."""

    def __init__(self, machine: Machine, blocks: list[Block]) -> None:
        self.machine, self.kernels, self.blocks = machine, kernels_for(machine, blocks[0].chains.sampler), blocks
        self.first = first = blocks[0]
        self.exchanges = first.headings is not None
        interval, count = max(block.interval for block in blocks), min(block.count for block in blocks)
        for block in blocks:
            block.interval, block.count = interval, count
        models = [model for block in self.blocks for model in block.models]
        probes = [probe for block in self.blocks for probe in block.probes]
        self.models, self.probes, self.repeats = machine.place(
            (_stacked(models), _stacked(probes) if probes else None, np.full(len(models), interval, np.int32)),
            sharded=False,
        )
        self._example = self._own(0)

    def counters(self, packs: Any) -> Any:
        def for_pack(block: Block, pack: int) -> Any:
            return np.random.SeedSequence([*block.entropy, pack]).generate_state(2 * len(block.models))

        words = [np.concatenate([for_pack(block, pack) for block in self.blocks]) for pack in packs.tolist()]
        return np.reshape(words, (len(packs), -1, 2))

    def _packs(self, group: int) -> Any:
        size = self.machine.packs_at_once
        return np.arange(group * size, (group + 1) * size) % self.first.chains.packing.packs

    def _own(self, group: int) -> tuple[Any, Any]:
        """A group's counters and strings."""
        parts = [block.chains.groups[group] for block in self.blocks]
        counters = self.machine.place(self.counters(self._packs(group)), sharded=True)
        return counters, parts[0] if len(parts) == 1 else self.kernels.join(*parts)

    def calls(self) -> list[tuple[Kernel, Any, Any]]:
        """The sweep and the measurement, with arguments like those that `run` gives them."""
        own, measure = self._example, self.kernels.measure(*self.first.estimator)
        return [(self.kernels.advance, (self.models, self.repeats), own), (measure, (self.models, self.probes), own)]

    def compile_upcoming(self) -> None:
        assert self.first.upcoming
        estimator, probes = self.first.upcoming
        shared = self.models, self.machine.place(_stacked(probes), sharded=False)
        self.kernels.measure(*estimator).compiled(shared, self._example)

    def run(self, group: int) -> tuple[Any, dict[str, Any]]:
        """Nothing returns to the host until the caller asks for it, after the whole block."""
        kernels, packing, packs = self.kernels, self.first.chains.packing, self._packs(group)
        counters, strings = self._own(group)
        travel = {}
        if self.exchanges:
            heading = self.first.headings.reshape(-1, packing.packs, packing.pack).swapaxes(0, 1)[packs]
            travel = {"heading": heading} | dict.fromkeys(("offers", "swaps", "trips"), 0 * heading)
        travel = self.machine.place(travel, sharded=True)
        measure, sums = kernels.measure(*self.first.estimator), None
        for _ in range(self.first.count):
            counters, strings = kernels.advance((self.models, self.repeats), (counters, strings))
            if self.exchanges:
                strings, travel = kernels.exchange(self.models, (counters, strings, travel))
            measured = measure((self.models, self.probes), (counters, strings))
            sums = measured if sums is None else kernels.add(sums, measured)
        return jax.block_until_ready((strings, {**(sums or {}), **travel, "strings_full": strings.full}))

    def collect(self, outcomes: Iterator[tuple[Any, dict[str, Any]]]) -> None:
        """Hand each block its sums and new chains; or, if a string filled up, only longer strings."""
        packing, size = self.first.chains.packing, self.machine.packs_at_once
        pooled: dict[str, Any] = {}
        groups, by_chain = [], defaultdict(list)
        for group in range(len(self.first.chains.groups)):
            strings, sums = next(outcomes)
            groups.append(strings)
            for name, values in self.machine.fetch(sums).items():
                for pack, value in enumerate(values[: packing.packs - group * size], group * size):
                    if name in self.first.pooled:
                        pooled.setdefault(name, np.zeros((len(value), 2, *value.shape[1:])))[:, pack % 2] += value
                    else:
                        by_chain[name].append(value)
        if np.any(by_chain.pop("strings_full")) | np.any(by_chain.pop("full", False)):
            for block in self.blocks:
                block.chains.grow()
            return
        sums = pooled | {name: np.concatenate(values, axis=1) for name, values in by_chain.items()}
        for index, block in enumerate(self.blocks):
            alone = len(self.blocks) == 1
            block.sums = sums if alone else {name: values[index : index + 1] for name, values in sums.items()}
            block.chains.groups = groups if alone else [self.kernels.part(group, index) for group in groups]


def stacks(machine: Machine, blocks: list[Block]) -> Iterator[list[Block]]:
    """Like blocks in stacks of 1, 2, 4 …: no work is padding, and few shapes are compiled.

    A stack is no larger than the largest pack, for which the memory was checked.
    """
    words = sum(leaf.size for leaf in jax.tree.leaves(blocks[0].chains.groups[0])) // machine.packs_at_once
    most = max(min(machine.lanes.runs, machine.lanes.slots // words), 1)
    while blocks:
        size = 1 << min(len(blocks), most).bit_length() - 1
        yield blocks[:size]
        blocks = blocks[size:]


def run_blocks(machine: Machine, pool: Executor, blocks: list[Block]) -> None:
    """Run the blocks on all devices and threads. One whose strings filled up is left with no sums."""
    alike = defaultdict(list)
    for block in blocks:
        alike[block.signature()].append(block)
    tiles = [Tile(machine, stack) for group in alike.values() for stack in stacks(machine, group)]
    # A compilation uses one core, so the sweep's and the measurement's are started together.
    chores: list[Any] = [partial(kernel.compiled, *given) for tile in tiles for kernel, *given in tile.calls()]
    started = [pool.submit(chore) for chore in chores]
    # Nothing waits for these. A step that needs one does it again if it failed.
    for tile in tiles if machine.threads > 1 and len(blocks) == 1 else ():
        for chore in filter(None, (tile.first.meanwhile, tile.first.upcoming and tile.compile_upcoming)):
            pool.submit(chore)
    work = [(tile, group) for tile in tiles for group in range(len(tile.first.chains.groups))]
    outcomes = pool.map(lambda item: item[0].run(item[1]), work)
    for tile in tiles:
        tile.collect(outcomes)
    for compilation in started:
        compilation.result()
