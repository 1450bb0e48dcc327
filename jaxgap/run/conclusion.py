"""What a point's measurements say so far, and whether to believe it."""

import math
from dataclasses import dataclass
from functools import cached_property

from jaxgap.analysis.levels import Level, Spectrum
from jaxgap.analysis.mixing import Mixing
from jaxgap.analysis.samples import Samples
from jaxgap.run.point import Point

LEAST_BETA_GAP = 6.0
MAX_RHAT = 1.25  # halves of about four correlation times
MAX_DISAGREEMENT = 4.5
LEAST_SAMPLES = 100
MAX_RELATIVE_ERROR = 0.15  # beyond it the fit is not linear in its data, and its error bar not Gaussian
LEAST_PROBABILITY = 1e-3
LEAST_WEIGHT = 0.02
FLAT = 0.5  # C(β/2)/C(τ₁) of a level with βΔ = 2.6
RESOLVED = 0.1


@dataclass(frozen=True)
class Circumstances:
    beta: float
    grid: int
    chains: int
    sweeps: int
    interval: float
    failure: str
    burn_in_rhat: float
    surveyed: float
    replaced: int


def lowest_level(spectrum: Spectrum) -> tuple[int, Level | None, bool]:
    """The lowest level and its index, and whether some combination hints at a lower one.

    A level that all operators reach weakly need not come first: then it shows in a tail.
    """
    index, level, hinted = 0, spectrum.level(0) if len(spectrum.vectors) else None, False
    for other in range(len(spectrum.vectors)):
        if level and spectrum.decays_slower(other, level):
            rival = spectrum.level(other)
            if rival and rival.gap + 2 * rival.error < level.gap:
                index, level = other, rival
            else:
                hinted = True
    return index, level, hinted


