"""What the stages of a run share: the chains, their conditions, and what is known of each Hamiltonian."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxgap.devices.blocks import Block
from jaxgap.devices.chains import Chains, Stored
from jaxgap.devices.machine import Machine, Packing
from jaxgap.protocol.correlator_sums import CorrelatorSums, lags_for
from jaxgap.protocol.operator_search import Choice, OperatorSearch
from jaxgap.protocol.system import System

SURVEY_GRID, MAX_GRID = 64, 4096
BLOCK_EFFORT = 0.01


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
        self.system, self.wanted, self.found = system, wanted, Findings()
        self.scout = system.search(system.scout)
        self.search = self.scout if system.basis is system.scout else system.search(system.basis)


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
    replaced: int = 0  # chains moved out of a local minimum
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
    annealed: np.ndarray | None = None  # [chain, site], lowest first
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

    def _start(self) -> Chains:
        packing, generator = self.packing, np.random.default_rng((*self.stream, self.conditions.blocks))
        self.exchange = {"heading": np.zeros((len(self.rungs), packing.packs * packing.pack), np.int32)}
        return self.place(packing, self.system.first_chains(generator, packing, len(self.rungs), self.annealed))

    def block(self, estimator: tuple, probes: list[Any], interval: int, most: int) -> Block:
        """Up to `most` measurements. A block is the unit of progress, checkpoints and redoing."""
        chains, conditions = self.chains or self._start(), self.conditions
        effort = self.effort * len(self.rungs) * max(chains.packing.chains / 256, 1)
        count = min(int(np.clip(BLOCK_EFFORT / (effort * (interval + 1)), 1, 128)), most)
        models = [rung.system.model(conditions.beta) for rung in self.rungs]
        headings = self.exchange["heading"] if len(models) > 1 and probes else None
        entropy, pooled = (*self.stream, conditions.blocks), self.system.estimators.pooled
        return Block(chains, entropy, models, probes, estimator, interval, count, headings, pooled)

    def probing(self, searches: list[OperatorSearch], chosen: bool = False) -> tuple[Any, ...]:
        """Each rung's probe, and the estimator's sizes: times on its grid, and the system's own."""
        beta, grid, packing = self.conditions.beta, self.conditions.grid, self.packing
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
        self.conditions.sweeps += block.count * block.interval
        return [{name: values[index] for name, values in sums.items()} for index in range(len(self.rungs))]
