"""What the stages of a run share: the chains, their conditions, and what is known of each Hamiltonian."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxgap.methods.projector.screening.screened import Far
from jaxgap.runtime.blocks import Block
from jaxgap.runtime.chains import Chains, Sampler, Stored
from jaxgap.runtime.machine import Machine, Packing
from jaxgap.samplers.ising.system import TransverseField
from jaxgap.samplers.operator_search import Choice, OperatorSearch
from jaxgap.samplers.projector.system import OpenSystem
from jaxgap.samplers.system import System
from jaxgap.stats.binning import CorrelatorSums, lags_for

SURVEY_GRID, MEASURING_GRID, MAX_GRID = 64, 128, 4096
BLOCK_EFFORT = 0.01
ELSEWHERE = 0.6  # in some spin's mean bit, from every candidate basin


@dataclass
class Findings:
    """What a run has learnt of one Hamiltonian."""

    scouted: Choice | None = None  # among the automatic operators
    choice: Choice | None = None  # among those that were asked for
    basin_gap: float = math.inf
    stretches: CorrelatorSums | None = None


class Rung:
    """One Hamiltonian of a run. One that is not `wanted` is only there for replicas to climb."""

    def __init__(self, system: System, wanted: bool = True) -> None:
        self.system, self.wanted, self.found, self.far = system, wanted, Findings(), Far()
        self.scout = system.search(system.scout)
        self.search = self.scout if system.basis is system.scout else system.search(system.basis)

    @cached_property
    def opened(self) -> OpenSystem:
        assert isinstance(self.system, TransverseField)
        return OpenSystem(self.system)


@dataclass
class Conditions:
    """How the chains fare at the present β."""

    beta: float
    blocks: int = 0  # at any β
    time: float = 0.5  # of autocorrelation, in sweeps
    sweeps: int = 0  # of each chain
    grid: int = SURVEY_GRID
    rhat: float = math.nan
    surveyed: float = 0.0  # independent samples behind the scout's bound on the gap
    failure: str = ""  # why burn-in gave up


@dataclass
class Sampling:
    """Several rungs form a ladder: they share β, step together and exchange replicas."""

    rungs: list[Rung]
    machine: Machine
    stream: tuple[int, ...]
    patient: bool
    conditions: Conditions
    chains: Chains | None = None
    open_chains: dict[str, Chains] = field(default_factory=dict)
    inherited: tuple[Stored, float] | None = None  # the chains of a run at another s, and their β
    exchange: dict[str, np.ndarray] = field(default_factory=dict)  # each replica's heading, and counts of swaps

    def __post_init__(self) -> None:
        self.wanted = [rung for rung in self.rungs if rung.wanted]
        self.options = self.wanted[0].system.options
        self.costliest = max(self.rungs, key=lambda rung: rung.system.flip_rate)
        self.system = self.costliest.system

    @property
    def packing(self) -> Packing:
        beta, time = self.conditions.beta, self.conditions.time
        return self.chains.packing if self.chains else self.system.packing(self.machine, beta, time)

    @property
    def effort(self) -> float:
        return self.system.sweep_effort(self.conditions.beta)

    def place(self, packing: Packing, stored: Stored) -> Chains:
        self.chains = Chains.placed(self.machine, self.system.sampler, packing, stored)
        return self.chains

    def place_open(self, name: str, sampler: Sampler, packing: Packing, stored: Stored) -> None:
        self.open_chains[name] = Chains.placed(self.machine, sampler, packing, stored)

    @property
    def entropy(self) -> tuple[int, ...]:
        return *self.stream, self.conditions.blocks

    def generator(self) -> np.random.Generator:
        return np.random.default_rng((*self.entropy, len(self.open_chains)))

    def start(self, earlier: tuple[Stored, float] | None) -> Chains:
        """New chains at the present β, half of them from `earlier` ones if there are any."""
        self.chains = None
        packing = self.packing
        self.exchange = {"heading": np.zeros((len(self.rungs), packing.packs * packing.pack), np.int32)}
        stored = self.system.first_chains(self.generator(), packing, len(self.rungs), self.wanted[0].far)
        if earlier:
            stored, packing = self.system.carried_chains(earlier[0], self.conditions.beta / earlier[1], stored, packing)
        return self.place(packing, stored)

    def note_where_chains_sit(self) -> Any:
        """A chain that is in no known basin gives a candidate. Returns samples of the states, [rung, sample, spin]."""
        states = self.chains and self.system.spin_states(self.chains.stored())
        for rung, means in zip(self.rungs, states[0], strict=True) if states else ():
            far = rung.far
            if not far.candidates or far.weights:
                continue
            known = np.concatenate([far.candidates.chances, 1 - far.candidates.chances][: 1 + rung.system.symmetric])
            new = [mean for mean in means if np.abs(known - mean).max(axis=1).min() > ELSEWHERE]
            if new:
                far.seen = np.array([*new[:32], *(() if far.seen is None else far.seen)])
        return states and states[1]

    def block(self, estimator: tuple, probes: list[Any], interval: int, most: int) -> Block:
        """Up to `most` measurements. A block is the unit of progress, checkpoints and redoing."""
        chains, conditions = self.chains or self.start(self.inherited), self.conditions
        effort = self.effort * len(self.rungs) * max(chains.packing.chains / 256, 1)
        count = min(int(np.clip(BLOCK_EFFORT / (effort * (interval + 1)), 1, 128)), most)
        models = [rung.system.model(conditions.beta) for rung in self.rungs]
        headings = self.exchange["heading"] if len(models) > 1 and probes else None
        pooled = self.system.estimators.pooled
        return Block(chains, self.entropy, models, probes, estimator, interval, count, headings, pooled)

    def probing(self, searches: list[OperatorSearch], chosen: bool = False, grid: int = 0) -> tuple[Any, ...]:
        """Each rung's probe, and the estimator's sizes: times on its grid, and the system's own."""
        beta, grid, packing = self.conditions.beta, grid or self.conditions.grid, self.packing
        probes = [
            search.probe(beta, lags_for(grid), rung.found.choice if chosen else None)
            for rung, search in zip(self.rungs, searches, strict=True)
        ]
        sizes = (rung.system.estimator_sizes(searches[0].basis, beta, packing) for rung in self.rungs)
        return probes, grid, *max(sizes)

    def count(self, block: Block) -> list[dict[str, np.ndarray]]:
        """Note a block's sweeps and swaps, and give each rung's sums."""
        sums = dict(block.sums)
        if block.headings is not None:
            self.exchange["heading"] = sums.pop("heading")
            for name in ("offers", "swaps", "trips"):
                self.exchange[name] = self.exchange.get(name, 0) + sums.pop(name).sum(axis=1, dtype=np.int64)
        self.conditions.blocks += 1
        self.conditions.sweeps += block.count * block.interval * (block.chains is self.chains)
        return [{name: values[index] for name, values in sums.items()} for index in range(len(block.models))]
