"""Projector paths between product states: their packing, their starts, and what their traces hold."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import scipy

from jaxgap.model.terms import NO_SPIN
from jaxgap.runtime.blocks import Block
from jaxgap.runtime.chains import Chains, Sampler, Stored
from jaxgap.runtime.machine import Machine, Packing, power_of_two
from jaxgap.samplers.ising.layout import Layout
from jaxgap.samplers.ising.strings import END
from jaxgap.samplers.ising.system import TransverseField
from jaxgap.samplers.projector import step
from jaxgap.samplers.projector.ends import BIN, Channels, PathModel
from jaxgap.samplers.projector.step import EIGHTHS, RECORDS, SWEEPS_PER_RECORD, read_trace
from jaxgap.stats.host import Floats

SAMPLER = Sampler(step.sweep, None, step.compact, step.padded)
PACK = 32
LEAST_CUTS, WEAK_CUTS = 16.0, 48.0  # on a world line
MOST_CUTS = 300.0
LEAST_SLOTS = 96  # room for WEAK_CUTS
BLOCK_EFFORT = 0.4


class Records(NamedTuple):
    """A block's trace, each [chain, record]."""

    bin: Any
    log_ratio: Floats
    flips: Floats  # without the spectators', like the cost
    cost: Floats  # with the Hamiltonian's offset
    rest: Floats  # the spectators' energy
    states: Any  # [chain, record, spin], a bit for each time


class ReactionCoordinate(NamedTuple):
    """A state's position, in bins, is offset + steps · bits; and y, in `ends.py`, is linear too."""

    steps: Floats
    offset: float
    last: int
    log_ratios: Floats
    log_ratio_offset: float


def bins_for(spins: int) -> int:
    return max(power_of_two(spins + 1), 32)


def unpacked(states: Any) -> Any:
    """[..., time, spin]"""
    return states[..., None, :] >> np.arange(len(EIGHTHS), dtype=np.uint8)[:, None] & 1


