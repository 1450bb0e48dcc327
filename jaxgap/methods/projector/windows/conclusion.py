"""The gap at the larger β, what its change from the smaller says of higher levels, and where it is doubted."""

import math
from collections.abc import Iterator

import numpy as np

from jaxgap.methods.method import MAX_RELATIVE_ERROR
from jaxgap.methods.projector.windows.elements import Elements
from jaxgap.methods.projector.windows.ensemble import Ensemble
from jaxgap.methods.projector.windows.state import Windows
from jaxgap.methods.projector.windows.two_levels import TwoLevels
from jaxgap.results.doubts import LONGER, Code, Doubt

BY_ENERGY, BY_FLUX = range(2)
LEAST_LEFT = 0.35  # of the change from β/2: a level too faint to show in the relaxation may be slower than the rest
LEAST_RELAXED = 2.5  # β·δ, below which one state does not describe a basin
LEAST_OVERLAP = 0.05
MAX_SCATTER = 9.0  # of the variance between four replicas over that of their bins: once in a thousand by chance
CLEAR, MAX_DISAGREEMENT = 3.0, 4.5  # errors
ROUGHEST = 0.25
ROUNDING = 2e-7  # of the diagonal energy, which the device sums in float32


def _fading(estimator: int, folds: float) -> float:
    """By what factor the part of a level δ above a basin's own falls from β/2 to β, with `folds` = βδ.

    It is exp(−δτ). For the energies τ is the whole path, and for the flux it runs from 3/8 to 5/8 of it.
    """
    folds = float(np.clip(folds, 1e-6, 50))
    return math.exp(folds / 4) / math.cosh(folds / 16) if estimator == BY_FLUX else math.exp(folds / 2)


class Reading:
    """By one of the two estimators."""

    def __init__(self, short: Elements, long: Elements, estimator: int, slowest: float) -> None:
        self.estimator, self.long, self.short = estimator, long, short
        self.values, self.errors = long.figures(estimator)
        self._before, self._before_errors = short.figures(estimator)
        most = min(1 / (_fading(estimator, slowest * long.beta) - 1), 1)
        self.left = max(most, LEAST_LEFT)
        self.change, self.change_error = self._change("gap")
        # A product state has too thin a tail towards the other basin, so t rises with β. Between none and `most` of
        # its rise is still to come, and half of that is added.
        gap, before = self.values.gap, self._before.gap
        is_known = gap > 0 and before > 0
        self.added = most / 2 * min(2 * self.values.tunnelling / gap, 1) ** 2 if is_known else 0.0
        self.gap = float(gap * (gap / before) ** self.added if is_known else gap)
        self.noise = math.hypot((1 + self.added) * self.errors.gap, self.added * self._before_errors.gap)

    def _left(self, name: str) -> float:
        return self.left - self.added * (name in ("gap", "tunnelling"))

    def _change(self, name: str) -> tuple[float, float]:
        long, short, *errors = (
            getattr(own, name) for own in (self.values, self._before, self.errors, self._before_errors)
        )
        return long - short, math.hypot(*errors)

    def projection(self, name: str = "gap") -> float:
        """What higher levels may still add at β. No change is known to be less than its noise."""
        change, error = self._change(name)
        return self._left(name) * max(abs(change), error)

    def error(self, name: str = "gap") -> float:
        return math.hypot(self.noise if name == "gap" else getattr(self.errors, name), self.projection(name))

    def remainder(self, name: str = "gap") -> float:
        """The part of the projection error that only a larger β removes."""
        change, error = self._change(name)
        return self.projection(name) * (abs(change) > CLEAR * error)

    def least_remainder(self, name: str = "gap") -> float:
        """What will stay of the projection error, however long these paths are sampled."""
        change, error = self._change(name)
        return self._left(name) * max(abs(change) - 2 * error, 0)

    def variances(self) -> Iterator[tuple[Ensemble, str, float]]:
        """What each series adds to the square of the error."""
        for elements, weight in ((self.long, 1 + self.added), (self.short, self.added)):
            share = weight**2 + self._left("gap") ** 2
            for name, variances in elements.variances.items():
                yield elements.ensemble, name, share * float(variances[self.estimator, 0])


