"""Chains' correlators in about four bits a number, where float32 would spend most of its bits on noise."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxgap.stats.host import Floats

STEPS_IN_OCTAVE = 4  # of the unit


@dataclass(frozen=True, eq=False)
class Rounded:
    """Values [chain, ..., lag]. Their mean over chains is kept, and each one's deviation from it is rounded.

    Deviations are coded by their change from lag to lag, which is what a fit is most sensitive to. With r
    units in that change's standard deviation, rounding adds 1/(12r²) of its variance, and so only to errors.
    """

    mean: NDArray[np.float32]  # [..., lag]
    exponents: NDArray[np.int16]  # like mean: of each change's unit
    changes: NDArray[Any]  # [chain, ..., lag], in those units

    @classmethod
    def of(cls, values: Floats, resolution: float) -> "Rounded":
        mean = values.mean(axis=0, dtype=float)
        deviations = values - mean
        spread = np.diff(deviations, prepend=0).std(axis=0)
        # The floor keeps what one lag rounds off within the next lag's range.
        spread = np.maximum(spread, 1e-3 * spread.max(axis=-1, keepdims=True) + 1e-30)
        exponents = np.round(STEPS_IN_OCTAVE * np.log2(np.nan_to_num(spread, nan=1) / resolution)).astype(np.int16)
        units, changes, reached = _units(exponents), np.zeros(values.shape), np.zeros(values.shape[:-1])
        for lag in range(values.shape[-1]):
            changes[..., lag] = np.round((deviations[..., lag] - reached) / units[..., lag])
            reached += changes[..., lag] * units[..., lag]
        changes = np.nan_to_num(changes, posinf=0, neginf=0)  # the mean still shows what is not finite
        kind = np.min_scalar_type(-int(np.abs(changes).max(initial=0)) - 1)
        return cls(mean.astype(np.float32), exponents, changes.astype(kind))

    def values(self) -> Floats:
        deviations = np.cumsum(self.changes * _units(self.exponents), axis=-1)
        return self.mean + (deviations - deviations.mean(axis=0))


def _units(exponents: NDArray[np.int16]) -> Floats:
    return 2.0 ** (exponents / STEPS_IN_OCTAVE)


def averages(bins: list[Rounded], counts: Floats) -> Floats:
    """[bin, chain, ...], from each bin's sums."""
    return np.array([own.values() / count for own, count in zip(bins, counts, strict=True)])
