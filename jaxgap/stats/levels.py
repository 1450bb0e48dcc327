"""From the correlation matrix of the leading operators to the lowest levels, with their errors."""

import math
from typing import NamedTuple

import numpy as np

from jaxgap.stats.contamination import NO_STRAYS
from jaxgap.stats.correlator import Correlator, LevelFit
from jaxgap.stats.host import Floats
from jaxgap.stats.modes import effective_gaps
from jaxgap.stats.positive_spectrum import periodic
from jaxgap.stats.samples import Samples

FOLDS = 8
SEPARATING_DECAY = 0.7  # Δ·τ at which levels are told apart
NO_VARIANCE = 1e-6
# Over the gap. Nearer levels are a multiplet, whose mixing is measured; and three quanta of a level have its symmetry.
MULTIPLET, THREE_QUANTA = 1.1, 3.0
SLOWER_BY = 3.5  # standard deviations


class Level(NamedTuple):
    gap: float
    statistical: float
    systematic: float
    thermal: float  # the part of that which only a higher β removes
    vector: Floats  # over the leading operators
    fit: LevelFit

    @property
    def error(self) -> float:
        return math.hypot(self.statistical, self.systematic)


class Spectrum:
    """Levels of the matrix C(τ), one for each solution of C(τ₁)v = λC(0)v, slowest first."""

    def __init__(self, samples: Samples, gap_guess: float) -> None:
        self.samples, self._connected = samples, samples.connected()
        self._lag = int(
            np.clip(np.searchsorted(samples.tau * min(gap_guess, 1e30), SEPARATING_DECAY), 1, len(samples.tau) - 3)
        )
        self._pairs = samples.mean(self._connected)
        self.vectors = self._vectors(self._pairs)

    def _vectors(self, pairs: Floats) -> Floats:
        """[level, operator]. The two sectors of a flip symmetry are solved apart, and never mix."""
        odd, (row, column) = self.samples.odd, np.triu_indices(self.samples.operators)
        if len(odd) == 1:
            return np.ones((1, 1))
        first, later = matrices = np.zeros((2, len(odd), len(odd)))
        matrices[:, row, column] = matrices[:, column, row] = pairs[:, [0, self._lag]].T
        found: list[tuple[float, Floats]] = []
        for parity in np.unique(odd):
            variances, axes = np.linalg.eigh(first * np.outer(odd == parity, odd == parity))
            kept = variances > NO_VARIANCE * max(first.max(), 1e-30)
            whitening = axes[:, kept] / np.sqrt(variances[kept]) * (odd == parity)[:, None]
            decays, rotation = np.linalg.eigh(whitening.T @ later @ whitening)
            found += zip(decays, (whitening @ rotation).T, strict=True)
        vectors = np.array([vector for _, vector in sorted(found, key=lambda item: -item[0])]).reshape(-1, len(odd))
        return vectors * np.sign(vectors[np.arange(len(vectors)), np.abs(vectors).argmax(axis=1)])[:, None]

    def projected(self, vector: Floats) -> Floats:
        """[stretch, chain, tau]: the connected correlator of one combination."""
        return self.samples.pair_weights(vector) @ self._connected

    def _held_out(self, index: int) -> Floats:
        """The correlator of a level, where each group of chains uses the vector found by the others."""
        samples = self.samples
        shares, folds = samples.counts / samples.counts.sum(), min(FOLDS, samples.chains)
        by_chain = np.tensordot(shares, self._connected, 1)
        total, values = by_chain.sum(axis=0), np.zeros(len(samples.tau))
        for fold in range(folds):
            own = by_chain[fold::folds]
            vectors = self._vectors((total - own.sum(axis=0)) / (len(by_chain) - len(own)))
            vector = vectors[index] if index < len(vectors) else self.vectors[index]
            values += samples.pair_weights(vector) @ own.sum(axis=0) / len(by_chain)
        return values

    def _guess(self, values: Floats) -> float:
        """The one level that would give the fall from the first lag to where half is left."""
        tau, beta = self.samples.tau, self.samples.beta
        later = int(np.append(np.flatnonzero(values[2:] < values[1] / 2), len(tau) - 3)[0]) + 2
        pair = np.array([values[1], max(values[later], values[1] / 20)])
        gap = effective_gaps(tau[[1, later]], pair, beta)[0]
        return float(gap) if gap * beta > 0.1 else 0.1 / beta

    def _spacing(self, index: int) -> float:
        """Where the levels start that this one's operator may still reach, over its own: at the next in its sector."""
        odd = np.abs(self.vectors) @ self.samples.odd > 0
        pairs = self._pairs[:, self._lag]
        rates = -np.log(np.clip([self.samples.pair_weights(vector) @ pairs for vector in self.vectors], 1e-9, 1 - 1e-9))
        ratios = rates[odd == odd[index]] / rates[index]
        higher = ratios[ratios > MULTIPLET]
        return min(float(higher.min()), THREE_QUANTA) if len(higher) else 1.0

    def level(self, index: int, window: tuple[float, float] | None = None, exponentials: int = 1) -> Level | None:
        """With any higher levels allowed for; or from one fit on `window`."""
        samples, vector = self.samples, self.vectors[index]
        projected = self.projected(vector)
        strays = samples.strays.combined(vector) if samples.strays else NO_STRAYS
        correlator = Correlator(
            samples.tau, samples.mean(projected), samples.deviations(projected), samples.beta, strays
        )
        fit = (
            correlator.single_fit(window, exponentials)
            if window
            else correlator.lowest_level(self._guess(correlator.values), self._spacing(index))
        )
        if fit is None:
            return None
        statistical = samples.error(projected @ fit.gradient) * fit.inflation
        # Noise pushes close levels apart. A vector from other chains errs as far the other way, so the
        # truth lies between the two. Scale does not matter here: the gradient is blind to it.
        repulsion = fit.gradient @ (self._held_out(index) - correlator.values) / 2 if index == 0 else 0.0
        # A chain that sits in the excited state throughout adds a constant, which the fit leaves out.
        # For two levels its size is the squared skewness times their Boltzmann factor.
        skewness = float(samples.mean(samples.cubes)) * (1 - samples.odd[0])
        constant = (1 + skewness**2) * fit.amplitude * np.exp(-samples.beta * fit.gap)
        thermal = abs(constant * fit.gradient.sum())
        gap = float(fit.gap + np.clip(repulsion, -fit.gap / 2, fit.gap))
        return Level(
            gap, float(statistical), math.hypot(fit.systematic, repulsion, thermal), float(thermal), vector, fit
        )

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
        weights, mean = samples.pair_weights(level.vector), samples.mean(samples.averages) @ level.vector
        even = level.vector * (1 - samples.odd)
        values = weights @ samples.correlation - 2 * mean * (samples.averages @ level.vector)[..., None]
        products = weights @ samples.score_correlation - 2 * mean * (samples.score_mean @ even)[..., None]
        score, centre = samples.mean(samples.score), samples.mean(values)
        covariances = products - samples.score[..., None] * centre - score[:, None] * (values - centre)[:, :, None]
        slopes, errors = samples.mean(covariances) @ fit.gradient, samples.error(covariances @ fit.gradient)
        return slopes, np.hypot(errors * fit.inflation, slopes * level.error / level.gap)
