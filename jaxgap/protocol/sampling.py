"""What the stages of a run share: the chains, their conditions, and what is known of each Hamiltonian."""

import math
from dataclasses import dataclass, field

import numpy as np

from jaxgap.devices.blocks import Block
from jaxgap.devices.chains import Chains, Stored
from jaxgap.devices.machine import Machine, Packing
from jaxgap.protocol.correlator_sums import CorrelatorSums, lags_for
from jaxgap.protocol.operator_search import Choice, OperatorSearch
from jaxgap.protocol.sizing import packing_for
from jaxgap.protocol.system import System
from jaxgap.sse.estimators import POOLED, Probe
from jaxgap.sse.paths import constant_paths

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
        self.scout = OperatorSearch(system, system.scout)
        self.search = self.scout if system.basis is system.scout else OperatorSearch(system, system.basis)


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
        self.costliest = max(self.rungs, key=lambda rung: rung.system.fields.max())
        self.system = self.costliest.system

    @property
    def packing(self) -> Packing:
        beta, time = self.conditions.beta, self.conditions.time
        return self.chains.packing if self.chains else packing_for(self.system, self.machine, beta, time)

    @property
    def effort(self) -> float:
        return self.system.sweep_effort(self.conditions.beta)

    def place(self, packing: Packing, stored: Stored) -> Chains:
        self.chains = Chains.placed(self.machine, self.system.sampler, packing, stored)
        return self.chains

    def _start(self) -> Chains:
        """Unlike starts, so that chains which fail to mix disagree.

        Odd chains are random; even ones have the best state found and the runners-up, in turn.
        """
        packing, shape = self.packing, self.system.shape
        generator = np.random.default_rng((*self.stream, self.conditions.blocks))
        bits = generator.integers(2, size=(packing.packs * packing.pack, shape.colours * shape.width), dtype=np.uint8)
        if self.annealed is not None:
            bits[::4] = self.annealed[0]
            bits[2::4] = self.annealed[np.arange(len(bits[2::4])) % len(self.annealed)]
        self.exchange = {"heading": np.zeros((len(self.rungs), len(bits)), np.int32)}
        return self.place(packing, constant_paths(bits, packing.packs, len(self.rungs), packing.slices))

    def block(self, estimator: tuple, probes: list[Probe], interval: int, most: int) -> Block:
        """Up to `most` measurements. A block is the unit of progress, checkpoints and redoing."""
        chains, conditions = self.chains or self._start(), self.conditions
        effort = self.effort * len(self.rungs) * max(chains.packing.chains / 256, 1)
        count = min(int(np.clip(BLOCK_EFFORT / (effort * (interval + 1)), 1, 128)), most)
        models = [rung.system.model(conditions.beta) for rung in self.rungs]
        headings = self.exchange["heading"] if len(models) > 1 and probes else None
        entropy = (*self.stream, conditions.blocks)
        return Block(chains, entropy, models, probes, estimator, interval, count, headings, POOLED)

    def probing(self, searches: list[OperatorSearch], chosen: bool = False) -> tuple[list[Probe], int, int]:
        """Each rung's probe, and the estimator's sizes: times on its grid, and slots for bond operators."""
        beta, grid, packing = self.conditions.beta, self.conditions.grid, self.packing
        probes = [
            search.probe(beta, lags_for(grid), rung.found.choice if chosen else None)
            for rung, search in zip(self.rungs, searches, strict=True)
        ]
        hamiltonians = [rung.system.hamiltonian for rung in self.rungs if not probes[0].terms]
        means = [h.terms.weights.sum() * h.problem_scale * beta / packing.slices for h in hamiltonians]
        return (
            probes,
            grid,
            max((64 * math.ceil((m + 4 * math.sqrt(m) + packing.slots) / 64) for m in means), default=0),
        )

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
