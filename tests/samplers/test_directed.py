"""Directed loops and their estimators against exact thermal values, for each kind of vertex."""

import jax
import numpy as np
import pytest
from dense_local import Sites, Thermal
from scipy import stats
from support import assert_close

import jaxgap as jg
from jaxgap.compiling import traced_wide
from jaxgap.model.local.forms import as_local
from jaxgap.options import Options
from jaxgap.runtime.kernels import CPU_SWEEP_OPTIONS
from jaxgap.samplers.directed import estimators, strings
from jaxgap.samplers.directed.system import DirectedLoops
from jaxgap.samplers.loops.estimators import Probe
from jaxgap.stats.host import accepted_cpu_options

POINTS, CHAINS, SLOTS, BATCHES, SWEEPS, BETA = 16, 32, 256, 32, 40, 1.2
LAGS = np.array([0, 1, 3, 5], np.int32)
EDGES = [(0, 1, -1.0), (1, 2, -0.7), (0, 2, -0.4)]
WIDE = {((0, "Z"), (1, "Z"), (2, "Z")): 0.5, ((0, "X"), (1, "X")): -0.4, ((1, "X"), (2, "Z")): 0.2, ((1, "X"),): -0.5}
WIDE |= {((0, "X"),): -0.6, ((2, "X"),): -0.3, ((0, "Z"),): 0.3}


def magnet(factors, x_field=0.0):
    spins, z_fields, sites = [0.5, 1.5, 1], [0.6, -0.3, 0.4], Sites([1, 3, 2])
    matrix = sites.bonds(EDGES, factors) + sum(
        0.3 * z @ z - h * z - x_field * x for z, x, h in zip(sites.z, sites.x, z_fields, strict=True)
    )
    return jg.model.xyz(EDGES, spins, factors, single_ion=0.3, z_field=z_fields, x_field=x_field), sites, matrix


def bosons():
    sites = Sites([3] * 3, bosons=True)
    matrix = sites.bonds(EDGES, [0.8, 0.8, 0]) + sum(0.75 * (n @ n - n) - 0.6 * n for n in sites.z)
    return jg.model.bose_hubbard([(a, b, -0.4 * j) for a, b, j in EDGES], 1.5, 0.6, 3), sites, matrix


def clauses():
    """With a clause whose literals are of both signs."""
    sites, clause = Sites([1] * 3), jg.model.sat([[1, -2, 3]])
    driver = {tuple((i + 1, p) for i, p in key): value for key, value in WIDE.items()}
    false = [np.eye(8) / 2 + sign * z for sign, z in zip((1, -1, 1), sites.z, strict=True)]
    matrix = sites.pauli(WIDE) + false[0] @ false[1] @ false[2]
    return jg.model.path([(lambda s: s, clause), (1, driver)], span=(0, 2)).at(1.0), sites, matrix


MODELS = {
    "exchange in a field": lambda: magnet([1, 1, -0.6]),
    "pair flips": lambda: magnet([1, 0.3, 0.5]),
    "a weak transverse field": lambda: magnet([1, 1, 0.2], 0.15),
    "weak pair flips": lambda: magnet([1, 0.75, 0.2]),
    "bosons": bosons,
    "terms and assisted flips": clauses,
}


def measured(system, leading, wide=False, sweeps=SWEEPS):
    """Each sum's mean over each batch of sweeps."""
    features, model, count = system.features, system.model(BETA), leading.shape[1]
    floats = (np.zeros(count), leading, np.ones((len(leading),) * 2), np.zeros(3))
    centres, leading, alike, length = (x.astype(np.float32) for x in floats)
    model, probe = model._replace(floors=0 * model.floors), Probe(centres + 0, None, leading, alike, LAGS, length)

    def batch(key, pack):
        def once(pack, keys):
            pack = system.sampler.sweep(keys[0], model, pack)
            sums = estimators.pilot_moments(keys[1], model, pack, probe, POINTS, features)
            return pack, sums | estimators.correlate(keys[2], model, pack, probe, POINTS, features)

        with traced_wide(wide):
            pack, sums = jax.lax.scan(once, pack, jax.random.split(key, (sweeps, 3)))
        return pack, jax.tree.map(lambda x: x.mean(axis=0), sums)

    model, probe = jax.device_put((model, probe))
    batch, found = jax.jit(batch, compiler_options=accepted_cpu_options(*CPU_SWEEP_OPTIONS)), []
    pack = strings.padded(strings.classical(np.zeros((1, 1, CHAINS, 3))), np.zeros(1, int), SLOTS)
    pack = jax.tree.map(lambda x: x[0, 0], pack)
    for key in jax.random.split(jax.random.key(0), BATCHES + 1):
        pack, sums = batch(key, pack)
        found.append(sums)
    assert not pack.full
    return {name: np.array([own[name] for own in found[1:]], float) for name in found[0]}


