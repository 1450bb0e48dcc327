"""Flat-histogram sampling of the channels between basins, at one β."""

import math
from typing import Any

import numpy as np

from jaxgap.methods.projector.overlap import flat_histogram
from jaxgap.methods.projector.overlap.ritz import SHIFTS, UNSHIFTED
from jaxgap.methods.projector.overlap.state import Ensemble
from jaxgap.samplers.projector.ends import PathModel
from jaxgap.samplers.projector.system import PathSystem, ReactionCoordinate, Records, bins_for, unpacked
from jaxgap.stats.binning import BinnedSums
from jaxgap.stats.host import Floats

JACKKNIFE_BINS = 32
LONG_CHANNEL = 6  # bins
STEP_SPREAD = 0.4  # of the log weights, for one step in s
LEAST_END_SHARE = 0.15  # of what is wanted


def no_sums() -> BinnedSums:
    return BinnedSums(1, np.zeros(JACKKNIFE_BINS), {})


class OverlapSampler:
    """`trials` are the basins' product states. Chain c of each pack follows channel c modulo their number."""

    def __init__(self, paths: PathSystem, trials: Floats, ensemble: Ensemble) -> None:
        self.paths, self.ensemble, self.basins = paths, ensemble, len(trials)
        self.ends = np.concatenate([trials, -trials])[ensemble.channels]
        self.coordinates: list[ReactionCoordinate] = [flat_histogram.coordinate(*ends) for ends in self.ends]
        self._markers = np.tanh(trials).T.astype(np.float32)
        # Mirror images have one energy, so only their round trips count.
        self._end_share = 0.25 if paths.system.symmetric and len(trials) == 1 else 0.75
        self.lasts = np.array([coordinate.last for coordinate in self.coordinates])

    @classmethod
    def new(cls, paths: PathSystem, trials: Floats, channels: Any, beta: float) -> "OverlapSampler":
        biases = np.zeros((len(channels), bins_for(trials.shape[1])))
        sampler = cls(paths, trials, Ensemble(beta, channels, biases, no_sums(), trips=np.zeros(len(channels))))
        for bias, ends, coordinate in zip(biases, sampler.ends, sampler.coordinates, strict=True):
            bias[: coordinate.last + 1] = flat_histogram.first_bias(ends[0], coordinate)
        return sampler

    @property
    def reverse(self) -> Any:
        """[channel]: the one that has its paths backwards, or −1 if it does not leave its basin."""
        channels = self.ensemble.channels.tolist()
        backwards = [channels.index([to % self.basins, start + to - to % self.basins]) for start, to in channels]
        return np.where(self.lasts > 0, backwards, -1)

    def channels_of(self, pack: int, packs: int = 1) -> Any:
        return np.tile(np.arange(pack) % len(self.coordinates), packs)

    def model(self, pack: int, spectators: Any = None) -> PathModel:
        channel = self.channels_of(pack)
        coordinates, ensemble = [self.coordinates[index] for index in channel], self.ensemble
        return self.paths.model(ensemble.beta, self.ends[channel, 0], coordinates, ensemble.biases[channel], spectators)

    def starts(self, pack: int) -> tuple[Floats, Floats]:
        """Half of the chains start with no instanton and half with one, so that a failure to mix shows."""
        channel, crossed = self.channels_of(pack), np.arange(pack) // len(self.coordinates) % 2
        return self.ends[channel, 0], self.ends[channel, crossed]

    @property
    def log_scales(self) -> Floats:
        """What the weights of each channel's far end lack: they are kept near 1."""
        biases = self.ensemble.biases.astype(np.float32).astype(float)
        return biases[:, 0] - biases[np.arange(len(biases)), self.lasts]

    def add(self, records: Records, pack: int) -> None:
        ensemble, paths, beta = self.ensemble, self.paths, self.ensemble.beta
        channel = self.channels_of(pack, len(records.bin) // pack)
        last, biases = self.lasts[channel, None], ensemble.biases.astype(np.float32).astype(float)[channel]
        log_weight = records.bin / np.maximum(last, 1) * records.log_ratio + np.take_along_axis(biases, records.bin, 1)
        logs = [biases[:, :1] - log_weight, np.take_along_axis(biases, last, 1) + records.log_ratio - log_weight]
        weights = np.exp(np.minimum(np.stack(logs, axis=1), 50))  # [chain, end, record]

        slopes = paths.slope(records, beta)
        if not ensemble.sums.sums and not ensemble.frozen and slopes.any():
            spread = max(slopes[channel == index].std() for index in range(len(self.coordinates))) * beta
            room = 0.1 * paths.hamiltonian.driver_scale / max(abs(paths.hamiltonian.driver_slope), 1e-9)
            ensemble.step, ensemble.centre = min(STEP_SPREAD / max(spread, 1e-9), room, 0.02), float(slopes.mean())
        shifts = ensemble.step * SHIFTS[:, None, None]
        factors = np.exp(paths.log_reweighting(records, beta, shifts) + beta * ensemble.centre * shifts)
        states = unpacked(records.states).astype(np.float32)
        along = (2 * states[:, :, 1:4] - 1) @ self._markers
        profile = np.concatenate([along[:, :, 1], along[:, :, 2] - along[:, :, 0]], axis=-1)
        weighted = weights[:, :, None] * factors.swapaxes(0, 1)[:, None]  # [chain, end, shift, record]
        energies = (weighted * paths.energy(records, beta, shifts).swapaxes(0, 1)[:, None]).sum(axis=-1)
        moments = [weighted.sum(axis=-1)[..., None], energies[..., None], weighted @ profile[:, None]]

        steps, offsets = (np.array(part)[channel] for part in list(zip(*self.coordinates, strict=True))[:2])
        positions = np.einsum("crts,cs->crt", states, steps.astype(np.float32))
        positions = (positions + offsets[:, None, None] - 0.5) / np.maximum(last, 1)[..., None]
        sides = np.zeros(len(channel), int) if ensemble.sides is None else ensemble.sides
        crossed, ensemble.sides = flat_histogram.crossings(records.bin, last[:, 0], sides)
        ensemble.trips = ensemble.trips + np.bincount(channel, crossed) / 2
        sums = {
            "moments": np.concatenate(moments, axis=-1),
            "squares": (weights**2).sum(axis=-1),
            "inside": (weights[:, 1] * positions.mean(axis=-1)).sum(axis=-1),
            "between": np.einsum("cer,cr->ce", weights, (np.abs(positions - 0.5) < 0.3).mean(axis=-1)),
            "rest": records.rest.mean(axis=-1),
            "blocks": np.ones(len(channel)),
            "trips": crossed / 2,
            "visits": np.array([np.bincount(row, minlength=biases.shape[1]) for row in records.bin], float),
        }
        ensemble.sums.add({name: self._by_group(values, pack) for name, values in sums.items()}, 1)

    def _by_group(self, values: Floats, pack: int) -> Floats:
        """[chain, ...] as [group, channel, ...]. Groups are independent, and each has chains on every channel."""
        count, channels = len(values), len(self.coordinates)
        each = pack // channels
        groups = min(each * (count // pack), JACKKNIFE_BINS)
        chain = np.arange(count)
        summed = np.zeros((groups, channels, *values.shape[1:]))
        np.add.at(summed, ((chain // pack * each + chain % pack // channels) % groups, chain % pack % channels), values)
        return summed

    def total(self, name: str) -> Floats:
        return self.ensemble.sums.sums[name].sum(axis=(0, 1))

    def binned(self, name: str) -> Floats:
        """[bin, channel, ...]: about 32 nearly independent parts of a sum. The first sixth is more burn-in."""
        used = self.ensemble.sums.in_use
        values = self.ensemble.sums.sums[name][used // 6 : used]
        pieces = np.array_split(values, min(math.ceil(JACKKNIFE_BINS / values.shape[1]), len(values)))
        return np.concatenate([piece.sum(axis=0) for piece in pieces])

    @property
    def balanced(self) -> Any:
        """[channel]: whether both ends have had a fair part of their share."""
        visits = self.total("visits")
        ends = np.minimum(visits[:, 0], visits[np.arange(len(visits)), self.lasts]) / visits.sum(axis=1)
        return ends >= LEAST_END_SHARE * np.array(
            [flat_histogram.wanted_shares(last, self._end_share)[0] for last in self.lasts]
        )

    @property
    def rest(self) -> tuple[float, float]:
        """The spectators' energy, and its error."""
        sums, counts = (self.binned(name).sum(axis=1) for name in ("rest", "blocks"))
        mean = sums.sum() / counts.sum()
        return float(mean), float(np.linalg.norm(sums - mean * counts) / counts.sum())

    @property
    def chains(self) -> float:
        """On each channel."""
        return len(self.ensemble.sides) / len(self.coordinates)

    @property
    def width(self) -> float:
        """The share of β that an instanton takes, on the first channel that has one."""
        shares = self.total("between") / np.maximum(self.total("moments")[..., UNSHIFTED, 0], 1e-300)
        long = np.flatnonzero(self.lasts >= LONG_CHANNEL)[:2]
        return float((shares[long, 1] - shares[long, 0]).mean()) if len(long) else 0.0

    def flatten(self) -> None:
        """Correct the biases, and begin the sums again."""
        ensemble = self.ensemble
        for bias, visits, last in zip(ensemble.biases, self.total("visits"), self.lasts, strict=True):
            bias[: last + 1] = flat_histogram.flattened(bias[: last + 1], visits[: last + 1], self._end_share)
        ensemble.sums = no_sums()
