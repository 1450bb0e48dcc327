"""The sampler and its estimators against exact thermal values, entry by entry."""

from functools import cache, partial

import jax
import numpy as np
import pytest
from dense_local import Sites, Thermal
from dense_magnet import DenseMagnet
from scipy import stats
from support import assert_close

import jaxgap as jg
from jaxgap.compiling import traced_wide
from jaxgap.runtime.kernels import CPU_SWEEP_OPTIONS
from jaxgap.samplers.loops import estimators, strings
from jaxgap.samplers.loops.observables import Features
from jaxgap.samplers.loops.step import sweep
from jaxgap.samplers.loops.vertices import Vertices
from jaxgap.stats.host import accepted_cpu_options

POINTS, CHAINS, SLOTS, BATCHES, SWEEPS = 16, 32, 128, 32, 40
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
def sampler(features):
    """(key, model, pack, probe) → the pack after a batch of sweeps, and the means of its measurements."""

    def measured(key, model, pack, probe):
        def once(pack, keys):
            pack = sweep(keys[0], model, pack, frozen=features.shape.frozen)
            sums = estimators.pilot_moments(keys[1], model, pack, probe, POINTS, features)
            return pack, sums | estimators.correlate(keys[2], model, pack, probe, POINTS, features)

        pack, sums = jax.lax.scan(once, pack, jax.random.split(key, (SWEEPS, 3)))
        return pack, jax.tree.map(lambda x: x.mean(axis=0), sums)

    return jax.jit(measured, compiler_options=accepted_cpu_options(*CPU_SWEEP_OPTIONS))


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
    # Worms serve any model, so spin 1 takes them throughout and compiles once.
    shape = vertices.shape._replace(frozen=vertices.shape.frozen or spin == 1)
    operators = np.array([*dense.z, *dense.x, *dense.bonds, *dense.products])
    kinds = np.repeat([0, 1, 2], [4, 4, 10])
    sectors = np.array([0, 0, 1, 1, 2, 2])
    leading = np.random.default_rng(0).normal(size=(6, 18)) * (sectors[:, None] == kinds)
    alike = np.equal.outer(sectors, sectors)
    probe = estimators.Probe(np.zeros(18, "f"), None, leading.astype("f"), alike.astype("f"), LAGS, np.float32(0))

    pack, batches = first_pack(shape), []
    for seed in range(BATCHES + 1):
        pack, sums = sampler(Features(shape, True, True))(jax.random.key(seed), vertices.model(beta), pack, probe)
        batches.append(sums)
    assert not pack.full
    sums = jax.tree.map(lambda *x: np.array(x, float), *batches[1:])

    energies = vertices.constant - (sums["statistics"][:, 0] / CHAINS - vertices.shape.symmetrisers) / beta
    assert_agrees(energies, dense.mean(sum(dense.bonds), beta), 0.01)
    assert_agrees(sums["sz_squared"].mean(axis=1), dense.mean(sum(dense.z) @ sum(dense.z), beta), 0.05)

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


def test_chains_side_by_side_as_on_an_accelerator_equal_chains_in_turn():
    vertices = Vertices(jg.model.xxz([(0, 1, 1.0, 1.7), (1, 2, 0.6, 0.4)], spin=1))
    step, pack = partial(sweep, repeats=5, frozen=True), first_pack(vertices.shape)
    keys, model = jax.random.split(jax.random.key(0)), vertices.model(2.0)
    alone = jax.jit(step)(keys[1], model, pack)
    with traced_wide(True):
        both = jax.jit(jax.vmap(step, (0, None, None)))
        together = jax.tree.map(lambda x: x[1:], both(keys, model, pack))
        lowered = both.trace(keys, model, pack).lower(lowering_platforms=("cuda",)).as_text()
    assert len(set(alone.strings.length.tolist())) > 4
    for name, values in strings.compact(jax.tree.map(lambda x: np.array(x)[None], alone)).items():
        np.testing.assert_array_equal(strings.compact(jax.device_get(together))[name], values)
    assert "xla_cpu" not in lowered and "f64" not in lowered and "callback" not in lowered


@pytest.mark.parametrize(("spin", "anisotropy"), [(1.5, 0.4), (2, 1.5)])
def test_larger_spins_are_symmetrised(spin, anisotropy):
    edges, beta = [(0, 1, 1.0), (1, 2, -0.6)], 0.5
    vertices = Vertices(jg.model.xxz(edges, spin, anisotropy))
    model, shape, energies = jax.device_put(vertices.model(beta)), vertices.shape, []
    step = jax.jit(partial(sweep, frozen=shape.frozen), compiler_options=accepted_cpu_options(*CPU_SWEEP_OPTIONS))
    pack = step(jax.random.key(1), model, first_pack(shape), 50)
    for key in jax.random.split(jax.random.key(0), 100 * BATCHES):
        pack = step(key, model, pack, 2)
        energies.append(vertices.constant - (np.mean(pack.strings.length) - shape.symmetrisers) / beta)
    exact = Thermal(Sites([round(2 * spin)] * 3).bonds(edges, [1, 1, anisotropy]), beta).energy
    assert not pack.full
    assert_agrees(np.reshape(energies, (BATCHES, -1)).mean(axis=1), exact, 0.0125)
