"""All the paths at one β: those with both ends in one basin, and ladders of windows between basins."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from jaxgap.methods.projector.candidates.landscape import Landscape
from jaxgap.methods.projector.windows.ladder import Route, evenly_spaced, window_count
from jaxgap.runtime.chains import Chains
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.projector.lanes import Place
from jaxgap.samplers.projector.system import PathSystem, Records, Slots, by_replica, unpacked
from jaxgap.stats import umbrella
from jaxgap.stats.control_variates import Blend
from jaxgap.stats.host import Floats
from jaxgap.stats.overlaps import memberships, with_images

BINS, MOST_GROUPS = 8, 16  # in time; and of replicas
FIRST_BIN = 32  # records
TUNING = (32, 16, 16)  # records in the last rounds that place the windows, and in the first
LEAST_REPLICAS = 4
ENERGY, SLOPE, PROJECTORS = 0, 1, slice(2, None)  # among the observables


@dataclass
class Series:
    """Sums in bins of time, which merge in pairs as they fill. The first is burn-in, and so grows with the run."""

    planned: int = 4 * FIRST_BIN  # records
    made: int = 0
    length: int = FIRST_BIN
    sums: Any = None  # [bin, group of replicas, ...]
    counts: Any = None  # [bin, group of replicas]

    def add(self, sums: Floats, records: int) -> None:
        """`sums` are [replica, ...]."""
        groups = np.arange(len(sums)) % MOST_GROUPS
        if self.sums is None:
            self.counts = np.zeros((BINS, groups.max() + 1))
            self.sums = np.zeros((*self.counts.shape, *sums.shape[1:]))
        if self.made == BINS * self.length:
            self.length *= 2
            for values in (self.sums, self.counts):
                values[: BINS // 2], values[BINS // 2 :] = values[::2] + values[1::2], 0
        np.add.at(self.sums[self.made // self.length], groups, sums)
        np.add.at(self.counts[self.made // self.length], groups, records)
        self.made += records

    @property
    def is_ready(self) -> bool:
        return self.made >= 3 * FIRST_BIN

    def plan(self, records: float) -> None:
        """Go on to the end of a bin."""
        length = self.length * (1 + (records > BINS * self.length))
        self.planned = max(self.planned, length * math.ceil(records / length))

    def means(self) -> tuple[Floats, list[Floats]]:
        """The mean; and the means without each group of replicas, and if those are few, without each of their bins."""
        used = slice(1, max(self.made // self.length, 2))
        sums, counts = self.sums[used], self.counts[used]
        units = [(sums.sum(axis=0), counts.sum(axis=0))]
        units += [(sums.reshape(-1, *sums.shape[2:]), counts.ravel())] * (counts.shape[1] < MOST_GROUPS)
        total, count = sums.sum(axis=(0, 1)), counts.sum()
        return total / count, [((total - own).T / (count - number)).T for own, number in units]


@dataclass
class Ensemble:
    """Mirror images are numbered after the basins. Each ladder's reverse is among the `pairs` too."""

    beta: float
    trials: Floats  # [basin, spin]
    pairs: Any  # [ladder, 2]: from and to
    blends: bool = False  # its estimators of the energy. That needs E to be level with β, as it is at a crossing
    blend: Blend | None = None
    knots: Any = None  # [ladder, knot, parameter]
    stops: Any = None  # [ladder, window]
    offsets: Any = None  # like stops: the free energies, as the tuning found them
    tunings: int = len(TUNING)  # rounds to come
    retunings: int = 0
    recent: Any = None  # [coordinate, slot, record]: the places in this round
    pinned: Series = field(default_factory=Series)  # [basin, observable]
    ladders: Series = field(default_factory=Series)  # [ladder, window, window + 1 + observable]

    @property
    def is_ready(self) -> bool:
        return self.pinned.is_ready and (self.ladders.is_ready or not len(self.pairs))

    def pending(self) -> list[str]:
        """The series that are short of their plans."""
        names = ("ladders", "pinned") if len(self.pairs) else ("pinned",)
        return [name for name in names if getattr(self, name).made < getattr(self, name).planned]


