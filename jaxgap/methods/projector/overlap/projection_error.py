"""What higher levels still add to another basin's level at β, judged by its change from β/2."""

import math
from dataclasses import dataclass

import numpy as np

from jaxgap.methods.projector.overlap.levels import GAP, SHIFT, SLOPE, RitzLevels

CLEAR = 3.0  # errors
# Of the amount by which further basins lower the first level: about what it still falls by from β/2 to β.
PROJECTION_SHARE = 0.25


@dataclass
class ProjectionError:
    short: RitzLevels
    long: RitzLevels
    slowest: float  # the least that the gap within a basin can be

    def _change(self, quantity: int) -> tuple[float, float]:
        (short, short_error), (long, long_error) = self.short.measured(quantity), self.long.measured(quantity)
        return short - long, math.hypot(short_error, long_error)

    def _excess(self, quantity: int) -> float:
        """The part of a change that its noise does not explain."""
        change, error = self._change(quantity)
        return math.sqrt(max(change**2 - error**2, 0)) if math.isfinite(change) else math.nan

    @property
    def change(self) -> float:
        return self._change(GAP)[0]

    @property
    def is_clear(self) -> bool:
        change, error = self._change(GAP)
        return abs(change) > CLEAR * error

    @property
    def _left(self) -> float:
        """What is left at β, over the change. For projectors it falls as exp(−δτ), with τ from them to the ends."""
        decay = min(3 / 16 * self.long.beta * self.slowest, 9) + 1e-9
        return min(max(1 / math.expm1(decay), 0.25), 1) if self.long.is_projected else 1.0

    @property
    def remainder(self) -> float:
        return self._left * abs(self.change) * self.is_clear

    @property
    def lasting(self) -> float:
        """The error from a clear change, which only a larger β removes."""
        return self._left * self._excess(GAP) * self.is_clear

    @property
    def extrapolated(self) -> float:
        """The share of the change to take off once more.

        A level spread over several basins has others close above it, and so nears its limit slowly. About as much is
        then left at β as has gone since β/2. It is taken off as far as noise lets it be known.
        """
        expected, error = PROJECTION_SHARE * self.long.hybridisation, self._change(GAP)[1]
        return expected**2 / (expected**2 + error**2) if expected and error > 0 else 0.0

    @property
    def hidden(self) -> float:
        """The error from what noise may hide, which more sampling removes."""
        long, (change, error), unrelaxed = self.long, self._change(GAP), 0.0
        if long.is_projected:  # even between distant basins, as far as the change leaves room for it
            most = long.unrelaxed(self.slowest) * long.values[GAP]
            unrelaxed = max(long.projector_bias(self.slowest), min(most, self._left * (abs(change) + error)))
        spread = (1 - self.extrapolated) * PROJECTION_SHARE * long.hybridisation
        return math.hypot(unrelaxed, spread, min(self._left, 0.5) * self._excess(GAP) * (not self.is_clear))

    @property
    def slope_error(self) -> float:
        """The basins' states are those of this s, so what is left of higher levels enters the slope to first order."""
        return math.hypot(self._excess(SLOPE), self.long.values[SLOPE] * math.exp(-self.long.beta / 2 * self.slowest))

    @property
    def place_error(self) -> float:
        """Of a crossing: the basin that relaxes first is favoured, and moves it."""
        return math.hypot(self.long.measured(SHIFT)[1], np.nan_to_num(self._left * self._excess(SHIFT)))
