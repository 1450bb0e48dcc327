"""The method's estimate: all that is read from its three parts."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from jaxgap.methods.method import Estimate
from jaxgap.methods.projector.candidates.search import RARE
from jaxgap.methods.projector.overlap.conclusion import OverlapConclusion, best_conclusion
from jaxgap.methods.projector.overlap.flat_histogram import log_wave_function
from jaxgap.methods.projector.overlap.levels import GROUND, SLOPE
from jaxgap.methods.projector.overlap.state import Overlaps
from jaxgap.methods.projector.screening.state import Screen
from jaxgap.results.basins import BasinTable
from jaxgap.results.doubts import Code, Doubt
from jaxgap.stats.host import Floats

MOST_LISTED = 12


@dataclass(frozen=True)
class ProjectorEstimate(Estimate):
    is_measured: bool  # otherwise only the last three fields say anything
    is_first: bool  # no level within the ground state's own basin can lie lower
    is_relaxed: bool  # the levels within the basins have died out of the paths
    floor: float  # how low the level may lie of a basin that thermal chains do not visit
    search_doubts: Callable[[float], Iterator[Doubt]]  # that a gap of this size must bear
    basins: Callable[[float, float], BasinTable | None]  # given the ground state's energy and its error


def estimate_of(overlaps: Overlaps) -> ProjectorEstimate:
    screen, options, far = overlaps.screen, overlaps.system.options, best_conclusion(overlaps)
    known = _floor(screen, far), partial(_search_doubts, screen), partial(_basin_table, screen)
    if not far:
        return ProjectorEstimate(math.nan, {"statistical": math.nan}, [], [], "", dict, False, False, False, *known)
    errors = {"statistical": far.statistical, "other levels": far.lasting, "projection": far.projection.hidden}
    unused = {"β": options.beta, "operators": options.operators != "auto", "gradients": options.gradients}
    names = " and ".join(name for name, given in unused.items() if given)
    remarks = [f"The gap comes from paths between basins, so the {names} asked for went unused."] * bool(names)
    limit, details = "other levels close to it limit it", partial(_details, overlaps, far)
    flags = True, overlaps.seeks_crossing or far.is_below_own_basin, far.is_relaxed
    return ProjectorEstimate(far.gap, errors, [*far.doubts()], remarks, limit, details, *flags, *known)


def homes(overlaps: Overlaps, beta: float) -> Any:
    """Chains that all start in one basin cannot show that they are slow to spread over the ground state's others."""
    screened, far = overlaps.screen.screened, best_conclusion(overlaps)
    if not screened or not (len(screened.basins.levels) > 1 or overlaps.ensembles):
        return None
    shares = np.ones(1) if not far or not far.long.levels or far.gap * beta < 1 else far.long.levels.weights[0]
    return screened.basins.trials[np.argsort(-shares)[: (shares > RARE).sum()]] > 0


def _search_doubts(screen: Screen, gap: float) -> Iterator[Doubt]:
    missed = screen.search.unseen < gap
    if missed or (screen.screened and screen.screened.crowded and screen.setting.goal.target is None):
        cause = "annealing did not find its best state again" if missed else "low basins kept turning up"
        message = f"The search for basins was not thorough: {cause}, so a lower one may have been missed"
        yield Doubt(Code.SEARCH_INCOMPLETE, message, "Move s towards a stronger field, or compare several seeds")


def _floor(screen: Screen, far: OverlapConclusion | None) -> float:
    if not screen.screened:
        return math.inf
    # The correlators measure a basin that their chains visit better than overlap sampling does.
    basins = screen.screened.basins
    coupled, floors = np.arange(len(basins.levels)) < screen.screened.coupled, basins.levels - 2 * basins.errors
    if far and far.is_mixed and far.is_whole:
        floors = np.where(coupled, far.gap - 2 * far.error, floors)
    # Chains that keep away from the lowest basin of all have not been in the ground state.
    return float(floors[(basins.visits < RARE) & (coupled | ~basins.absorbed)].min(initial=math.inf))


def _basin_table(
    screen: Screen, energy: float, error: float, far: OverlapConclusion | None = None
) -> BasinTable | None:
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
    if far and far.long.levels:
        count = far.long.sampler.basins
        shares[:, :count], (levels[:count], errors[:count]) = far.long.levels.weights, far.long.basin_levels()
    order = np.argsort(levels, kind="stable")[:MOST_LISTED]
    sampled = np.full(len(order), bool(screened)) | (order == 0)
    energies = energy + levels[order], np.hypot(errors[order], error)
    return BasinTable(-np.tanh(trials[order]), *energies, shares[1, order], sampled, screen.system.symmetric)


def _barrier(far: OverlapConclusion) -> Floats:
    """−log of the two basins' summed densities, along the channel between the ground state and the first level."""
    sampler, levels = far.long.sampler, far.long.levels
    assert levels
    channels, (main, other) = sampler.ensemble.channels.tolist(), levels.main_basins
    channel = [main, main + sampler.basins if levels.odd and far.tunnelling else other]
    if channel not in channels or (reverse := sampler.reverse[channels.index(channel)]) < 0:
        return np.zeros(0)
    visits, logs = sampler.total("visits"), []
    for index in (channels.index(channel), reverse):
        coordinate, bias = sampler.coordinates[index], sampler.ensemble.biases[index]
        own = slice(coordinate.last + 1)
        logs.append(2 * log_wave_function(sampler.ends[index, 0], coordinate, bias[own], visits[index, own]))
    barrier = -np.logaddexp(logs[0], logs[1][::-1])
    return barrier - barrier.min()


def _details(overlaps: Overlaps, far: OverlapConclusion) -> dict[str, Any]:
    long, system = far.long, overlaps.system
    assert long.levels
    rest, rest_error = long.sampler.rest
    energy, energy_error = float(long.values[GROUND]) + rest, math.hypot(long.errors[GROUND], rest_error)
    slope = {"dgap_ds": float(long.values[SLOPE]), "dgap_ds_error": far.slope_error}
    return (slope if system.hamiltonian.s is not None else {}) | {
        "energy": energy,
        "energy_error": energy_error,
        "beta": far.beta,
        "sector": ("odd" if long.levels.odd else "even") if system.symmetric else None,
        "levels": np.array([max(far.gap, 0.0)]),
        "effective_samples": far.samples,
        "chains": sum(len(own.sampler.ensemble.sides) for own in (far.short, long)),
        "sweeps": overlaps.screen.sweeps + overlaps.sweeps,
        "route": "tunnelling" if far.tunnelling else "basins",
        "upper_limit": far.upper_limit,
        "round_trips": far.trips if math.isfinite(far.trips) else 0.0,
        "barrier": _barrier(far),
        "_basins": _basin_table(overlaps.screen, energy, energy_error, far),
    }
