"""Projector paths between product states: how they are laid on lanes, how they start, and what their traces hold."""

import math
from functools import cached_property
from typing import Any, NamedTuple, TypeGuard

import numpy as np
import scipy

from jaxgap.runtime.blocks import Block
from jaxgap.runtime.chains import Chains, Sampler, Stored
from jaxgap.runtime.machine import Machine, Packing, power_of_two
from jaxgap.samplers.ising.layout import Layout
from jaxgap.samplers.ising.segments import segment_rows
from jaxgap.samplers.ising.strings import END
from jaxgap.samplers.ising.system import TransverseField
from jaxgap.samplers.projector.lanes import EIGHTHS, RECORDS, Lanes, Place, Window, compact, padded
from jaxgap.samplers.projector.line_move import SPARE_ROWS
from jaxgap.samplers.projector.step import SWEEPS_PER_RECORD, read_trace, sweep
from jaxgap.stats.host import Floats

SAMPLER = Sampler(sweep, None, compact, padded)
# These set the cost, and no expectation value.
PACK, MOST_TRIALS = 64, 32
LEAST_CUTS, WEAK_CUTS = 8.0, 48.0  # on a world line
MOST_CUTS = 300.0
LEAST_SLOTS = 32
BLOCK_EFFORT = 0.5
CHANGED, HALO, TURNS = 0.1, 3, 4  # in a chance; steps along the terms; and sweeps
FEW_SPINS = 24  # up to which stretches gain more than shared random numbers do


class Records(NamedTuple):
    """A block's trace, each [slot, record]."""

    place: Place
    energy: Floats  # of the whole path
    local: Floats  # [slot, record, power, end]: the mixed estimators of H and H², for a pinned path
    slope: Floats  # ∂H/∂s in its middle quarter
    states: Any  # [slot, record, spin], a bit for each time


class Slots(NamedTuple):
    """The paths to sample, each [slot, ...]. A ladder of windows must lie within one pack."""

    near: Floats  # [slot, spin]: log of a trial state's amplitude of bit 1 over that of bit 0
    far: Floats
    windows: Floats  # [slot, parameter]
    linked: Any
    stream: Any  # the slot whose random numbers it shares, in the same pack
    more_cuts: float = 1.0


def reaction_coordinate(near: Floats, far: Floats) -> tuple[Floats, Floats]:
    """The weights, [..., spin], and the origin of the q that averages 0 in one product state and 1 in the other."""
    start, end = scipy.special.expit(2 * near), scipy.special.expit(2 * far)
    weights = (end - start) / np.maximum(((end - start) ** 2).sum(axis=-1, keepdims=True), 1e-30)
    return weights, -(weights * start).sum(axis=-1)


