"""The sampler and its estimators against exact thermal values, entry by entry."""

from functools import cache, partial

import jax
import numpy as np
import pytest
from dense_magnet import DenseMagnet
from scipy import stats
from support import assert_close

import jaxgap as jg
from jaxgap.loops import estimators, strings
from jaxgap.loops.observables import Features
from jaxgap.loops.step import sweep
from jaxgap.loops.vertices import Vertices

POINTS, CHAINS, SLOTS, BATCHES, SWEEPS = 16, 32, 256, 32, 40
LAGS = np.array([0, 1, 3, 8], np.int32)
PAIRS = [(0, 1), (1, 2), (2, 3), (0, 3), (0, 2)]
COUPLINGS = [1.0, 0.7, 1.3, 0.9, -0.5]
ANISOTROPIES = {
    "below 1": [0.5, 0.0, -0.7, 0.9, 0.3],
    "at 1": [1.0] * 5,
    "above 1": [1.5, 2.5, 1.2, 1.8, 1.4],
    "mixed and frustrated": [0.3, 1.9, -1.6, 0.8, -3.0],
}


@cache
def compiled(features):
    survey, correlate = (
        partial(f, points=POINTS, features=features) for f in (estimators.survey, estimators.correlate)
    )
    return jax.jit(partial(sweep, frozen=features.shape.frozen)), jax.jit(survey), jax.jit(correlate)


def first_pack(shape, slots=SLOTS):
    stored = strings.classical(shape, np.zeros((1, 1, CHAINS, shape.sites), np.uint8))
    return jax.tree.map(lambda x: x[0, 0], strings.padded(stored, np.zeros(1, int), slots))


def assert_agrees(batches, exact, precision):
    """Entry by entry, and in overall scale, whose error must be small enough to show a bias."""
    assert_close(batches.mean(axis=0), stats.sem(batches) + 1e-5, exact, sigmas=5)
    scales = (batches * exact).reshape(len(batches), -1).sum(axis=1) / np.sum(exact**2)
    assert_close(scales.mean(), stats.sem(scales), 1)
    assert stats.sem(scales) < precision


@pytest.mark.parametrize("spin", [0.5, 1])
@pytest.mark.parametrize("name", ANISOTROPIES)
def test_energy_eta_chi_and_correlations(name, spin):
    rows = [(*pair, j, delta) for pair, j, delta in zip(PAIRS, COUPLINGS, ANISOTROPIES[name], strict=True)]
    beta = {0.5: 2.5, 1: 1.0}[spin]
    vertices, dense = Vertices(jg.model.xxz(rows, spin)), DenseMagnet(rows, spin)
    model, (step, survey, correlate) = vertices.model(beta), compiled(Features(vertices.shape, True, True))
    operators = np.array([*dense.z, *dense.x, *dense.bonds, *dense.products])
    kinds = np.repeat([0, 1, 2], [4, 4, 10])
    sectors = np.array([0, 0, 1, 1, 2, 2])
    leading = np.random.default_rng(0).normal(size=(6, 18)) * (sectors[:, None] == kinds)
    alike = np.equal.outer(sectors, sectors)
    probe = estimators.Probe(np.zeros(18, "f"), None, leading.astype("f"), alike.astype("f"), LAGS, np.float32(0))

    keys = iter(np.random.default_rng(1).integers(2**32, size=(3 * BATCHES * SWEEPS + 1, 2), dtype=np.uint32))
    pack, batches = step(next(keys), model, first_pack(vertices.shape), 60), []
    for _ in range(BATCHES):
        measured = []
        for _ in range(SWEEPS):
            pack = step(next(keys), model, pack, 1)
            measured.append(survey(next(keys), model, pack, probe) | correlate(next(keys), model, pack, probe))
        batches.append(jax.tree.map(lambda *x: np.mean(x, axis=0, dtype=float), *measured))
    assert not pack.full
    sums = jax.tree.map(lambda *x: np.array(x), *batches)

    energies = vertices.constant - (sums["statistics"][:, 0] / CHAINS - vertices.shape.symmetrisers) / beta
    assert_agrees(energies, dense.mean(sum(dense.bonds), beta), 0.01)
    assert_agrees(sums["score"].mean(axis=(1, 2)), dense.mean(sum(dense.z) @ sum(dense.z), beta), 0.05)

    def products_of_means(own):
        """Linearised about the mean of all batches."""
        mean = own.mean(axis=0)
        return own[:, :, None] * mean + mean[:, None] * (own - mean)[:, None]

    means = sums["mean"] / CHAINS
    chi, exact_chi = beta * (sums["chi"] / CHAINS - products_of_means(means)), dense.chi(operators, beta)
    exact_eta = dense.correlation(operators, beta, 0)
    for part in (slice(0, 4), slice(4, 8)):
        assert_agrees(chi[:, part, part], exact_chi[part, part], 0.01)
        assert_agrees(sums["eta"][:, part, part] / CHAINS, exact_eta[part, part], 0.01)
    assert_agrees(chi[:, 8:, 8:], exact_chi[8:, 8:], 0.03)

    row, column = np.triu_indices(6)
    connected = sums["correlation"].mean(axis=1) - products_of_means(means @ leading.T)[:, row, column, None]
    chosen = np.tensordot(leading, operators, 1)
    exact = np.stack([dense.correlation(chosen, beta, lag * beta / POINTS)[row, column] for lag in LAGS], axis=1)
    for sector in (0, 1):
        assert_agrees(connected[:, sectors[row] == sector], exact[sectors[row] == sector], 0.01)
    # Counts are averaged over bins: at τ = 0 that is another function, and later the same to about 2%.
    assert_agrees(connected[:, sectors[row] == 2, 1:], exact[sectors[row] == 2, 1:], 0.08)
