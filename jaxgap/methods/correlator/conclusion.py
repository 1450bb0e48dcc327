"""What a replica's measurements say so far."""

import math
from copy import copy
from functools import cached_property

from jaxgap.methods.correlator.higher_levels import Outside, ladder
from jaxgap.methods.correlator.sampling import Conditions, Replica
from jaxgap.stats.levels import Level, Spectrum
from jaxgap.stats.mixing import Mixing
from jaxgap.stats.samples import Samples

FLAT = 0.5  # C(β/2)/C(τ₁) of a level with βΔ = 2.6
RESOLVED = 0.1


def lowest_level(spectrum: Spectrum) -> tuple[int, Level | None, bool]:
    """The lowest level and its index, and whether some combination hints at a lower one.

    A level that all operators reach weakly need not come first: then it shows in a tail.
    """
    index, level, hinted = 0, spectrum.level(0) if len(spectrum.vectors) else None, False
    for other in range(len(spectrum.vectors)):
        if level and spectrum.decays_slower(other, level):
            rival = spectrum.level(other)
            if rival and rival.gap + 2 * rival.error < level.gap:
                index, level = other, rival
            else:
                hinted = True
    return index, level, hinted


class Conclusion:
    def __init__(self, replica: Replica, conditions: Conditions) -> None:
        self.rank = replica.system.options.level
        self.replica, self.found, self.conditions = replica, replica.found, conditions
        found = replica.found
        self.samples: Samples | None = None
        self.spectrum: Spectrum | None = None
        self.level: Level | None = None
        self.ladder: list[Level] = []  # the levels up to one above the first
        self.mixing = Mixing(conditions.rhat, math.nan, 0.0)
        self.index, self.hinted, self.leakage = 0, False, 0.0
        self._unfitted = 0.0 if replica.system.degeneracy else math.nan
        if found.bins and found.bins.in_use >= 2 and (choice := found.choice) and found.piloted:
            self.samples = found.bins.samples(
                conditions.beta, conditions.grid, choice.odd, choice.contamination, replica.system.is_one_sided
            )
            self.spectrum = Spectrum(self.samples, found.sought_bound)
            self.mixing, self.leakage = self.samples.mixing(), choice.close_leakage
            if replica.system.options.level > 1:
                self._count_levels(None)
            elif not replica.system.degeneracy:
                self.index, self.level, self.hinted = lowest_level(self.spectrum)

    def _count_levels(self, besides: Outside | None) -> None:
        if self.spectrum and self.found.choice:
            counted = ladder(self.replica.system, self.spectrum, self.found.choice, self.rank, besides)
            self.index, self.level = counted[-1] if counted else (0, None)
            self.ladder = [own for _, own in counted]

    def besides(self, outside: Outside, rank: int) -> "Conclusion":
        """The same for the level of this rank among all but `outside`."""
        other = copy(self)
        other.rank = rank
        other._count_levels(outside)
        return other

    @property
    def gap(self) -> float:
        return self.level.gap if self.level else self._unfitted

    @property
    def first_gap(self) -> float:
        """Which β must freeze out."""
        if self.replica.system.options.wave is not None and self.found.piloted:
            return min(self.gap, self.found.piloted.gap_bound)
        return self.ladder[0].gap if self.ladder else self.gap

    def error_of(self, level: Level) -> float:
        return math.hypot(level.error, self.leakage * level.gap)

    @property
    def error(self) -> float:
        return self.error_of(self.level) if self.level else self._unfitted

    @property
    def relative_error(self) -> float:
        return self.error / self.gap if self.level else math.inf

    @property
    def is_rough_fit(self) -> bool:
        return self.relative_error < 0.3

    @property
    def thermal(self) -> float:
        return self.level.thermal / self.gap if self.level else 0.0

    @property
    def floor(self) -> float:
        """The part of the relative error that more of phase two cannot shrink."""
        return math.hypot(self.leakage, self.thermal)

    @property
    def effective_samples(self) -> float:
        return float(self.samples.counts.sum() * self.samples.chains / (2 * self.mixing.time)) if self.samples else 0.0

    @property
    def weight(self) -> float:
        """The first level's share of C(0). Every operator is normalised to C(0) = 1."""
        amplitude = float(self.level.fit.amplitudes[0]) if self.level else math.nan
        return amplitude * (1 + math.exp(-self.conditions.beta * self.gap))

    @cached_property
    def is_flat(self) -> bool:
        if not self.spectrum or not self.samples or not len(self.spectrum.vectors):
            return False
        projected = self.spectrum.projected(self.spectrum.vectors[0])
        values, errors = self.samples.mean(projected), self.samples.error(projected)
        return bool(values[-1] > max(FLAT * values[1], 4 * errors[-1]))

    @cached_property
    def next_levels(self) -> list[Level]:
        """Up to two more levels, as long as each is resolved."""
        levels: list[Level] = []
        count = len(self.spectrum.vectors) if self.spectrum and self.level and not self.ladder else 0
        for index in [n for n in range(count) if n != self.index][:2]:
            level = self.spectrum.level(index) if self.spectrum else None
            if not level or level.error > RESOLVED * level.gap or level.fit.amplitudes[0] < 0.5:
                break
            levels.append(level)
        return sorted(levels, key=lambda level: level.gap)
