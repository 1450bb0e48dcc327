"""The method's estimate: all that is read from its three parts."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from jaxgap.methods.method import Estimate
from jaxgap.methods.projector.candidates.search import RARE
from jaxgap.methods.projector.screening.state import Screen
from jaxgap.methods.projector.windows.conclusion import Conclusion, best_conclusion
from jaxgap.methods.projector.windows.state import Windows
from jaxgap.results.basins import BasinTable
from jaxgap.results.doubts import Code, Doubt
from jaxgap.stats.host import Floats

MOST_LISTED = 12
INHERITED = ("energy", "energy_error", "beta", "dgap_ds", "dgap_ds_error", "chains", "sweeps", "route", "round_trips")


@dataclass(frozen=True)
class ProjectorEstimate(Estimate):
    is_measured: bool  # otherwise only the last four fields say anything
    is_first: bool  # no level within the ground state's own basin can lie lower
    is_relaxed: bool  # the levels within the basins have died out of the paths
    floor: float  # how low the level may lie of a basin that thermal chains do not visit
    next_floor: float  # and that of a second one
    search_doubts: Callable[[float], Iterator[Doubt]]  # that a gap of this size must bear
    basins: Callable[[float, float], BasinTable | None]  # given the ground state's energy and its error


def estimate_of(windows: Windows) -> ProjectorEstimate:
    screen, options, far = windows.screen, windows.system.options, best_conclusion(windows)
    known = *_floors(screen, far), partial(_search_doubts, screen), partial(_basin_table, screen)
    if not far:
        blank = ProjectorEstimate(math.nan, {"statistical": math.nan}, [], [], "", dict, False, False, False, *known)
        return with_inherited(blank, windows.inherited)
    unused = {"β": options.beta, "operators": options.operators != "auto", "gradients": options.gradients}
    names = " and ".join(name for name, given in unused.items() if given)
    remarks = [f"The gap comes from paths between basins, so the {names} asked for went unused."] * bool(names)
    limit, details = "other levels close to it limit it", partial(_details, windows, far)
    own = True, windows.seeks_minimum or far.is_below_own_basin, far.is_relaxed, *known
    estimate = ProjectorEstimate(far.gap, far.errors, [*far.doubts()], remarks, limit, details, *own)
    return with_inherited(estimate, windows.inherited)


def with_inherited(estimate: ProjectorEstimate, old: dict[str, Any] | None) -> ProjectorEstimate:
    """The samples in a checkpoint of format 2 are of another kind, and count through the estimate that they gave."""
    if not old or not old["reliable"]:
        return estimate
    parts = {"statistical": old["statistical_error"], "projection": old["systematic_error"]}
    if not estimate.is_measured or estimate.doubts:
        fields = {name: math.nan if old[name] is None else old[name] for name in INHERITED} | {"sector": old["sector"]}
        fields |= {"levels": np.array([old["gap"]])}
        flags: dict[str, Any] = dict.fromkeys(("is_measured", "is_first", "is_relaxed"), True)
        return replace(estimate, value=old["gap"], errors=parts, doubts=[], details=fields.copy, **flags)
    share = estimate.error**2 / (estimate.error**2 + old["error"] ** 2)
    errors = {name: math.hypot((1 - share) * own, share * parts.get(name, 0)) for name, own in estimate.errors.items()}
    return replace(estimate, value=estimate.value + share * (old["gap"] - estimate.value), errors=errors)


def homes(windows: Windows, beta: float) -> Any:
    """Chains that all start in one basin cannot show that they are slow to spread over the ground state's others."""
    screened, far = windows.screen.screened, best_conclusion(windows)
    if not screened or not (len(screened.basins.levels) > 1 or windows.ensembles):
        return None
    shares = np.ones(1) if not far or not far.levels or far.gap * beta < 1 else far.levels.weights[0]
    return screened.basins.trials[np.argsort(-shares)[: (shares > RARE).sum()]] > 0


