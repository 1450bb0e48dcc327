"""What noise in phase one is expected to add to an operator's correlator.

A percent at twice the gap raises the gap by a percent, and no fit can see it. Phase one can: it knows its own noise.
"""

from dataclasses import dataclass

import numpy as np

from jaxgap.stats.host import Floats
from jaxgap.stats.positive_spectrum import periodic

NOISE_FREEDOM = 3  # the noise is estimated from four batches
BANDS = np.geomspace(1e-9, 1, 145)  # of energy over the highest, 15% wide; like levels are stored together


@dataclass(frozen=True, eq=False)
class Contamination:
    """Higher modes in each of the leading operators, gathered into narrow bands of energy."""

    energies: Floats  # [band]
    weights: Floats  # [operator, band]: expected, as shares of C(0)
    squares: Floats  # [operator, band]: the sum of the squares of the modes' weights

    @classmethod
    def of(cls, found: list[tuple[Floats, Floats]], operators: int) -> "Contamination | None":
        """From the energies and weights in each of the first operators."""
        owners = np.repeat(np.arange(len(found)), [len(energies) for energies, _ in found])
        if not len(owners):
            return None
        energies, weights = map(np.concatenate, zip(*found, strict=True))
        _, bands = np.unique(np.searchsorted(BANDS, energies / energies.max()), return_inverse=True)
        # Each is contiguous, as it is when read back: strided arrays multiply to other last bits.
        sums = np.zeros((2, operators, bands.max() + 1))
        np.add.at(sums[0], (owners, bands), weights)
        np.add.at(sums[1], (owners, bands), weights**2)
        return cls(np.bincount(bands, energies) / np.bincount(bands), *sums)

    def combined(self, vector: Floats) -> "Contamination":
        """In one combination of the operators, whose axis is then gone."""
        return Contamination(self.energies, vector**2 @ self.weights, (vector**2 @ np.sqrt(self.squares)) ** 2)

    def correlator(self, tau: Floats, beta: float) -> tuple[Floats, Floats]:
        """Their part in a combination's correlator, and its covariance.

        Each weight is the square of a Gaussian, and all share the error in the estimate of the noise.
        """
        shapes = periodic(self.energies, tau, beta)
        mean = self.weights @ shapes
        return mean, 2 * (shapes.T * self.squares) @ shapes + 2 / NOISE_FREEDOM * np.outer(mean, mean)


NO_CONTAMINATION = Contamination(*np.zeros((3, 0)))
