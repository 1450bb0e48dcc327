"""Every entry of η, χ and C(τ), as a run measures and reduces them, against exact thermal values."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from support import assert_close
from thermal import Thermal

import jaxgap as jg
from jaxgap.methods.chooser import Run
from jaxgap.methods.correlator.measurement import Measurement
from jaxgap.methods.correlator.operators import Choosing
from jaxgap.options import Options
from jaxgap.runtime.blocks import run_blocks
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.ising.system import TransverseField

BETA, ROUNDS = 6.0, 20
HAMILTONIAN = (
    jg.model.one_in_three([[1, 2, 3], [2, -3, 4]], weights=[1.0, 1.6]).with_fields([1, 0.8, -1.2, 0.9]).at(0.5)
)
THERMAL = Thermal(HAMILTONIAN, BETA)


def basic_operators(basis):
    if basis.features is None:
        return THERMAL.bond_operators()
    return np.array([THERMAL.diagonal(v) for v in (basis.features.violated(THERMAL.bits) * basis.features.weights).T])


def scale_of(measured, exact):
    """The factor between matrices. Its error is what lets a test see a fault of 5%."""
    return (measured * exact).sum(axis=(-2, -1)) / (exact**2).sum()


def run_until(run, done):
    with ThreadPoolExecutor(2) as pool:
        while not done():
            block = run.next_block()
            if block:
                block.count = min(block.count, 16)
                run_blocks(run.machine, pool, [block])
            run.absorb(block)


@pytest.fixture(scope="module", params=["auto", "random"])
def run(request):
    """`random` has the bond operators for its basis, and less noise in C(τ) than their optimum."""
    options = Options(beta=BETA, chains=256, operators=request.param, rtol=0.5)
    run = Run("test", [TransverseField(HAMILTONIAN, options)], Machine.detect())
    run_until(run, lambda: isinstance(run.correlator.stage, Measurement))
    run.correlator.stage.planned = 10**9
    run_until(run, lambda: run.correlator.stage.made >= 560)
    return run


def test_correlation_matrix(run):
    replica = run.correlator._sampling.replicas[0]
    samples = replica.found.bins.samples(BETA, run.correlator._sampling.conditions.grid, replica.found.choice.odd)
    operators = np.tensordot(replica.found.choice.leading, basic_operators(replica.system.basis), 1)
    row, column = np.triu_indices(len(operators))
    exact = THERMAL.correlation(operators, samples.tau)[:, row, column].T
    measured = samples.connected()
    if replica.system.basis.features is None:
        # Counts are averaged over bins: at τ = 0 that is another function, and later a factor within 0.3% of 1.
        measured, exact = measured[..., 1:], exact[:, 1:]
    assert_close(samples.mean(measured), samples.error(measured), exact, sigmas=4.5)
    scales = scale_of(measured, exact)
    assert_close(samples.mean(scales), samples.error(scales), 1)
    assert samples.error(scales) < 0.0125


def test_eta_and_chi(run):
    replica, found = run.correlator._sampling.replicas[0], []
    for _ in range(ROUNDS if replica.system.basis.features else 2 * ROUNDS):
        replica.search.restart(replica.found.choice)
        run.correlator.stage = Choosing(2, 10**9, halfway=16)
        run_until(run, lambda: run.correlator.stage.made >= 32)
        choice = replica.search.choose(run.correlator._sampling.packing, BETA)
        found.append((choice.eta, choice.chi))
    operators = basic_operators(replica.system.basis)
    for measured, exact in zip(np.swapaxes(found, 0, 1), (THERMAL.eta(operators), THERMAL.chi(operators)), strict=True):
        assert_close(measured.mean(axis=0), stats.sem(measured), exact, sigmas=5)  # of Student's t, for 80 entries
        scales = scale_of(measured, exact)
        assert_close(scales.mean(), stats.sem(scales), 1)
        assert stats.sem(scales) < 0.01
