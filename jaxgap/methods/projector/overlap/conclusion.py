"""What the channels between basins say so far."""

import math
from collections.abc import Iterator

import numpy as np

from jaxgap.methods.method import MAX_RELATIVE_ERROR
from jaxgap.methods.projector.overlap import ritz
from jaxgap.methods.projector.overlap.levels import FOLLOWING, GAP, GROUND, SHIFT, SLOPE, RitzLevels
from jaxgap.methods.projector.overlap.projection_error import ProjectionError
from jaxgap.methods.projector.overlap.sampler import OverlapSampler
from jaxgap.methods.projector.overlap.state import Overlaps
from jaxgap.results.doubts import LONGER, Code, Doubt

WIDE = 0.1  # of the largest field: above it the correlators measure a crossing sooner, and assume less
LEAST_TRIPS, LEAST_SAMPLES = 40, 300
MAX_DISAGREEMENT = 4.5
ROUGHEST = 0.25
LEAST_RELAXED = 2.5  # β times the gap within a basin, below which one state does not describe it
FAR_OFF = 1.5  # steps in s
ROUNDING = 2e-7  # of the diagonal energy, which the device sums in float32


def samplers(overlaps: Overlaps, earlier: bool = False) -> list[OverlapSampler]:
    ensembles = overlaps.earlier if earlier else overlaps.ensembles
    return [OverlapSampler(overlaps.paths, overlaps.trials, ensemble) for ensemble in ensembles]


def _sharper(sampler: OverlapSampler, seeking: bool, slowest: float) -> tuple[RitzLevels, float]:
    """From the energies of paths or from the projectors; and how far apart the two are, in errors."""
    plain = RitzLevels(sampler, seeking)
    if (pairs := plain.barrier_pairs()) is None:
        return plain, 0.0
    projected = RitzLevels(sampler, seeking, pairs)
    error = math.hypot(projected.errors[GAP], projected.projector_bias(slowest))
    conflict = abs(projected.values[GAP] - plain.values[GAP]) / math.hypot(error, plain.errors[GAP])
    return projected if error < plain.errors[GAP] else plain, float(conflict)