class PathSystem:
    """A system as the sampler of projector paths sees it."""

    def __init__(self, system: TransverseField) -> None:
        self.system, self.hamiltonian = system, system.hamiltonian

    @staticmethod
    def takes(system: object) -> TypeGuard[TransverseField]:
        return isinstance(system, TransverseField)

    @cached_property
    def layout(self) -> Layout:
        own = self.system.layout
        return own if own.moves == "segments" else Layout(self.hamiltonian.terms, self.hamiltonian.spins, "segments")

    @property
    def shape(self) -> Any:
        return self.system.shape if self.layout is self.system.layout else self.layout.shape

    def _on_sites(self, values: Any) -> Any:
        """[chain, spin] as [site, chain]."""
        spread = np.zeros((self.shape.colours * self.shape.width, len(values)), np.asarray(values).dtype)
        spread[self.layout.site_of_spin(self.shape)] = np.transpose(values)
        return spread

    def cuts(self, beta: float) -> float:
        """More than the field asks for, if it is weak: a flip can move only to a cut, and seldom far."""
        return max(self.system.flip_rate * beta, min(max(self._stiffness * beta / 4, LEAST_CUTS), WEAK_CUTS))

    @cached_property
    def _stiffness(self) -> float:
        return float(np.median(self.system.spin_costs))

    def is_cheap(self, beta: float) -> bool:
        """Whether paths this long cost hardly more than shorter ones, whose energies are noisier."""
        return self.system.flip_rate * beta <= 1.5 * LEAST_CUTS

    def effort(self, beta: float) -> float:
        """About the seconds of one core for one record of one chain."""
        events = self.shape.spins * (3 + 0.7 * self.shape.neighbours) * self.cuts(beta)
        return SWEEPS_PER_RECORD * (4e-6 + 6e-9 * events)

    def records(self, beta: float) -> int:
        """In a block."""
        return int(np.clip(power_of_two(BLOCK_EFFORT / (PACK * self.effort(beta))) // 2, 1, RECORDS))

    def packing(self, machine: Machine, beta: float, channels: int) -> Packing:
        pack = max(PACK, power_of_two(channels), machine.lanes.chains)
        asked = self.system.options.chains
        packs = max(math.ceil(asked / pack) if asked else machine.workers, 2)
        # Few lengths, since each compiles anew and spare slots cost little.
        needed = 1.1 * self.cuts(beta) + 4.5 * math.sqrt(self.cuts(beta))
        slots = LEAST_SLOTS * 3 ** max(math.ceil(math.log(needed / LEAST_SLOTS, 3)), 0)
        return Packing(packs * pack, packs, pack, 1, slots)

    def fresh(self, generator: np.random.Generator, packing: Packing, left: Floats, right: Floats) -> Stored:
        """Paths that jump at a random time between draws from two product states, each [chain in a pack, spin]."""
        draws = generator.random((packing.packs, *left.shape))
        first, last = (draws < scipy.special.expit(2 * trials) for trials in (left, right))
        last = np.where(self.system.fields > 0, last, first)
        bits, counts = (
            np.array([self._on_sites(pack) for pack in x])[:, None, ..., None] for x in (first, first ^ last)
        )
        times = generator.integers(END // 16, END - END // 16, (packing.packs, 1, 1, packing.pack, 1))
        return {"bits": bits, "counts": counts.astype(np.int32), "flips": np.broadcast_to(times, counts.shape)[counts]}

    def model(
        self, beta: float, trials: Floats, coordinates: Sequence[Any], biases: Floats, spectators: Any = None
    ) -> PathModel:
        """The trials, coordinates and biases are those of each chain of a pack."""
        steps, offsets, lasts, log_ratios, log_ratio_offsets = map(np.array, zip(*coordinates, strict=True))
        channels = Channels(
            trials=self._on_sites(trials.astype(np.float32)),
            log_ratios=self._on_sites(log_ratios.astype(np.float32)),
            log_ratio_offset=log_ratio_offsets.astype(np.float32),
            steps=self._on_sites(np.round(steps * BIN).astype(np.int32)),
            step_offset=np.round(offsets * BIN).astype(np.int32),
            last=lasts.astype(np.int32),
            bias=biases.astype(np.float32),
        )
        model, members = self.layout.model(self.hamiltonian, beta, self.shape), self.hamiltonian.terms.spins
        aside = np.zeros(self.hamiltonian.spins, bool) if spectators is None else spectators
        terms = np.pad((aside[members] | (members == NO_SPIN)).all(axis=1), (0, self.shape.terms - len(members)))
        parts = self._on_sites(np.array([~aside, aside], np.int32)).T, np.array([~terms, terms]) * model.terms.weights
        return PathModel(model, channels, np.float32(self.cuts(beta)), *parts)

    def pinned_model(self, beta: float, trials: Floats) -> PathModel:
        """Both ends of each chain of a pack stay in its trial state."""
        chains, spins = trials.shape
        still = ReactionCoordinate(np.zeros(spins), 0.5, 0, np.zeros(spins), 0.0)
        return self.model(beta, trials, [still] * chains, np.zeros((chains, bins_for(spins))))

    def block(self, chains: Chains, entropy: tuple[int, ...], model: PathModel, records: int) -> Block:
        return Block(chains, entropy, [model], [], (read_trace,), records * SWEEPS_PER_RECORD, 1)

    def read(self, sums: dict[str, Any], records: int, beta: float) -> Records:
        trace = {name: values[:, :records] for name, values in sums.items()}
        log_ratio, flips, cost = (trace[name].astype(float) for name in ("log_ratio", "flips", "cost"))
        states = trace["states"][..., self.layout.site_of_spin(self.shape)]
        rest = self.hamiltonian.problem_scale * cost[..., 1] - flips[..., 1] / beta
        return Records(trace["bin"], log_ratio, flips[..., 0], cost[..., 0] + self.hamiltonian.offset, rest, states)

    def energy(self, records: Records, beta: float, shift: Any = 0.0) -> Floats:
        """Of each path, at s + shift."""
        scale = self.hamiltonian.problem_scale + shift * self.hamiltonian.problem_slope
        return scale * records.cost - records.flips / beta

    def log_reweighting(self, records: Records, beta: float, shift: Any) -> Floats:
        """The log of a path's weight at s + shift over that at s."""
        hamiltonian = self.hamiltonian
        driving = np.log1p(shift * hamiltonian.driver_slope / hamiltonian.driver_scale)
        return records.flips * driving - beta * shift * hamiltonian.problem_slope * records.cost

    def slope(self, records: Records, beta: float) -> Floats:
        """∂H/∂s, averaged over each path."""
        hamiltonian = self.hamiltonian
        driving = hamiltonian.driver_slope / hamiltonian.driver_scale
        return hamiltonian.problem_slope * records.cost - driving * records.flips / beta
