"""The basins, and a gap found from them, as the user sees them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgap.methods.correlator.sampling import Rung
from jaxgap.methods.projector.overlap.conclusion import FarConclusion
from jaxgap.methods.projector.overlap.flat_histogram import log_amplitudes
from jaxgap.methods.projector.overlap.levels import GROUND, SLOPE
from jaxgap.results.basins import BasinTable
from jaxgap.results.doubts import Doubt
from jaxgap.results.gap import GapResult
from jaxgap.stats.host import Floats

MOST_LISTED = 12
FROM_CORRELATORS = (
    "alpha", "eta", "chi", "dropped_directions", "conserved", "tau", "correlation", "correlation_error",
    "chain_correlations", "fit_energies", "fit_amplitudes",
)  # fmt: skip


def basin_table(rung: Rung, energy: float, error: float, far: FarConclusion | None = None) -> BasinTable | None:
    """Sampled basins if they were weighed, and otherwise the candidates with their mean-field levels."""
    candidates, weights = rung.far.candidates, rung.far.weights
    if weights:
        tilts, levels, errors = (x.copy() for x in (weights.basins.tilts, weights.basins.levels, weights.basins.errors))
        energy, error = (energy, error) if math.isfinite(energy) else (weights.energy, weights.energy_error)
    elif candidates:
        tilts, levels, errors = candidates.tilts, candidates.energies - candidates.energies[0], candidates.slack
    else:
        return None
    shares = np.zeros((2, len(levels)))
    if far and far.long.levels:
        count = far.long.bridger.basins
        shares[:, :count], (levels[:count], errors[:count]) = far.long.levels.weights, far.long.basin_levels()
    order = np.argsort(levels, kind="stable")[:MOST_LISTED]
    sampled = np.full(len(order), bool(weights)) | (order == 0)
    energies = energy + levels[order]
    return BasinTable(
        -np.tanh(tilts[order]),
        energies,
        np.hypot(errors[order], error),
        shares[1, order],
        sampled,
        rung.system.symmetric,
    )


def _barrier(far: FarConclusion) -> Floats:
    """−log of the two basins' summed densities, along the route between the ground state and the first level."""
    bridger, levels = far.long.bridger, far.long.levels
    assert levels
    routes, (main, other) = bridger.bridges.routes.tolist(), levels.main_basins
    route = [main, main + bridger.basins if levels.odd and far.tunnelling else other]
    if route not in routes or (reverse := bridger.reverse[routes.index(route)]) < 0:
        return np.zeros(0)
    visits, logs = bridger.total("visits"), []
    for index in (routes.index(route), reverse):
        line = bridger.lines[index]
        own = slice(line.last + 1)
        logs.append(
            2 * log_amplitudes(bridger.ends[index, 0], line, bridger.bridges.biases[index, own], visits[index, own])
        )
    barrier = -np.logaddexp(logs[0], logs[1][::-1])
    return barrier - barrier.min()


def _remarks(rung: Rung, far: FarConclusion, reliable: bool, finished: bool) -> list[str]:
    options, remarks = rung.system.options, []
    if options.rtol < far.relative_error < math.inf and (reliable or not finished):
        cause = "other levels close to it limit it" if finished else "Ctrl-C or --max-time stopped the run"
        remarks.append(f"The relative error is {far.relative_error:.2%}, short of rtol = {options.rtol:.2%}: {cause}.")
    unused = {"β": options.beta, "operators": options.operators != "auto", "gradients": options.gradients}
    if names := [name for name, given in unused.items() if given]:
        remarks.append(f"The gap comes from paths between basins, so the {' and '.join(names)} asked for went unused.")
    return remarks


def far_result(result: GapResult, rung: Rung, far: FarConclusion, doubts: list[Doubt], finished: bool) -> GapResult:
    """`result`, with what the correlators found replaced."""
    long, options = far.long, rung.system.options
    assert long.levels
    rest, rest_error = long.bridger.rest
    energy, energy_error = float(long.values[GROUND]) + rest, math.hypot(long.errors[GROUND], rest_error)
    blank: dict[str, Any] = dict.fromkeys(FROM_CORRELATORS, np.zeros(0))
    blank |= dict.fromkeys(("weight", "bound", "bound_error", "chi2", "rhat", "autocorrelation_time"), math.nan)
    scheduled = result.s is not None
    return replace(
        result,
        gap=max(far.gap, 0.0),
        error=far.error,
        statistical_error=far.statistical,
        energy=energy,
        energy_error=energy_error,
        beta=far.beta,
        reliable=not doubts,
        doubts=[doubt.code.value for doubt in doubts],
        warnings=[*map(str, doubts), *_remarks(rung, far, not doubts, finished), *rung.system.hamiltonian.notes],
        dgap_ds=float(long.values[SLOPE]) if scheduled else math.nan,
        dgap_ds_error=far.slope_error if scheduled else math.nan,
        gradients={},
        sector=("odd" if long.levels.odd else "even") if rung.system.symmetric else None,
        levels=np.array([max(far.gap, 0.0)]),
        level_errors=np.array([far.error]),
        dropped={},
        window=[],
        dof=0,
        effective_samples=far.samples,
        chains=sum(len(bridges.sides) for bridges in (far.short.bridger.bridges, long.bridger.bridges)),
        sweeps=rung.far.sweeps,
        reached_rtol=far.relative_error <= options.rtol,
        route="tunnelling" if far.tunnelling else "basins",
        upper_limit=far.upper_limit,
        round_trips=far.trips if math.isfinite(far.trips) else 0.0,
        barrier=_barrier(far),
        _basins=basin_table(rung, energy, energy_error, far),
        _samples=None,
        **blank,
    )
