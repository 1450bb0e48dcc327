"""The matrix element ⟨level|V|0⟩, from the correlator of V with the level's operator."""

import math

import numpy as np

from jaxgap.stats.host import Floats
from jaxgap.stats.jackknife import jackknife
from jaxgap.stats.levels import Level, Spectrum
from jaxgap.stats.positive_spectrum import periodic

RIDGE = 0.02  # of each variance, since few bins give the covariance
BANDS = 3  # among which the variance of V is taken to be shared
SKEW, BENDING = 0.3, 0.1  # prior sizes of the change in element × gap over a half-width of a minimum


def matrix_element(spectrum: Spectrum, level: Level, index: int) -> tuple[float, float]:
    """Its size and error. The observable "with_slope" is each operator's correlator with V, and last V's own.

    A higher level n adds ⟨0|O|n⟩⟨n|V|0⟩ exp(−Eₙτ). The fit to O's own correlator gives the size of the first factor,
    and the variance of V that of the second. Their unknown signs make those terms one more noise.
    """
    samples, fit = spectrum.samples, level.fit
    tau, mean = samples.tau[1:], samples.observables["slope_mean"]
    means = np.concatenate([samples.averages, mean[..., None]], axis=-1)
    centres, centre = samples.mean(means), samples.mean(mean)
    products = means * centre + centres * (mean - centre)[..., None]
    crossed = (samples.observables["with_slope"] - products[..., None])[..., 1:]
    own = level.vector @ crossed[..., :-1, :]
    deviations = samples.deviations(own).reshape(-1, len(tau))
    curves, variance = periodic(fit.energies, tau, samples.beta), max(samples.mean(crossed)[-1, 0], 0)
    higher = curves[1:].T * np.abs(fit.amplitudes[1:]) * (variance / BANDS) @ curves[1:]
    covariance = deviations.T @ deviations * (1 + RIDGE * np.eye(len(tau))) + higher
    weights = np.linalg.lstsq(covariance, curves[0], rcond=1e-12)[0]
    if not weights @ curves[0] > 0:
        return math.nan, math.nan
    weights /= weights @ curves[0]

    def size(vector: Floats, pairs: Floats, across: Floats) -> float:
        amplitude = samples.pair_weights(vector) @ pairs[:, 1:] @ weights
        return float(vector @ across[:-1] @ weights * np.sign(vector @ level.vector) / math.sqrt(max(amplitude, 1e-12)))

    value = size(level.vector, samples.mean(spectrum.connected), samples.mean(crossed))
    # The operator is chosen anew without each group of chains, since its noise mixes levels to first order.
    left_out = zip(spectrum.without_folds(spectrum.connected), spectrum.without_folds(crossed), strict=True)
    others = [size(spectrum.vector_for(pairs, index), pairs, across) for pairs, across in left_out]
    statistical = float(jackknife(value, np.array(others))[0])
    from_gap = value * level.error * float(weights @ (tau * curves[0])) / 2
    return abs(value), math.hypot(statistical, from_gap, math.sqrt(max(weights @ higher @ weights, 0)))


def element_at_minimum(offsets: Floats, ratios: Floats, elements: Floats, errors: Floats) -> tuple[float, float]:
    """From points at `offsets` half-widths from it, whose gaps are `ratios` times the least.

    Through an avoided crossing, the element times the gap is constant.
    """
    values, errors = elements * ratios, errors * ratios
    if not (used := np.isfinite(values + errors) & (np.abs(offsets) < 2)).any():
        return math.nan, math.nan
    if not (size := float(values[used].mean())):
        return 0.0, 0.0
    weights = 1 / np.maximum(errors[used], 1e-6 * size)
    design = np.vstack(
        [np.vander(offsets[used], 3, True) * weights[:, None], np.diag([0, 1 / SKEW, 1 / BENDING]) / size]
    )
    target, covariance = np.pad(values[used] * weights, (0, 3)), np.linalg.inv(design.T @ design)
    best = covariance @ design.T @ target
    scatter = max(((design @ best - target) ** 2).sum() / max(used.sum() - 1, 1), 1)
    return float(best[0]), math.sqrt(covariance[0, 0] * scatter)