def assert_agrees(batches, exact, precision=0.0125):
    """Entry by entry, and in overall scale, sharply enough to show a fault of 5%."""
    exact = np.asarray(exact)
    assert_close(batches.mean(axis=0), stats.sem(batches) + 1e-5, exact, sigmas=5)
    scales = (batches * exact).reshape(len(batches), -1).sum(axis=1) / np.sum(exact**2)
    assert_close(scales.mean(), stats.sem(scales), 1)
    assert stats.sem(scales) < precision


@pytest.mark.parametrize(("name", "wide"), [*((name, False) for name in MODELS), ("terms and assisted flips", True)])
def test_energy_eta_chi_and_correlations(name, wide):
    model, sites, matrix = MODELS[name]()
    system, thermal = DirectedLoops(as_local(model), Options()), Thermal(matrix, BETA)
    features, count = system.features, len(system.basis.names)
    ladders = [[], sites.x, [*sites.lower, *(a.T for a in sites.lower)]][features.ladders]
    blocks = [(0, sites.z), *((features.diagonal + k, ladders[k : k + 3]) for k in range(0, len(ladders), 3))]
    mixture, leading = np.array([1, 0.6, 0.8]), np.zeros((len(blocks), count))
    for row, (first, _) in zip(leading, blocks, strict=True):
        row[first : first + 3] = mixture
    sums = measured(system, leading, wide, SWEEPS * (1 if model.keeps_parity else 3))

    lengths = sums["statistics"][:, 0] / CHAINS
    assert_agrees(lengths, BETA * (system.vertices.constant - thermal.energy))
    if features.ladders == 2:
        across = [[thermal.correlation(a, b, 0) for a in ladders[3:]] for b in ladders[:3]]
        found = sums["eta"][:, -6:-3, -3:] / CHAINS
        assert_close(found.mean(axis=0), stats.sem(found) + 1e-5, across, sigmas=5)
    times, diagonal = (np.arange(200) + 0.5) / 200 * BETA, np.equal(*np.triu_indices(len(blocks)))
    for number, (first, own) in enumerate(blocks):
        block, reach = np.s_[:, first : first + 3, first : first + 3], 0.5 if number and features.ladders == 2 else 1
        assert_agrees(sums["eta"][block] / CHAINS, [[thermal.correlation(a, b, 0) for a in own] for b in own])
        chi = [[np.mean([thermal.correlation(a, b, reach * t) for t in times]) for a in own] for b in own]
        assert_agrees(sums["chi"][block] / CHAINS, chi)
        operator = np.tensordot(mixture, own, 1)
        exact = [thermal.correlation(operator, operator, BETA * lag / POINTS) for lag in LAGS]
        assert_agrees(sums["correlation"].mean(axis=1)[:, diagonal][:, number], exact)
        if number and not model.keeps_parity:
            assert_agrees(sums["watched"][..., number].mean(axis=1), thermal.mean(operator))
            assert_agrees(sums["mean"][:, first : first + 3] / CHAINS, [thermal.mean(a) for a in own])


@pytest.mark.slow
def test_worms_carry_the_score_with_them():
    """The derivative of a ladder operator's correlator along a path."""
    ends = [
        jg.model.xxz([(i, j, j_ * scale) for i, j, j_ in EDGES], 1, 0.3, z_field=scale - 0.5) for scale in (0.8, 1.8)
    ]
    system = DirectedLoops(jg.model.path([(lambda s: 1 - s, ends[0]), (lambda s: s, ends[1])]).at(0.2), Options())
    leading, sites = np.zeros((1, len(system.basis.names))), Sites([2] * 3)
    leading[0, -6:-3] = 1
    sums = {
        name: values.mean(axis=1)
        for name, values in measured(system, leading, sweeps=8 * SWEEPS).items()
        if values.ndim > 1
    }

    def exact(scale):
        thermal = Thermal(scale * sites.bonds(EDGES, [1, 1, 0.3]) - (scale - 0.5) * sum(sites.z), BETA)
        return np.array([thermal.correlation(*[sum(sites.lower)] * 2, BETA * lag / POINTS) for lag in LAGS])

    slopes = sums["score_correlation"][:, 0, 0] - sums["score"] * sums["correlation"][:, 0]
    assert_agrees(slopes, (exact(1.001) - exact(0.999)) / 0.002, precision=0.03)
