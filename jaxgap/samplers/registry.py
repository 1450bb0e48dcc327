"""The thermal samplers. The first that takes a Hamiltonian gets it."""

from collections.abc import Sequence
from typing import Any

from jaxgap.model.kinds import hamiltonian_of
from jaxgap.options import Options
from jaxgap.samplers.directed.system import DirectedLoops
from jaxgap.samplers.ising.system import TransverseField
from jaxgap.samplers.loops.system import Magnet
from jaxgap.samplers.system import System

SYSTEMS: tuple[Any, ...] = (Magnet, TransverseField, DirectedLoops)


def system_for(model: Any, options: Options) -> System:
    hamiltonian = hamiltonian_of(model)
    return next(kind for kind in SYSTEMS if kind.takes(hamiltonian))(hamiltonian, options)


def share_shapes(systems: Sequence[System]) -> list[Any]:
    """`System.share_shapes`, for systems of any kinds."""
    keys: dict[System, Any] = {}
    for rank, kind in enumerate(SYSTEMS):
        own = [system for system in systems if isinstance(system, kind)]
        keys |= {system: (rank, key) for system, key in zip(own, kind.share_shapes(own), strict=True)}
    return [keys[system] for system in systems]
