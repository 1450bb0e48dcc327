"""What the routes between basins say so far."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxgap.analysis import ritz
from jaxgap.analysis.host import Floats
from jaxgap.protocol.bridges import Bridger
from jaxgap.protocol.conclusion import MAX_RELATIVE_ERROR
from jaxgap.protocol.far import WIDE, Far
from jaxgap.protocol.sampling import Rung
from jaxgap.results.doubts import LONGER, Code, Doubt

LEAST_TRIPS, LEAST_SAMPLES = 40, 300
MAX_DISAGREEMENT = 4.5
ROUGHEST = 0.25
LEAST_RELAXED = 2.5  # β times the gap within a basin, below which one state does not describe it
FAR_OFF = 1.5  # steps in s
CLEAR_DRIFT = 3.0  # errors
ROUNDING = 2e-7  # of the diagonal energy, which the device sums in float32
# Of the amount by which further basins lower the first level: about what it still falls by from β/2 to β.
DRIFTING_SHARE = 0.25
GAP, FOLLOWING, GROUND, SLOPE, SHIFT = range(5)


def bridgers(rung: Rung, earlier: bool = False) -> list[Bridger]:
    far = rung.far
    assert far.weights
    tilts = far.weights.basins.tilts[: far.weights.coupled]
    return [Bridger(rung.opened, tilts, bridges) for bridges in (far.earlier if earlier else far.bridges)]


def sectors(system: Any) -> tuple[int, ...]:
    return (1, -1) if system.symmetric and system.options.sector == "any" else (1,)


class Estimate:
    """The levels at one β; if `seeking`, at the s where the gap is narrowest.

    The `chosen` elements between basins come from the projectors, and the others from the energies of paths.
    """

    def __init__(self, bridger: Bridger, seeking: bool, chosen: Any = None) -> None:
        self._projected = (
            None if chosen is None else ritz.Projected(chosen, bridger.bridges.beta, bridger.opened.system.symmetric)
        )
        self.bridger, self._seeking, self._step = bridger, seeking, bridger.bridges.step
        units = bridger.units("moments")
        whole = units.sum(axis=0)
        self.matrices = self._in_s(whole)(0.0)
        self.kept = ritz.usable(self.matrices, sectors(bridger.opened.system))
        self.values, self.levels = self._solved(whole, 0.0)
        left_out = np.array([self._solved(whole - unit, self.values[SHIFT])[0] for unit in units])
        self.errors, self.bias = ritz.jackknife(self.values, left_out)
        self.matrices = self._in_s(whole)(float(np.nan_to_num(self.values[SHIFT])))

    def _in_s(self, sums: Floats) -> Any:
        bridger = self.bridger
        return ritz.matrices_in_s(sums, bridger.bridges.routes, bridger.log_scales, bridger.basins, self._projected)

    def _solved(self, sums: Floats, start: float) -> tuple[Floats, ritz.Levels | None]:
        in_s = self._in_s(sums)

        def gap_at(shift: float) -> float:
            return found.gap if (found := ritz.levels(in_s(shift), self.kept)) else math.nan

        shift = ritz.narrowest(gap_at, float(np.nan_to_num(start))) if self._seeking else 0.0
        if not (levels := ritz.levels(in_s(shift), self.kept)):
            return np.full(5, math.nan), None
        slope = (gap_at(shift + 0.01) - gap_at(shift - 0.01)) / (0.02 * self._step) if self._step else math.nan
        return np.array([levels.gap, levels.following, levels.ground, slope, shift]), levels

    @property
    def is_tunnelling(self) -> bool:
        """Whether the ground state and the first level share their basins, rather than each having its own."""
        return bool(self.levels and np.sqrt(self.levels.weights.prod(axis=0)).sum() > 0.5)

    @property
    def hybridisation(self) -> float:
        """How far the first level lies below that of its main basin and the ground state's alone."""
        levels = self.levels
        if not levels or self._seeking or (levels.odd and self.is_tunnelling) or self.bridger.basins < 3:
            return 0.0
        ground = int(levels.weights[0].argmax())
        main = int(np.where(np.arange(self.bridger.basins) == ground, -1, levels.weights[1]).argmax())
        alone = ritz.levels(
            self.matrices, {sign: [b for b in own if b in (ground, main)] for sign, own in self.kept.items()}
        )
        return max(alone.gap - levels.gap, 0.0) if alone else 0.0

    def barrier_pairs(self) -> Any:
        """[image, a, b]: the pairs across the barrier that the first level tunnels through, or None."""
        levels, overlap = self.levels, self.matrices.overlap
        whole = all(len(kept) == len(overlap[0]) for kept in self.kept.values())
        if not levels or not whole or not (self._seeking or levels.gap * self.bridger.bridges.beta < 2):
            return None
        chosen = np.zeros(overlap.shape, bool)
        if levels.odd and self.is_tunnelling:
            chosen[1] = True
        else:
            lone = min(np.argsort(levels.weights.sum(axis=0))[-2:], key=lambda basin: overlap[0, basin].sum())
            chosen[0, lone] = chosen[0, :, lone] = np.arange(len(overlap[0])) != lone
        return chosen if (chosen * overlap).any() else None

    def basin_levels(self) -> tuple[Floats, Floats]:
        """Each basin's own energy above the ground state, and its error."""
        units, shift = self.bridger.units("moments"), float(self.values[SHIFT])
        whole = units.sum(axis=0)
        found = [self._in_s(sums)(shift) for sums in (whole, *(whole - units))]
        own = np.array([np.diag(matrices.energy[0]) + matrices.origin for matrices in found])
        # The part of a state that has fallen into the first basin has that one's energy.
        fallen = np.minimum(self.matrices.overlap[0, 0] ** 2, 0.9) * (np.arange(own.shape[1]) > 0)
        own = own[:, :1] + (own - own[:, :1]) / (1 - fallen)
        return own[0] - self.values[GROUND], ritz.jackknife(own[0], own[1:])[0]

    def vertex(self) -> float:
        """How far off in s the gap is narrowest, even beyond the reach of the reweighting."""
        in_s = self._in_s(self.bridger.units("moments").sum(axis=0))
        found = [ritz.levels(in_s(shift), self.kept) for shift in (-2.0, 0.0, 2.0)]
        below, at, above = (levels.gap**2 if levels else math.nan for levels in found)
        return self._step * (below - above) / max(below + above - 2 * at, 0.01 * abs(below - above), 1e-300)

    def disagreement(self) -> float:
        """The routes a to b and b to a sample the same paths, so they must find them equally deep in b."""
        bridger, routes = self.bridger, self.bridger.bridges.routes.tolist()
        inside, weights = bridger.units("inside"), bridger.units("moments")[:, :, 1, len(ritz.SHIFTS) // 2, 0]
        total = np.maximum(weights.sum(axis=0), 1e-300)
        means = inside.sum(axis=0) / total
        variances = ((inside - means * weights) ** 2).sum(axis=0) / total**2 + 0.005**2
        worst = 0.0
        for index, (first, second) in enumerate(routes):
            image, basin = divmod(second, bridger.basins)
            back = routes.index([basin, first + image * bridger.basins])
            if bridger.lasts[index]:
                spread = math.sqrt((variances[index] + variances[back]) * (1 + (index == back)))
                worst = max(worst, abs(means[index] + means[back] - 1) / spread)
        return worst


class FarConclusion:
    """The gap at the larger β. Its change from the smaller bounds what is left of the higher levels."""

    def __init__(self, rung: Rung, earlier: bool = False) -> None:
        far = rung.far
        assert far.weights
        self.far, self.weights, self.system = far, far.weights, rung.system
        (short, longer), seeking = bridgers(rung, earlier), far.target is not None
        self.long, self.conflict, chosen, unrelaxed = Estimate(longer, seeking), 0.0, None, 0.0
        if (pairs := self.long.barrier_pairs()) is not None:
            projected = Estimate(longer, seeking, pairs)
            # Higher levels enter to first order, as far as the basins overlap and have not relaxed by 3β/8.
            relaxed = math.exp(-3 / 8 * longer.bridges.beta * self.weights.slowest)
            bias = float(projected.values[GAP] * (pairs * projected.matrices.overlap).max() * relaxed)
            errors = math.hypot(projected.errors[GAP], bias), self.long.errors[GAP]
            self.conflict = float(abs(projected.values[GAP] - self.long.values[GAP]) / math.hypot(*errors))
            if errors[0] < errors[1]:
                self.long, chosen, unrelaxed = projected, pairs, bias
        self.short = Estimate(short, seeking, chosen)
        self.beta, long = self.long.bridger.bridges.beta, self.long
        self.gap = float(long.values[GAP])
        self.drift = float(self.short.values[GAP] - self.gap)
        self.drift_error = math.hypot(self.short.errors[GAP], long.errors[GAP])
        self.drifts = abs(self.drift) > CLEAR_DRIFT * self.drift_error
        self.tunnelling = long.is_tunnelling
        hamiltonian = rung.system.hamiltonian
        rounding = ROUNDING * abs(long.values[GROUND] - hamiltonian.problem_scale * hamiltonian.offset)
        self.statistical = math.hypot(long.errors[GAP], long.bias[GAP], 0.0 if self.tunnelling else rounding)
        excess = math.sqrt(max(self.drift**2 - self.drift_error**2, 0)) if math.isfinite(self.drift) else math.nan
        # What is left at β of a change that falls as exp(−δτ) over the projectors' distance from the ends.
        left = (
            1.0
            if chosen is None
            else min(max(1 / math.expm1(min(3 / 16 * self.beta * self.weights.slowest, 9) + 1e-9), 0.25), 1)
        )
        self.lasting = math.hypot(left * excess * self.drifts, self._left_out())
        if chosen is not None:  # even between distant basins, as far as the drift leaves room for it
            unrelaxed = max(unrelaxed, min(relaxed * self.gap, left * (abs(self.drift) + self.drift_error)))
        unseen = math.hypot(self._extrapolate(), unrelaxed)
        self.error = math.hypot(self.statistical, self.lasting, unseen, min(left, 0.5) * excess * (not self.drifts))
        self.remainder = left * abs(self.drift) * self.drifts
        self.relative_error = self.error / self.gap if self.gap > 0 and self.error >= 0 else math.inf
        self.s_shift, self.s_error = (float(x[SHIFT] * long.bridger.bridges.step) for x in (long.values, long.errors))
        self.trips, self.samples = self._counts()
        # Each chain must have forgotten its start, however many there are.
        self.least_trips = max(LEAST_TRIPS, 2 * long.bridger.chains)

    @staticmethod
    def is_ready(far: Far) -> bool:
        return bool(far.bridges) and all(bridges.frozen and bridges.sums.in_use >= 2 for bridges in far.bridges)

    def _extrapolate(self) -> float:
        """A level spread over several basins has others close above it, and so nears its limit slowly.

        About as much is then left at β as has gone since β/2, even where noise hides that drift. It is taken off as
        far as it is known; the doubt about the rest is returned.
        """
        expected = DRIFTING_SHARE * self.long.hybridisation
        if not expected or not self.drift_error > 0:
            return 0.0
        known = expected**2 / (expected**2 + self.drift_error**2)
        self.gap -= known * self.drift
        self.statistical = math.hypot((1 + known) * self.statistical, known * self.short.errors[GAP])
        return (1 - known) * expected

    def _left_out(self) -> float:
        """What basins without a route could change: by tunnelling, or by lying lower than their rough energies."""
        weights, mirrors = self.weights, bool(self.long.levels and self.long.levels.odd and self.tunnelling)
        if self.far.target is not None or mirrors:
            return 0.0
        return math.hypot(weights.pulled, max(self.gap - weights.lowest_left_out(2), 0))

    def _counts(self) -> tuple[float, float]:
        """The fewest round trips of any route, and the fewest effective samples of any end, at the larger β."""
        bridger = self.long.bridger
        trips = bridger.units("trips").sum(axis=0)[bridger.lasts > 0]
        weights = bridger.units("moments")[..., len(ritz.SHIFTS) // 2, 0].sum(axis=0)
        samples = weights**2 / np.maximum(bridger.units("squares").sum(axis=0), 1e-300)
        return float(trips.min(initial=math.inf)), float(samples.min())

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
        least = min(self.gap, self.short.values[GAP]) / self.system.flip_rate
        return self.far.target is not None and not self.far.insists and self.trips >= LEAST_TRIPS / 2 and least > WIDE

    @property
    def is_relaxed(self) -> bool:
        """Whether the paths are long enough for the levels within the basins to have died out."""
        return self.weights.slowest * self.beta > LEAST_RELAXED

    @property
    def is_whole(self) -> bool:
        """Whether no low basin was dropped for being too like the others, with its level."""
        basins, kept = self.weights.basins, self.long.kept
        odd = -1 not in kept or basins.mirrored[0] > 0.5 or 0 in kept[-1]
        return odd and set(range(min(self.weights.coupled, 2))) <= set(kept[1])

    @property
    def is_mixed(self) -> bool:
        return self.trips >= self.least_trips and self.samples >= LEAST_SAMPLES

    @property
    def is_ambiguous(self) -> bool:
        """Whether another basin may hold the ground state, and so the tunnelling that matters."""
        near = self.long.values[FOLLOWING] < 4 * self.long.errors[FOLLOWING] or self.weights.lowest_left_out(3) < 0
        return self.tunnelling and near and self.far.target is None

    @property
    def is_resolved(self) -> bool:
        """Tunnelling is a positive factor, and so never lost in its noise: a rough value stands if it was asked for."""
        asked = min(self.system.options.rtol, ROUGHEST) * self.tunnelling
        return self.relative_error <= max(MAX_RELATIVE_ERROR, asked) and not self.is_ambiguous

    @property
    def upper_limit(self) -> float:
        """Three errors up, for a gap that is not resolved."""
        known = (
            self.is_mixed
            and self.statistical > 0
            and not self.is_resolved
            and math.isfinite(self.error)
            and not self.is_ambiguous
        )
        return max(self.gap, 0) + 3 * self.error if known else math.nan

    @property
    def is_below_near_levels(self) -> bool:
        """Whether the ground state's own basin was seen to relax much faster than this gap."""
        least, top = self.weights.relaxation[0], max(self.gap, 0) + 2 * self.error
        beta = self.weights.beta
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
        elif self.remainder > MAX_RELATIVE_ERROR * self.gap:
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


def best_conclusion(rung: Rung) -> FarConclusion | None:
    """Until longer paths have caught up with those that they replaced, the earlier result stands."""
    found = [FarConclusion(rung)] if FarConclusion.is_ready(rung.far) else []
    found += [FarConclusion(rung, earlier=True)] if rung.far.earlier else []
    return min(
        (c for c in found if c.long.levels), key=lambda c: (not c.is_mixed, any(c.doubts()), c.error), default=None
    )
