"""Turning a conclusion into the result that the user sees."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgap.methods.correlator.conclusion import Conclusion
from jaxgap.methods.correlator.verdict import Verdict
from jaxgap.methods.projector.reporting import basin_table, far_result
from jaxgap.options import PAPER_OPERATORS
from jaxgap.results.gap import GapResult
from jaxgap.results.report import versions

NOTHING = np.zeros(0)


def _remarks(conclusion: Conclusion, verdict: Verdict, finished: bool) -> list[str]:
    """What the user should know of a result that can still be trusted."""
    rtol, error = conclusion.rung.system.options.rtol, verdict.relative_error
    if error <= rtol or not math.isfinite(error) or verdict.hopeless:
        return []
    short = f"The relative error is {error:.2%}, short of rtol = {rtol:.2%}"
    if not finished:
        return [f"{short}: Ctrl-C or --max-time stopped the run."]
    if verdict.doubts:
        return []
    if verdict.error > conclusion.error:
        return [f"{short}: another basin may hold a level just below this one."]
    if conclusion.thermal > conclusion.leakage:
        return [f"{short}: excited states limit it at this β. Use --beta {1.4 * conclusion.conditions.beta:.3g}."]
    return [f"{short}: many close levels limit it. Give fewer, better operators, such as momentum modes."]


def _operator_fields(conclusion: Conclusion) -> dict[str, Any]:
    system, choice = conclusion.rung.system, conclusion.found.choice
    common: dict[str, Any] = {"operators": system.options.operators_name, "operator_names": list(system.basis.names)}
    if choice is None or conclusion.spectrum is None:
        arrays = dict.fromkeys(("alpha", "eta", "chi", "dropped_directions", "conserved"), NOTHING)
        return common | arrays | {"bound": math.nan, "bound_error": math.nan, "dropped": {}}
    vectors = conclusion.spectrum.vectors
    alpha = vectors[conclusion.index] @ choice.leading if len(vectors) else choice.leading[0]
    if len(alpha) == len(choice.eta) and (variance := alpha @ choice.eta @ alpha) > 0:
        alpha = alpha / math.sqrt(variance)
    names = ("eta", "chi", "bound", "dropped", "dropped_directions", "conserved")
    # Four batches can agree by chance, but n samples of a slow mode never give χ to better than this.
    slow = math.sqrt(2 / max(conclusion.conditions.surveyed, 1)) * (common["operators"] not in PAPER_OPERATORS)
    common["bound_error"] = choice.bound * max(choice.bound_noise, slow)
    return common | {"alpha": alpha} | {name: getattr(choice, name) for name in names}


def _correlation_fields(conclusion: Conclusion) -> dict[str, Any]:
    samples, spectrum = conclusion.samples, conclusion.spectrum
    if not samples or not spectrum or not len(spectrum.vectors):
        return dict.fromkeys(("tau", "correlation", "correlation_error", "chain_correlations"), NOTHING)
    projected = spectrum.projected(spectrum.vectors[conclusion.index])
    return {
        "tau": samples.tau,
        "correlation": samples.mean(projected),
        "correlation_error": samples.error(projected),
        "chain_correlations": np.average(projected, axis=0, weights=samples.counts),
    }


def _energy_fields(conclusion: Conclusion) -> dict[str, Any]:
    samples, choice, system = conclusion.samples, conclusion.found.choice, conclusion.rung.system
    if not samples or not choice:
        return {"energy": math.nan, "energy_error": math.nan}
    centre = system.energy_centre(choice, samples.beta)
    changes = samples.watched[..., -1]
    return {"energy": float(centre + samples.mean(changes)), "energy_error": float(samples.error(changes))}


def _level_fields(conclusion: Conclusion, error: float) -> dict[str, Any]:
    level, system, choice = conclusion.level, conclusion.rung.system, conclusion.found.choice
    unknown: dict[str, Any] = {"dgap_ds": math.nan, "dgap_ds_error": math.nan, "gradients": {}}
    unknown |= dict.fromkeys(("sector", "sz", "momentum"))
    if not level or not conclusion.spectrum or not choice:
        arrays = dict.fromkeys(("levels", "level_errors", "fit_energies", "fit_amplitudes"), NOTHING)
        return unknown | arrays | {"chi2": math.nan, "window": [], "dof": 0}
    higher = conclusion.next_levels
    return {
        **unknown,
        **system.level_fields(conclusion.spectrum, level, choice),
        # One that noise puts below the gap is level with it; one clearly below is a doubt.
        "levels": np.maximum([conclusion.gap, *(other.gap for other in higher)], conclusion.gap),
        "level_errors": np.array([error, *(other.error for other in higher)]),
        "window": list(level.fit.window),
        "fit_energies": level.fit.energies,
        "fit_amplitudes": level.fit.amplitudes,
        "chi2": level.fit.chi2,
        "dof": level.fit.dof,
    }


def report(conclusion: Conclusion, chains: int, interval: float, finished: bool) -> GapResult:
    found, conditions, verdict = conclusion.found, conclusion.conditions, Verdict(conclusion)
    hamiltonian, options = conclusion.rung.system.hamiltonian, conclusion.rung.system.options
    remarks = [*_remarks(conclusion, verdict, finished), *hamiltonian.notes]
    result = GapResult(
        gap=conclusion.gap,
        error=verdict.error,
        statistical_error=conclusion.level.statistical if conclusion.level else conclusion.error,
        beta=conditions.beta,
        s=hamiltonian.s,
        reliable=not verdict.doubts,
        doubts=[doubt.code.value for doubt in verdict.doubts],
        warnings=[*map(str, verdict.doubts), *remarks],
        weight=conclusion.weight,
        rhat=conclusion.mixing.rhat,
        autocorrelation_time=conclusion.mixing.time * interval,
        effective_samples=conclusion.effective_samples,
        chains=chains,
        sweeps=conditions.sweeps,
        rtol=options.rtol,
        reached_rtol=verdict.relative_error <= options.rtol,
        seed=options.seed,
        versions=versions(),
        hamiltonian=hamiltonian,
        _samples=conclusion.samples and conclusion.samples.without_scores(),
        _gap_guess=found.scouted.gap_bound if found.scouted else math.nan,
        _level_index=conclusion.index,
        **_operator_fields(conclusion),
        **_correlation_fields(conclusion),
        **_energy_fields(conclusion),
        **_level_fields(conclusion, verdict.error),
    )
    if verdict.far and verdict.far_is_lower:
        return far_result(result, conclusion.rung, verdict.far, verdict.doubts, finished)
    return replace(result, _basins=basin_table(conclusion.rung, result.energy, result.energy_error))
