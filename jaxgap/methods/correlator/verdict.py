"""Where a result is doubted."""

import math
from collections.abc import Iterator

import numpy as np

from jaxgap.methods.correlator.conclusion import MAX_RELATIVE_ERROR, Conclusion
from jaxgap.methods.projector.candidates.search import RARE
from jaxgap.methods.projector.overlap.conclusion import FarConclusion, best_conclusion
from jaxgap.results.doubts import LONGER, Code, Doubt
from jaxgap.stats.correlator import LEAST_PROBABILITY
from jaxgap.stats.levels import Level
from jaxgap.stats.modes import gap_from_ratio

LEAST_BETA_GAP = 6.0
MAX_RHAT = 1.25  # halves of about four correlation times
MAX_DISAGREEMENT = 4.5
LEAST_SAMPLES = 100
LEAST_WEIGHT = 0.02
EARLIER_NOISE = 1.5  # on a bound from a short round of burn-in


class Verdict:
    """Reasons not to trust a result: `passing` ones may go with more sampling, and `lasting` ones never do."""

    def __init__(self, conclusion: Conclusion) -> None:
        rung, c = conclusion.rung, conclusion
        self.lasting = [*_burn_in_doubts(c), *_temperature_doubts(c), *rung.system.reach_doubts(c.samples, c.gap)]
        self.far = best_conclusion(rung)
        self.far_is_lower = bool(self.far and _far_is_lower(c, self.far))
        self.lasting += _search_doubts(c, c.gap)
        floor = _basin_floor(c, self.far)
        self.error = _covering_error(c, self.far, floor)
        self.relative_error = self.error / c.gap if c.level else math.inf
        self.passing = [*_passing_doubts(c)]
        if self.error < (c.gap - floor) / 3:
            message = f"The fitted level may not be the lowest: another basin may lie as low as {max(floor, 0):.3g}"
            self.passing.append(Doubt(Code.ABOVE_BASIN, message, LONGER))
        self.hopeless = bool(c.conditions.failure) or c.is_flat or c.gap - 4 * c.error > _lingering_gap(c)
        if reason := rung.system.degeneracy:
            message = f"The ground state is degenerate, so the gap is 0: {reason}"
            self.lasting, self.hopeless = [Doubt(Code.DEGENERATE, message, "No run can change that")], True
        # A run that failed outright fails the finer tests too, and they would only distract.
        self.doubts = self.lasting + ([] if self.hopeless and self.lasting else self.passing)
        if self.far and self.far_is_lower:
            self.doubts = [*self.far.doubts(), *_near_doubts(c, self.far), *_search_doubts(c, self.far.gap)]
            self.doubts += rung.system.reach_doubts(c.samples, self.far.gap)


def settles(c: Conclusion, far: FarConclusion) -> bool:
    """Whether the far level is known to be the first, with no fit to a correlator."""
    scouted, conditions = c.found.scouted, c.conditions
    above = 0.0
    if scouted and not conditions.failure and conditions.rhat < MAX_RHAT:
        # Noise can raise the held-out bound, but only lower this one. 2η/χ itself is never under 2/β.
        in_sample = gap_from_ratio(2 / scouted.bound, conditions.beta)
        # χ/η of good operators overshoots the level that they see by far less than this.
        above = 0.6 * min(scouted.gap_bound, in_sample)
    return c.rung.far.target is not None or far.is_below_near_levels or above > far.gap + 2 * far.error > 0


def _is_fitted(c: Conclusion) -> bool:
    return c.relative_error < 0.3 and not c.conditions.failure and not c.is_flat


def _far_is_lower(c: Conclusion, far: FarConclusion) -> bool:
    """Both routes may have measured one level. Then the sharper stands, since the lower of two is biased."""
    if settles(c, far) or not _is_fitted(c):
        return True
    sharper = far.error < c.error and far.is_relaxed and not any(far.doubts())
    return c.gap - far.gap > (-1 if sharper else 1.5) * math.hypot(c.error, far.error)


