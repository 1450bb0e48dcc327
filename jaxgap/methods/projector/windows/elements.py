"""An ensemble's sums as matrices between its basins, and the jackknife of the levels that they give."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from jaxgap.methods.projector.windows.ensemble import ENERGY, PROJECTORS, SLOPE, EnsembleSampler
from jaxgap.methods.projector.windows.two_levels import Levels, Matrices, TwoLevels, lowest_levels
from jaxgap.stats import umbrella
from jaxgap.stats.host import Floats
from jaxgap.stats.jackknife import jackknife

SAFETY = 30.0  # on a rough overlap, before its ladders are closed


class Figures(NamedTuple):
    """What one estimator gives, or the variances of that. At a crossing `gap` is the least, `shift` away in s."""

    gap: Any
    shift: Any
    slope: Any
    tunnelling: Any
    detuning: Any  # its size
    rate: Any
    ground: Any
    following: Any
    element: Any


class Elements:
    def __init__(self, sampler: EnsembleSampler, seeks_minimum: bool) -> None:
        self.sampler, self.ensemble, self._seeks_minimum = sampler, sampler.ensemble, seeks_minimum
        system, ensemble, self.beta = sampler.paths.system, sampler.ensemble, sampler.ensemble.beta
        self._parities = (1, -1)[: system.symmetric * (1 + (system.options.sector == "any"))]
        count, size = len(ensemble.trials), len(sampler.images)
        self._mirror = (np.arange(size) + count) % size
        pairs = ensemble.pairs.tolist()
        self.reverse = np.array([pairs.index([b % count, a + b - b % count]) for a, b in pairs], int)

        self.pinned, without_pinned = ensemble.pinned.means()
        self.origin = float(self.pinned[:, ENERGY].min())
        self.ladders, without_ladders = np.zeros((0, 0)), []
        self.overlaps, self.log_z = np.ones(0), np.zeros((0, 0))
        if pairs:
            sums, left_out = ensemble.ladders.means()
            self.ladders, without_ladders = self._joined(sums), [*map(self._joined, left_out)]
            overlap = sums[..., : sums.shape[1]]
            self.overlaps, self.log_z = umbrella.least_overlap(overlap), np.log(umbrella.partition_functions(overlap))
        self.matrices = self._matrices(self.pinned, self.ladders)
        self.levels = lowest_levels(self.matrices, self.beta, self._parities)
        self.values = self._figures(self.levels)  # [estimator, figure]: by the energies, then by the flux
        by_pinned = [self._variances((own, self.ladders) for own in units) for units in without_pinned]
        by_ladders = [self._variances((self.pinned, own) for own in units) for units in without_ladders]
        # Few replicas give a rough error, and their bins too small a one if they are correlated.
        parts = (("pinned", by_pinned), ("ladders", by_ladders))
        self.variances = {name: np.max(found, axis=0) for name, found in parts if found}
        self._by_ladders = by_ladders

    def figures(self, estimator: int) -> tuple[Figures, Figures]:
        """The values and their errors."""
        return Figures(*self.values[estimator]), Figures(
            *np.sqrt(np.sum([*self.variances.values()], axis=0)[estimator])
        )

    def basin_levels(self) -> tuple[Floats, Floats]:
        """Each basin's own energy above the first's, and its error."""
        whole, (left_out, *_) = self.ensemble.pinned.means()
        levels = whole[:, ENERGY] - whole[0, ENERGY]
        return levels, jackknife(levels, left_out[..., ENERGY] - left_out[:, :1, ENERGY])[0]

    @property
    def ground_slope(self) -> float:
        return float(self.pinned[self.pinned[:, ENERGY].argmin(), SLOPE])

    def disagreement(self, estimator: int) -> float:
        """The variance of the gap between replicas, over that expected from their bins: an F statistic."""
        if len(self._by_ladders) < 2:
            return 0.0
        between, within = (found[estimator, 0] for found in self._by_ladders)
        return float(between / (within + self.variances["pinned"][estimator, 0] + 1e-300))

    def _joined(self, sums: Floats) -> Floats:
        """[..., ladder, 2 + observable]: log Z(last window)/G_aa, the weight of G_ab's half over that Z, its means."""
        ensemble, images, count = self.ensemble, self.sampler.images, sums.shape[-2]
        z = umbrella.partition_functions(sums[..., :count])
        moments = (z[..., None] * sums[..., count:]).sum(axis=-2)
        near, far = images[ensemble.pairs.T]
        # The devices count the end's log-ratio from its mean in the near state.
        logarithm = np.log(z[..., -1]) - ensemble.offsets[:, -1] + ((far - near) * np.tanh(near)).sum(axis=1) / 2
        weight = moments[..., :1] + 1e-300
        return np.concatenate([logarithm[..., None], weight / z[..., -1:], moments[..., 1:] / weight], axis=-1)

    def _matrices(self, pinned: Floats, ladders: Floats, factors: Any = 1.0) -> Matrices:
        count, size, mirror = len(pinned), len(self._mirror), self._mirror
        half, means = np.zeros((size, size)), np.zeros((size, size, pinned.shape[1]))
        half[range(count), range(count)], means[range(count), range(count)] = 0.5, pinned
        if len(ladders):
            a, b = self.ensemble.pairs.T
            scale = np.exp(np.minimum((ladders[:, 0] + ladders[self.reverse, 0]) / 2, 50))
            half[a, b], means[a, b] = np.minimum(factors * ladders[:, 1] * scale, 2), ladders[:, 2:]
        energy, slope = half * (means[..., ENERGY] - self.origin), half * means[..., SLOPE]
        projectors = np.moveaxis(half[..., None] * means[..., PROJECTORS], -1, 0).reshape(3, size, size, size)
        if size > count:
            half, energy, slope = (part + part[np.ix_(mirror, mirror)] for part in (half, energy, slope))
            projectors = projectors + projectors[np.ix_(np.arange(3), mirror, mirror, mirror)]
        # The other half of each element is its reverse ladder's, read backwards in time.
        return Matrices(half + half.T, energy + energy.T, slope + slope.T, projectors + projectors[::-1].mT)

    def _figures(self, levels: Levels | None) -> Floats:
        if levels is None:
            return np.full((2, len(Figures._fields)), math.nan)

        def of(own: TwoLevels) -> Figures:
            gap, shift = own.minimum() if self._seeks_minimum else (own.gap, 0.0)
            rest = own.tunnelling, abs(own.detuning), own.rate, levels.ground + self.origin, min(levels.following, 1e30)
            return Figures(gap, shift, own.gap_slope, *rest, own.moved(shift).matrix_element)

        return np.array([of(levels.by_energy), of(levels.by_flux)])

    def _variances(self, samples: Iterator[tuple[Floats, Floats]]) -> Floats:
        found = [self._figures(lowest_levels(self._matrices(*own), self.beta, self._parities)) for own in samples]
        return jackknife(self.values, np.array(found))[0] ** 2

    def needed_ladders(self, tolerance: float) -> Any:
        """Those that would move the gap by that share, were their overlap much larger than it seems."""

        def gap_with(factors: Floats) -> float:
            levels = lowest_levels(self._matrices(self.pinned, ladders, factors), self.beta, self._parities)
            return levels.by_flux.gap if levels else math.nan

        a, b = self.ensemble.pairs.T
        slight, ladders = SAFETY * self.matrices.overlap[a, b] < 0.1, self.ladders.copy()
        # The energies of such paths are mostly noise. Their instanton lowers them by about 1/β.
        energies = np.resize(self.pinned[:, ENERGY], len(self._mirror))
        ladders[slight, 2 + ENERGY] = np.minimum(energies[a], energies[b])[slight] - 2 / self.beta
        factors = np.where(slight, SAFETY, 1.0)
        gap = gap_with(factors)
        for index in np.flatnonzero(slight & (self.reverse <= np.arange(len(a))))[::-1]:
            without = np.where(np.isin(np.arange(len(a)), (index, self.reverse[index])), 0, factors)
            factors = without if abs(gap_with(without) - gap) < tolerance * gap else factors
        return np.flatnonzero(factors)

    def free_energies(self, ladder: int) -> Floats:
        """Of the windows, from one basin through the middle to the other, with normalised trial states."""
        halves = []
        for index in (ladder, self.reverse[ladder]):
            near, far = self.sampler.images[self.ensemble.pairs[index]]
            change = ((far - near) * np.tanh(near) - np.logaddexp(far, -far) + np.logaddexp(near, -near)).sum() / 2
            tilts = self.sampler.routes[index].windows(self.ensemble.stops[index])[:, 0]
            halves.append(self.ensemble.offsets[index] - self.log_z[index] - tilts * change)
        profile = np.concatenate([halves[0], (halves[1] - halves[1][-1] + halves[0][-1])[-2::-1]])
        return profile - profile.min()
