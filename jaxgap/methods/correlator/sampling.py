"""What the method's stages share: the chains, their conditions, and what is known of each Hamiltonian."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxgap.methods.method import Streams
from jaxgap.runtime.blocks import Block
from jaxgap.runtime.chains import Chains, Stored
from jaxgap.runtime.machine import Machine, Packing
from jaxgap.samplers.operator_search import Choice, OperatorSearch
from jaxgap.samplers.system import System
from jaxgap.stats.binning import BinnedSums, lags_for

PILOT_GRID, MEASURING_GRID, MAX_GRID = 64, 128, 4096
BLOCK_EFFORT = 0.01


class Advice(NamedTuple):
    """All that the method is told of one Hamiltonian from outside."""

    starts: Sequence[Any] = ()  # each [state, spin], as chances of bit 1. Chains take these, and their rows, in turn
    has_alternative: bool = False  # another method could take over, so trouble is a reason to pause
    explains_lingering: bool = False  # the states in which chains lingered have been measured otherwise
    review: Callable[[Any], Any] = lambda estimate: estimate  # adds what is known elsewhere to an estimate


@dataclass
class Findings:
    """What a run has learnt of one Hamiltonian."""

    piloted: Choice | None = None  # among the automatic operators
    choice: Choice | None = None  # among those that were asked for
    bins: BinnedSums | None = None
    # The rest outlives a change of β.
    lingering_gap: float = math.inf  # how high a metastable state lay
    earlier_bound: float = math.inf  # on the gap, from a smaller β that was cold enough to trust
    warmed: bool = False  # chains have run at a smaller β
    in_trouble: bool = False  # a measurement has paused with doubts, or far from its end

    @property
    def sought_bound(self) -> float:
        """On the level that is sought, which sets the times at which to measure."""
        if self.choice and math.isfinite(self.choice.level_bound):
            return self.choice.level_bound
        return self.piloted.gap_bound if self.piloted else math.nan


class Replica:
    """One Hamiltonian of a run. One that is not `wanted` only helps parallel tempering."""

    def __init__(self, system: System, wanted: bool = True) -> None:
        self.system, self.wanted, self.found, self.advice = system, wanted, Findings(), Advice()
        self.pilot = system.search(system.pilot)
        self.search = self.pilot if system.basis is system.pilot else system.search(system.basis)


@dataclass
class Conditions:
    """How the chains fare at the present β."""

    beta: float
    time: float = 0.5  # of autocorrelation, in sweeps
    sweeps: int = 0  # of each chain
    grid: int = PILOT_GRID
    rhat: float = math.nan
    pilot_samples: float = 0.0  # independent samples behind the pilot's bound on the gap
    failure: str = ""  # why burn-in gave up
    waits: bool = False  # for the chains to mix, and does not pause for another method
    homes: Any = None  # [state, spin]: if set, the only states that chains start in


@dataclass
class Sampling:
    """Several replicas are parallel tempering: they share β, step together and swap their chains."""

    replicas: list[Replica]
    machine: Machine
    streams: Streams
    patient: bool
    conditions: Conditions
    inherited: tuple[Stored, float] | None = None  # the chains of a run at another s, and their β
    chains: Chains | None = None
    abandoned: list[Any] = field(default_factory=list)  # the mean bits of chains that new starts replaced
    exchange: dict[str, np.ndarray] = field(default_factory=dict)  # each walker's heading, and counts of swaps

    def __post_init__(self) -> None:
        self.wanted = [replica for replica in self.replicas if replica.wanted]
        self.options = self.wanted[0].system.options
        self.costliest = max(self.replicas, key=lambda replica: replica.system.flip_rate)
        self.system = self.costliest.system

    @property
    def packing(self) -> Packing:
        beta, time = self.conditions.beta, self.conditions.time
        return self.chains.packing if self.chains else self.system.packing(self.machine, beta, time)

    @property
    def effort(self) -> float:
        return self.system.sweep_effort(self.conditions.beta)

    def _chances(self, chains: int) -> Any:
        homes = self.conditions.homes
        starts = self.wanted[0].advice.starts if homes is None else [homes[:1], np.roll(homes, -1, axis=0)]
        turns, kinds = np.divmod(np.arange(chains), max(len(starts), 1))
        return np.array([starts[k][n % len(starts[k])] for n, k in zip(turns, kinds, strict=True)]) if starts else None

    def start(self, earlier: tuple[Stored, float] | None) -> Chains:
        """New chains at the present β, half of them from `earlier` ones if there are any."""
        self.chains = None
        packing = self.packing
        self.exchange = {"heading": np.zeros((len(self.replicas), packing.packs * packing.pack), np.int32)}
        chances = self._chances(packing.packs * packing.pack)
        stored = self.system.first_chains(self.streams.generator(), packing, len(self.replicas), chances)
        if earlier:
            stored, packing = self.system.carried_chains(earlier[0], self.conditions.beta / earlier[1], stored, packing)
        self.chains = Chains.placed(self.machine, self.system.sampler, packing, stored)
        return self.chains

    def spin_states(self) -> tuple[Any, Any] | None:
        return self.system.spin_states(self.chains.stored()) if self.chains else None

    def block(self, estimator: tuple, probes: list[Any], interval: int, most: int) -> Block:
        """Up to `most` measurements. A block is the unit of progress, checkpoints and redoing."""
        chains, conditions = self.chains or self.start(self.inherited), self.conditions
        effort = self.effort * len(self.replicas) * max(chains.packing.chains / 256, 1)
        count = min(int(np.clip(BLOCK_EFFORT / (effort * (interval + 1)), 1, 128)), most)
        models = [replica.system.model(conditions.beta) for replica in self.replicas]
        headings = self.exchange["heading"] if len(models) > 1 and probes else None
        pooled = self.system.estimators.pooled
        return Block(chains, self.streams.entropy, models, probes, estimator, interval, count, headings, pooled)

    def probing(self, searches: list[OperatorSearch], chosen: bool = False, grid: int = 0) -> tuple[Any, ...]:
        """Each replica's probe, and the estimator's sizes: times on its grid, and the system's own."""
        beta, grid, packing = self.conditions.beta, grid or self.conditions.grid, self.packing
        probes = [
            search.probe(beta, lags_for(grid, self.system.is_one_sided), replica.found.choice if chosen else None)
            for replica, search in zip(self.replicas, searches, strict=True)
        ]
        sizes = (replica.system.estimator_sizes(searches[0].basis, beta, packing) for replica in self.replicas)
        return probes, grid, *max(sizes)

    def count(self, block: Block) -> None:
        """Note a block's sweeps, and take its swaps out of its sums."""
        if block.headings is not None:
            self.exchange["heading"] = block.sums.pop("heading")
            for name in ("offers", "swaps", "trips"):
                self.exchange[name] = self.exchange.get(name, 0) + block.sums.pop(name).sum(axis=1, dtype=np.int64)
        self.conditions.sweeps += block.count * block.interval
