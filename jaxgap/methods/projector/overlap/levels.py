"""The levels that the channels between basins give at one β."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from jaxgap.methods.projector.overlap import reversal, ritz
from jaxgap.methods.projector.overlap.sampler import OverlapSampler
from jaxgap.stats.host import Floats
from jaxgap.stats.jackknife import jackknife

GAP, FOLLOWING, GROUND, SLOPE, SHIFT = range(5)


def sectors(system: Any) -> tuple[int, ...]:
    return (1, -1) if system.symmetric and system.options.sector == "any" else (1,)


class RitzLevels:
    """The levels at one β; if `seeking`, at the s where the gap is narrowest.

    The `chosen` elements between basins come from the projectors, and the others from the energies of paths.
    """

    def __init__(self, sampler: OverlapSampler, seeking: bool, chosen: Any = None) -> None:
        self.beta, self.chosen, self.is_projected = sampler.ensemble.beta, chosen, chosen is not None
        mirrored = sampler.paths.system.symmetric
        self._projected = ritz.Projected(chosen, self.beta, mirrored) if self.is_projected else None
        self.sampler, self._seeking, self._step = sampler, seeking, sampler.ensemble.step
        self._bins, self._inside, self._reverse = sampler.binned("moments"), sampler.binned("inside"), sampler.reverse
        whole, *self._left_out = (self._in_s(np.arange(len(self._bins)) != n) for n in range(-1, len(self._bins)))
        self._whole, self.kept = whole, ritz.usable(whole(0.0), sectors(sampler.paths.system))
        self.values, self.levels = self._solved(whole, 0.0)
        left_out = np.array([self._solved(in_s, self.values[SHIFT])[0] for in_s in self._left_out])
        self.errors, self.bias = jackknife(self.values, left_out)
        self.matrices = whole(float(np.nan_to_num(self.values[SHIFT])))

    def _imbalance(self, bins: Any) -> reversal.Imbalance:
        return reversal.imbalance(self._bins[bins, :, :, ritz.UNSHIFTED, 0], self._inside[bins], self._reverse)

    def _in_s(self, bins: Any) -> Callable[[float], ritz.Matrices]:
        sampler, sums = self.sampler, self._bins[bins].sum(axis=0)
        log_scales = sampler.log_scales - self._imbalance(bins).log_excess
        return ritz.matrices_in_s(sums, sampler.ensemble.channels, log_scales, sampler.basins, self._projected)

    def _solved(self, in_s: Callable[[float], ritz.Matrices], start: float) -> tuple[Floats, ritz.Levels | None]:
        def gap_at(shift: float) -> float:
            return found.gap if (found := ritz.levels(in_s(shift), self.kept)) else math.nan

        shift = ritz.narrowest(gap_at, float(np.nan_to_num(start))) if self._seeking else 0.0
        if not (levels := ritz.levels(in_s(shift), self.kept)):
            return np.full(5, math.nan), None
        slope = (gap_at(shift + 0.01) - gap_at(shift - 0.01)) / (0.02 * self._step) if self._step else math.nan
        return np.array([levels.gap, levels.following, levels.ground, slope, shift]), levels

    def measured(self, quantity: int) -> tuple[float, float]:
        """A value and its error. The shift is in s, since each β has a step of its own."""
        unit = self._step if quantity == SHIFT else 1.0
        return float(unit * self.values[quantity]), float(unit * self.errors[quantity])

    @property
    def is_tunnelling(self) -> bool:
        """Whether the ground state and the first level share their basins, rather than each having its own."""
        return bool(self.levels and np.sqrt(self.levels.weights.prod(axis=0)).sum() > 0.5)

    @cached_property
    def hybridisation(self) -> float:
        """How far the first level lies below that of its main basin and the ground state's alone."""
        levels = self.levels
        if not levels or self._seeking or (levels.odd and self.is_tunnelling) or self.sampler.basins < 3:
            return 0.0
        main = {sign: [basin for basin in own if basin in levels.main_basins] for sign, own in self.kept.items()}
        alone = ritz.levels(self.matrices, main)
        return max(alone.gap - levels.gap, 0.0) if alone else 0.0

    def unrelaxed(self, slowest: float) -> float:
        """The amplitude of a level this high that reaches the projectors, which stand 3β/8 from the ends."""
        return math.exp(-3 / 8 * self.beta * slowest)

    def projector_bias(self, slowest: float) -> float:
        """Higher levels enter to first order, as far as the basins overlap."""
        return float(self.values[GAP] * (self.chosen * self.matrices.overlap).max() * self.unrelaxed(slowest))

    def barrier_pairs(self) -> Any:
        """[image, a, b]: the pairs across the barrier that the first level tunnels through, or None."""
        levels, overlap = self.levels, self.matrices.overlap
        whole = all(len(kept) == len(overlap[0]) for kept in self.kept.values())
        if not levels or not whole or not (self._seeking or levels.gap * self.beta < 2):
            return None
        chosen = np.zeros(overlap.shape, bool)
        if levels.odd and self.is_tunnelling:
            chosen[1] = True
        else:
            lone = min(np.argsort(levels.weights.sum(axis=0))[-2:], key=lambda basin: overlap[0, basin].sum())
            chosen[0, lone] = chosen[0, :, lone] = np.arange(len(overlap[0])) != lone
        return chosen if (chosen * overlap).any() else None

    def basin_levels(self) -> tuple[Floats, Floats]:
        """Each basin's own energy above the ground state, and its error."""
        found = [in_s(float(self.values[SHIFT])) for in_s in (self._whole, *self._left_out)]
        own = np.array([np.diag(matrices.energy[0]) + matrices.origin for matrices in found])
        # The part of a state that has fallen into the first basin has that one's energy.
        fallen = np.minimum(self.matrices.overlap[0, 0] ** 2, 0.9) * (np.arange(own.shape[1]) > 0)
        own = own[:, :1] + (own - own[:, :1]) / (1 - fallen)
        return own[0] - self.values[GROUND], jackknife(own[0], own[1:])[0]

    def vertex(self) -> float:
        """How far off in s the gap is narrowest, even beyond the reach of the reweighting."""
        found = [ritz.levels(self._whole(shift), self.kept) for shift in (-2.0, 0.0, 2.0)]
        below, at, above = (levels.gap**2 if levels else math.nan for levels in found)
        return self._step * (below - above) / max(below + above - 2 * at, 0.01 * abs(below - above), 1e-300)

    @property
    def still_falls(self) -> bool:
        """Whether the gap clearly falls over the last step that the reweighting reaches."""
        shifts = np.sign(self.values[SHIFT]) * ritz.SHIFTS[-2:]
        found = [[ritz.levels(in_s(shift), self.kept) for shift in shifts] for in_s in (self._whole, *self._left_out)]
        falls = np.array([near.gap - far.gap if near and far else math.nan for near, far in found])
        return not falls[0] < 2 * jackknife(falls[0], falls[1:])[0]

    def disagreement(self) -> float:
        """The worst of any channel with its reverse, in errors."""
        found = self._imbalance(slice(None))
        return float(np.abs(found.value / found.error).max())
