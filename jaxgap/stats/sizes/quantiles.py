"""Quantiles of gaps over instances, and how their median falls with size."""

from typing import Any, NamedTuple

import numpy as np

from jaxgap.stats.host import Floats

RESAMPLES = 2000
QUARTILES = (0.25, 0.5, 0.75)


class Quartiles(NamedTuple):
    values: Floats  # lower quartile, median, upper quartile
    errors: Floats
    median_range: tuple[float, float]  # with the unknown gaps all lowest, or all highest


def quartiles(gaps: Floats, errors: Floats, known: Any, limits: Any = np.nan) -> Quartiles:
    """Bootstrap quartiles in which no instance is dropped.

    Runs fail mostly where the gap is small, so an instance that is not `known` ranks below all the
    rest. A quartile that falls among such instances is NaN. The errors cover the other extreme too,
    which for an instance with one of the upper `limits` is that limit. A single instance keeps its own error.
    """
    bounded = known | np.isfinite(limits)
    if not bounded.any():
        return Quartiles(np.full(3, np.nan), np.full(3, np.nan), (np.nan, np.nan))
    low, high = np.where(known, gaps, 0), np.where(known, gaps, limits)
    high = np.where(bounded, high, high[bounded].max())
    generator = np.random.default_rng(0)
    picks = generator.integers(len(gaps), size=(RESAMPLES, len(gaps)))
    noise = generator.normal(size=picks.shape) * np.where(known, errors, 0)[picks]
    values, other_extreme = np.quantile(low, QUARTILES), np.quantile(high, QUARTILES)
    spread = np.quantile(low[picks] + noise, QUARTILES, axis=1).std(axis=1)
    resolved = np.quantile(known.astype(float), QUARTILES) == 1
    total = np.hypot(spread, (other_extreme - values) / 2)
    median_range = (
        float(values[1] * resolved[1]),
        float(other_extreme[1]) if resolved[1] or bounded.mean() > 0.5 else np.nan,
    )
    return Quartiles(np.where(resolved, values, np.nan), np.where(resolved, total, np.nan), median_range)


def decay_fit(x: Floats, medians: Floats, errors: Floats) -> dict[str, float]:
    """median = prefactor · exp(−rate · x), by weighted least squares in the logarithm. A poor fit widens the error."""
    weights = medians / errors
    design, target = np.stack([np.ones_like(x), -x], axis=1) * weights[:, None], np.log(medians) * weights
    covariance = np.linalg.inv(design.T @ design)
    best = covariance @ design.T @ target
    chi2, dof = float(((design @ best - target) ** 2).sum()), len(x) - 2
    return {
        "prefactor": float(np.exp(best[0])),
        "rate": float(best[1]),
        "rate_error": float(np.sqrt(covariance[1, 1] * max(chi2 / max(dof, 1), 1))),
        "chi2": chi2,
        "dof": dof,
    }