class EnsembleSampler:
    """Starts an ensemble's chains, places its windows, and adds up its records."""

    def __init__(self, paths: PathSystem, ensemble: Ensemble) -> None:
        self.paths, self.ensemble = paths, ensemble
        self.images = with_images(ensemble.trials, paths.system.symmetric)

    @cached_property
    def routes(self) -> list[Route]:
        if self.ensemble.knots is None:
            landscape, ends = Landscape(self.paths.hamiltonian), self.images[self.ensemble.pairs]
            self.ensemble.knots = np.array([Route.between(a, b, landscape, self.ensemble.beta).knots for a, b in ends])
        return list(map(Route, self.ensemble.knots))

    def started(self, name: str, machine: Machine, generator: np.random.Generator) -> Chains:
        paths, ensemble = self.paths, self.ensemble
        if name == "pinned":
            return paths.pinned(machine, generator, ensemble.beta, ensemble.trials)
        distances = [route.expected_distances() for route in self.routes]
        count = window_count(max(map(sum, distances)))
        ensemble.stops = np.array([evenly_spaced(np.arange(len(own) + 1.0), own, count) for own in distances])
        return paths.started(machine, generator, ensemble.beta, *self._slots(machine))

    def orders(self, name: str) -> Any:
        """Of the spins in a sweep. Instantons are slow to move, and spectators need little."""
        if name == "pinned":
            changes = np.ptp(np.tanh(self.ensemble.trials), axis=0) / 2
            return self.paths.focused(changes) if self.paths.shares_numbers else None
        near, far = np.tanh(self.images[self.ensemble.pairs.T]) / 2
        return self.paths.focused(np.abs(far - near).max(axis=0))

    def _slots(self, machine: Machine) -> tuple[Slots, int]:
        """As [replica, ladder, window], and any spare lanes begin one more replica; and the size of a pack."""
        ensemble, (ladders, count) = self.ensemble, self.ensemble.stops.shape
        pack = self.paths.pack(machine, count)
        lanes = np.arange(self.paths.lanes(machine, LEAST_REPLICAS * ladders * count, pack))
        ladder, window = lanes // count % ladders, lanes % count
        windows = np.array([route.windows(stops) for route, stops in zip(self.routes, ensemble.stops, strict=True)])
        near, far = self.images[ensemble.pairs[ladder].T]
        return Slots(near, far, windows[ladder, window], window < count - 1, lanes % pack), pack

    def _by_ladder(self, values: Any) -> Any:
        """[slot, ...] as [ladder, replica, window, ...]."""
        shape = self.ensemble.stops.shape
        whole = values[: len(values) - len(values) % math.prod(shape)]
        return whole.reshape(-1, *shape, *values.shape[1:]).swapaxes(0, 1)

    def _observables(self, records: Records) -> Floats:
        """[slot, record, observable]. The projectors on the basins are those at 3β/8, β/2 and 5β/8, in turn."""
        projectors = memberships(unpacked(records.states)[:, :, 1:4], self.images).reshape(*records.energy.shape, -1)
        return np.concatenate([records.energy[..., None], records.slope[..., None], projectors], axis=-1)

    def add(self, name: str, records: Records, chains: Chains) -> Chains:
        """Gives the chains to go on with."""
        ensemble, count = self.ensemble, records.energy.shape[1]
        if name == "pinned":
            ensemble.pinned.add(self._pinned(records, chains.packing.pack), count)
        elif not ensemble.tunings:
            ensemble.ladders.add(self._reweighted(records), count)
        else:
            new = np.array(records.place)
            ensemble.recent = new if ensemble.recent is None else np.concatenate([ensemble.recent, new], axis=2)
            if ensemble.recent.shape[2] >= TUNING[ensemble.tunings - 1]:
                return self._tuned(chains)
        return chains

    def _pinned(self, records: Records, pack: int) -> Floats:
        """[replica, basin, observable]. The blend is fitted during burn-in, and then stays."""
        ensemble, count = self.ensemble, len(self.ensemble.trials)
        observables, local = (by_replica(own, count, pack) for own in (self._observables(records), records.local))
        if ensemble.blends and ensemble.pinned.made < FIRST_BIN:
            largest, share = self.paths.system.spin_costs.max(), local.shape[2] / (3 * FIRST_BIN)
            ensemble.blend = Blend.fitted(observables[..., ENERGY], local, largest, share)
        if ensemble.blend:
            observables[..., ENERGY] = ensemble.blend.of(observables[..., ENERGY], local)
        return observables.sum(axis=2)

    def _reweighted(self, records: Records) -> Floats:
        """[replica, ladder, window, ...]: the overlap matrix, then the weight and the moments of G_ab's first half.

        That half has the paths that spend under β/2 in b. The reverse ladder has the others.
        """
        ensemble, found = self.ensemble, []
        observables, places = self._by_ladder(self._observables(records)), [*map(self._by_ladder, records.place)]
        for index, route in enumerate(self.routes):
            place, offsets = Place._make(part[index] for part in places), ensemble.offsets[index]
            shares, total = umbrella.shares(offsets - route.biases(ensemble.stops[index], place))
            weights = np.exp(np.minimum(offsets[-1] + place.log_ratio - total, 300))
            weights *= np.heaviside(0.5 - place.time, 0.5)
            moments = np.einsum("rwn,rwno->rwo", weights, observables[index])
            found.append(np.concatenate([shares.sum(axis=2), weights.sum(axis=2)[..., None], moments], axis=2))
        return np.stack(found, axis=1)

    def _tuned(self, chains: Chains) -> Chains:
        """Space the windows evenly, by their measured overlap. Each takes over the paths of the nearest old one."""
        ensemble, old = self.ensemble, self.ensemble.stops
        samples = np.array([self._by_ladder(part[:, part.shape[1] // 4 :]) for part in ensemble.recent])
        places = [Place._make(own.swapaxes(1, 2).reshape(3, old.shape[1], -1)) for own in samples.swapaxes(0, 1)]
        distances = [route.measured_distances(at, own) for route, at, own in zip(self.routes, old, places, strict=True)]
        # The first round sees paths that still relax, and so overrates the distances.
        count = old.shape[1] if ensemble.tunings == len(TUNING) else window_count(max(map(sum, distances)))
        new = np.array([evenly_spaced(*own, count) for own in zip(old, distances, strict=True)])
        ensemble.offsets = np.array(
            [
                umbrella.free_energies(route.biases(before, place), route.biases(after, place))
                for route, before, after, place in zip(self.routes, old, new, places, strict=True)
            ]
        )
        ensemble.stops, ensemble.recent, ensemble.tunings = new, None, ensemble.tunings - 1
        slots, pack = self._slots(chains.machine)
        nearest = np.abs(new[:, :, None] - old[:, None]).argmin(axis=2) + old.shape[1] * np.arange(len(old))[:, None]
        replica, own = np.divmod(np.arange(len(slots.near)), new.size)
        sources = replica % samples.shape[2] * old.size + nearest.ravel()[own]
        return self.paths.moved(chains, ensemble.beta, slots, sources, pack)

    def kept(self, ladders: Any, chains: Chains) -> Chains | None:
        """Go on with only these ladders. Their paths stay, and fill the lanes that the others leave."""
        ensemble, old = self.ensemble, self._by_ladder(np.arange(chains.packing.chains))
        ensemble.pairs, ensemble.stops = ensemble.pairs[ladders], ensemble.stops[ladders]
        ensemble.knots, ensemble.offsets, ensemble.ladders = (
            ensemble.knots[ladders],
            ensemble.offsets[ladders],
            Series(),
        )
        if not len(ladders):
            return None
        slots, pack = EnsembleSampler(self.paths, ensemble)._slots(chains.machine)
        sources = np.resize(old[ladders].swapaxes(0, 1), len(slots.near))
        return self.paths.moved(chains, ensemble.beta, slots, sources, pack)
