"""A run's chains, as they sit on the devices between blocks."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxgap.runtime.machine import Machine, Packing

Stored = dict[str, NDArray[Any]]  # chains on the host; packs follow one another along each first axis


class Sampler(NamedTuple):
    """All that the devices know of a Markov chain. Its state is a pytree with a flag `full`."""

    sweep: Callable[..., Any]  # (key, model, state, repeats) → state
    exchange: Callable[..., Any] | None  # (key, models, states, parity) → states, and the replica that each came from
    compact: Callable[[Any], Stored]  # states [pack, replica, ...] without their padding
    padded: Callable[[Stored, NDArray[Any], int], Any]  # (stored, packs, slots) → those packs' states


@dataclass
class Chains:
    """Each group has the packs that are swept at once, as [pack, replica, ...]. Spare places repeat a pack."""

    machine: Machine
    sampler: Sampler
    packing: Packing
    groups: list[Any]

    @classmethod
    def placed(cls, machine: Machine, sampler: Sampler, packing: Packing, stored: Stored) -> "Chains":
        size = machine.packs_at_once
        packs = (np.arange(first, first + size) % packing.packs for first in range(0, packing.packs, size))
        groups = [machine.place(sampler.padded(stored, group, packing.slots), sharded=True) for group in packs]
        return cls(machine, sampler, packing, groups)

    def stored(self) -> Stored:
        """In a form that does not depend on the devices."""
        parts = []
        for index, group in enumerate(self.groups):
            real = self.packing.packs - index * self.machine.packs_at_once
            parts.append(self.sampler.compact(jax.tree.map(lambda x, n=real: x[:n], self.machine.fetch(group))))
        return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def tree(self) -> dict[str, Any]:
        return {"packing": self.packing._asdict(), "strings": self.stored()}

    @classmethod
    def from_tree(cls, machine: Machine, sampler: Sampler, tree: dict[str, Any]) -> "Chains":
        return cls.placed(machine, sampler, Packing(**tree["packing"]), tree["strings"])

    def grow(self) -> None:
        self.packing = self.packing._replace(slots=8 * math.ceil(self.packing.slots * 1.25 / 8))
        self.groups = Chains.placed(self.machine, self.sampler, self.packing, self.stored()).groups
