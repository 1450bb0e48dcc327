"""Levels from G_ab(β) = ⟨a|exp(−βH)|b⟩ between a few states, each in a basin.

The states exp(−βH/2)|a⟩ span the lowest levels ever better as β grows. Their overlaps are
S_ab = G_ab/√(G_aa G_bb), and H_ab = S_ab E_ab, where E_ab = −∂ log G_ab/∂β is the energy of the paths from a to b.
The eigenvalues of H against S lie above the true levels, and approach them exponentially.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxgap.methods.projector.overlap.projectors import energies_between
from jaxgap.stats.eigen import generalized_eigh
from jaxgap.stats.host import Floats
from jaxgap.stats.overlaps import independent

SHIFTS = np.arange(-2.0, 3.0)  # in s, at which the samples are reweighted, in steps
UNSHIFTED = 2
LEAST_RESIDUAL = 0.1  # a state with less of its own would only magnify the noise
FIRST_ORDER = 1e-6  # a splitting of mirror images this small, against the largest energy, is lost by subtraction

_INTERPOLATING = np.linalg.inv(np.vander(SHIFTS))


class Matrices(NamedTuple):
    """Each is [image, a, b]. Image 1 is between a and the mirror image of b."""

    overlap: Floats
    energy: Floats  # from `origin`
    origin: float


class Levels(NamedTuple):
    gap: float
    following: float  # the next level, or inf
    ground: float
    odd: bool
    weights: Floats  # [level, basin]: where the ground state and the first level lie

    @property
    def main_basins(self) -> tuple[int, int]:
        """The ground state's; and of the others, the first level's."""
        ground = int(self.weights[0].argmax())
        return ground, int(np.where(np.arange(self.weights.shape[1]) == ground, -1, self.weights[1]).argmax())


class Projected(NamedTuple):
    """Which entries, [image, a, b], to take from the projectors' slopes."""

    chosen: Any
    beta: float
    mirrored: bool


def matrices_in_s(
    sums: Floats, channels: Any, log_scales: Floats, basins: int, projected: Projected | None = None
) -> Callable[[float], Matrices]:
    """From weighted sums over each channel's samples, [channel, end, shift, moment].

    A channel is (a, b), where b ≥ `basins` is a mirror image. Its ends give G_aa and G_ab, the second short by the
    factor exp(log_scale). The moments are 1, the energy, and then `middle` and `rise` of `projectors`.
    """
    first, image, second = channels[:, 0], *np.divmod(channels[:, 1], basins)
    crossing = channels[:, 0] != channels[:, 1]
    pooled, log_overlap = np.zeros((2, basins, basins, *sums.shape[2:])), np.zeros((2, basins, basins, len(SHIFTS)))
    np.add.at(pooled, (0, first, first), sums[:, 0])
    np.add.at(pooled, (image[crossing], first[crossing], second[crossing]), sums[crossing, 1])
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.log(sums[:, 1, :, 0] / sums[:, 0, :, 0]) + log_scales[:, None]
    log_overlap[image[crossing], first[crossing], second[crossing]] = ratios[crossing]
    # Read backwards, and flipped if it ends in an image, a path from b to a is one from a to b.
    backwards = np.repeat([[1, 1, 1, -1], [1, 1, -1, 1]], [1, 1, basins, basins], axis=1)[:, None, None, None]
    pooled, log_overlap = pooled + backwards * pooled.swapaxes(1, 2), (log_overlap + log_overlap.swapaxes(1, 2)) / 2
    present: Any = pooled[..., 0].all(axis=-1) & np.isfinite(log_overlap).all(axis=-1)
    means = pooled / np.where(present[..., None, None], pooled[..., :1], np.inf)
    energy, origins = means[..., 1], means[0, 0, 0, :, 1].copy()
    for shift in range(len(SHIFTS)) if projected else ():
        overlap = np.exp(np.where(present, log_overlap[..., shift], -np.inf))
        middle, rise = np.split(means[..., shift, 2:], 2, axis=-1)
        own = energy[..., shift] - origins[shift]
        energy[..., shift] = origins[shift] + energies_between(overlap, own, middle, rise, *projected or ())
    tables = [np.where(present[..., None], x, 0) @ _INTERPOLATING.T for x in (log_overlap, energy - origins)]

    def at(shift: float) -> Matrices:
        powers = shift ** np.arange(len(SHIFTS) - 1, -1, -1.0)
        return Matrices(np.exp(tables[0] @ powers) * present, tables[1] @ powers, origins @ _INTERPOLATING.T @ powers)

    return at


