"""The fit on exact correlators with noise like the sampler's: python bench/spectra.py [FIRST_SEED COUNT [SECONDS]]

Each is that of the operator that a run would choose, in a random model of 8 to 10 spins. With SECONDS, the models whose
first level has little weight, and whose fit is over 4 errors off, each get a whole run of that length.
"""

import sys
from itertools import combinations

import hunt
import numpy as np
import scipy
from reference import dense

import jaxgap as jg
from jaxgap.samplers.operator_search import LEADING
from jaxgap.stats.binning import lags_for
from jaxgap.stats.correlator import Correlator
from jaxgap.stats.host import serial_linear_algebra
from jaxgap.stats.levels import MULTIPLET, SEPARATING_DECAY, THREE_QUANTA
from jaxgap.stats.positive_spectrum import periodic, with_slopes

POINTS, PARTS = 128, 384
ENSEMBLES = ("locked-1in3", "exact-cover", "3sat", "3xorsat")


def model(seed):
    generator = np.random.default_rng(seed)
    if seed % 2:
        family = hunt.FAMILIES[seed // 2 % len(hunt.FAMILIES)]
        fields = hunt.spread(generator, 9)
        return family(generator, 9).with_fields(fields / fields.max()).at(generator.uniform(0.2, 0.9))
    name = ENSEMBLES[seed // 2 % len(ENSEMBLES)]
    return jg.generate(name, 10 if name == "locked-1in3" else 8, 1, seed).at(generator.uniform(0.3, 0.7))


def _optimised(operators, levels):
    """The weights of the leading combinations, slowest first: chosen by χ/η, and then told apart by C(τ)."""
    axes, sizes, _ = np.linalg.svd(operators, full_matrices=False)
    basis = axes[:, sizes > 1e-2 * sizes[0]]
    basis = basis @ np.linalg.eigh(basis.T / levels @ basis)[1][:, -LEADING:]
    return (basis @ np.linalg.eigh(basis.T * np.exp(-SEPARATING_DECAY * levels) @ basis)[1][:, ::-1]).T ** 2


def spectrum(seed):
    """Levels in units of the gap, and the weights; or None where the first level is not left to the correlators."""
    hamiltonian = model(seed)
    energies, vectors = scipy.linalg.eigh(dense(hamiltonian), driver="evd")
    if energies[1] - energies[0] < 1e-6:
        return None
    levels, spins = (energies[1:] - energies[0]) / (energies[1] - energies[0]), hamiltonian.spins
    bits = np.arange(2**spins)[:, None] >> np.arange(spins) & 1
    # One in three has no pairs, as in a model with too many of them.
    pairs = [bits[:, [i]] ^ bits[:, [j]] for i, j in combinations(range(spins), 2) if seed % 3]
    features = np.hstack([bits, *pairs, hamiltonian.terms.violated(bits)])
    weights = _optimised(vectors[:, 1:].T @ (features * vectors[:, :1]), levels)
    return (levels, weights) if weights[0, levels < 1.001].sum() > 0.3 else None


def noise(generator, levels, weights, beta):
    """[part, lag], which add up to one draw of the error. Its scale is for the caller to set.

    Each frequency errs in proportion to its power, and slow ones stay wrong for longer. In half of the cases the
    operator jumps between two values, so that all frequencies also share the error in the number of jumps.
    """
    tau, frequencies = lags_for(POINTS) * beta / POINTS, 2 * np.pi * np.arange(POINTS // 2 + 1) / beta
    power = (2 * weights * levels / (levels**2 + frequencies[:, None] ** 2)).sum(axis=1) / beta
    times = 1 + generator.uniform(0, 12) / (1 + frequencies**2)
    modes = 2 * (power * np.sqrt(times))[:, None] * np.cos(np.outer(frequencies, tau))
    jumps = (tau * np.exp(-tau) + (beta - tau) * np.exp(tau - beta)) * np.sqrt(2 * times[0] / beta)
    modes = np.vstack([modes, jumps * generator.integers(2)])
    return tau, generator.normal(size=(PARTS, len(modes))) @ modes / np.sqrt(PARTS)


def noisy(seed, levels, weights, error):
    """A correlator whose fit would have that relative error if it had one level."""
    generator = np.random.default_rng([seed, round(1 / error)])
    beta = generator.uniform(9, 16)
    tau, parts = noise(generator, levels, weights[0], beta)
    late, columns = parts[:, tau > 0.25], with_slopes(1.0, tau[tau > 0.25], beta)
    parts *= error / np.sqrt(np.linalg.inv(columns @ np.linalg.solve(late.T @ late, columns.T))[1, 1])
    values = weights[0] @ periodic(levels, tau, beta) + parts.sum(axis=0)
    return Correlator(tau, values, (parts - parts.mean(axis=0))[None], beta)


def spacing(levels, weights):
    """As a run finds it: the next combination that shares levels with the first, and so lies in its sector."""
    rates = -np.log(np.maximum(weights @ np.exp(-SEPARATING_DECAY * levels), 1e-9))
    higher = rates[(np.sqrt(weights * weights[0]).sum(axis=1) > 1e-4) & (rates > MULTIPLET * rates[0])]
    return min(higher.min() / rates[0], THREE_QUANTA) if len(higher) else 1.0


def deviation(seed, levels, weights, error):
    correlator = noisy(seed, levels, weights, error)
    fit = correlator.lowest_level(1 / (weights[0] @ (1 / levels)), spacing(levels, weights))
    return (fit.gap - 1) / fit.error if fit else np.nan


def whole_run(seed, seconds):
    hamiltonian = model(seed)
    result = jg.gap(hamiltonian, rtol=0.004, max_time=seconds, progress=False)
    off = (result.gap - np.ptp(np.linalg.eigvalsh(dense(hamiltonian))[:2])) / result.error
    return f"by {result.route}, {result.error / result.gap:.1%}, {off:+.1f} errors, {result.doubts or 'reliable'}"


@serial_linear_algebra()
def main(first=1000, count=1200, seconds=0):
    spectra = [(seed, *found) for seed in range(first, first + count) if (found := spectrum(seed))]
    shares = np.array([weights[0, levels < 1.001].sum() for _, levels, weights in spectra])
    for error in (0.016, 0.004):
        deviations = np.array([deviation(*each, error) for each in spectra])
        for name, chosen in (("over", shares > 0.9), ("under", shares <= 0.9)):
            found = deviations[chosen & np.isfinite(deviations)]
            print(
                f"noise {error:.1%}, first level's weight {name} 0.9: {len(found)} fits, mean {found.mean():+.2f}, "
                f"RMS {np.sqrt(np.mean(found**2)):.2f}, {sum(abs(found) > 4)} beyond 4 errors"
            )
    for (seed, *_), share, off in zip(spectra, shares, deviations, strict=True):
        if seconds and share <= 0.9 and abs(off) > 4:
            print(f"{seed}: the fit alone {off:+.1f} errors; a run {whole_run(seed, seconds)}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
