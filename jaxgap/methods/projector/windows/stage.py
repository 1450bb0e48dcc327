"""The gap from paths between the lowest basins, at two values of β: what to sample next, and when to stop."""

import math
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgap.methods.method import MAX_RELATIVE_ERROR
from jaxgap.methods.projector.candidates.search import RARE
from jaxgap.methods.projector.setting import MARGIN
from jaxgap.methods.projector.windows.conclusion import LEAST_OVERLAP, Conclusion
from jaxgap.methods.projector.windows.ensemble import FIRST_BIN, Ensemble, EnsembleSampler, Series
from jaxgap.methods.projector.windows.ladder import MOST_WINDOWS
from jaxgap.methods.projector.windows.state import Windows
from jaxgap.methods.stage import Stage
from jaxgap.runtime.blocks import Block
from jaxgap.samplers.projector.step import SWEEPS_PER_RECORD
from jaxgap.samplers.projector.system import MOST_CUTS
from jaxgap.stats.stopping import forecast, lengthening

MOST_RETUNINGS = 3
HOPELESS_EFFORT, STUCK_EFFORT = 60.0, 3600.0  # seconds of a core: for a gap lost in noise, and for any other doubt
MOST_SHARED = 0.8
MOST_LEFT = 0.87  # of rtol: up to this projection error, sampling on costs at most 4 times, and doubling β about 8


def _name(ensemble: Ensemble, series: str) -> str:
    return f"{ensemble.beta:g} {series}"


@dataclass
class WindowSampling(Stage[Windows]):
    """A measurement is one block, of one series. The stage looks at the gap when each has reached its plan."""

    title = "umbrella windows"
    relative_error: float = math.nan
    looks: int = 0  # at which the error was within rtol
    foreseen: float = math.nan  # the relative error at the next look
    hurried: bool = False

    @classmethod
    def begin(cls, windows: Windows) -> Stage | None:
        if windows.closed_at <= windows.system.options.rtol:
            return None
        if not windows.ensembles:
            if not (windows.seeks_minimum or _has_low_basins(windows)):
                return None
            windows.open()
        return cls(1, 1).decide(windows)

    def _next(self, windows: Windows) -> tuple[Ensemble, str]:
        return next((ensemble, name) for ensemble in windows.ensembles for name in ensemble.pending())

    def block(self, windows: Windows) -> Block:
        (ensemble, series), setting = self._next(windows), windows.setting
        sampler = EnsembleSampler(windows.paths, ensemble)
        if (name := _name(ensemble, series)) not in windows.chains:
            windows.chains[name] = sampler.started(series, setting.machine, setting.streams.generator())
        return windows.paths.block(windows.chains[name], setting.streams.entropy, ensemble.beta, sampler.orders(series))

    def add(self, windows: Windows, sums: list[dict[str, Any]], count: int) -> None:
        (ensemble, series), paths = self._next(windows), windows.paths
        chains, records = windows.chains[name := _name(ensemble, series)], paths.records(ensemble.beta)
        read = paths.read(sums[0], ensemble.beta, chains.packing.pack)
        windows.chains[name] = EnsembleSampler(paths, ensemble).add(series, read, chains)
        windows.effort += paths.effort(ensemble.beta) * records * chains.packing.chains
        windows.sweeps += records * SWEEPS_PER_RECORD

    def hurry(self, windows: Windows, spent: float) -> Stage | None:
        """Time is kept for the correlators if they will be needed."""
        if spent < 0.6 or windows.seeks_minimum or self.hurried or not all(own.is_ready for own in windows.ensembles):
            return self
        c, self.hurried = Conclusion(windows, windows.ensembles), True
        # A result that is not yet reliable by itself would gain nothing from them.
        return self if c.is_below_own_basin or any(c.doubts()) else _end(windows)

    def decide(self, windows: Windows) -> Stage | None:
        self.planned = self.made + 1
        if windows.seeks_minimum and windows.pilot is None and windows.ensembles[0].is_ready:
            levels = windows.elements(windows.ensembles[0]).levels
            windows.pilot = list(map(float, levels.by_flux)) if levels else [0.0] * 4
        if any(own.pending() for own in windows.ensembles) or any([_mended(windows, own) for own in windows.ensembles]):  # noqa: C419
            return self
        c = Conclusion(windows, windows.ensembles)
        self.relative_error, windows.looked_at = c.relative_error, windows.sweeps
        if _is_excluded(windows, c):
            return None
        if c.is_far_off:
            return _end(windows, for_good=True)
        if (step := _change_of_beta(windows, c)) != 1:
            _replace(windows, step)
            self.looks, self.relative_error, self.foreseen = 0, math.nan, math.nan
        elif (factor := self._growth(windows, c)) == 1:
            return _end(windows)
        else:
            gain = _plan(windows, c, factor)
            self.foreseen = forecast(c.relative_error, min(c.lasting / max(c.gap, 1e-300), 1), gain)
        return self

    def _growth(self, windows: Windows, c: Conclusion) -> float:
        """By how much to cut the variance; 1 to stop."""
        options = windows.system.options
        tired = not options.max_time and windows.effort > STUCK_EFFORT
        if not (c.levels and math.isfinite(c.error)) or c.overlap < LEAST_OVERLAP:
            return 1.0
        if not c.is_mixed:
            return 1.0 if tired else 2.0
        if windows.seeks_minimum and not (c.is_relaxed and c.is_whole):  # and β cannot change
            return 1.0
        second = windows.setting.evidence.sees_well and c.gap > windows.screen.ceiling
        if c.lasting > 2 * c.errors["statistical"] or (second and windows.effort > HOPELESS_EFFORT / 4):
            return 1.0
        if not c.is_resolved:
            lost = not windows.seeks_minimum and (
                c.is_ambiguous or c.relative_error > 2 * MAX_RELATIVE_ERROR > c.tunnelling
            )
            return 1.0 if tired or (lost and not options.max_time and windows.effort > HOPELESS_EFFORT) else 2.0
        self.looks += c.relative_error <= options.rtol
        if 0 < self.looks <= 2 and any(c.doubts()) and c.is_relaxed:
            return 2.0
        return lengthening(c.relative_error, self.foreseen, c.lasting / c.gap, options.rtol, most=2)


