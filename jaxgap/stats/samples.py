"""What phase two measured, chain by chain, and how its errors are resampled."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jaxgap.stats.contamination import Contamination
from jaxgap.stats.host import Floats
from jaxgap.stats.jackknife import jackknife, jackknife_parts
from jaxgap.stats.mixing import Mixing, mixing
from jaxgap.stats.rounding import Rounded, averages

FEW_CHAINS = 24


@dataclass(frozen=True, eq=False)
class Samples:
    """Averages over each bin of each chain, as [bin, chain, ...].

    Operators are measured from estimates of their means. A pair is an entry of the upper triangle
    of the operators' correlation matrix, row by row.
    """

    beta: float
    tau: Floats  # [lag]
    odd: Floats  # [operator]: 1 where a flip of all spins reverses it, so that its mean is known
    counts: Floats  # [bin]: measurements
    correlation: Floats  # [..., pair, lag], not yet connected
    watched: Floats  # [..., quantity]: the operators' time averages, their squares, any more, the energy
    watched_squares: Floats
    # Whatever else the sampler measures, by name. The fit uses "cubes", the first operator's third moment. Derivatives
    # use "score", ∂ log weight / ∂ parameter, and its products "score_mean" and "score_correlation".
    observables: dict[str, Floats] = field(default_factory=dict)
    rounded: list[Rounded] | None = None  # the sums behind `correlation`, in the form that is stored
    contamination: Contamination | None = None

    @property
    def operators(self) -> int:
        return len(self.odd)

    @property
    def chains(self) -> int:
        return self.watched.shape[1]

    @property
    def averages(self) -> Floats:
        """[..., operator]: estimates of the operators' means."""
        return self.watched[..., : self.operators] * (1 - self.odd)

    def mean(self, values: Floats) -> Floats:
        return np.tensordot(self.counts / self.counts.sum(), values.mean(axis=1, dtype=float), 1)

    def deviations(self, values: Floats) -> Floats:
        """[bin, chain, ...]: each one's part in the error of `mean`."""
        shares = self.counts / (self.counts.sum() * self.chains)
        return (values - self.mean(values)) * shares.reshape(-1, *(1,) * (values.ndim - 1))

    def _left_out(self, values: Floats) -> Floats:
        """[chain, ...]: how `mean` moves when a chain is left out. With few chains, their bins count as chains."""
        parts = self.deviations(values)
        parts = parts.sum(axis=0) if self.chains >= FEW_CHAINS else parts.reshape(-1, *parts.shape[2:])
        return parts * len(parts) / (1 - len(parts))

    def error(self, values: Floats) -> Floats:
        return jackknife(0.0, self._left_out(values))[0]

    def pair_weights(self, vector: Floats) -> Floats:
        """The weights that turn pairs into the correlator of Σ vector · operators."""
        row, column = np.triu_indices(self.operators)
        return vector[row] * vector[column] * np.where(row == column, 1, 2) * (self.odd[row] == self.odd[column])

    def connected(self) -> Floats:
        """[..., pair, lag], less the product of the means over all chains.

        The subtraction is linearised about them, so that leaving out a chain moves them too.
        """
        row, column = np.triu_indices(self.operators)
        own, mean = self.averages, self.mean(self.averages)
        products = own[..., row] * mean[column] + mean[row] * (own - mean)[..., column]
        parts = jackknife_parts(self._left_out(own))
        return self.correlation - (products - (parts.T @ parts)[row, column])[..., None]

    def for_refit(self) -> "Samples":
        watched, squares = self.watched[..., : self.operators].copy(), self.watched_squares[..., :0].copy()
        kept = {name: values for name, values in self.observables.items() if name == "cubes"}
        return replace(self, watched=watched, watched_squares=squares, observables=kept)

    def stored(self) -> dict[str, Any]:
        tree = vars(self) | {"contamination": self.contamination and dict(vars(self.contamination))}
        if not self.rounded or not np.array_equal(self.correlation, averages(self.rounded, self.counts)):
            return tree | {"rounded": None}
        return tree | {"correlation": None, "rounded": [dict(vars(own)) for own in self.rounded]}

    @classmethod
    def from_stored(cls, tree: dict[str, Any]) -> "Samples":
        if tree.get("contamination"):
            tree = tree | {"contamination": Contamination(**tree["contamination"])}
        if tree.get("rounded"):
            rounded = [Rounded(**own) for own in tree["rounded"]]
            tree = tree | {"correlation": averages(rounded, tree["counts"]), "rounded": rounded}
        return cls(**tree)

    def mixing(self) -> Mixing:
        first = np.arange(len(self.counts)) < len(self.counts) // 2
        halves = np.stack([first, ~first]) * self.counts
        sums, squares = (np.tensordot(halves, x, 1) for x in (self.watched, self.watched_squares))
        return watched_mixing(halves.sum(axis=1), sums, squares, self.odd)


def watched_mixing(counts: Floats, sums: Floats, squares: Floats, odd: Floats) -> Mixing:
    """`mixing`, less the signs of odd operators: symmetry averages over them whether chains do or not."""
    used = np.concatenate([odd == 0, np.ones(sums.shape[-1] - len(odd), bool)])
    return mixing(counts, sums[..., used], squares[..., used])
