"""From batches of η and χ to the slowest few operators, and to what their noise may cost."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxgap.stats.host import Floats, on_host
from jaxgap.stats.optimal import OptimalOperator, optimal_operator

FLOAT32_NOISE = 1e-4  # of sums on the device, relative to a variance
# Past the fit's first points, a level x times the gap weighs exp(−0.7(x − 1)) of what it did at τ = 0.
TYPICAL_DECAY = 0.7
CLOSE = 1.5  # times a level; what leaks to nearer ones is an error, and what leaks further is taken off by the fit
LEAST_SEEN = 0.1  # of a mode's variance, in the batches that judge it

_solve = on_host(optimal_operator)


class Batches(NamedTuple):
    """Independent estimates of η and χ, [batch, operator, operator]."""

    shares: Floats  # of the measurements; they add to 1
    eta: Floats
    chi: Floats

    def mean(self, matrices: Floats) -> Floats:
        return np.tensordot(self.shares, matrices, 1)

    def noise(self, matrices: Floats) -> Floats:
        """Draws of the error of the mean."""
        return (matrices - self.mean(matrices)) * np.sqrt(self.shares / (1 - self.shares))[:, None, None]


class Modes(NamedTuple):
    """The solution within one symmetry sector."""

    solution: OptimalOperator
    gap_bound: float  # from χ/η of an operator that was chosen on other batches; inf with no signal
    couplings: Floats  # [mode, mode]: the mean square of the noise that mixes the second into the first


def gap_from_ratio(ratio: float, beta: float) -> float:
    """The Δ for which one level gives χ/η = (2/Δ)·tanh(βΔ/2). Higher levels can only raise it."""
    if ratio <= 0:
        return np.inf
    if ratio >= beta * (1 - 1e-9):
        return 0.0
    # Newton's steps fall straight to the root, and `scipy.optimize` would take half a second to import.
    share, x = ratio / beta, beta / ratio
    for _ in range(60):
        x -= (math.tanh(x) - share * x) / (1 - math.tanh(x) ** 2 - share)
    return 2 * x / beta


def compile_solve(operators: int, conserved: int) -> None:
    """Ahead of the first `solve_modes` of that size, on four batches."""
    blank = np.zeros((5, operators, operators))
    _solve(blank[0], blank[0], np.zeros((conserved, operators)), blank, np.float64(1))


def solve_modes(batches: Batches, chosen: NDArray[np.bool_], conserved: Floats, beta: float, gram: bool) -> Modes:
    """Maximise χ/η among the `chosen` operators.

    Where η is a Gram matrix of the very values that give χ, noise cannot inflate χ/η without limit.
    The cut is then laxer, so as not to lose a slow mode that is seldom excited.
    """
    mask = np.outer(chosen, chosen)
    eta, chi = batches.mean(batches.eta) * mask, batches.mean(batches.chi) * mask
    eta_noise = batches.noise(batches.eta) * mask
    draws = np.concatenate([eta_noise * (0.3 if gram else 1), FLOAT32_NOISE * np.diag(np.diag(eta))[None]])
    solution = _solve(eta, chi, conserved * chosen, draws, np.float64(beta))
    vectors = solution.vectors[:, : solution.kept]
    if not solution.kept:
        return Modes(solution, np.inf, np.zeros((0, 0)))

    weighted = vectors * solution.ratios[: solution.kept]
    couplings = (vectors.T @ batches.noise(batches.chi) - weighted.T @ eta_noise) @ vectors
    held_out = np.zeros(2)
    for half in (slice(0, None, 2), slice(1, None, 2)):
        chi_half = np.tensordot(batches.shares[half], batches.chi[half], 1)
        eta_half = np.tensordot(batches.shares[half], batches.eta[half], 1)
        slowest = vectors @ np.linalg.eigh(vectors.T @ (chi - chi_half) @ vectors)[1][:, ::-1]
        # A rare flip that only the choosing half saw comes first there, and here it is mere noise.
        seen = (slowest * (eta_half @ slowest)).sum(axis=0) > LEAST_SEEN * batches.shares[half].sum()
        best = slowest[:, seen.argmax()]
        held_out += best @ chi_half @ best, best @ eta_half @ best
    ratio = held_out[0] / held_out[1] if held_out[1] > 0 else 0.0
    return Modes(solution, gap_from_ratio(ratio, beta), (couplings**2).mean(axis=0))


def admixtures(modes: Modes, mode: int, kept: int) -> tuple[Floats, Floats]:
    """The energy of each mode past the first `kept`, over that of `mode`; and the weight that noise gives it there.

    This is first-order perturbation theory, and the weights fall as 1/(length of phase one).
    """
    ratios = np.asarray(modes.solution.ratios[: len(modes.couplings)])
    if len(ratios) <= kept or ratios[mode] <= 0:
        return np.zeros(0), np.zeros(0)
    others, couplings = np.maximum(ratios[kept:], 1e-3 * ratios[mode]), modes.couplings[mode, kept:]
    weights = couplings / (couplings + (ratios[mode] - others) ** 2 + 1e-300)
    return ratios[mode] / others, weights / max(weights.sum(), 1)


def leakage(modes: Modes, kept: int, up_to: float = np.inf) -> float:
    """The relative rise of the gap that the `admixtures` of levels `up_to` that many times the gap would cause."""
    levels, weights = admixtures(modes, 0, kept)
    return float((weights * (levels - 1) * np.exp(-TYPICAL_DECAY * (levels - 1)))[levels < up_to].sum())


def contamination(modes: Modes, mode: int, kept: int) -> tuple[Floats, Floats]:
    """The energies and weights of the `admixtures` that are not close."""
    levels, weights = admixtures(modes, mode, kept)
    return 2 * levels[levels >= CLOSE] / modes.solution.ratios[mode], weights[levels >= CLOSE]


def effective_gaps(tau: Floats, correlation: Floats, beta: float) -> Floats:
    """[..., lag − 1]: the one level that would give each ratio of neighbouring points; NaN where none does."""
    with np.errstate(divide="ignore", invalid="ignore"):
        drop = np.log(correlation[..., :-1] / correlation[..., 1:])
    early, late = beta / 2 - tau[:-1], beta / 2 - tau[1:]
    low, high = np.zeros_like(drop), (np.nan_to_num(drop, posinf=0, neginf=0) + 1) / (early - late)
    for _ in range(50):
        gap = (low + high) / 2
        too_high = np.logaddexp(gap * early, -gap * early) - np.logaddexp(gap * late, -gap * late) > drop
        low, high = np.where(too_high, low, gap), np.where(too_high, gap, high)
    return np.where(np.isfinite(drop) & (drop > 0), gap, np.nan)
