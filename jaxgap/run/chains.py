"""A run's chains, as they sit on the devices between blocks."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxgap.run.machine import Machine, Packing
from jaxgap.sse.strings import END, Strings


@dataclass
class Chains:
    """Each group has one pack on every device, as [device, rung, ...]. Spare devices repeat a pack."""

    machine: Machine
    packing: Packing
    groups: list[Strings]

    @classmethod
    def starting_at(cls, machine: Machine, packing: Packing, bits: NDArray[Any], rungs: int) -> "Chains":
        """World lines constant in `bits`, [chain, site], on every rung."""
        by_pack = bits.reshape(packing.packs, 1, packing.pack, -1).swapaxes(2, 3)[..., None]
        shape = (packing.packs, rungs, bits.shape[1], packing.pack, packing.slices)
        stored = {"bits": np.broadcast_to(by_pack, shape), "counts": np.zeros(shape, np.int32), "flips": np.zeros(0)}
        return cls.restored(machine, packing, stored)

    @classmethod
    def restored(cls, machine: Machine, packing: Packing, stored: dict[str, Any]) -> "Chains":
        counts, devices = stored["counts"].astype(np.int32), len(machine.devices)
        by_pack = np.split(stored["flips"], np.cumsum(counts.reshape(packing.packs, -1).sum(axis=1))[:-1])
        groups = []
        for first in range(0, packing.packs, devices):
            packs = np.arange(first, first + devices) % packing.packs
            flips = np.full((devices, *counts.shape[1:], packing.slots), END, np.int32)
            flips[np.arange(packing.slots) < counts[packs][..., None]] = np.concatenate([by_pack[p] for p in packs])
            full = np.zeros((devices, counts.shape[1]), bool)
            strings = Strings(flips, counts[packs], stored["bits"][packs].astype(np.int32), full)  # type: ignore[arg-type]
            groups.append(machine.place(strings, sharded=True))
        return cls(machine, packing, groups)

    def stored(self) -> dict[str, Any]:
        """The strings on the host without their padding, in a form that does not depend on the devices."""
        parts = []
        for index, group in enumerate(self.groups):
            real = self.packing.packs - index * len(self.machine.devices)
            flips, counts, bits, _ = jax.tree.map(lambda x, real=real: x[:real], self.machine.fetch(group))
            parts.append((flips[flips < END], counts, bits.astype(np.uint8)))
        return dict(zip(("flips", "counts", "bits"), map(np.concatenate, zip(*parts, strict=True)), strict=True))

    def replace(self, unwanted: NDArray[np.bool_]) -> None:
        """Overwrite these chains with copies of others from their own pack, where it has any."""
        devices, by_pack = len(self.machine.devices), unwanted.reshape(self.packing.packs, -1)
        for index, group in enumerate(self.groups):
            strings = jax.tree.map(np.array, self.machine.fetch(group))
            for device in range(devices):
                marked = by_pack[(index * devices + device) % len(by_pack)]
                for chain, donor in zip(np.flatnonzero(marked), np.flatnonzero(~marked), strict=False):
                    for part in strings[:3]:
                        part[device, :, :, chain] = part[device, :, :, donor]
            self.groups[index] = self.machine.place(strings, sharded=True)

    def grow(self) -> None:
        self.packing = self.packing._replace(slots=8 * math.ceil(self.packing.slots * 1.25 / 8))
        self.groups = Chains.restored(self.machine, self.packing, self.stored()).groups
