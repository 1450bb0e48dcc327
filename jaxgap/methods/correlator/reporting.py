"""The fields of a result that the correlators measure."""

import math
from typing import Any

import numpy as np

from jaxgap.methods.correlator.conclusion import Conclusion
from jaxgap.options import PAPER_OPERATORS
from jaxgap.stats.elements import matrix_element


def _operator_fields(conclusion: Conclusion) -> dict[str, Any]:
    choice = conclusion.found.choice
    if choice is None or conclusion.spectrum is None:
        return {}
    vectors = conclusion.spectrum.vectors
    alpha = vectors[conclusion.index] @ choice.leading if len(vectors) else choice.leading[0]
    if len(alpha) == len(choice.eta) and (variance := alpha @ choice.eta @ alpha) > 0:
        alpha = alpha / math.sqrt(variance)
    names = ("eta", "chi", "bound", "dropped", "dropped_directions", "conserved")
    # Four batches can agree by chance, but n samples of a slow mode never give χ to better than this.
    slow = math.sqrt(2 / max(conclusion.conditions.pilot_samples, 1))
    slow *= conclusion.replica.system.options.operators_name not in PAPER_OPERATORS
    # The best of many noisy operators looks slower than it is, as the batches that did not choose it show.
    overfit = max(choice.gap_bound - choice.bound, 0) if choice.gap_bound < math.inf else 0.0
    error = math.hypot(choice.bound * max(choice.bound_noise, slow), overfit)
    return {"alpha": alpha, "bound_error": error} | {name: getattr(choice, name) for name in names}


def _correlation_fields(conclusion: Conclusion) -> dict[str, Any]:
    samples, spectrum = conclusion.samples, conclusion.spectrum
    if not samples or not spectrum or not len(spectrum.vectors):
        return {}
    projected = spectrum.projected(spectrum.vectors[conclusion.index])
    return {
        "tau": samples.tau,
        "correlation": samples.mean(projected),
        "correlation_error": samples.error(projected),
        "chain_correlations": np.average(projected, axis=0, weights=samples.counts),
    }


def _energy_fields(conclusion: Conclusion) -> dict[str, Any]:
    samples, choice, system = conclusion.samples, conclusion.found.choice, conclusion.replica.system
    if not samples or not choice:
        return {}
    centre = system.energy_centre(choice, samples.beta)
    changes = samples.watched[..., -1]
    return {"energy": float(centre + samples.mean(changes)), "energy_error": float(samples.error(changes))}


def _level_fields(conclusion: Conclusion) -> dict[str, Any]:
    level, system, choice = conclusion.level, conclusion.replica.system, conclusion.found.choice
    if not level or not conclusion.spectrum or not choice:
        return {}
    higher, lower, element = conclusion.next_levels, conclusion.ladder[:-1], (math.nan, math.nan)
    if "with_slope" in (samples := conclusion.spectrum.samples).observables:
        is_odd = np.abs(level.vector) @ samples.odd > 0
        element = (0.0, 0.0) if is_odd else matrix_element(conclusion.spectrum, level, conclusion.index)
    return {
        "matrix_element": element[0],
        "matrix_element_error": element[1],
        **system.level_fields(conclusion.spectrum, level, choice),
        # One that noise puts below the gap is level with it; one clearly below is a doubt.
        "levels": np.array([*(own.gap for own in lower), *(max(own.gap, level.gap) for own in [level, *higher])]),
        "level_errors": np.array([conclusion.error_of(own) for own in [*lower, level, *higher]]),
        "window": list(level.fit.window),
        "fit_energies": level.fit.energies,
        "fit_amplitudes": level.fit.amplitudes,
        "chi2": level.fit.chi2,
        "dof": level.fit.dof,
    }


def _limit_fields(conclusion: Conclusion) -> dict[str, Any]:
    """A flat C(τ) that chains have mixed on shows a level under about 3/β."""
    is_bounded = conclusion.is_flat and not conclusion.conditions.failure
    return {"upper_limit": 3 / conclusion.conditions.beta} if is_bounded else {}


def details(conclusion: Conclusion, chains: int, interval: float) -> dict[str, Any]:
    return {
        "beta": conclusion.conditions.beta,
        "weight": conclusion.weight,
        "rhat": conclusion.mixing.rhat,
        "autocorrelation_time": conclusion.mixing.time * interval,
        "effective_samples": conclusion.effective_samples,
        "chains": chains,
        "sweeps": conclusion.conditions.sweeps,
        "_samples": conclusion.samples and conclusion.samples.for_refit(),
        "_gap_guess": conclusion.found.sought_bound,
        "_level_index": conclusion.index,
        **_operator_fields(conclusion),
        **_correlation_fields(conclusion),
        **_energy_fields(conclusion),
        **_level_fields(conclusion),
        **_limit_fields(conclusion),
    }