def _search_doubts(screen: Screen, gap: float) -> Iterator[Doubt]:
    missed = screen.search.unseen < gap
    if missed or (screen.screened and screen.screened.crowded):
        cause = "annealing did not find its best state again" if missed else "low basins kept turning up"
        message = f"The search for basins was not thorough: {cause}, so a lower one may have been missed"
        yield Doubt(Code.SEARCH_INCOMPLETE, message, "Move s towards a stronger field, or compare several seeds")


def _floors(screen: Screen, far: Conclusion | None) -> tuple[float, float]:
    if not screen.screened:
        return math.inf, math.inf
    # The correlators measure a basin that their chains visit better than the windows do.
    basins = screen.screened.basins
    coupled, floors = np.arange(len(basins.levels)) < screen.screened.coupled, basins.levels - 2 * basins.errors
    # Chains that keep away from the lowest basin of all have not been in the ground state.
    is_unseen = (basins.visits < RARE) & (coupled | ~basins.absorbed)
    second = float(np.sort(floors[is_unseen])[1:].min(initial=math.inf))
    if far and far.is_mixed and far.is_whole:
        floors = np.where(coupled, far.gap - 2 * far.error, floors)
    return float(floors[is_unseen].min(initial=math.inf)), second


def _basin_table(screen: Screen, energy: float, error: float, far: Conclusion | None = None) -> BasinTable | None:
    """Sampled basins if they were screened, and otherwise the candidates with their mean-field levels."""
    candidates, screened = screen.search.candidates, screen.screened
    if screened:
        trials, levels, errors = screened.basins.trials, screened.basins.levels.copy(), screened.basins.errors.copy()
        energy, error = (energy, error) if math.isfinite(energy) else (screened.energy, screened.energy_error)
    elif candidates:
        trials, levels, errors = candidates.trials, candidates.energies - candidates.energies[0], candidates.slack
    else:
        return None
    shares = np.zeros((2, len(levels)))
    if far and far.levels:
        count = far.levels.weights.shape[1]
        shares[:, :count], (levels[:count], errors[:count]) = far.levels.weights, far.long.basin_levels()
    order = np.argsort(levels, kind="stable")[:MOST_LISTED]
    sampled = np.full(len(order), bool(screened)) | (order == 0)
    energies = energy + levels[order], np.hypot(errors[order], error)
    return BasinTable(-np.tanh(trials[order]), *energies, shares[1, order], sampled, screen.system.symmetric)


def _barrier(far: Conclusion) -> Floats:
    """The free energies of the windows between the ground state and the first level."""
    assert far.levels
    pairs, (ground, first) = far.long.ensemble.pairs.tolist(), far.levels.weights
    main = int(ground.argmax())
    pair = [main, main + len(ground) if far.are_mirrors else int(np.argmax(first - (np.arange(len(first)) == main)))]
    return far.long.free_energies(pairs.index(pair)) if pair in pairs else np.zeros(0)


def _details(windows: Windows, far: Conclusion) -> dict[str, Any]:
    assert far.levels
    system, values = windows.system, far.reading.values
    energy, energy_error = float(values.ground), far.reading.error("ground")
    slope = {"dgap_ds": 0.0 if far.seeks_minimum else float(values.slope), "dgap_ds_error": far.slope_error}
    slope |= dict(zip(("matrix_element", "matrix_element_error"), far.matrix_element, strict=True))
    if far.seeks_minimum:
        energy += far.shift * far.long.ground_slope
    return (slope if system.hamiltonian.s is not None and system.hamiltonian.slopes is None else {}) | {
        "energy": energy,
        "energy_error": energy_error,
        "beta": far.beta,
        "sector": ("odd" if far.levels.odd else "even") if system.symmetric else None,
        "levels": np.array([max(far.gap, 0.0)]),
        "chains": sum(chains.packing.chains for chains in windows.chains.values()),
        "sweeps": windows.screen.sweeps + windows.sweeps,
        "route": "tunnelling" if far.tunnelling else "basins",
        "upper_limit": far.upper_limit,
        "window_overlap": far.overlap if len(far.long.overlaps) else math.nan,
        "barrier": _barrier(far),
        "_basins": _basin_table(windows.screen, energy, energy_error, far),
    }