def _end(windows: Windows, for_good: bool = False) -> Stage | None:
    windows.closed_at = 0.0 if for_good else windows.system.options.rtol
    return None


def _mended(windows: Windows, ensemble: Ensemble) -> bool:
    """Close the ladders that do not matter, or move windows that overlap poorly. Both start the sums again."""
    if not len(ensemble.pairs):
        return False
    elements, name = windows.elements(ensemble), _name(ensemble, "ladders")
    if ensemble.ladders.made == 4 * FIRST_BIN and elements.levels and not windows.seeks_minimum:
        needed = elements.needed_ladders(0.1 * min(windows.system.options.rtol, 0.01))
        if len(needed) < len(ensemble.pairs):
            if chains := elements.sampler.kept(needed, windows.chains.pop(name)):
                windows.chains[name] = chains
            return bool(chains)
    if poor := bool(elements.overlaps.min() < 2 * LEAST_OVERLAP and ensemble.retunings < MOST_RETUNINGS):
        ensemble.tunings, ensemble.retunings, ensemble.ladders = 2, ensemble.retunings + 1, Series()
    return poor


def _plan(windows: Windows, c: Conclusion, factor: float) -> float:
    """Lengthen the series so as to cut the variance by that factor at the least cost. Gives the cut to expect."""
    rows = [
        (
            getattr(own, name),
            variance + 1e-300,
            windows.paths.effort(own.beta) * windows.chains[_name(own, name)].packing.chains,
        )
        for own, name, variance in c.reading.variances()
    ]
    series, (variances, costs) = [row[0] for row in rows], np.array([row[1:] for row in rows]).T
    made = np.array([own.made for own in series])
    best = np.sqrt(variances * made / costs) * np.sqrt(variances * made * costs).sum() * factor / variances.sum()
    wanted = np.minimum(best, 2 * made) if c.is_mixed and not c.is_ambiguous else 2 * made
    wanted[np.argmax(best / made)] += 1
    for own, records in zip(series, np.minimum(wanted, 2 * made), strict=True):
        own.plan(records)
    return float(variances.sum() / (variances * made / [own.planned for own in series]).sum())


def _change_of_beta(windows: Windows, c: Conclusion) -> float:
    """2 if the gap still changes with β; ½ if screening underrated the overlap, and the paths are too long."""
    if windows.halved or not c.is_mixed:
        return 1
    # The ground state's share of the upper basin's paths grows as exp(β·gap). Slow to find it, they raise the gap.
    is_swamped = (
        c.shared > MOST_SHARED if c.tunnelling else c.shared > 0.5 and c.reading.change > c.reading.change_error
    )
    if not windows.earlier and c.short.levels and (not c.is_whole or is_swamped):
        return 0.5
    # Longer paths must leave the first level a state of its own.
    own = (1 - c.shared**2) * math.exp(-c.gap * c.beta) if c.holds_all(c.long) else 0.0
    has_room = own > 0.2 * (own + c.shared**2) * (1 + 3 * c.tunnelling * c.shared**2)
    # Off resonance, the noise of ε can hide a change that is plain in t.
    allowed, reading = windows.system.options.rtol * c.gap, c.reading
    changes = (c.seeks_minimum and not c.is_relaxed) or any(
        weight * reading.least_remainder(name) > allowed / 2 and weight * reading.projection(name) > MOST_LEFT * allowed
        for name, weight in (("gap", 1), ("tunnelling", 2 * c.tunnelling))
    )
    return 2 if has_room and changes and windows.paths.cuts(2 * c.beta) <= 2 * MOST_CUTS else 1


def _replace(windows: Windows, step: float) -> None:
    """One of the two values of β stays."""
    (short, long), windows.halved = windows.ensembles, step < 1
    windows.earlier = deepcopy(windows.ensembles) if step > 1 else []
    dropped, kept = (short, long) if step > 1 else (long, short)
    for series in ("pinned", "ladders"):
        windows.chains.pop(_name(dropped, series), None)
    windows.ensembles = sorted([kept, windows.ensemble_at(step * kept.beta)], key=lambda own: own.beta)


def _is_excluded(windows: Windows, c: Conclusion) -> bool:
    """Whether this level lies clearly above what the correlators will find."""
    floor = c.gap - 3 * c.error - abs(c.reading.change)
    return not windows.seeks_minimum and c.is_mixed and floor > 1.1 * windows.screen.ceiling


def _has_low_basins(windows: Windows) -> bool:
    """Whether any could hold a level below the one that the correlators see."""
    basins, left = windows.screened.basins, windows.setting.evidence.sees_well
    low = (basins.levels - 3 * basins.errors < MARGIN * windows.screen.ceiling) & ~(left & (basins.visits > RARE))
    split = basins.is_split(windows.system) and not left and (np.tanh(basins.trials[0]) ** 2).sum() <= MOST_WINDOWS
    return bool(split or low[1 : windows.screened.coupled].any())
