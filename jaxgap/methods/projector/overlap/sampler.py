"""Flat-histogram sampling of the routes between basins, at one β."""

import math
from typing import Any

import numpy as np

from jaxgap.methods.projector.overlap import flat_histogram
from jaxgap.methods.projector.overlap.flat_histogram import Line
from jaxgap.methods.projector.overlap.ritz import SHIFTS, UNSHIFTED
from jaxgap.methods.projector.screening.screened import Bridges
from jaxgap.runtime.machine import power_of_two
from jaxgap.samplers.projector.ends import OpenModel
from jaxgap.samplers.projector.system import OpenSystem, Records, unpacked
from jaxgap.stats.binning import CorrelatorSums
from jaxgap.stats.host import Floats

STRETCHES = 32
LONG_ROUTE = 6  # bins
STEP_SPREAD = 0.4  # of the log weights, for one step in s
LEAST_END_SHARE = 0.15  # of what is wanted


def bins_for(spins: int) -> int:
    return max(power_of_two(spins + 1), 32)


def no_sums() -> CorrelatorSums:
    return CorrelatorSums(1, np.zeros(STRETCHES), {})


class Bridger:
    """`tilts` are the basins' product states. Chain c of each pack follows route c modulo their number."""

    def __init__(self, opened: OpenSystem, tilts: Floats, bridges: Bridges) -> None:
        self.opened, self.bridges, self.basins = opened, bridges, len(tilts)
        self.ends = np.concatenate([tilts, -tilts])[bridges.routes]
        self.lines: list[Line] = [flat_histogram.line(*ends) for ends in self.ends]
        self._markers = np.tanh(tilts).T.astype(np.float32)
        # Mirror images have one energy, so only their round trips count.
        self._end_share = 0.25 if opened.system.symmetric and len(tilts) == 1 else 0.75
        self.lasts = np.array([line.last for line in self.lines])

    @classmethod
    def new(cls, opened: OpenSystem, tilts: Floats, routes: Any, beta: float) -> "Bridger":
        biases = np.zeros((len(routes), bins_for(tilts.shape[1])))
        bridger = cls(opened, tilts, Bridges(beta, routes, biases, no_sums(), trips=np.zeros(len(routes))))
        for bias, ends, line in zip(biases, bridger.ends, bridger.lines, strict=True):
            bias[: line.last + 1] = flat_histogram.first_bias(ends[0], line)
        return bridger

    @property
    def reverse(self) -> Any:
        """[route]: the one that has its paths backwards, or −1 if it does not leave its basin."""
        routes = self.bridges.routes.tolist()
        backwards = [routes.index([to % self.basins, start + to - to % self.basins]) for start, to in routes]
        return np.where(self.lasts > 0, backwards, -1)

    def routes_of(self, pack: int, packs: int = 1) -> Any:
        return np.tile(np.arange(pack) % len(self.lines), packs)

    def model(self, pack: int, bystanders: Any = None) -> OpenModel:
        route = self.routes_of(pack)
        lines = [self.lines[index] for index in route]
        return self.opened.model(self.bridges.beta, self.ends[route, 0], lines, self.bridges.biases[route], bystanders)

    def starts(self, pack: int) -> tuple[Floats, Floats]:
        """Half of the chains start with no tunnelling event and half with one, so that a failure to mix shows."""
        route, crossed = self.routes_of(pack), np.arange(pack) // len(self.lines) % 2
        return self.ends[route, 0], self.ends[route, crossed]

    @property
    def log_scales(self) -> Floats:
        """What the weights of each route's far end lack: they are kept near 1."""
        biases = self.bridges.biases.astype(np.float32).astype(float)
        return biases[:, 0] - biases[np.arange(len(biases)), self.lasts]

    def add(self, records: Records, pack: int) -> None:
        bridges, opened, beta = self.bridges, self.opened, self.bridges.beta
        route = self.routes_of(pack, len(records.bin) // pack)
        last, biases = self.lasts[route, None], bridges.biases.astype(np.float32).astype(float)[route]
        log_weight = records.bin / np.maximum(last, 1) * records.contrast + np.take_along_axis(biases, records.bin, 1)
        logs = [biases[:, :1] - log_weight, np.take_along_axis(biases, last, 1) + records.contrast - log_weight]
        weights = np.exp(np.minimum(np.stack(logs, axis=1), 50))  # [chain, end, record]

        slopes = opened.slope(records, beta)
        if not bridges.sums.sums and not bridges.frozen and slopes.any():
            spread = max(slopes[route == index].std() for index in range(len(self.lines))) * beta
            room = 0.1 * opened.hamiltonian.driver_scale / max(abs(opened.hamiltonian.driver_slope), 1e-9)
            bridges.step, bridges.centre = min(STEP_SPREAD / max(spread, 1e-9), room, 0.02), float(slopes.mean())
        shifts = bridges.step * SHIFTS[:, None, None]
        factors = np.exp(opened.log_reweighting(records, beta, shifts) + beta * bridges.centre * shifts)
        states = unpacked(records.states).astype(np.float32)
        along = (2 * states[:, :, 1:4] - 1) @ self._markers
        profile = np.concatenate([along[:, :, 1], along[:, :, 2] - along[:, :, 0]], axis=-1)
        weighted = weights[:, :, None] * factors.swapaxes(0, 1)[:, None]  # [chain, end, shift, record]
        energies = (weighted * opened.energy(records, beta, shifts).swapaxes(0, 1)[:, None]).sum(axis=-1)
        moments = [weighted.sum(axis=-1)[..., None], energies[..., None], weighted @ profile[:, None]]

        steps, offsets = (np.array(part)[route] for part in list(zip(*self.lines, strict=True))[:2])
        positions = np.einsum("crts,cs->crt", states, steps.astype(np.float32))
        positions = (positions + offsets[:, None, None] - 0.5) / np.maximum(last, 1)[..., None]
        sides = np.zeros(len(route), int) if bridges.sides is None else bridges.sides
        crossed, bridges.sides = flat_histogram.crossings(records.bin, last[:, 0], sides)
        bridges.trips = bridges.trips + np.bincount(route, crossed) / 2
        sums = {
            "moments": np.concatenate(moments, axis=-1),
            "squares": (weights**2).sum(axis=-1),
            "inside": (weights[:, 1] * positions.mean(axis=-1)).sum(axis=-1),
            "between": np.einsum("cer,cr->ce", weights, (np.abs(positions - 0.5) < 0.3).mean(axis=-1)),
            "rest": records.rest.mean(axis=-1),
            "blocks": np.ones(len(route)),
            "trips": crossed / 2,
            "visits": np.array([np.bincount(row, minlength=biases.shape[1]) for row in records.bin], float),
        }
        bridges.sums.add({name: self._by_replica(values, pack) for name, values in sums.items()}, 1)

    def _by_replica(self, values: Floats, pack: int) -> Floats:
        """[chain, ...] as [replica, route, ...]. Replicas are independent, and each has chains on every route."""
        count, routes = len(values), len(self.lines)
        each = pack // routes
        replicas = min(each * (count // pack), STRETCHES)
        chain = np.arange(count)
        summed = np.zeros((replicas, routes, *values.shape[1:]))
        np.add.at(summed, ((chain // pack * each + chain % pack // routes) % replicas, chain % pack % routes), values)
        return summed

    def total(self, name: str) -> Floats:
        return self.bridges.sums.sums[name].sum(axis=(0, 1))

    def units(self, name: str) -> Floats:
        """[unit, route, ...]: about 32 nearly independent parts of a sum. The first sixth is more burn-in."""
        used = self.bridges.sums.in_use
        values = self.bridges.sums.sums[name][used // 6 : used]
        pieces = np.array_split(values, min(math.ceil(STRETCHES / values.shape[1]), len(values)))
        return np.concatenate([piece.sum(axis=0) for piece in pieces])

    @property
    def balanced(self) -> Any:
        """[route]: whether both ends have had a fair part of their share."""
        visits = self.total("visits")
        ends = np.minimum(visits[:, 0], visits[np.arange(len(visits)), self.lasts]) / visits.sum(axis=1)
        return ends >= LEAST_END_SHARE * np.array(
            [flat_histogram.wanted_shares(last, self._end_share)[0] for last in self.lasts]
        )

    @property
    def rest(self) -> tuple[float, float]:
        """The bystanders' energy, and its error."""
        sums, counts = (self.units(name).sum(axis=1) for name in ("rest", "blocks"))
        mean = sums.sum() / counts.sum()
        return float(mean), float(np.linalg.norm(sums - mean * counts) / counts.sum())

    @property
    def chains(self) -> float:
        """On each route."""
        return len(self.bridges.sides) / len(self.lines)

    @property
    def width(self) -> float:
        """The share of β that a tunnelling event takes, on the first route that has one."""
        shares = self.total("between") / np.maximum(self.total("moments")[..., UNSHIFTED, 0], 1e-300)
        long = np.flatnonzero(self.lasts >= LONG_ROUTE)[:2]
        return float((shares[long, 1] - shares[long, 0]).mean()) if len(long) else 0.0

    def flatten(self) -> None:
        """Correct the biases, and begin the sums again."""
        bridges = self.bridges
        for bias, visits, last in zip(bridges.biases, self.total("visits"), self.lasts, strict=True):
            bias[: last + 1] = flat_histogram.flattened(bias[: last + 1], visits[: last + 1], self._end_share)
        bridges.sums = no_sums()
