"""What the three parts of the projector method are given, and what they have in common."""

from dataclasses import dataclass, field
from typing import Any, get_type_hints

from jaxgap.methods.evidence import Evidence
from jaxgap.methods.method import Streams
from jaxgap.results.trees import as_tree, from_tree
from jaxgap.runtime.chains import Chains, Stored
from jaxgap.runtime.machine import Machine, Packing
from jaxgap.samplers.projector.system import SAMPLER, PathSystem

MARGIN = 1.25  # a rough level within this factor of the gap may be the first


@dataclass(frozen=True)
class Goal:
    """What a run is for, and what earlier runs at other s hand it."""

    kind: str = "gap"  # or "crossing"; or "candidates", and no sampling
    states: Any = None  # [state, spin]: the best that annealing found
    searched: bool = False  # that annealing was thorough
    target: Any = None  # [spin]: the trial state of a basin whose crossing with the ground state's is sought
    insists: bool = False  # on measuring that crossing even if it is wide
    placed: bool = False  # earlier runs put it at this s, more surely than one screening can
    handed: Any = None  # [basin, spin]: trial states that a run at a nearby s ended with
    handed_beta: float = 0.0


GAP = Goal()


@dataclass
class Setting:
    """For one Hamiltonian. The parts only read it, but for drawing on the streams."""

    paths: PathSystem
    machine: Machine
    streams: Streams
    goal: Goal
    evidence: Evidence = field(default_factory=Evidence)


class Part:
    """Its state is its chains and the attributes that its class annotates. Later parts read it, and never change it."""

    sweeps: int = 0

    def __init__(self, setting: Setting) -> None:
        self.setting, self.paths, self.system = setting, setting.paths, setting.paths.system
        self.chains: dict[str, Chains] = {}

    def place(self, name: str, packing: Packing, stored: Stored) -> None:
        self.setting.streams.branch += name not in self.chains
        self.chains[name] = Chains.placed(self.setting.machine, SAMPLER, packing, stored)

    def release(self, name: str) -> None:
        self.setting.streams.branch -= 1
        del self.chains[name]

    def stored(self) -> dict[str, Any]:
        own = as_tree({name: getattr(self, name) for name in get_type_hints(type(self))})
        return own | {"chains": {name: chains.tree() for name, chains in self.chains.items()}}

    def restore(self, stored: dict[str, Any]) -> None:
        for name, kind in get_type_hints(type(self)).items():
            setattr(self, name, from_tree(kind, stored[name]) if name in stored else getattr(self, name))
        machine = self.setting.machine
        self.chains = {name: Chains.from_tree(machine, SAMPLER, tree) for name, tree in stored["chains"].items()}
