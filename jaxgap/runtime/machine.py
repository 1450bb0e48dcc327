"""The devices and cores at hand, and how chains are laid out on them."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxgap.runtime import limits

AXIS = "packs"
GIGABYTE = 2**30


class Lanes(NamedTuple):
    """How a kind of device likes its work. A lane is one string of one chain."""

    wide: bool  # all lanes in each kernel, and not one cache-sized tile after another
    operators_per_slice: float  # at most this Γ·(slice width); it sets the length of every loop
    slots: int  # in one pack, or in the packs of several runs under one `vmap`
    chains: int  # by default, for each core or device
    runs: int  # at most this many instances or values of s under one `vmap`


CPU_LANES = Lanes(wide=False, operators_per_slice=12, slots=2**22, chains=32, runs=1)
ACCELERATOR_LANES = Lanes(wide=True, operators_per_slice=4, slots=2**25, chains=512, runs=8)


class Packing(NamedTuple):
    """Chains are swept in equal packs. Those past `chains` only fill the last one."""

    chains: int
    packs: int
    pack: int
    slices: int
    slots: int


def power_of_two(least: float) -> int:
    return 1 << max(math.ceil(math.log2(max(least, 1))), 0)


@dataclass(frozen=True)
class Machine:
    devices: tuple[Any, ...]
    threads: int  # that call the devices at once
    lanes: Lanes

    @classmethod
    def detect(cls) -> "Machine":
        """All of JAX's devices. A CPU is one device, whose cores threads can share with no setting changed."""
        devices = tuple(jax.devices())
        if devices[0].platform != "cpu":
            return cls(devices, 1, ACCELERATOR_LANES)
        return cls(devices, max(limits.cores() // jax.local_device_count(), 1), CPU_LANES)

    @property
    def on_cpu(self) -> bool:
        return self.devices[0].platform == "cpu"

    @property
    def description(self) -> str:
        if self.on_cpu:
            return f"CPU, {len(self.devices) * self.threads} thread" + "s" * (len(self.devices) * self.threads > 1)
        return f"{len(self.devices)} × {self.devices[0].device_kind}"

    @property
    def workers(self) -> int:
        # Hosts can differ in their cores, and all must choose the same packing.
        return len(self.devices) * (self.threads if jax.process_count() == 1 else 1)

    @property
    def packs_at_once(self) -> int:
        """Errors need two packs, and a lone accelerator sweeps both in the same kernels."""
        return max(len(self.devices), 2 if self.lanes.wide else 1)

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), (AXIS,))

    def packing(self, chains: int, largest: int, slices: int, slots: int) -> Packing:
        """Equal packs of at most `largest` chains, as many for each worker."""
        workers = max(self.workers, 2)
        packs = min(workers * math.ceil(chains / largest / workers), chains)
        pack = math.ceil(chains / packs)
        # A smaller pack that divides the chains gives the user just the number asked for.
        pack = next((size for size in range(pack, (pack - 1) // 2, -1) if chains % size == 0), pack)
        return Packing(chains, math.ceil(chains / pack), pack, slices, slots)

    def place(self, tree: Any, sharded: bool) -> Any:
        """Put host arrays on the devices: split along their first axis, or whole on each."""
        sharding = NamedSharding(self.mesh, PartitionSpec(AXIS) if sharded else PartitionSpec())
        if jax.process_count() == 1:
            return jax.device_put(tree, sharding)
        return jax.tree.map(lambda x: jax.make_array_from_callback(x.shape, sharding, x.__getitem__), tree)

    def fetch(self, tree: Any) -> Any:
        """Bring sharded arrays to every host."""
        if jax.process_count() == 1:
            return jax.device_get(tree)
        return multihost_utils.process_allgather(tree, tiled=True)

    def free_memory(self) -> tuple[float, float]:
        """Bytes free on this host, and on all the devices together if they have memory of their own."""
        own = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", math.inf)
        return limits.free_memory(), own * len(self.devices)

    def lack_of_memory(self, on_host: float, on_devices: float) -> str | None:
        """What is lacking for these needs, in bytes; None if they fit."""
        needs = (on_host + on_devices / jax.process_count(), 0) if self.on_cpu else (on_host, on_devices)
        for need, free in zip(needs, self.free_memory(), strict=True):
            if need > free:
                return f"needs about {need / GIGABYTE:,.1f} GB of memory, and {free / GIGABYTE:,.1f} GB are free"
        return None


def from_first_host(values: Any) -> Any:
    """The first process's values. Every process must take the same decisions, whatever its clock."""
    if jax.process_count() == 1:
        return values
    return multihost_utils.broadcast_one_to_all(np.asarray(values, np.float32)).tolist()


def on_any_host(flag: bool) -> bool:
    if jax.process_count() == 1:
        return flag
    return bool(multihost_utils.process_allgather(np.array(flag)).any())
