"""The two lowest levels in the span of the states exp(−βH/2)|a⟩, as a two-level system.

In the basis that diagonalises the basins' projector Q, it has a detuning ε and a tunnelling element t, and the gap is
√(ε² + 4t²). The energies of paths give both. But dQ/dτ = [H, Q], so t is also the rate at which paths pass from one
basin to the other in their middle. That has no noise from the energies, however small t is.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from jaxgap.stats.eigen import generalized_eigh
from jaxgap.stats.host import Floats

LEAST_NORM = 0.08  # of a combination of the states, below which noise would decide its energy
REACH = 1.0  # e-folds of t, up to which the two-level system is followed in s
LONGEST_SHIFT = 0.05
STRAIGHT = 0.04  # in s: the least over which the slope of ε changes by its own size


class Matrices(NamedTuple):
    """Between the normalised states of the basins, and then of their mirror images."""

    overlap: Floats
    energy: Floats
    slope: Floats  # ∂H/∂s
    projectors: Floats  # [time, basin, ...], at 3β/8, β/2 and 5β/8


class TwoLevels(NamedTuple):
    detuning: float
    tunnelling: float
    detuning_slope: float
    tunnelling_slope: float

    @property
    def gap(self) -> float:
        return math.hypot(self.detuning, 2 * self.tunnelling)

    @property
    def gap_slope(self) -> float:
        rise = self.detuning * self.detuning_slope + 4 * self.tunnelling * self.tunnelling_slope
        return rise / max(self.gap, 1e-300)

    @property
    def matrix_element(self) -> float:
        """|⟨1|dH/ds|0⟩|"""
        turning = self.detuning * self.tunnelling_slope - self.tunnelling * self.detuning_slope
        return abs(turning) / max(self.gap, 1e-300)

    def moved(self, shift: float) -> "TwoLevels":
        growth = math.exp(self.rate * shift) if shift else 1.0
        detuning = self.detuning + self.detuning_slope * shift
        return TwoLevels(detuning, self.tunnelling * growth, self.detuning_slope, self.tunnelling_slope * growth)

    @property
    def rate(self) -> float:
        """d ln t/ds"""
        return self.tunnelling_slope / self.tunnelling if self.tunnelling else 0.0

    @property
    def _reach(self) -> float:
        return min(REACH / max(abs(self.rate), 1e-9), LONGEST_SHIFT)

    def bending(self, shift: float) -> float:
        """The share of the gap that a shift in s may cost: ε bends, which moves the minimum, and t changes with s."""
        return max(abs(self.rate), 1 / STRAIGHT / 4) * shift**2 / (2 * STRAIGHT)

    def straight(self, rtol: float) -> float:
        """The longest shift that costs under half of `rtol`."""
        return min(math.sqrt(min(rtol, 0.1) / 2 / self.bending(1)), self._reach / 2)

    def is_beyond_reach(self) -> bool:
        return abs(self.minimum()[1]) == self._reach

    def minimum(self) -> tuple[float, float]:
        """The least gap within reach and the shift in s that leads there, if ε and ln t are linear in s.

        With κ = d ln t/ds, the gap is stationary where z = −2κε/ε′ solves z·eᶻ = 8(κ·t₀/ε′)², with t₀ = t at ε = 0.
        """
        rate, slope = self.rate or 1e-9, self.detuning_slope or 1e-300
        resonance, most = -self.detuning / slope, self._reach
        logarithm = 2 * (
            math.log(abs(rate * self.tunnelling) * 8**0.5 + 1e-300) - math.log(abs(slope)) + rate * resonance
        )
        beyond = -float(scipy.special.wrightomega(logarithm)) / (2 * rate)
        shift = float(np.clip(resonance + beyond, -most, most))
        detuning = slope * beyond if abs(shift) < most else self.detuning + slope * shift
        return math.hypot(detuning, 2 * self.tunnelling * math.exp(rate * shift)), shift


class Levels(NamedTuple):
    by_energy: TwoLevels
    by_flux: TwoLevels
    ground: float
    following: float  # how far the next level lies above these two
    odd: bool  # the first level, under a flip of all spins
    weights: Floats  # [level, basin]
    dropped: int  # combinations of the states, for their norm

    def by(self, estimator: int) -> TwoLevels:
        return self.by_flux if estimator else self.by_energy


def _solved(matrices: Matrices, basis: Floats) -> tuple[Floats, Floats, Floats]:
    """Rising energies in one sector, their vectors, and their weights on the basins."""
    energy, overlap = (basis.T @ matrix @ basis for matrix in (matrices.energy, matrices.overlap))
    values, vectors, rotation = generalized_eigh(-energy, overlap, LEAST_NORM)
    return -values, basis @ vectors, rotation**2


def lowest_levels(matrices: Matrices, beta: float, parities: tuple[int, ...]) -> Levels | None:
    """`parities` are the wanted ones under a flip of all spins, the even first; or none, without that symmetry."""
    size = len(matrices.overlap)
    bases = [np.vstack([np.eye(size // 2), sign * np.eye(size // 2)]) / 2**0.5 for sign in parities] or [np.eye(size)]
    sectors = [_solved(matrices, basis) for basis in bases]
    values, vectors, weights = (np.concatenate(parts, axis=-1) for parts in zip(*sectors, strict=True))
    if len(values) < 2:
        return None
    # The ground state is even, even where noise puts the odd level below it.
    order = np.concatenate([[0], 1 + np.argsort(values[1:], kind="stable")])
    pair, gap = vectors[:, order[:2]], float(values[order[1]] - values[0])
    before, middle, after = pair.T @ matrices.projectors @ pair

    # Each projector is a vector in the plane of σᶻ and σˣ of the two levels. Q is the sum that varies most.
    plane = np.stack([middle[:, 0, 0] - middle[:, 1, 1], middle[:, 0, 1] + middle[:, 1, 0]], axis=1)
    mixture, contrasts, axes = np.linalg.svd(plane, full_matrices=False)
    (cosine, sine), step = axes[0], max(abs(gap) * beta / 8, 1e-9)
    flux = mixture[:, 0] @ ((after - before)[:, 0, 1] - (after - before)[:, 1, 0]) / 2
    passing = abs(flux) / (beta / 4) / max(contrasts[0], 1e-9) * step / math.sinh(min(step, 50))

    # H = −(ε/2)·σᶻ − t·σˣ in Q's basis. The sign of σˣ is the one for which t is positive.
    slope = pair.T @ matrices.slope @ pair
    along, across = slope[1, 1] - slope[0, 0], -(slope[0, 1] + slope[1, 0])
    sign = math.copysign(1, sine)
    slopes = along * cosine + across * sine, sign * (along * sine - across * cosine) / 2
    by_energy, by_flux = (TwoLevels(gap * cosine, t, *slopes) for t in (gap * abs(sine) / 2, passing))
    following = float(values[order[2]] - values[order[:2]].max()) if len(order) > 2 else math.inf
    odd, dropped = bool(order[1] >= len(sectors[0][0])), sum(basis.shape[1] for basis in bases) - len(values)
    return Levels(by_energy, by_flux, float(values[0]), following, odd, weights[:, order[:2]].T, dropped)
