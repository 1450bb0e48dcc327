"""Every entry of η, χ and C(τ), as a run measures and reduces them, against exact thermal values."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from support import assert_close

import jaxgap as jg
from jaxgap.diagonalise.thermal import Thermal
from jaxgap.run.blocks import run_blocks
from jaxgap.run.job import Job
from jaxgap.run.machine import Machine
from jaxgap.run.options import Options
from jaxgap.run.point import Point
from jaxgap.run.target import Target

BETA, ROUNDS = 3.0, 24
HAMILTONIAN = (
    jg.model.one_in_three([[1, 2, 3], [2, -3, 4]], weights=[1.0, 1.6]).with_fields([1, 0.8, -1.2, 0.9]).at(0.5)
)
THERMAL = Thermal(HAMILTONIAN, BETA)


def basic_operators(basis):
    if basis.features is None:
        return THERMAL.bond_operators()
    return np.array([THERMAL.diagonal(v) for v in (basis.features.violated(THERMAL.bits) * basis.features.weights).T])


def run_until(job, done):
    with ThreadPoolExecutor(2) as pool:
        while not done():
            block = job.next_block()
            run_blocks(job.machine, pool, [block])
            job.absorb(block)


@pytest.fixture(scope="module", params=["auto", "bond"])
def job(request):
    options = Options(beta=BETA, chains=256, operators=request.param, rtol=0.1)
    job = Job("test", [Point(Target(HAMILTONIAN, options))], Machine.detect())
    run_until(job, lambda: job.status.phase == "measure")
    job.status.planned = 10**9
    run_until(job, lambda: job.status.made >= 200)
    return job


def test_correlation_matrix_and_energy(job):
    point = job.points[0]
    samples = point.stretches.samples(BETA, job.status.grid, point.choice.odd)
    operators = np.tensordot(point.choice.leading, basic_operators(point.target.basis), 1)
    row, column = np.triu_indices(len(operators))
    exact = THERMAL.correlation(operators, samples.tau)[:, row, column].T
    values, errors = samples.mean(samples.connected()), samples.error(samples.connected())
    if point.target.basis.features is None:
        # Counts are averaged over bins: at τ = 0 that is another function, and later a factor within 0.1% of 1.
        values, errors, exact = values[:, 1:], errors[:, 1:], exact[:, 1:]
    assert_close(values, errors, exact, sigmas=4.5)
    assert np.sqrt(1 / np.sum((exact[0] / errors[0]) ** 2)) < 0.01
    assert errors[0, 0] < 0.05 * exact[0, 0]


def test_eta_and_chi(job):
    point, found = job.points[0], []
    for _ in range(ROUNDS):
        point.survey.restart(point.choice)
        job._begin("choose", 2, 10**9)
        job.status.halfway = 8
        run_until(job, lambda: job.status.made >= 8)
        run_until(job, lambda: job.status.made > 8)
        choice = point.survey.choose(job.packing, BETA)
        found.append((choice.eta, choice.chi))
    operators = basic_operators(point.target.basis)
    exact = np.array([THERMAL.eta(operators), THERMAL.chi(operators)])
    errors = stats.sem(found)
    assert_close(np.mean(found, axis=0), errors, exact, sigmas=5)  # of Student's t, for about 150 entries
    assert np.all(np.einsum("mii->mi", errors) < 0.01 * np.einsum("mii->mi", exact))