def by_replica(values: Any, count: int, pack: int) -> Any:
    """The slots of `PathSystem.pinned` for `count` trial states, as [replica, trial state, ...]."""
    return values.reshape(-1, pack, *values.shape[1:])[:, : pack - pack % count].reshape(-1, count, *values.shape[1:])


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
        return self.system.layout.for_segments

    @property
    def shape(self) -> Any:
        return self.system.shape if self.layout is self.system.layout else self.layout.shape

    @cached_property
    def _model(self) -> Any:
        return self.layout.model(self.hamiltonian, 1.0, self.shape)

    @property
    def shares_numbers(self) -> bool:
        """Whether the pinned paths of different basins do, so that spectators drop out of their energies."""
        return self.hamiltonian.spins > FEW_SPINS

    def cuts(self, beta: float) -> float:
        """More than the field asks for, if it is weak: a flip can move only to a cut, and seldom far."""
        stiffness = float(np.median(self.system.spin_costs))
        return max(self.system.flip_rate * beta, min(max(stiffness * beta / 6, LEAST_CUTS), WEAK_CUTS))

    @property
    def cheap_beta(self) -> float:
        """For a survey: about LEAST_CUTS flips a line, or fewer where stiff terms would need many more cuts."""
        stiffness = float(np.median(self.system.spin_costs))
        return float(f"{LEAST_CUTS / max(self.system.flip_rate, stiffness / 16):.3g}")

    def is_cheap(self, beta: float) -> bool:
        """Whether paths this long cost hardly more than shorter ones, whose energies are noisier."""
        return self.system.flip_rate * beta <= WEAK_CUTS / 2

    def effort(self, beta: float) -> float:
        """About the seconds of one core for one record of one path."""
        events = self.shape.spins * (3 + 0.7 * self.shape.neighbours) * self.cuts(beta)
        return SWEEPS_PER_RECORD * (2e-6 + 1e-8 * events)

    def records(self, beta: float) -> int:
        """In a block."""
        return int(np.clip(power_of_two(BLOCK_EFFORT / (PACK * self.effort(beta))) // 2, 2, RECORDS))

    def pack(self, machine: Machine, least: int = 0) -> int:
        return max(PACK, power_of_two(least), machine.lanes.chains)

    def lanes(self, machine: Machine, needed: int, pack: int) -> int:
        """At least that many, in whole packs that keep every worker busy; or as many as the user asked for."""
        asked = self.system.options.chains
        unit = pack * (2 if asked else max(machine.workers, 2))
        return unit * math.ceil(max(needed, asked or 0) / unit)

    def pinned(
        self, machine: Machine, generator: np.random.Generator, beta: float, trials: Floats, packs: int = 0
    ) -> Chains:
        """Paths with both ends in a trial state. Each pack holds whole replicas of all the `trials`, in turn."""
        pack = self.pack(machine)
        lanes = packs * pack or self.lanes(machine, pack, pack)
        place = np.arange(lanes) % pack
        own = trials[place % len(trials)]
        stream = place - place % len(trials) * self.shares_numbers
        slots = Slots(own, own, np.zeros((lanes, len(Window._fields))), np.zeros(lanes, bool), stream)
        # At a rate of cuts of Γ, a free spin's flip that only one lane has begets one more each sweep, on average.
        free = (np.abs(trials).max(axis=0) < 1) & (np.ptp(np.tanh(trials), axis=0) < 0.5)
        if not packs and (stream != place).any() and free.mean() > 1 / 4:
            slots = slots._replace(more_cuts=max(2.5 * self.system.flip_rate * beta / self.cuts(beta), 1))
        return self.started(machine, generator, beta, slots, pack)

    def started(self, machine: Machine, generator: np.random.Generator, beta: float, slots: Slots, pack: int) -> Chains:
        """Each path jumps, at the time that its window asks for, between draws from its two ends' trial states."""
        window, draws = Window._make(slots.windows.T[..., None]), generator.random(slots.near.shape)
        draws = draws[np.arange(len(draws)) // pack * pack + slots.stream]
        right = np.where(generator.random(draws.shape) < window.tilt, slots.far, slots.near)
        first, last = (draws < scipy.special.expit(2 * trials) for trials in (slots.near, right))
        jumps = (first ^ last) & (self.system.fields > 0)
        share = 1 - window.time * np.where(window.early_stiffness > 0, 1, 0.5)
        counts, times = self._by_pack(jumps, pack), self._by_pack(jumps * share * (END - 1), pack)
        paths = {"bits": self._by_pack(first, pack), "counts": counts.astype(np.int32), "flips": times[counts]}
        packing = Packing(len(draws), len(draws) // pack, pack, 1, self._slots(beta, slots.more_cuts))
        return Chains.placed(machine, SAMPLER, packing, paths | self._described(beta, slots, pack))

    def _slots(self, beta: float, more_cuts: float) -> int:
        """Room that a line all but never fills. Spare slots slow a sweep, but each new length compiles anew."""
        flips = self.system.flip_rate * beta
        flips, segments = (mean + 6.5 * math.sqrt(mean) for mean in (flips, flips + more_cuts * self.cuts(beta)))
        needed = max(flips, (segments - SPARE_ROWS) * LEAST_SLOTS / segment_rows(LEAST_SLOTS))
        step = 2 if self.hamiltonian.spins > FEW_SPINS else 3
        return LEAST_SLOTS * step ** max(math.ceil(math.log(needed / LEAST_SLOTS, step)), 0)

    def moved(self, chains: Chains, beta: float, slots: Slots, sources: Any, pack: int) -> Chains:
        """Other slots, which start from the paths that are now in the slots `sources`."""
        stored, (_, packs, old, _, length) = chains.stored(), chains.packing
        lanes = np.argsort(stored["slot"][:, 0] + old * np.arange(packs)[:, None], axis=None)[sources]

        def chosen(values: Any) -> Any:
            by_lane = values[:, 0].swapaxes(1, 2).reshape(packs * old, -1)[lanes]
            return by_lane.reshape(-1, 1, pack, by_lane.shape[1]).swapaxes(2, 3)

        counts, ends = chosen(stored["counts"]), chosen(np.cumsum(stored["counts"]).reshape(stored["counts"].shape))
        addresses = np.repeat(ends.ravel() - np.cumsum(counts), counts.ravel()) + np.arange(counts.sum())
        paths = {"bits": chosen(stored["bits"]), "counts": counts, "flips": stored["flips"][addresses]}
        packing = Packing(len(lanes), len(lanes) // pack, pack, 1, length)
        return Chains.placed(chains.machine, SAMPLER, packing, paths | self._described(beta, slots, pack))

    def _by_pack(self, values: Any, pack: int) -> Any:
        """[slot, spin] as [pack, 1, site, lane]."""
        spread = np.zeros((len(values), self.shape.colours * self.shape.width), values.dtype)
        spread[:, self._model.site_of_spin] = values
        return spread.reshape(-1, 1, pack, spread.shape[1]).swapaxes(2, 3)

    def _described(self, beta: float, slots: Slots, pack: int) -> Stored:
        def rows(values: Any, kind: Any = np.float32) -> Any:
            values = np.broadcast_to(values, (len(slots.near), *np.shape(values)[1:]))
            return np.moveaxis(values.reshape(-1, 1, pack, *values.shape[1:]), 2, -1).astype(kind)

        (weights, origin), log_ratios = reaction_coordinate(slots.near, slots.far), slots.far - slots.near
        centre = (log_ratios * scipy.special.expit(2 * slots.near)).sum(axis=1)
        numbers = np.arange(len(slots.near))
        streams = numbers - numbers % pack + slots.stream
        lanes = Lanes(
            action=rows(beta * self.hamiltonian.problem_scale),
            driving=rows(beta * self.hamiltonian.driver_scale),
            cuts=rows(slots.more_cuts * self.cuts(beta)),
            trials=self._by_pack(slots.near.astype(np.float32), pack),
            log_ratios=self._by_pack(log_ratios.astype(np.float32), pack),
            weights=self._by_pack(weights.astype(np.float32), pack),
            origin=rows(np.stack([-centre, origin, origin], axis=1)),
            stream=rows(slots.stream, np.int32),
            stretches=rows(np.bincount(streams)[streams] == 1, np.int32),
            windows=rows(slots.windows),
            linked=rows(slots.linked, np.int32),
        )
        return lanes._asdict() | {"slot": rows(numbers % pack, np.int32)}

    def block(self, chains: Chains, entropy: tuple[int, ...], beta: float, orders: Any = None) -> Block:
        """On a CPU, sweeps take the spins in each of these `orders` in turn; −1 pads."""
        sites = self._model.site_of_spin
        model = self._model._replace(
            site_of_spin=np.tile(sites, (TURNS, 1)) if orders is None else np.append(sites, np.int32(-1))[orders]
        )
        return Block(chains, entropy, [model], [], (read_trace,), self.records(beta) * SWEEPS_PER_RECORD, 1)

    def focused(self, changes: Floats) -> Any:
        """Orders that dwell on the spins whose chances have these `changes` between basins, and on their neighbours.

        The spectators take turns. Any fixed order leaves the weights as they are.
        """
        active = set(np.flatnonzero(changes > CHANGED).tolist())
        for _ in range(HALO):
            active = active.union(*(self.layout.neighbours[spin] for spin in active))
        spins = np.argsort(self._model.site_of_spin)
        is_active = np.isin(spins, list(active))
        if not 0 < is_active.mean() < 1:
            return None
        turns = [spins[~is_active][turn::TURNS] for turn in range(TURNS)]
        own = np.tile(spins[is_active], max(len(turns[0]) // len(active), 1))
        return np.array([[*others, *own, *[-1] * (len(spins) - len(others) - len(own))] for others in turns])

    def read(self, sums: dict[str, Any], beta: float, pack: int) -> Records:
        hamiltonian, records = self.hamiltonian, np.arange(self.records(beta))
        slots = sums["slot"][:, records]
        lanes = np.argsort(slots + np.arange(len(slots))[:, None] // pack * pack, axis=0)
        place, flips, cost = (sums[name][lanes, records].astype(float) for name in ("place", "flips", "cost"))
        cost, driving = cost + hamiltonian.offset, hamiltonian.driver_slope / hamiltonian.driver_scale
        local = sums["local"][lanes, records].astype(float) / [[beta], [beta**2]]
        local[:, :, 0] += hamiltonian.problem_scale * hamiltonian.offset
        local[:, :, 1] = local[:, :, 0] ** 2 - local[:, :, 1]
        return Records(
            Place._make(np.moveaxis(place, -1, 0)),
            hamiltonian.problem_scale * cost[..., 0] - flips[..., 0] / beta,
            local,
            hamiltonian.problem_slope * cost[..., 1] - 4 * driving * flips[..., 1] / beta,
            sums["states"][lanes, records][..., self._model.site_of_spin],
        )