def usable(matrices: Matrices, signs: tuple[int, ...]) -> dict[int, list[int]]:
    """For each sector, ±1 under the flip of all spins, the states that are independent enough."""
    overlap = matrices.overlap
    return {sign: independent(overlap[0] + sign * overlap[1], range(len(overlap[0])), LEAST_RESIDUAL) for sign in signs}


def _solved(matrices: Matrices, sign: int, kept: list[int]) -> tuple[Floats, Floats]:
    """A sector's levels, and each level's amplitudes on the orthogonal states nearest to the basins'."""
    overlap, product = (x[0] + sign * x[1] for x in (matrices.overlap, matrices.overlap * matrices.energy))
    block = np.ix_(kept, kept)
    values, _, vectors = (x[..., ::-1] for x in generalized_eigh(product[block], overlap[block], at_least=1e-3))
    amplitudes = np.zeros((len(kept), len(overlap)))
    amplitudes[:, kept] = vectors.T
    return values, amplitudes


def _splitting(matrices: Matrices, kept: list[int]) -> float:
    """Of the ground state's mirror images, to first order. Elimination keeps the tiniest amplitudes precise."""
    values, amplitudes = _solved(matrices, 0, kept)
    overlap = matrices.overlap[:, kept][:, :, kept]
    shifted = overlap * (matrices.energy[:, kept][:, :, kept] - values[0])
    rest = np.arange(len(kept)) != np.abs(amplitudes[0, kept]).argmax()
    vector = np.ones(len(kept))
    vector[rest] = -np.linalg.lstsq(shifted[0][np.ix_(rest, rest)], shifted[0][rest][:, ~rest].ravel())[0]
    return float(-2 * (vector @ shifted[1] @ vector) / (vector @ overlap[0] @ vector))


def levels(matrices: Matrices, kept: dict[int, list[int]]) -> Levels | None:
    found = [
        (value, sign, amplitude**2)
        for sign, chosen in kept.items()
        if chosen
        for value, amplitude in zip(*_solved(matrices, sign, chosen), strict=True)
    ]
    if len(found) < 2:
        return None
    # The ground state is even, even where noise puts an odd level below it.
    ground, (first, *higher) = found[0], sorted(found[1:], key=lambda level: level[0])
    gap = first[0] - ground[0]
    if first[1] < 0 and abs(gap) < FIRST_ORDER * np.abs(matrices.energy * (matrices.overlap > 0)).max():
        gap = _splitting(matrices, kept[1])
    following = higher[0][0] - ground[0] if higher else np.inf
    return Levels(
        float(gap), float(following), ground[0] + matrices.origin, first[1] < 0, np.array([ground[2], first[2]])
    )


def narrowest(gap_at: Callable[[float], float], start: float = 0.0) -> float:
    """The shift at which two levels avoid each other. There the square of the gap is a parabola."""
    shift, step = start, 0.5
    for _ in range(6):
        below, at, above = (gap_at(float(shift + side * step)) ** 2 for side in (-1, 0, 1))
        if not (curvature := below + above - 2 * at) > 0:
            break
        move = step * (below - above) / (2 * curvature)
        shift = float(np.clip(shift + move, SHIFTS[0], SHIFTS[-1]))
        step = float(np.clip(max(abs(move), 0.3 * step * np.sqrt(at / curvature)), 1e-14, 0.5))
    return shift
