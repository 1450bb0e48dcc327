"""Where β is chosen."""

import math

from jaxgap.methods.correlator.conclusion import Conclusion
from jaxgap.methods.correlator.sampling import Sampling
from jaxgap.methods.method import MAX_RELATIVE_ERROR
from jaxgap.samplers.system import System

# Burn-in sees an upper bound on the gap, so it aims a little above 10.
AIMED_BETA_GAP, LEAST_BETA_GAP, LEAST_FITTED_BETA_GAP = 11.0, 9.0, 7.0
MAX_BETA_STEP = 5.0
FLAT_BETA_GAP = 2.0
MAX_FLAT_BETA_FIELD, MAX_BETA_FIELD = 500.0, 5000.0  # β·Γ at which to stop: with no gap in sight, and at all


def first_beta(systems: list[System]) -> float:
    return systems[0].options.beta or 8 / max(system.spin_flip_energy for system in systems)


def higher_beta(sampling: Sampling, gap: float) -> float | None:
    """The next β to try for a gap of at most `gap`, or None if β was given, or more is useless or too costly."""
    beta, system = sampling.conditions.beta, sampling.system
    gap /= system.coldness
    limit = (MAX_FLAT_BETA_FIELD if beta * gap < FLAT_BETA_GAP else MAX_BETA_FIELD) / system.flip_rate
    if sampling.options.beta or system.degeneracy or gap == math.inf or beta >= 0.8 * limit:
        return None
    beta = float(f"{min(beta * AIMED_BETA_GAP / max(beta * gap, AIMED_BETA_GAP / MAX_BETA_STEP), limit):.3g}")
    return None if system.shortfall(sampling.machine, beta, len(sampling.replicas)) else beta


def gap_needing_higher_beta(conclusion: Conclusion, rtol: float) -> float:
    """A gap to raise β for, if the fit shows that burn-in's bound was too high; otherwise inf."""
    beta = conclusion.conditions.beta
    if conclusion.conditions.failure or conclusion.relative_error**2 - conclusion.thermal**2 > MAX_RELATIVE_ERROR**2:
        return math.inf
    if beta * conclusion.first_gap < LEAST_FITTED_BETA_GAP * conclusion.replica.system.coldness:
        return conclusion.first_gap
    return min(conclusion.gap, AIMED_BETA_GAP / (1.4 * beta)) if conclusion.thermal > rtol / 2 else math.inf