def _near_doubts(c: Conclusion, far: FarConclusion) -> Iterator[Doubt]:
    seen = _is_fitted(c) and c.conditions.beta * far.gap > LEAST_BETA_GAP / 2
    if not settles(c, far) and not (seen and far.gap - 3 * far.error < _scouts_bound(c) < math.inf):
        message = "A level within the ground state's own basin may lie lower, for all that the correlators showed"
        yield Doubt(Code.NEAR_LEVELS_UNKNOWN, message, LONGER)


def _search_doubts(c: Conclusion, gap: float) -> Iterator[Doubt]:
    far = c.rung.far
    if far.unseen < gap or (far.weights and far.weights.crowded and far.target is None):
        cause = "annealing did not find its best state again" if far.unseen < gap else "low basins kept turning up"
        message = f"The search for basins was not thorough: {cause}, so a lower one may have been missed"
        yield Doubt(Code.SEARCH_INCOMPLETE, message, "Move s towards a stronger field, or compare several seeds")


def _lingering_gap(c: Conclusion) -> float:
    """The level of a basin in which chains lingered, unless weighing has since done better."""
    return math.inf if c.rung.far.weights else c.found.basin_gap


def _basin_floor(c: Conclusion, far: FarConclusion | None) -> float:
    """How low the level may lie of a basin that the correlators do not see."""
    if not (weights := c.rung.far.weights) or not c.level:
        return math.inf
    # The correlators measure a basin that their chains visit better than any other route does.
    basins, routed = weights.basins, np.arange(len(weights.basins.levels)) < weights.coupled
    unseen = (basins.visits < RARE) & (routed | ~basins.absorbed)
    floors = basins.levels - 2 * basins.errors
    if far and far.is_mixed and far.is_whole:
        floors = np.where(routed, far.gap - 2 * far.error, floors)
    # Chains that keep away from the lowest basin of all have not been in the ground state.
    return float(floors[unseen].min(initial=math.inf))


def _covering_error(c: Conclusion, far: FarConclusion | None, floor: float) -> float:
    """Routes that agree with the fit, but less sharply, may have found a level just below it."""
    covering = (c.gap - floor) / 3
    return covering if far and c.error < covering <= min(far.error, MAX_RELATIVE_ERROR * c.gap) else c.error


def _scouts_bound(c: Conclusion) -> float:
    """On the gap, with three of its errors, which are about √(2/samples)."""
    assert c.found.scouted
    bound = c.found.scouted.gap_bound * (1 + 3 * math.sqrt(2 / max(c.conditions.surveyed, 1)))
    return min(bound, EARLIER_NOISE * c.rung.far.earlier_bound)


def _outside_bound(c: Conclusion) -> float:
    """The scout's bound on the gap, unless phase two measures the same operators, and far better."""
    return c.found.scouted.gap_bound if c.found.scouted and c.rung.search is not c.rung.scout else math.inf


def _burn_in_doubts(c: Conclusion) -> Iterator[Doubt]:
    failure, sweeps = c.conditions.failure, c.conditions.sweeps
    exchange = "`jaxgap scan --exchange`, from an s where chains mix, lets them cross barriers"
    if failure == "frozen":
        message = (
            f"Chains are frozen in different states after {sweeps:,} sweeps, as beyond a first-order transition "
            "or with a degenerate ground state"
        )
        yield Doubt(Code.FROZEN, message, f"Move s towards a stronger field; or {exchange}")
    if failure == "slow":
        message = f"Chains from unlike starts still disagree after {sweeps:,} sweeps (split-R̂ {c.conditions.rhat:.2f})"
        yield Doubt(Code.SLOW_BURN_IN, message, f"A large --max-time lets burn-in go on; or {exchange}")


