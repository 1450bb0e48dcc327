"""From the correlation matrix of the leading operators to the lowest levels, with their errors."""

import math
from typing import NamedTuple

import numpy as np

from jaxgap.stats.contamination import NO_CONTAMINATION
from jaxgap.stats.correlator import Correlator, GapFit
from jaxgap.stats.eigen import generalized_eigh
from jaxgap.stats.gap_fit import fit_gap
from jaxgap.stats.host import Floats
from jaxgap.stats.positive_spectrum import periodic
from jaxgap.stats.samples import Samples

FOLDS = 8
SEPARATING_DECAY = 0.7  # Δ·τ at which levels are told apart
NO_VARIANCE = 1e-6
# Over the gap. Nearer levels are a multiplet, whose mixing is measured; and three quanta of a level have its symmetry.
MULTIPLET, THREE_QUANTA = 1.1, 3.0
TAIL = 0.02  # of C(0)
SLOWER_BY = 3.5  # standard deviations


class Level(NamedTuple):
    gap: float
    statistical: float
    systematic: float
    thermal: float  # the part of that which only a higher β removes
    vector: Floats  # over the leading operators
    fit: GapFit

    @property
    def error(self) -> float:
        return math.hypot(self.statistical, self.systematic)


class Spectrum:
    """Levels of the matrix C(τ), one for each solution of C(τ₁)v = λC(0)v, slowest first."""

    def __init__(self, samples: Samples, gap_guess: float) -> None:
        self.samples, self.connected = samples, samples.connected()
        self._lag = int(
            np.clip(np.searchsorted(samples.tau * min(gap_guess, 1e30), SEPARATING_DECAY), 1, len(samples.tau) - 3)
        )
        self._pairs = samples.mean(self.connected)
        self.vectors = self._vectors(self._pairs)
        self._higher: dict[int, Level | None] = {}

    def _vectors(self, pairs: Floats) -> Floats:
        """[level, operator]. The two sectors of a flip symmetry are solved apart, and never mix."""
        odd, (row, column) = self.samples.odd, np.triu_indices(self.samples.operators)
        if len(odd) == 1:
            return np.ones((1, 1))
        first, later = matrices = np.zeros((2, len(odd), len(odd)))
        matrices[:, row, column] = matrices[:, column, row] = pairs[:, [0, self._lag]].T
        found: list[tuple[float, Floats]] = []
        for parity in np.unique(odd):
            block, least = np.ix_(*[odd == parity] * 2), NO_VARIANCE * max(first.max(), 1e-30)
            decays, columns, _ = generalized_eigh(later[block], first[block], drop_below=least)
            found += zip(decays, columns.T @ np.eye(len(odd))[odd == parity], strict=True)
        vectors = np.array([vector for _, vector in sorted(found, key=lambda item: -item[0])]).reshape(-1, len(odd))
        return vectors * np.sign(vectors[np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)])[:, None]

    def projected(self, vector: Floats) -> Floats:
        """[bin, chain, tau]: the connected correlator of one combination."""
        return self.samples.pair_weights(vector) @ self.connected

    def vector_for(self, pairs: Floats, index: int) -> Floats:
        vectors = self._vectors(pairs)
        return vectors[index] if index < len(vectors) else self.vectors[index]

    def without_folds(self, values: Floats, folds: int = 4 * FOLDS) -> list[Floats]:
        """The mean of `values` with each group of chains left out."""
        by_chain = np.tensordot(self.samples.counts / self.samples.counts.sum(), values, 1)
        groups = [by_chain[fold::folds] for fold in range(min(folds, len(by_chain)))]
        return [(by_chain.sum(axis=0) - own.sum(axis=0)) / (len(by_chain) - len(own)) for own in groups]

    def _held_out(self, index: int) -> Floats:
        """The correlator of a level, where each group of chains uses the vector found by the others."""
        samples = self.samples
        by_chain = np.tensordot(samples.counts / samples.counts.sum(), self.connected, 1)
        parts = [
            samples.pair_weights(self.vector_for(pairs, index)) @ by_chain[fold::FOLDS].sum(axis=0) / len(by_chain)
            for fold, pairs in enumerate(self.without_folds(self.connected, FOLDS))
        ]
        return np.sum(parts, axis=0)

    def _spacing(self, index: int) -> float:
        """Where the levels start that this one's operator may still reach, over its own: at the next in its sector."""
        odd = np.abs(self.vectors) @ self.samples.odd > 0
        pairs = self._pairs[:, self._lag]
        rates = -np.log(np.clip([self.samples.pair_weights(vector) @ pairs for vector in self.vectors], 1e-9, 1 - 1e-9))
        ratios = rates[odd == odd[index]] / rates[index]
        higher = ratios[ratios > MULTIPLET]
        return min(float(higher.min()), THREE_QUANTA) if len(higher) else 1.0

    def level(
        self, index: int, window: tuple[float, float] | None = None, exponentials: int = 1, is_lowest: bool = True
    ) -> Level | None:
        """With any higher levels allowed for; or from one fit on `window`.

        Unless it `is_lowest`, its tail is left out, where noise lets the lower levels through.
        """
        samples, vector = self.samples, self.vectors[index]
        projected = self.projected(vector)
        contamination = samples.contamination.combined(vector) if samples.contamination else NO_CONTAMINATION
        tau, values, deviations = samples.tau, samples.mean(projected), samples.deviations(projected)
        if not is_lowest:
            deviations = deviations * (np.minimum.accumulate(values) > TAIL * values[0])
        if window:
            fit = Correlator(tau, values, deviations, samples.beta).single_fit(window, exponentials)
        else:
            spacing = self._spacing(index)
            fit = fit_gap(tau, values, None, samples.beta, deviations=deviations, spacing=spacing, known=contamination)
        if fit is None or math.isnan(fit.gap):
            return None
        statistical = samples.error(projected @ fit.gradient) * fit.inflation
        # Noise pushes close levels apart. A vector from other chains errs as far the other way, so the
        # truth lies between the two. Scale does not matter here: the gradient is blind to it.
        repulsion = fit.gradient @ (self._held_out(index) - values) / 2 if index == 0 or not is_lowest else 0.0
        # A chain that sits in the excited state throughout adds a constant, which the fit leaves out.
        # For two levels its size is the squared skewness times their Boltzmann factor.
        cubes = samples.observables.get("cubes")
        skewness = 0.0 if cubes is None else float(samples.mean(cubes)) * (1 - samples.odd[0])
        constant = (1 + skewness**2) * fit.amplitudes[0] * np.exp(-samples.beta * fit.gap)
        thermal = abs(constant * fit.gradient.sum())
        gap = float(fit.gap + np.clip(repulsion, -fit.gap / 2, fit.gap))
        return Level(
            gap, float(statistical), math.hypot(fit.systematic, repulsion, thermal), float(thermal), vector, fit
        )

    def higher_level(self, index: int) -> Level | None:
        """Fitted once, however often the levels are counted."""
        if index not in self._higher:
            self._higher[index] = self.level(index, is_lowest=False)
        return self._higher[index]

    def decays_slower(self, index: int, than: Level) -> bool:
        """Whether a combination's tail falls more slowly than any sum of levels above `than` could."""
        samples = self.samples
        projected = self.projected(self.vectors[index])
        shape = periodic(max(than.gap - 2 * than.error, than.gap / 2), samples.tau, samples.beta)
        early = np.arange(self._lag, len(shape) - 3, 2)
        excess = projected[..., early + 3] - projected[..., early] * shape[early + 3] / np.maximum(shape[early], 1e-300)
        return bool((samples.mean(excess) > SLOWER_BY * samples.error(excess) + 1e-3).any())

    def derivatives(self, level: Level) -> tuple[Floats, Floats]:
        """dΔ/dθ and its error for each score ∂ log weight / ∂θ.

        A mean moves with θ by its covariance with the score, and the gap with the means by the
        fit's gradient.
        """
        samples, fit = self.samples, level.fit
        scores, with_means, with_pairs = (samples.observables[f"score{x}"] for x in ("", "_mean", "_correlation"))
        weights, mean = samples.pair_weights(level.vector), samples.mean(samples.averages) @ level.vector
        even = level.vector * (1 - samples.odd)
        values = weights @ samples.correlation - 2 * mean * (samples.averages @ level.vector)[..., None]
        products = weights @ with_pairs - 2 * mean * (with_means @ even)[..., None]
        score, centre = samples.mean(scores), samples.mean(values)
        covariances = products - scores[..., None] * centre - score[:, None] * (values - centre)[:, :, None]
        slopes, errors = samples.mean(covariances) @ fit.gradient, samples.error(covariances @ fit.gradient)
        return slopes, np.hypot(errors * fit.inflation, slopes * level.error / level.gap)
