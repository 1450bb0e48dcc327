"""Phase two's sums, kept in a fixed number of bins of each chain however long the run."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxgap.stats.contamination import Contamination
from jaxgap.stats.host import Floats
from jaxgap.stats.rounding import Rounded, averages
from jaxgap.stats.samples import Samples

WANTED_BINS = 384  # chains × bins, which estimate the covariance of C(τ)
LAGS = 20
# These would be most of a checkpoint. Rounding adds 0.5% to the variance of the first, and 4% to that of the
# second, which serves only the errors of derivatives.
RESOLUTIONS = {"correlation": 4.0, "score_correlation": 1.5}


def bin_count(chains: int) -> int:
    return 2 * max(math.ceil(WANTED_BINS / 2 / chains), 2)


def lags_for(points: int, is_one_sided: bool = False) -> Any:
    """Grid steps from 0 to β/2: every one at first, then ever wider apart.

    A one-sided correlator ends at 5β/16, where what comes from the other side is exp(−3βΔ/8) of it.
    """
    steps = np.arange(LAGS)
    growth = np.expm1(steps * math.log(points / 8) / (LAGS - 1)) ** 2
    return (
        steps + np.round(growth / growth[-1] * ((points * 5 // 16 if is_one_sided else points // 2) - steps[-1]))
    ).astype(np.int32)


@dataclass
class BinnedSums:
    """When all bins are full, neighbours merge and the length doubles."""

    length: int  # of a bin, in measurements
    counts: Floats  # [bin]
    sums: dict[str, Floats]  # [bin, chain, ...], by the observable's name
    correlation: list[Rounded] = field(default_factory=list)  # for each bin in use
    score_correlation: list[Rounded] = field(default_factory=list)

    @classmethod
    def empty(cls, chains: int, first_look: int) -> "BinnedSums":
        count = bin_count(chains)
        return cls(math.ceil(first_look / count), np.zeros(count), {})

    @property
    def room(self) -> int:
        """Measurements left in the current bin."""
        return self.length - int(self.counts.sum()) % self.length

    @property
    def in_use(self) -> int:
        return int(np.count_nonzero(self.counts))

    def add(self, sums: dict[str, Any], count: int) -> None:
        bins, index = len(self.counts), int(self.counts.sum()) // self.length
        if index == bins:
            for values in (self.counts, *self.sums.values()):
                values[: bins // 2], values[bins // 2 :] = values[::2] + values[1::2], 0
            for name, resolution in RESOLUTIONS.items():
                pairs = zip(getattr(self, name)[::2], getattr(self, name)[1::2], strict=True)
                setattr(self, name, [Rounded.of(a.values() + b.values(), resolution) for a, b in pairs])
            self.length, index = 2 * self.length, bins // 2
        self.counts[index] += count
        # An open bin is rounded at every block, and so more finely: its errors add up to about one rounding's.
        finer = math.sqrt(self.counts[index] / count) if self.counts[index] < self.length else 1
        for name, values in sums.items():
            if name in RESOLUTIONS:
                kept = getattr(self, name)
                total = values + (kept[index].values() if index < len(kept) else 0)
                kept[index:] = [Rounded.of(total, RESOLUTIONS[name] * finer)]
            else:
                self.sums.setdefault(name, np.zeros((bins, *values.shape)))[index] += values

    def samples(
        self,
        beta: float,
        points: int,
        odd: Floats,
        contamination: Contamination | None = None,
        is_one_sided: bool = False,
    ) -> Samples:
        counts = self.counts[: self.in_use].copy()
        means = {name: (values[: len(counts)].T / counts).T for name, values in self.sums.items()}
        # A result stores these, and a refit must see what the first fit saw.
        rounded = [*self.correlation[:-1], Rounded.of(self.correlation[-1].values(), RESOLUTIONS["correlation"])]
        if self.score_correlation:
            means["score_correlation"] = averages(self.score_correlation, counts)
        measured = averages(rounded, counts), means.pop("watched"), means.pop("watched_squares")
        return Samples(
            beta,
            lags_for(points, is_one_sided) * (beta / points),
            odd,
            counts,
            *measured,
            means,
            rounded,
            contamination,
        )
