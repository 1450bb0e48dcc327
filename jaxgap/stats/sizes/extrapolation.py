"""A gap's limit in size, and a critical point, each averaged over many fits.

A fit weighs exp(−χ²/2 − parameters − points left out), by Akaike's criterion, so that the error holds the choice
of its form and of its range.
"""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from jaxgap.stats.host import Floats

GRID = 101
EXPONENTS = np.linspace(0.5, 2.5, 51)  # 1/ν
CORRECTION = 0.3  # the prior size of b and c in ln Δ = … + b·x/(its range) + c·(least L/L)^ω
SIZES_OF_C = (0.1, 0.03)  # to which that of c is narrowed: a size with a larger correction is better left out
RIDGE = 1e-13


def _solved(design: Floats, target: Floats) -> tuple[Floats, Any, Floats]:
    """For whitened rows, [..., point, parameter]: the parameters, their covariance, and χ²."""
    normal = design.mT @ design
    covariance = np.linalg.inv(normal * (1 + RIDGE * np.eye(normal.shape[-1])))
    best = covariance @ (target @ design)[..., None]
    return best[..., 0], covariance, (((design @ best)[..., 0] - target) ** 2).sum(axis=-1)


def _with_prior(best: Floats, covariance: Floats, size: float) -> tuple[Floats, Floats, Floats]:
    """Narrow the second parameter's prior from CORRECTION to that size: the first, its variance, and the cost."""
    added = size**-2 - CORRECTION**-2
    spread = 1 + added * covariance[:, 1, 1]
    pull = added * covariance[:, 0, 1] / spread
    cost = added * best[:, 1] ** 2 / spread / 2 + np.log(spread) / 2 + np.log(size)
    return best[:, 0] - pull * best[:, 1], covariance[:, 0, 0] - pull * covariance[:, 0, 1], cost


def _averaged(values: Floats, variances: Any, penalties: Floats) -> tuple[float, float]:
    weights = np.exp(penalties.min() - penalties)
    mean = np.average(values, weights=weights)
    return float(mean), float(np.sqrt(np.average(variances + (values - mean) ** 2, weights=weights)))


def _corrections(lengths: Floats) -> Iterator[tuple[Floats, int]]:
    """Families of finite-size terms, [member, size, term], each with its number of parameters."""
    x = lengths / lengths.max()
    yield np.zeros((1, len(x), 0)), 1
    yield np.exp(-np.geomspace(2, 40, 16)[:, None] * (x - x[0]))[..., None], 3
    yield (x ** -np.linspace(0.5, 3, 16)[:, None])[..., None], 3
    yield np.stack([1 / x, 1 / x**2], axis=-1)[None], 3


def limit(lengths: Floats, gaps: Floats, errors: Floats) -> dict[str, float]:
    """From three rising sizes or more. The forms are a constant, exp(−L/ξ), L^−p, and 1/L with 1/L²."""
    fits = []
    for cut in range(len(lengths) - 1):
        for terms, parameters in _corrections(lengths[cut:]):
            if (dof := len(lengths) - cut - parameters) >= (parameters == 1 or len(lengths) > 3):
                design = np.pad(terms, [(0, 0), (0, 0), (1, 0)], constant_values=1) / errors[cut:, None]
                best, covariance, chi2 = _solved(design, gaps[cut:] / errors[cut:])
                values, variances = best[:, 0], covariance[:, 0, 0]
                penalties = chi2 / 2 + parameters + cut + np.log(len(terms))
                fits.append(np.column_stack([values, variances, penalties, chi2, np.full(len(terms), dof)]))
    values, variances, penalties, chi2, dof = np.vstack(fits).T
    (gap, error), first = _averaged(values, variances, penalties), penalties.argmin()
    if errors[-2] > gaps[-1] and gaps[-2] > 3 * errors[-2]:  # it falls so fast that one size alone would set the limit
        gap, error = 0.0, float(gaps[-1])
    gap, error = max(gap, 0.0), float(np.hypot(error, min(gap, 0)))
    return {"gap": gap, "error": error, "chi2": float(chi2[first]), "dof": int(dof[first])}


def critical_point(lengths: Floats, x: Floats, gaps: Floats, errors: Floats) -> dict[str, float]:
    """From ln Δ = −z ln L + F((x − point)·L^(1/ν)) + b·x + c/L^ω, with F a polynomial, at three sizes or more.

    "at_end" is the weight of points at the ends of the range, beyond which the true one may then lie.
    """
    sizes, weights, fits = np.unique(lengths), gaps / errors, []
    places, exponents = (own.ravel() for own in np.meshgrid(np.linspace(x.min(), x.max(), GRID), EXPONENTS))
    scaled = (x - places[:, None]) / np.ptp(x) * (lengths / sizes[-1]) ** exponents[:, None]
    # Three sizes only just fix the point, z and the amplitude, so none is left out unless four remain.
    for cut, degree, omega in product(range(np.clip(len(sizes) - 3, 1, 3)), range(2, 7), (0.8, 2)):
        kept = lengths >= sizes[cut]
        if (dof := kept.sum() - degree - 4) < 1:
            continue
        sized = np.broadcast_to(
            np.column_stack([-np.log(lengths), (sizes[0] / lengths) ** omega, (x - x.mean()) / np.ptp(x)]),
            (*scaled.shape, 3),
        )
        design = (np.concatenate([sized, scaled[..., None] ** np.arange(degree + 1)], axis=-1) * weights[:, None])[
            :, kept
        ]
        design = np.pad(design, [(0, 0), (0, 2), (0, 0)])
        design[:, [-2, -1], [1, 2]] = 1 / CORRECTION
        solved, covariance, chi2 = _solved(design, np.append((np.log(gaps) * weights)[kept], [0, 0]))
        for z, variances, cost in (_with_prior(solved, covariance, size) for size in SIZES_OF_C):
            penalties = chi2 / 2 + degree + (~kept).sum() + cost
            fits.append(np.column_stack([places, exponents, z, variances, penalties, chi2, np.full(len(z), dof)]))
    if not fits:
        return {}
    places, exponents, z, variances, penalties, chi2, dof = np.vstack(fits).T
    step, best, found = np.ptp(x) / (GRID - 1), penalties.argmin(), {}
    for name, values, spread in (("point", places, step**2 / 12), ("z", z, variances), ("nu", 1 / exponents, 0.0)):
        found[name], found[f"{name}_error"] = _averaged(values, spread, penalties)
    at_end = _averaged((np.minimum(places - x.min(), x.max() - places) < 2.5 * step) * 1.0, 0.0, penalties)[0]
    return found | {"at_end": at_end, "chi2": float(chi2[best]), "dof": int(dof[best])}