def _temperature_doubts(c: Conclusion) -> Iterator[Doubt]:
    beta, options, scouted = c.conditions.beta, c.rung.system.options, c.found.scouted
    if not c.samples or not scouted:
        return
    gap = min(c.gap, 1.2 * _outside_bound(c)) if c.relative_error < 0.3 else 1.2 * scouted.gap_bound
    if c.is_flat and (c.conditions.failure or not options.beta):
        sector = ", use --sector even" if c.rung.system.symmetric and options.sector == "any" else ""
        message = (
            f"The ground state is degenerate or nearly so: the gap is below about {3 / beta:.2g}, "
            "or chains cannot cross between its basins"
        )
        yield Doubt(Code.DEGENERATE, message, f"Add a term that picks one solution{sector}, or give a larger --beta")
    elif c.is_flat:
        message = f"C(τ) is flat: β = {beta:g} is too low for the gap, which is below about {3 / beta:.2g}"
        better = 10 / min(max(scouted.gap_bound, 0.3 / beta), 3 / beta)
        yield Doubt(Code.FLAT, f"{message} and may be zero", f"Use --beta {better:.3g} or more, or leave β out")
    elif beta * gap < LEAST_BETA_GAP and not c.conditions.failure:
        message = f"β·gap is {beta * gap:.1f}, under {LEAST_BETA_GAP:g}, so excited states are populated"
        yield Doubt(Code.LOW_BETA, message, f"Use --beta {11 / max(gap, 0.3 / beta):.3g}, or leave β out")
    elif options.sector == "even" and beta * (odd := scouted.lowest_bound) < LEAST_BETA_GAP:
        message = (
            f"The lowest odd level lies within {max(odd, 2 / beta):.2g} of the ground state, and "
            f"β = {beta:g} does not freeze it out, so its transitions can pass for the gap"
        )
        yield Doubt(Code.ODD_LEVEL, message, f"Use --beta {11 / odd:.3g}" if beta * odd > 2 else "Use a stronger field")


def _is_below(level: Level, c: Conclusion) -> bool:
    return level.gap < c.gap - 3 * math.hypot(level.error, c.error)


def _passing_doubts(c: Conclusion) -> Iterator[Doubt]:
    better = LONGER + ("" if c.rung.search is c.rung.scout else ", or use --operators auto")
    if not c.samples or not c.found.scouted:
        yield Doubt(Code.OUT_OF_TIME, "The time ran out before C(τ) was measured", LONGER)
        return
    if c.mixing.rhat > MAX_RHAT or c.mixing.disagreement > MAX_DISAGREEMENT:
        message = f"Chains disagree (split-R̂ {c.mixing.rhat:.2f}; {c.mixing.disagreement:.1f}σ between unlike starts)"
        yield Doubt(Code.CHAINS_DISAGREE, message, LONGER)
    elif c.effective_samples < LEAST_SAMPLES:
        yield Doubt(Code.FEW_SAMPLES, f"{c.effective_samples:.0f} independent samples cannot give an error bar", LONGER)
    if not c.level or c.relative_error > MAX_RELATIVE_ERROR:
        lower = ", or a lower β" if c.conditions.beta * c.found.scouted.gap_bound > 500 else ""
        yield Doubt(Code.NO_SIGNAL, "The signal is lost in noise before one level is left", better + lower)
        return
    if (probability := c.level.fit.probability) < LEAST_PROBABILITY:
        yield Doubt(Code.POOR_FIT, f"No sum of levels fits C(τ) well (p = {probability:.1g})", f"{better}, or raise β")
    if c.gap - 3 * c.error > (bound := _scouts_bound(c)):
        message = f"The fitted level is not the lowest: χ/η of σᶻ products puts the gap below {bound:.3g}"
        yield Doubt(Code.ABOVE_BOUND, message, better)
    elif c.gap - 2 * c.error > _lingering_gap(c):
        message = (
            f"The fitted level may not be the lowest: some chains lingered in a basin at most "
            f"{c.found.basin_gap:.3g} above the ground state, which the operators hardly reach"
        )
        remedy = "Move s towards the minimum gap, or add operators that tell the basins apart"
        yield Doubt(Code.ABOVE_BASIN, message, remedy)
    elif c.hinted or c.weight < LEAST_WEIGHT or any(_is_below(level, c) for level in c.next_levels):
        message = "A lower level may hide under the fitted one, which the operators reach poorly"
        yield Doubt(Code.HIDDEN_LEVEL, message, better)
