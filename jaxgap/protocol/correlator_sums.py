"""Phase two's sums, kept in a fixed number of stretches of each chain however long the run."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgap.analysis.host import Floats
from jaxgap.analysis.samples import Samples

WANTED_UNITS = 384  # chains × stretches, which estimate the covariance of C(τ)
LAGS = 20
LARGE = ("correlation", "score_correlation")  # most of a checkpoint, and their noise is far above rounding


def stretch_count(chains: int) -> int:
    return 2 * max(math.ceil(WANTED_UNITS / 2 / chains), 2)


def lags_for(points: int) -> Any:
    """Grid steps from 0 to β/2: every one at first, then ever wider apart."""
    steps = np.arange(LAGS)
    growth = np.expm1(steps * math.log(points / 8) / (LAGS - 1)) ** 2
    return (steps + np.round(growth / growth[-1] * (points // 2 - steps[-1]))).astype(np.int32)


@dataclass
class CorrelatorSums:
    """When all stretches are full, neighbours merge and the length doubles."""

    length: int  # of a stretch, in measurements
    counts: Floats  # [stretch]
    sums: dict[str, Floats]  # [stretch, chain, ...], named as the fields of `Samples`

    @classmethod
    def empty(cls, chains: int, first_look: int) -> "CorrelatorSums":
        count = stretch_count(chains)
        return cls(math.ceil(first_look / count), np.zeros(count), {})

    @property
    def room(self) -> int:
        """Measurements left in the current stretch."""
        return self.length - int(self.counts.sum()) % self.length

    @property
    def in_use(self) -> int:
        return int(np.count_nonzero(self.counts))

    def add(self, sums: dict[str, Any], count: int) -> None:
        stretches, index = len(self.counts), int(self.counts.sum()) // self.length
        if index == stretches:
            for values in (self.counts, *self.sums.values()):
                values[: stretches // 2], values[stretches // 2 :] = values[::2] + values[1::2], 0
            self.length, index = 2 * self.length, stretches // 2
        self.counts[index] += count
        for name, values in sums.items():
            dtype = np.float32 if name in LARGE else np.float64
            self.sums.setdefault(name, np.zeros((stretches, *values.shape), dtype))[index] += values

    def samples(self, beta: float, points: int, odd: Floats) -> Samples:
        counts = self.counts[: self.in_use]
        means = {name: (values[: len(counts)].T / counts).T for name, values in self.sums.items()}
        # The largest array is stored in float32, and a refit must see what the first fit saw.
        means["correlation"] = means["correlation"].astype(np.float32)
        return Samples(beta, lags_for(points) * (beta / points), odd, counts.copy(), **means)