class Conclusion:
    """Doubts are reasons not to trust the result. Some pass with more sampling, and some never do."""

    def __init__(self, point: Point, circumstances: Circumstances) -> None:
        self.point, self.circumstances = point, circumstances
        self.samples: Samples | None = None
        self.spectrum: Spectrum | None = None
        self.level: Level | None = None
        self.mixing = Mixing(circumstances.burn_in_rhat, math.nan, 0.0)
        self.index, self._hinted, self.leakage = 0, False, 0.0
        if point.stretches and point.stretches.in_use >= 2 and point.choice and point.scouted:
            self.samples = point.stretches.samples(circumstances.beta, circumstances.grid, point.choice.odd)
            self.spectrum = Spectrum(self.samples, point.scouted.gap_bound)
            self.mixing, self.leakage = self.samples.mixing(), point.choice.close_leakage
            self.index, self.level, self._hinted = lowest_level(self.spectrum)

    @property
    def gap(self) -> float:
        return self.level.gap if self.level else math.nan

    @property
    def error(self) -> float:
        return math.hypot(self.level.error, self.leakage * self.gap) if self.level else math.nan

    @property
    def relative_error(self) -> float:
        return self.error / self.gap if self.level else math.inf

    @property
    def thermal(self) -> float:
        return self.level.thermal / self.gap if self.level else 0.0

    @property
    def floor(self) -> float:
        """The part of the relative error that more of phase two cannot shrink."""
        return math.hypot(self.leakage, self.thermal)

    @property
    def effective_samples(self) -> float:
        return float(self.samples.counts.sum() * self.samples.chains / (2 * self.mixing.time)) if self.samples else 0.0

    @property
    def weight(self) -> float:
        """The first level's share of C(0). Every operator is normalised to C(0) = 1."""
        return (
            self.level.fit.amplitude * (1 + math.exp(-self.circumstances.beta * self.gap)) if self.level else math.nan
        )

    @cached_property
    def is_flat(self) -> bool:
        if not self.spectrum or not self.samples or not len(self.spectrum.vectors):
            return False
        projected = self.spectrum.projected(self.spectrum.vectors[0])
        values, errors = self.samples.mean(projected), self.samples.error(projected)
        return bool(values[-1] > max(FLAT * values[1], 4 * errors[-1]))

    def next_levels(self) -> list[Level]:
        """Up to two more levels, as long as each is resolved."""
        levels: list[Level] = []
        others = (
            [n for n in range(len(self.spectrum.vectors)) if n != self.index] if self.spectrum and self.level else []
        )
        for index in others[:2]:
            level = self.spectrum.level(index) if self.spectrum else None
            if not level or level.error > RESOLVED * level.gap or level.fit.amplitude < 0.5:
                break
            levels.append(level)
        return sorted(levels, key=lambda level: level.gap)

    @cached_property
    def lasting_doubts(self) -> list[str]:
        return [*self._burn_in_doubts(), *self._temperature_doubts(), *self._reach_doubts()]

    @property
    def doubts(self) -> list[str]:
        # A run that failed outright fails the finer tests too, and they would only distract.
        return self.lasting_doubts + ([] if self.hopeless and self.lasting_doubts else self.passing_doubts)

    @property
    def hopeless(self) -> bool:
        missed = self.gap - 4 * self.error > self.point.basin_gap
        return bool(self.circumstances.failure) or self.is_flat or missed

    @property
    def _outside_bound(self) -> float:
        """The scout's bound on the gap, unless phase two measures the same operators, and far better."""
        point = self.point
        return point.scouted.gap_bound if point.scouted and point.survey is not point.scout else math.inf

    def _basin_is_lower(self) -> bool:
        """Chains that had to be moved out of a basin will not sample it, so it must lie clearly above the gap."""
        gap = 1.3 * self.gap if self.circumstances.replaced else self.gap - 2 * self.error
        return gap > self.point.basin_gap

    def _burn_in_doubts(self) -> list[str]:
        failure, sweeps = self.circumstances.failure, self.circumstances.sweeps
        exchange = "`jaxgap scan --exchange`, from an s where chains mix, lets them cross barriers"
        if failure == "frozen":
            return [
                f"Chains are frozen in different states after {sweeps:,} sweeps, as beyond a first-order transition "
                f"or with a degenerate ground state. Move s towards a stronger field; or {exchange}."
            ]
        if failure == "slow":
            return [
                f"Chains from unlike starts still disagree after {sweeps:,} sweeps "
                f"(split-R̂ {self.circumstances.burn_in_rhat:.2f}). A large --max-time lets burn-in go on; "
                f"or {exchange}."
            ]
        return []

    def _temperature_doubts(self) -> list[str]:
        beta, options, scouted = self.circumstances.beta, self.point.target.options, self.point.scouted
        if not self.samples or not scouted:
            return []
        symmetric = self.point.target.symmetric and options.sector == "any"
        if self.is_flat and (self.circumstances.failure or not options.beta):
            return [
                f"The ground state is degenerate or nearly so: the gap is below about {3 / beta:.2g}, "
                "or chains cannot cross between its basins. Add a term that picks one solution"
                + (", use --sector even" if symmetric else "")
                + ", or give a larger --beta."
            ]
        if self.is_flat:
            return [
                f"C(τ) is flat: β = {beta:g} is too low for the gap, which is below about {3 / beta:.2g} and may be "
                f"zero. Use --beta {10 / min(max(scouted.gap_bound, 0.3 / beta), 3 / beta):.3g} or more, "
                "or leave β out."
            ]
        gap = min(self.gap, 1.2 * self._outside_bound) if self.relative_error < 0.3 else 1.2 * scouted.gap_bound
        if beta * gap < LEAST_BETA_GAP and not self.circumstances.failure:
            return [
                f"β·gap is {beta * gap:.1f}, under {LEAST_BETA_GAP:g}, so excited states are populated. "
                f"Use --beta {11 / max(gap, 0.3 / beta):.3g}, or leave β out."
            ]
        if options.sector == "even" and beta * scouted.lowest_bound < LEAST_BETA_GAP:
            remedy = (
                f"Use --beta {11 / scouted.lowest_bound:.3g}"
                if beta * scouted.lowest_bound > 2
                else "Use a stronger field"
            )
            return [
                f"The lowest odd level lies within {max(scouted.lowest_bound, 2 / beta):.2g} of the ground state, and "
                f"β = {beta:g} does not freeze it out, so its transitions can pass for the gap. {remedy}."
            ]
        return []

    def _reach_doubts(self) -> list[str]:
        target = self.point.target
        fixed = [label for label, field in zip(target.hamiltonian.labels, target.fields, strict=True) if not field]
        if not fixed:
            return []
        return [
            f"Spin {fixed[0]!r}{f' and {len(fixed) - 1} more' if fixed[1:] else ''} has no transverse field, so its σᶻ "
            "is conserved, and no correlation reaches a level in which it differs: the true gap may be lower. "
            "Give it a small field, or fix its value in the model."
        ]

    @cached_property
    def passing_doubts(self) -> list[str]:
        longer = "Run longer, with a larger --max-time"
        better = "" if self.point.survey is self.point.scout else ", or use --operators auto"
        if not self.samples or not self.point.scouted:
            return [f"The time ran out before C(τ) was measured. {longer}."]
        doubts, mixing = [], self.mixing
        if mixing.rhat > MAX_RHAT or mixing.disagreement > MAX_DISAGREEMENT:
            doubts.append(
                f"Chains disagree (split-R̂ {mixing.rhat:.2f}; {mixing.disagreement:.1f}σ between unlike starts). "
                f"{longer}."
            )
        elif self.effective_samples < LEAST_SAMPLES:
            doubts.append(f"{self.effective_samples:.0f} independent samples cannot give an error bar. {longer}.")
        if not self.level or self.relative_error > MAX_RELATIVE_ERROR:
            lower = ", or a lower β" if self.circumstances.beta * self.point.scouted.gap_bound > 500 else ""
            return [*doubts, f"The signal is lost in noise before one level is left. {longer}{better}{lower}."]
        if self.level.fit.probability < LEAST_PROBABILITY:
            doubts.append(
                f"No window fits C(τ) well (p = {self.level.fit.probability:.1g}). {longer}{better}, or raise β."
            )
        # The scout's bound has an error of about √(2/samples); allow three of them.
        bound = self._outside_bound * (1 + 3 * math.sqrt(2 / max(self.circumstances.surveyed, 1)))
        if self.gap - 3 * self.error > bound:
            doubts.append(
                f"The fitted level is not the lowest: χ/η of σᶻ products puts the gap below {bound:.3g}. "
                f"{longer}{better}."
            )
        elif self._basin_is_lower():
            doubts.append(
                f"The fitted level may not be the lowest: some chains lingered in a basin at most "
                f"{self.point.basin_gap:.3g} above the ground state, which the operators hardly reach. "
                "Move s towards the minimum gap, or add operators that tell the basins apart."
            )
        elif self._hinted or self.weight < LEAST_WEIGHT:
            doubts.append(
                f"A lower level may hide under the fitted one, which the operators reach poorly. {longer}{better}."
            )
        return doubts