class OverlapConclusion:
    """The gap at the larger β. Its change from the smaller bounds what is left of the higher levels."""

    def __init__(self, overlaps: Overlaps, earlier: bool = False) -> None:
        self.goal, self.screened, self.system = overlaps.setting.goal, overlaps.screened, overlaps.system
        (short, longer), seeking = samplers(overlaps, earlier), overlaps.seeks_crossing
        long, self.conflict = _sharper(longer, seeking, self.screened.slowest)
        self.short, self.long, self.beta = RitzLevels(short, seeking, long.chosen), long, long.beta
        self.projection, self.tunnelling = ProjectionError(self.short, long, self.screened.slowest), long.is_tunnelling
        hamiltonian = overlaps.system.hamiltonian
        rounding = ROUNDING * abs(long.values[GROUND] - hamiltonian.problem_scale * hamiltonian.offset)
        self.gap = float(long.values[GAP])
        self.statistical = math.hypot(long.errors[GAP], long.bias[GAP], 0.0 if self.tunnelling else rounding)
        self.lasting = math.hypot(self.projection.lasting, self._left_out())
        if share := self.projection.extrapolated:
            self.gap -= share * self.projection.change
            self.statistical = math.hypot((1 + share) * self.statistical, share * self.short.errors[GAP])
        self.error = math.hypot(self.statistical, self.lasting, self.projection.hidden)
        self.relative_error = self.error / self.gap if self.gap > 0 and self.error >= 0 else math.inf
        self.s_shift, self.s_error = long.measured(SHIFT)[0], self.projection.place_error
        self.trips, self.samples = self._counts()
        # Each chain must have forgotten its start, however many there are.
        self.least_trips = max(LEAST_TRIPS, 2 * long.sampler.chains)

    def _left_out(self) -> float:
        """What basins without a channel could change: by tunnelling, or by lying lower than their rough energies."""
        screened, mirrors = self.screened, bool(self.long.levels and self.long.levels.odd and self.tunnelling)
        if self.goal.target is not None or mirrors:
            return 0.0
        return math.hypot(screened.pulled, max(self.gap - screened.lowest_left_out(2), 0))

    def _counts(self) -> tuple[float, float]:
        """The fewest round trips of any channel, and the fewest effective samples of any end, at the larger β."""
        sampler = self.long.sampler
        trips = sampler.binned("trips").sum(axis=0)[sampler.lasts > 0]
        weights = sampler.binned("moments")[..., ritz.UNSHIFTED, 0].sum(axis=0)
        samples = weights**2 / np.maximum(sampler.binned("squares").sum(axis=0), 1e-300)
        return float(trips.min(initial=math.inf)), float(samples.min())

    @property
    def slope_error(self) -> float:
        lasting = self.long.values[SLOPE] * self.lasting / max(self.gap, 1e-300)
        return math.hypot(self.long.errors[SLOPE], lasting, self.projection.slope_error)

    @property
    def shared(self) -> float:
        """The overlap of the two states that make the gap."""
        levels, overlap = self.long.levels, self.long.matrices.overlap
        if not levels or len(overlap[0]) == 1 or (levels.odd and self.tunnelling):
            return float(overlap[1, 0, 0])
        return float(overlap[0, 0, 1 + levels.weights[:, 1:].sum(axis=0).argmax()])

    @property
    def is_far_off(self) -> bool:
        """Whether a run at another s would be nearer to the crossing that is sought."""
        return bool(abs(self.long.values[SHIFT]) - self.long.errors[SHIFT] > FAR_OFF)

    @property
    def is_wide(self) -> bool:
        """Whether the crossing that is sought is better left to the correlators."""
        floors = self.gap - 2 * self.statistical, self.short.values[GAP] - 2 * self.short.errors[GAP]
        # A gap that would stand as the result needs no support from the smaller β, which may be far noisier.
        resolved = self.gap - 2 * self.error if self.is_mixed and self.is_resolved else 0.0
        least = max(resolved, min(floors)) / self.system.flip_rate
        return self.goal.target is not None and not self.goal.insists and self.trips >= LEAST_TRIPS / 2 and least > WIDE

    @property
    def is_relaxed(self) -> bool:
        """Whether the paths are long enough for the levels within the basins to have died out."""
        return self.screened.slowest * self.beta > LEAST_RELAXED

    @property
    def is_whole(self) -> bool:
        """Whether no low basin was dropped for being too like the others, with its level."""
        basins, kept = self.screened.basins, self.long.kept
        odd = -1 not in kept or basins.mirrored[0] > 0.5 or 0 in kept[-1]
        return odd and set(range(min(self.screened.coupled, 2))) <= set(kept[1])

    @property
    def is_mixed(self) -> bool:
        return self.trips >= self.least_trips and self.samples >= LEAST_SAMPLES

    @property
    def is_ambiguous(self) -> bool:
        """Whether another basin may hold the ground state, and so the tunnelling that matters."""
        near = self.long.values[FOLLOWING] < 4 * self.long.errors[FOLLOWING] or self.screened.lowest_left_out(3) < 0
        return self.tunnelling and near and self.goal.target is None

    @property
    def is_resolved(self) -> bool:
        """Tunnelling is a positive factor, and so never lost in its noise: a rough value stands if it was asked for."""
        asked = min(self.system.options.rtol, ROUGHEST) * self.tunnelling
        return self.relative_error <= max(MAX_RELATIVE_ERROR, asked) and not self.is_ambiguous

    @property
    def upper_limit(self) -> float:
        """Three errors up, for a gap that is not resolved."""
        known = self.is_mixed and self.statistical > 0 and math.isfinite(self.error)
        known = known and not self.is_resolved and not self.is_ambiguous
        return max(self.gap, 0) + 3 * self.error if known else math.nan

    @property
    def is_below_own_basin(self) -> bool:
        """Whether the ground state's own basin was seen to relax much faster than this gap."""
        least, top = self.screened.relaxation[0], max(self.gap, 0) + 2 * self.error
        beta = self.screened.beta
        return self.is_whole and least > 2 * top and (least * beta > 5 or top * beta < 0.3)

    def doubts(self) -> Iterator[Doubt]:
        if not self.is_mixed:
            trips = f"{self.trips:.0f} round trips between basins" if self.trips < self.least_trips else ""
            message = f"{trips or f'{self.samples:.0f} samples after reweighting'} cannot give an error bar"
            yield Doubt(Code.FEW_ROUND_TRIPS if trips else Code.FEW_SAMPLES, message, LONGER)
        elif (disagreement := self.long.disagreement()) > MAX_DISAGREEMENT:
            message = f"Paths from one basin to another disagree with those coming back, by {disagreement:.1f}σ"
            yield Doubt(Code.CHAINS_DISAGREE, message, LONGER)
        elif self.conflict > MAX_DISAGREEMENT:
            message = f"The basins' projectors and the energies of paths give gaps {self.conflict:.1f}σ apart"
            yield Doubt(Code.PROJECTORS_DISAGREE, message, LONGER)
        elif self.projection.remainder > MAX_RELATIVE_ERROR * self.gap:
            message = (
                f"The gap is {self.short.values[GAP]:.3g} at β = {self.beta / 2:.3g} but {self.gap:.3g} at "
                f"β = {self.beta:.3g}, so other levels lie close"
            )
            yield Doubt(Code.BETAS_DISAGREE, message, "Move s towards a stronger field")
        elif not self.is_resolved and self.tunnelling and not self.is_ambiguous and self.relative_error < 0.5:
            message = f"The tunnelling is known only to {self.relative_error:.0%}, too roughly for an error bar"
            yield Doubt(Code.UNRESOLVED, message, LONGER)
        elif not self.is_resolved:
            limit = f"below {self.upper_limit:.2g}" if math.isfinite(self.upper_limit) else "not known"
            message = f"The lowest basins are degenerate or nearly so: the gap is too small to resolve, and is {limit}"
            yield Doubt(Code.UNRESOLVED, message, f"{LONGER}; or add a term that picks one basin")


def best_conclusion(overlaps: Overlaps) -> OverlapConclusion | None:
    """Until longer paths have caught up with those that they replaced, the earlier result stands."""
    found = [OverlapConclusion(overlaps)] if overlaps.is_ready else []
    found += [OverlapConclusion(overlaps, earlier=True)] if overlaps.earlier else []
    return min(
        (c for c in found if c.long.levels), key=lambda c: (not c.is_mixed, any(c.doubts()), c.error), default=None
    )
