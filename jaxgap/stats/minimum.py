"""The minimum of Δ(s), from gaps and slopes at a few points near it."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxgap.stats.host import Floats

# Prior sizes of the cubic and quartic terms of Δ², relative to the parabola one half-width out.
SKEW, FLATTENING = 0.15, 0.05
WIDEST = 0.1  # of the span. A broader minimum is no one avoided crossing, and keeps its shape no further than this
REACH = 0.4  # in half-widths: how near a search puts a point on each side, lest other levels hide a narrow dip
CLEARLY_BELOW = 0.95
DRAWS = 400


class Curve(NamedTuple):
    """Points of Δ(s), in rising order of s."""

    s: Floats
    gaps: Floats
    errors: Floats
    slopes: Floats
    slope_errors: Floats

    def select(self, chosen: NDArray[np.bool_]) -> "Curve":
        return Curve(*(part[chosen] for part in self))


class Minimum(NamedTuple):
    s: float
    s_error: float
    gap: float
    gap_error: float
    half_width: float  # the distance in s over which the parabola doubles Δ²
    chi2: float
    dof: int


def bracket(curve: Curve) -> tuple[int, int]:
    """The neighbouring points between which the lowest gap lies; an end point twice if it falls towards it."""
    lowest = int(np.argmin(curve.gaps))
    other = int(np.clip(lowest + (1 if curve.slopes[lowest] < 0 else -1), 0, len(curve.s) - 1))
    return min(lowest, other), max(lowest, other)


def enclosure(curve: Curve) -> tuple[int | None, int | None]:
    """On each side of the lowest gap, the nearest point that clearly rises away from it or lies above it, if any."""
    lowest = int(np.argmin(curve.gaps))
    above = curve.gaps - curve.gaps[lowest] > 3 * np.hypot(curve.errors, curve.errors[lowest])
    lefts = np.flatnonzero((above | (curve.slopes < -3 * curve.slope_errors))[: lowest + 1])
    rights = lowest + np.flatnonzero((above | (curve.slopes > 3 * curve.slope_errors))[lowest:])
    return int(lefts[-1]) if len(lefts) else None, int(rights[0]) if len(rights) else None


def bare_side(curve: Curve, s: float, reach: float) -> int:
    """−1 or 1 for a side of s with no point within reach, where the gap could dip unseen; 0 if neither is."""
    distances = {side: side * (curve.s - s) for side in (-1, 1)}
    return next((side for side, own in distances.items() if not ((own >= 0) & (own <= reach)).any()), 0)


def _to_meeting(curve: Curve, left: int, right: int) -> float:
    """How far past the left point its tangent meets that of the right."""
    falling, rising = curve.slopes[left], curve.slopes[right]
    return (curve.gaps[left] - curve.gaps[right] + rising * (curve.s[right] - curve.s[left])) / (rising - falling)


def open_dips(curve: Curve, finest: float) -> list[float]:
    """Where the tangents of neighbouring points meet clearly below every gap so far; the deepest first."""
    found, least = [], (curve.gaps - curve.errors).min(initial=np.inf)
    for k in np.flatnonzero((curve.slopes[:-1] < 0) & (curve.slopes[1:] > 0) & (np.diff(curve.s) > finest)):
        width, (falling, rising) = curve.s[k + 1] - curve.s[k], curve.slopes[k : k + 2]
        step = np.clip(_to_meeting(curve, int(k), int(k) + 1), width / 5, width * 4 / 5)
        floor = min(curve.gaps[k] + falling * step, curve.gaps[k + 1] - rising * (width - step))
        found += [(floor, float(curve.s[k] + step))] * bool(floor < least * CLEARLY_BELOW)
    return [s for _, s in sorted(found)]


def _parabola(curve: Curve, start: int, other: int) -> tuple[float, float]:
    """The vertex and curvature of Δ², from its derivatives at two points. Near an avoided crossing it is a parabola."""
    derivatives = 2 * curve.gaps * curve.slopes
    curvature = (derivatives[start] - derivatives[other]) / (2 * (curve.s[start] - curve.s[other]))
    return (curve.s[start] - derivatives[start] / (2 * curvature), curvature) if curvature > 0 else (np.inf, 1.0)


def distance_past_minimum(curve: Curve, end: int) -> float:
    """From an end of the curve to a little beyond the minimum that its last two points foresee, or inf."""
    if len(curve.s) < 2:
        return np.inf
    s, curvature = _parabola(curve, end, 1 if end == 0 else end - 1)
    return float(abs(s - curve.s[end]) + 0.4 * curve.gaps[end] / np.sqrt(curvature))


def first_guess(curve: Curve) -> Minimum | None:
    """From two points: the bracket, unless its slopes differ only by noise and a wider pair is clearer."""
    pairs = [
        (left, right)
        for left, right in (bracket(curve), enclosure(curve))
        if left is not None and right is not None and curve.slopes[left] < 0 < curve.slopes[right]
    ]
    if not pairs:
        return None
    clear = [(a, b) for a, b in pairs if curve.slopes[b] - curve.slopes[a] > 3 * np.hypot(*curve.slope_errors[[a, b]])]
    left, right = clear[0] if clear else pairs[-1]
    s, curvature = _parabola(curve, left, right)
    near = left if s - curve.s[left] < curve.s[right] - s else right
    gap = np.sqrt(max(curve.gaps[near] ** 2 - curvature * (s - curve.s[near]) ** 2, (curve.gaps[near] / 4) ** 2))
    return Minimum(float(s), np.inf, float(gap), np.inf, float(gap / np.sqrt(curvature)), 0.0, 0)


def _lowest_point(coefficients: Floats, grid: Floats) -> tuple[Floats, Floats]:
    values = coefficients @ np.vander(grid, 5, increasing=True).T
    return grid[values.argmin(axis=-1)], values.min(axis=-1)


class _Quartic(NamedTuple):
    coefficients: Floats
    solving: Floats  # takes the whitened data to them
    chi2: float
    dof: int


def _quartic(rows: Floats, data: Floats, priors: Floats) -> _Quartic | None:
    """The rows and the data are whitened."""
    design, target = np.concatenate([rows, np.diag([0, 0, 0, *1 / priors])[3:]]), np.append(data, [0, 0])
    if np.linalg.matrix_rank(design) < 5:
        return None
    solving = np.linalg.pinv(design, rcond=0)
    return _Quartic(best := solving @ target, solving, float(((design @ best - target) ** 2).sum()), len(target) - 5)


def fit_minimum(curve: Curve, guess: Minimum, together: Floats, span: float = 1.0) -> Minimum | None:
    """Fit a quartic in s to Δ² and its derivative, within two half-widths of `guess`.

    Priors keep the terms past the parabola small but not zero, so their doubt enters the errors. Another level
    may cut across a flank and flatten the fit, so Akaike's criterion chooses how many outer points to leave out.
    Points with equal values of `together` exchanged replicas, and each such group counts as one.
    """
    unit = min(guess.half_width, WIDEST * span)
    near = np.abs(curve.s - guess.s) <= 2 * unit
    near[list(bracket(curve))] = True
    curve, together = curve.select(near), together[near]
    x, gaps, powers = (curve.s - guess.s) / unit, curve.gaps / guess.gap, np.arange(5)
    value_rows = x[:, None] ** powers
    slope_rows = powers * x[:, None] ** np.maximum(powers - 1, 0)
    scale, priors = unit / guess.gap, np.array([SKEW, FLATTENING]) * (unit / guess.half_width) ** 2
    rows = np.concatenate([value_rows, slope_rows])
    data = np.concatenate([gaps**2, 2 * gaps * curve.slopes * scale])
    errors = np.concatenate([2 * gaps * curve.errors / guess.gap, 2 * gaps * curve.slope_errors * scale])
    errors *= np.tile(np.sqrt((together[:, None] == together).sum(axis=1)), 2)
    rows, data, inner = rows / errors[:, None], data / errors, [*bracket(curve)]
    inner += np.clip(np.searchsorted(x, 0) + np.array([-1, 0]), 0, len(x) - 1).tolist()
    fits = {}
    for first, last in product(range(min(inner) + 1), range(max(inner), len(x))):
        kept = np.tile((x >= x[first]) & (x <= x[last]), 2)
        if fit := _quartic(rows[kept], data[kept], priors):
            fits[first, last] = fit
    for first, last in sorted(fits, key=lambda ends: fits[ends].chi2 - 2 * fits[ends].dof):
        best, solving, chi2, dof = fits[first, last]
        grid = np.linspace(max(x[first] - 0.5, -2), min(x[last] + 0.5, 2), 4001)
        where, square = _lowest_point(best, grid)
        curvature = best[2] + 3 * best[3] * where + 6 * best[4] * where**2
        if square <= 0:
            return None
        if curvature > 0 and grid[0] < where < grid[-1]:  # or else it has left out the points that rise
            break
    else:
        return None
    root = np.linalg.qr(solving.T, "r") * np.sqrt(max(chi2 / max(dof, 1), 1))  # of the covariance
    noise = np.random.default_rng(0).normal(size=(DRAWS, 5)) @ root
    wheres, squares = _lowest_point(best + np.concatenate([noise, -noise]), grid)
    return Minimum(
        s=float(guess.s + where * unit),
        s_error=float(np.sqrt(np.mean((wheres - where) ** 2)) * unit),
        gap=float(np.sqrt(square) * guess.gap),
        gap_error=float(np.sqrt(np.mean((squares - square) ** 2) / (4 * square)) * guess.gap),
        half_width=float(np.sqrt(square / curvature) * unit),
        chi2=chi2,
        dof=dof,
    )


def locate(curve: Curve, together: Floats, span: float = 1.0) -> Minimum | None:
    """The best estimate that the points allow, or None if they enclose no minimum."""
    minimum = first_guess(curve) if len(curve.s) > 1 else None
    if minimum is None and 0 < np.argmin(curve.gaps) < len(curve.s) - 1:
        lowest = int(np.argmin(curve.gaps))  # a point so near the minimum that its slope is noise
        minimum = first_guess(curve.select(np.arange(len(curve.s)) != lowest))
    for _ in range(3):
        minimum = minimum and (fit_minimum(curve, minimum, together, span) or minimum)
    return minimum


def allowing_corner(curve: Curve, lower: Floats, minimum: Minimum) -> Minimum:
    """If the `lower` level may cross this one at the minimum, that lies between the smooth fit and a corner."""
    lefts = np.flatnonzero((curve.slopes < -2 * curve.slope_errors) & (curve.s < minimum.s))
    rights = np.flatnonzero((curve.slopes > 2 * curve.slope_errors) & (curve.s > minimum.s))
    if not (len(lefts) and len(rights)):
        return minimum
    ends = [lefts[-1], rights[0]]
    (left, right), (falling, rising), gaps = curve.s[ends], curve.slopes[ends], curve.gaps[ends]
    if (gaps - lower[ends]).min() > (rising - falling) * (right - left):
        return minimum
    step = np.clip(_to_meeting(curve, *ends), 0, right - left)
    depth = max(minimum.gap - max(gaps[0] + falling * step, gaps[1] - rising * (right - left - step)), 0) / 2
    shift = (left + step - minimum.s) / 2
    s_noise = min(np.hypot(*curve.errors[ends]) / (rising - falling), (right - left) / 12**0.5)
    return minimum._replace(
        s=float(minimum.s + shift),
        s_error=math.hypot(minimum.s_error, shift, s_noise),
        gap=float(minimum.gap - depth),
        gap_error=math.hypot(minimum.gap_error, depth),
    )
