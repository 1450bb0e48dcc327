"""The method's estimate, and where it is doubted."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from jaxgap.methods.correlator.conclusion import Conclusion
from jaxgap.methods.correlator.higher_levels import Outside, ladder_doubts
from jaxgap.methods.correlator.reporting import details
from jaxgap.methods.method import MAX_RELATIVE_ERROR, Estimate
from jaxgap.results.doubts import LONGER, Code, Doubt
from jaxgap.stats.correlator import LEAST_PROBABILITY
from jaxgap.stats.levels import Level
from jaxgap.stats.modes import gap_from_ratio

LEAST_BETA_GAP = 6.0
MAX_RHAT = 1.25  # halves of about four correlation times
MAX_DISAGREEMENT = 4.5
LEAST_SAMPLES = 100
LEAST_WEIGHT = 0.02
CLEAN_WEIGHT, CROWDED = 0.96, 0.3
EARLIER_NOISE = 1.5  # on a bound from a short round of burn-in


@dataclass(frozen=True)
class CorrelatorEstimate(Estimate):
    lasting: list[Doubt]  # that no more sampling removes
    passing: list[Doubt]  # that it may
    hopeless: bool  # the run has failed outright
    is_fitted: bool
    beta: float
    least: float  # that a level which the chains see can be, by the pilot run
    most: float  # and that the gap can be
    levels: tuple[tuple[float, float], ...] = ()  # up to a higher one that is sought, each with its error
    besides: "Callable[[Outside, int], CorrelatorEstimate] | None" = None  # of a rank among all levels but one
    suffices: bool = False  # a review knows the gap without more of these samples

    def doubted(self, lasting: list[Doubt], passing: list[Doubt]) -> "CorrelatorEstimate":
        """With more doubts. A run that failed outright fails the finer tests too, and they would only distract."""
        lasting, passing = self.lasting + lasting, self.passing + passing
        doubts = lasting + ([] if self.hopeless and lasting else passing)
        return replace(self, lasting=lasting, passing=passing, doubts=doubts)


def estimate_of(c: Conclusion, chains: int = 0, interval: float = 0.0) -> CorrelatorEstimate:
    """`chains` and their sweeps between measurements serve only the details."""
    system, level, beta = c.replica.system, c.level, c.conditions.beta
    lasting = [*_burn_in_doubts(c), *_temperature_doubts(c), *system.reach_doubts(c.samples, c.first_gap)]
    hopeless = bool(c.conditions.failure) or c.is_flat or c.first_gap - 4 * c.error > _lingering_gap(c)
    if reason := system.degeneracy:
        message = f"The ground state is degenerate, so the gap is 0: {reason}"
        lasting, hopeless = [Doubt(Code.DEGENERATE, message, "No run can change that")], True
    errors = {"statistical": c.error}
    if level:
        errors = {"statistical": level.statistical, "higher levels": level.systematic, "leakage": c.leakage * c.gap}
    limit = "many close levels limit it. Give fewer, better operators, such as momentum modes"
    if c.thermal > c.leakage:
        limit = f"excited states limit it at this β. Use --beta {1.4 * beta:.3g}"
    is_fitted = c.is_rough_fit and not c.conditions.failure and not c.is_flat
    limit, fields = "" if hopeless else limit, partial(details, c, chains, interval)
    remarks = [*system.remarks(c.samples, c.gap), *_crowding_remarks(c)]
    least, most = _least_level(c), _pilots_bound(c)
    estimate = CorrelatorEstimate(
        c.gap, errors, [], remarks, limit, fields, [], [], hopeless, is_fitted, beta, least, most
    )
    if system.options.level > 1:
        besides = partial(_estimate_besides, c, chains, interval)
        estimate = replace(estimate, levels=tuple((own.gap, c.error_of(own)) for own in c.ladder), besides=besides)
    return estimate.doubted(lasting, [*_passing_doubts(c)])


def _estimate_besides(c: Conclusion, chains: int, interval: float, outside: Outside, rank: int) -> CorrelatorEstimate:
    return estimate_of(c.besides(outside, rank), chains, interval)


def _crowding_remarks(c: Conclusion) -> Iterator[str]:
    """No fit can part two close levels that one operator mixes. Weight seen on those just above is the only sign."""
    if not (c.level and c.relative_error <= MAX_RELATIVE_ERROR and c.weight < CLEAN_WEIGHT):
        return
    fit = c.level.fit
    if fit.amplitudes[1:] @ np.exp(-((fit.energies[1:] / (2 * c.gap)) ** 2)) > CROWDED * c.relative_error * c.weight:
        yield (
            f"The operator has only {c.weight:.0%} of its weight on this level, and some on levels just above. "
            f"If it mixes in a still closer one, the gap leans high, typically by {(1 - c.weight) / 2:.0%}."
        )


def _least_level(c: Conclusion) -> float:
    piloted, conditions = c.found.piloted, c.conditions
    if not piloted or conditions.failure or not conditions.rhat < MAX_RHAT:
        return 0.0
    # Noise can raise the held-out bound, but only lower this one. 2η/χ itself is never under 2/β.
    in_sample = gap_from_ratio(2 / piloted.bound, conditions.beta) if piloted.bound else math.inf
    # χ/η of good operators overshoots the level that they see by far less than this.
    return 0.6 * min(piloted.gap_bound, in_sample)


def _lingering_gap(c: Conclusion) -> float:
    return math.inf if c.replica.advice.explains_lingering else c.found.lingering_gap


def _pilots_bound(c: Conclusion) -> float:
    """On the gap, with three of its errors, which are about √(2/samples)."""
    if not c.found.piloted:
        return math.inf
    bound = c.found.piloted.gap_bound * (1 + 3 * math.sqrt(2 / max(c.conditions.pilot_samples, 1)))
    return min(bound, EARLIER_NOISE * c.found.earlier_bound)


def _outside_bound(c: Conclusion) -> float:
    """The pilot's bound on the gap, unless phase two measures the same operators, and far better."""
    return c.found.piloted.gap_bound if c.found.piloted and c.replica.search is not c.replica.pilot else math.inf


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
    beta, options, piloted = c.conditions.beta, c.replica.system.options, c.found.piloted
    if not c.samples or not piloted:
        return
    gap = min(c.first_gap, 1.2 * _outside_bound(c)) if c.is_rough_fit else 1.2 * piloted.gap_bound
    if c.is_flat and (c.conditions.failure or not options.beta):
        sector = ", use --sector even" if c.replica.system.symmetric and options.sector == "any" else ""
        message = (
            f"The ground state is degenerate or nearly so: the gap is below about {3 / beta:.2g}, "
            "or chains cannot cross between its basins"
        )
        yield Doubt(Code.DEGENERATE, message, f"Add a term that picks one solution{sector}, or give a larger --beta")
    elif c.is_flat:
        message = f"C(τ) is flat: β = {beta:g} is too low for the gap, which is below about {3 / beta:.2g}"
        better = 10 / min(max(piloted.gap_bound, 0.3 / beta), 3 / beta)
        yield Doubt(Code.FLAT, f"{message} and may be zero", f"Use --beta {better:.3g} or more, or leave β out")
    elif beta * gap < (least := LEAST_BETA_GAP * c.replica.system.coldness) and not c.conditions.failure:
        message = f"β·gap is {beta * gap:.1f}, under {least:g}, so excited states are populated"
        yield Doubt(
            Code.LOW_BETA,
            message,
            f"Use --beta {11 * c.replica.system.coldness / max(gap, 0.3 / beta):.3g}, or leave β out",
        )
    elif options.sector == "even" and beta * (odd := piloted.lowest_bound) < LEAST_BETA_GAP:
        message = (
            f"The lowest odd level lies within {max(odd, 2 / beta):.2g} of the ground state, and "
            f"β = {beta:g} does not freeze it out, so its transitions can pass for the gap"
        )
        yield Doubt(Code.ODD_LEVEL, message, f"Use --beta {11 / odd:.3g}" if beta * odd > 2 else "Use a stronger field")