class Conclusion:
    def __init__(self, windows: Windows, ensembles: list[Ensemble]) -> None:
        self.screened, self.system, self.seeks_minimum = windows.screened, windows.system, windows.seeks_minimum
        self.short, self.long = short, long = [windows.elements(ensemble) for ensemble in ensembles]
        self.beta, self.levels = long.beta, long.levels
        slowest = self._next_level()
        self._readings = [Reading(short, long, estimator, slowest) for estimator in (BY_ENERGY, BY_FLUX)]
        flux = self._readings[BY_FLUX]
        self.reading = reading = flux if flux.values.gap * self.beta < 1 else min(self._readings, key=self._rank)
        values, errors, hamiltonian = reading.values, reading.errors, self.system.hamiltonian
        self._model = self.levels.by(reading.estimator) if self.levels else TwoLevels(0, 0, 0, 0)
        self.gap, self.shift = reading.gap, float(values.shift)
        self.tunnelling = bool(self.seeks_minimum or 2 * values.tunnelling > values.detuning)
        self.are_mirrors = bool(self.levels and self.levels.odd and self.tunnelling)
        # The jackknife is linear, and misses the noise of a detuning that happens to be near zero.
        noise = math.hypot(
            errors.detuning, ROUNDING * abs(values.ground - hamiltonian.problem_scale * hamiltonian.offset)
        )
        curving = 0.0 if self.seeks_minimum or self.are_mirrors else min(noise, noise**2 / max(self.gap, 1e-300))
        self.errors = {
            "statistical": math.hypot(reading.noise, curving),
            "projection": reading.projection(),
            "other levels": self._left_out(),
            "shift in s": self.gap * self._model.bending(self.shift),
        }
        self.error = math.hypot(*self.errors.values())
        self.relative_error = self.error / self.gap if self.gap > 0 and self.error >= 0 else math.inf
        self.lasting = math.hypot(reading.remainder(), self.errors["other levels"])

    def _next_level(self) -> float:
        """δ: how far above the two levels the next may lie.

        A level in another basin mixes with whatever lies just above it, also with a basin that its paths pass into.
        """
        screened, two = self.screened, self.levels and self.levels.by_energy
        least = min(screened.slowest, screened.lowest_left_out(0))
        if two and not self.seeks_minimum and abs(two.detuning) > 2 * two.tunnelling:
            least = min(least, screened.basins.levels[screened.coupled :].min(initial=screened.relaxation[0]) - two.gap)
        return max(float(least), 0)

    @staticmethod
    def _rank(reading: Reading) -> float:
        """By the noise alone, since the smaller of two changes with β would be too small.

        Below β·gap = 1 the flux is the sharper, and a choice would only pick the luckier error.
        """
        noise = math.hypot(reading.errors.gap, reading.left * reading.change_error, reading.remainder())
        return noise / reading.values.gap if reading.values.gap > 0 and noise >= 0 else math.inf

    def _left_out(self) -> float:
        """What basins without a ladder could change: by tunnelling, or by lying lower than their rough energies."""
        if self.are_mirrors:
            return 0.0
        return math.hypot(self.screened.pulled, max(self.gap - self.screened.lowest_left_out(2), 0))

    @property
    def slope_error(self) -> float:
        """The basins' states are those of this s, so what is left of higher levels enters the slope to first order."""
        share = math.hypot(self.lasting / max(self.gap, 1e-300), math.exp(-3 / 8 * self.beta * self.screened.slowest))
        return math.hypot(self.reading.error("slope"), share * self.reading.values.slope)

    @property
    def matrix_element(self) -> tuple[float, float]:
        """With its error, which like the slope's has what is left of higher levels to first order."""
        if self.levels and self.levels.odd:
            return 0.0, 0.0
        value, share = float(self.reading.values.element), math.exp(-3 / 8 * self.beta * self.screened.slowest)
        return value, math.hypot(
            self.reading.error("element"), value * share, value * self.lasting / max(self.gap, 1e-300)
        )

    @property
    def shared(self) -> float:
        """The overlap of the two states that make the gap."""
        overlap, count = self.long.matrices.overlap, len(self.long.ensemble.trials)
        if not self.levels or self.are_mirrors or count == 1:
            return float(overlap[0, count % len(overlap)])
        return float(overlap[0, 1 + self.levels.weights[:, 1:].sum(axis=0).argmax()])

    @property
    def is_far_off(self) -> bool:
        """Whether the minimum that is sought lies clearly too far from this s, or out of sight."""
        if not (self.seeks_minimum and self.levels):
            return False
        values, errors = self.reading.values, self.reading.errors
        if self._model.is_beyond_reach():
            return bool(
                abs(values.slope) > errors.slope
                and math.hypot(values.detuning, 2 * values.tunnelling) > 2 * errors.detuning
            )
        return abs(self.shift) - 1.5 * errors.shift > self._model.straight(self.system.options.rtol)

    @property
    def is_relaxed(self) -> bool:
        """Whether the paths are long enough for the levels within the basins to have died out."""
        return self.screened.slowest * self.beta > LEAST_RELAXED

    def holds_all(self, elements: Elements) -> bool:
        alike = self.screened.basins.mirrored[: self.screened.coupled] > 0.5
        return bool(elements.levels and elements.levels.dropped <= self.system.symmetric * alike.sum())

    @property
    def is_whole(self) -> bool:
        """Whether no low basin was dropped for being too like the others, with its level.

        One that fades from β/2 to β lies above a gap that hardly does.
        """
        has_faded = bool(self.seeks_minimum and self.levels and self.gap * self.beta < 2 and self.holds_all(self.short))
        return self.holds_all(self.long) or has_faded

    @property
    def overlap(self) -> float:
        """The least between neighbouring windows."""
        return float(self.long.overlaps.min(initial=1))

    @property
    def is_mixed(self) -> bool:
        return self.overlap >= LEAST_OVERLAP and not self.long.disagreement(self.reading.estimator) > MAX_SCATTER

    @property
    def is_ambiguous(self) -> bool:
        """Whether another basin may hold the ground state, and so the tunnelling that matters."""
        # A third level fades into the noise of longer paths. At a crossing the shorter ones may vouch for it.
        seen = [own for own in (self.long, self.short)[: 1 + self.seeks_minimum] if self.holds_all(own)] or [self.long]
        figures = (own.figures(self.reading.estimator) for own in seen)
        near = all(values.following < 3 * errors.following for values, errors in figures)
        return bool(self.tunnelling and (near or self.screened.lowest_left_out(3) < 0))

    @property
    def is_resolved(self) -> bool:
        """Tunnelling is a positive factor, and so never lost in its noise: a rough value stands if it was asked for."""
        asked = min(self.system.options.rtol, ROUGHEST) * self.tunnelling
        return self.relative_error <= max(MAX_RELATIVE_ERROR, asked) and not self.is_ambiguous

    @property
    def conflict(self) -> float:
        """How far apart the two estimators are, in errors."""
        energy, flux = self._readings
        return abs(energy.gap - flux.gap) / (math.hypot(energy.error(), flux.error()) + 1e-300)

    @property
    def upper_limit(self) -> float:
        """Three errors up, for a gap that is not resolved."""
        known = self.is_mixed and math.isfinite(self.error) and not self.is_resolved and not self.is_ambiguous
        return max(self.gap, 0) + 3 * self.error if known and self.error > 0 else math.nan

    @property
    def is_below_own_basin(self) -> bool:
        """Whether the ground state's own basin was seen to relax much faster than this gap."""
        least, top = self.screened.relaxation[0], max(self.gap, 0) + 2 * self.error
        beta = self.screened.beta
        return self.is_whole and least > 2 * top and (least * beta > 5 or top * beta < 0.3)

    def doubts(self) -> Iterator[Doubt]:
        if self.overlap < LEAST_OVERLAP:
            message = f"Two windows between the basins overlap by only {self.overlap:.2g}, so they cannot be joined"
            yield Doubt(Code.POOR_OVERLAP, message, "Try another seed")
        elif not self.is_mixed:
            message = "Independent ladders of windows disagree, as if they held different instantons"
            yield Doubt(Code.CHAINS_DISAGREE, message, LONGER)
        elif self.conflict > MAX_DISAGREEMENT and self.reading.estimator == BY_FLUX:
            message = f"The basins' projectors and the energies of paths give gaps {self.conflict:.1f}σ apart"
            yield Doubt(Code.PROJECTORS_DISAGREE, message, LONGER)
        elif self.reading.remainder() > MAX_RELATIVE_ERROR * self.gap:
            gap = self.reading.values.gap
            message = (
                f"The gap is {gap - self.reading.change:.3g} at β = {self.beta / 2:.3g} but {gap:.3g} at "
                f"β = {self.beta:.3g}, so other levels lie close"
            )
            yield Doubt(Code.BETAS_DISAGREE, message, "Move s towards a stronger field")
        elif self.seeks_minimum and not self.is_relaxed:
            message = f"A basin has not relaxed within β = {self.beta:.3g}, so its lowest state may tunnel otherwise"
            yield Doubt(Code.UNRELAXED, message, "Scan a grid of s around it, with --exchange")
        elif self.seeks_minimum and not self.is_whole:
            message = f"Paths of β = {self.beta:.3g} merge two of the lowest basins, and so lose the level between them"
            yield Doubt(Code.UNRESOLVED, message, "Scan a grid of s around it, with --exchange")
        elif not self.is_resolved and self.tunnelling and not self.is_ambiguous and self.relative_error < 0.5:
            message = f"The tunnelling is known only to {self.relative_error:.0%}, too roughly for an error bar"
            yield Doubt(Code.UNRESOLVED, message, LONGER)
        elif not self.is_resolved:
            limit = f"below {self.upper_limit:.2g}" if math.isfinite(self.upper_limit) else "not known"
            message = f"The lowest basins are degenerate or nearly so: the gap is too small to resolve, and is {limit}"
            yield Doubt(Code.UNRESOLVED, message, f"{LONGER}; or add a term that picks one basin")


def best_conclusion(windows: Windows) -> Conclusion | None:
    """Until longer paths have reached rtol, or caught up with those that they replaced, the earlier result stands."""
    pairs = (pair for pair in (windows.ensembles, windows.earlier) if pair and all(own.is_ready for own in pair))
    found = [c for c in (Conclusion(windows, pair) for pair in pairs) if c.levels]
    if found and found[0].is_far_off:  # which ends the run, and must send the search on
        return found[0]
    rtol = windows.system.options.rtol
    return min(found, key=lambda c: (not c.is_mixed, any(c.doubts()), max(c.relative_error, rtol)), default=None)
