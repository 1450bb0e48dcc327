"""Turning a conclusion into the result that the user sees."""

import math
from typing import Any

import numpy as np

from jaxgap.run.conclusion import Conclusion
from jaxgap.run.records import versions
from jaxgap.run.result import GapResult

NOTHING = np.zeros(0)


def _remarks(conclusion: Conclusion, finished: bool) -> list[str]:
    """What the user should know of a result that can still be trusted."""
    rtol, error = conclusion.point.target.options.rtol, conclusion.relative_error
    if error <= rtol or not math.isfinite(error) or conclusion.hopeless:
        return []
    short = f"The relative error is {error:.2%}, short of rtol = {rtol:.2%}"
    if not finished:
        return [f"{short}: --max-time stopped the run."]
    if conclusion.doubts:
        return []
    if conclusion.thermal > conclusion.leakage:
        return [f"{short}: excited states limit it at this β. Use --beta {1.4 * conclusion.circumstances.beta:.3g}."]
    return [f"{short}: many close levels limit it. Give fewer, better operators, such as momentum modes."]


def _replacements(conclusion: Conclusion) -> list[str]:
    count, excess = conclusion.circumstances.replaced, conclusion.point.basin_gap
    if not count:
        return []
    return [f"Burn-in replaced {count} chains stuck in local minima, about {excess:.2g} or more above the rest."]


def _operator_fields(conclusion: Conclusion) -> dict[str, Any]:
    target, choice = conclusion.point.target, conclusion.point.choice
    common: dict[str, Any] = {"operators": target.options.operators_name, "operator_names": list(target.basis.names)}
    if choice is None or conclusion.spectrum is None:
        arrays = dict.fromkeys(("alpha", "eta", "chi", "dropped_directions", "conserved"), NOTHING)
        return common | arrays | {"bound": math.nan, "bound_error": math.nan, "dropped": {}}
    vectors = conclusion.spectrum.vectors
    alpha = vectors[conclusion.index] @ choice.leading if len(vectors) else choice.leading[0]
    if len(alpha) == len(choice.eta) and (variance := alpha @ choice.eta @ alpha) > 0:
        alpha = alpha / math.sqrt(variance)
    names = ("eta", "chi", "bound", "dropped", "dropped_directions", "conserved")
    # Four batches can agree by chance, but n samples of a slow mode never give χ to better than this.
    slow = math.sqrt(2 / max(conclusion.circumstances.surveyed, 1)) * (target.basis.features is not None)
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
    samples, choice, target = conclusion.samples, conclusion.point.choice, conclusion.point.target
    if not samples or not choice:
        return {"energy": math.nan, "energy_error": math.nan}
    # The device measured from these centres, which it held in float32.
    flips, costs = np.split(choice.score_centres.astype(np.float32).astype(float), [-target.shape.terms])
    centre = target.hamiltonian.problem_scale * (costs.sum() + target.hamiltonian.offset) - flips.sum() / samples.beta
    changes = samples.watched[..., -1]
    return {"energy": float(centre + samples.mean(changes)), "energy_error": float(samples.error(changes))}


def _level_fields(conclusion: Conclusion) -> dict[str, Any]:
    level, target = conclusion.level, conclusion.point.target
    if not level or not conclusion.spectrum or not conclusion.samples:
        return (
            dict.fromkeys(("levels", "level_errors", "fit_energies", "fit_amplitudes"), NOTHING)
            | dict.fromkeys(("dgap_ds", "dgap_ds_error", "chi2"), math.nan)
            | {"gradients": {}, "sector": None, "window": [], "dof": 0}
        )
    slopes, errors = conclusion.spectrum.derivatives(level)
    gradients: dict[str, Any] = {}
    spins = target.hamiltonian.spins
    if target.options.gradients:
        for name, part in (("fields", slice(1, 1 + spins)), ("weights", slice(1 + spins, None))):
            gradients |= {name: slopes[part], f"{name}_error": errors[part]}
    higher, scheduled = conclusion.next_levels(), target.hamiltonian.s is not None
    return {
        "levels": np.array([conclusion.gap, *(other.gap for other in higher)]),
        "level_errors": np.array([conclusion.error, *(other.error for other in higher)]),
        "dgap_ds": float(slopes[0]) if scheduled else math.nan,
        "dgap_ds_error": float(errors[0]) if scheduled else math.nan,
        "gradients": gradients,
        "sector": ("odd" if np.abs(level.vector) @ conclusion.samples.odd else "even") if target.symmetric else None,
        "window": list(level.fit.window),
        "fit_energies": level.fit.best.energies,
        "fit_amplitudes": level.fit.best.amplitudes,
        "chi2": float(level.fit.best.chi2),
        "dof": int(level.fit.best.dof),
    }


def report(conclusion: Conclusion, finished: bool) -> GapResult:
    point, circumstances = conclusion.point, conclusion.circumstances
    hamiltonian, options = point.target.hamiltonian, point.target.options
    return GapResult(
        gap=conclusion.gap,
        error=conclusion.error,
        beta=circumstances.beta,
        s=hamiltonian.s,
        reliable=not conclusion.doubts,
        warnings=[*conclusion.doubts, *_remarks(conclusion, finished), *_replacements(conclusion), *hamiltonian.notes],
        weight=conclusion.weight,
        rhat=conclusion.mixing.rhat,
        autocorrelation_time=conclusion.mixing.time * circumstances.interval,
        effective_samples=conclusion.effective_samples,
        chains=circumstances.chains,
        sweeps=circumstances.sweeps,
        rtol=options.rtol,
        reached_rtol=conclusion.relative_error <= options.rtol,
        seed=options.seed,
        versions=versions(),
        hamiltonian=hamiltonian,
        _samples=conclusion.samples and conclusion.samples.without_scores(),
        _gap_guess=point.scouted.gap_bound if point.scouted else math.nan,
        _level_index=conclusion.index,
        **_operator_fields(conclusion),
        **_correlation_fields(conclusion),
        **_energy_fields(conclusion),
        **_level_fields(conclusion),
    )