def _is_below(level: Level, c: Conclusion) -> bool:
    return level.gap < c.gap - 3 * math.hypot(level.error, c.error)


def _passing_doubts(c: Conclusion) -> Iterator[Doubt]:
    better = LONGER + ("" if c.replica.search is c.replica.pilot else ", or use --operators auto")
    if not c.samples or not c.found.piloted:
        yield Doubt(Code.OUT_OF_TIME, "The time ran out before C(τ) was measured", LONGER)
        return
    if c.mixing.rhat > MAX_RHAT or c.mixing.disagreement > MAX_DISAGREEMENT:
        message = f"Chains disagree (split-R̂ {c.mixing.rhat:.2f}; {c.mixing.disagreement:.1f}σ between unlike starts)"
        yield Doubt(Code.CHAINS_DISAGREE, message, LONGER)
    elif c.effective_samples < LEAST_SAMPLES:
        yield Doubt(Code.FEW_SAMPLES, f"{c.effective_samples:.0f} independent samples cannot give an error bar", LONGER)
    if not c.level or c.relative_error > MAX_RELATIVE_ERROR:
        lower = ", or a lower β" if c.conditions.beta * c.found.piloted.gap_bound > 500 else ""
        yield Doubt(Code.NO_SIGNAL, "The signal is lost in noise before one level is left", better + lower)
        return
    if (probability := c.level.fit.probability) < LEAST_PROBABILITY:
        yield Doubt(Code.POOR_FIT, f"No sum of levels fits C(τ) well (p = {probability:.1g})", f"{better}, or raise β")
    yield from ladder_doubts(c.replica.system, c.ladder)
    if c.first_gap - 3 * c.error > (bound := _pilots_bound(c)):
        message = f"The fitted level is not the lowest: χ/η of σᶻ products puts the gap below {bound:.3g}"
        yield Doubt(Code.ABOVE_BOUND, message, better)
    elif c.first_gap - 2 * c.error > _lingering_gap(c):
        message = (
            f"The fitted level may not be the lowest: some chains lingered in a basin at most "
            f"{c.found.lingering_gap:.3g} above the ground state, which the operators hardly reach"
        )
        remedy = "Move s towards the minimum gap, or add operators that tell the basins apart"
        yield Doubt(Code.ABOVE_BASIN, message, remedy)
    elif c.hinted or c.weight < LEAST_WEIGHT or any(_is_below(level, c) for level in c.next_levels):
        message = "A lower level may hide under the fitted one, which the operators reach poorly"
        yield Doubt(Code.HIDDEN_LEVEL, message, better)
