"""What the three parts of the projector method are given, and what they have in common."""

from dataclasses import dataclass, field
from typing import Any, Literal, get_type_hints

from jaxgap.methods.evidence import Evidence
from jaxgap.methods.method import Streams
from jaxgap.results.trees import as_tree, from_tree
from jaxgap.runtime.chains import Chains
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.projector.system import SAMPLER, PathSystem

MARGIN = 1.25  # a rough level within this factor of the gap may be the first


@dataclass(frozen=True)
class Goal:
    """What a run is for, and what the user and earlier runs hand it."""

    kind: Literal["gap", "crossing", "candidates"] = "gap"  # the last samples nothing
    states: Any = None  # [state, spin]: classical states to consider
    searched: bool = False  # they come from a thorough search
    screened: Any = None  # for a crossing, the `Screened` basins that make it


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

    def stored(self) -> dict[str, Any]:
        own = as_tree({name: getattr(self, name) for name in get_type_hints(type(self))})
        return own | {"chains": {name: chains.tree() for name, chains in self.chains.items()}}

    def restore(self, stored: dict[str, Any]) -> None:
        for name, kind in get_type_hints(type(self)).items():
            setattr(self, name, from_tree(kind, stored[name]) if name in stored else getattr(self, name))
        machine = self.setting.machine
        self.chains = {name: Chains.from_tree(machine, SAMPLER, tree) for name, tree in stored["chains"].items()}
