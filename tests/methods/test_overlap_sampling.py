"""Biased projector paths, reweighted, against exact values of ⟨a|exp(−βH)|b⟩."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy
from support import assert_close

import jaxgap as jg
from jaxgap.methods.projector.overlap import ritz
from jaxgap.methods.projector.overlap.levels import GAP, RitzLevels
from jaxgap.methods.projector.overlap.sampler import OverlapSampler
from jaxgap.options import Options
from jaxgap.runtime.blocks import run_blocks
from jaxgap.runtime.chains import Chains
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.ising.system import TransverseField
from jaxgap.samplers.projector.system import SAMPLER, PathSystem
from jaxgap.stats.jackknife import jackknife

BETA, S = 5.0, 0.6
# Terms of three spins, one weak field, and ends that are hard in some spins and soft in others.
PROBLEM = jg.model.pauli_z({(0, 1): -0.9, (1, 2): -0.7, (2, 3): -0.8, (0, 1, 3): 0.15, (4,): 0.3, (3, 4): 0.2})
PROBLEM = PROBLEM.with_fields([1.0, 0.02, 0.8, 1.2, 0.6])
TRIALS = np.array([[-1.0, -6, -1.5, -0.5, 0.7], [1.2, 5, 2, 1, -0.2]])
BITS = np.arange(32)[:, None] >> np.arange(5) & 1


def exact(s):
    hamiltonian = PROBLEM.at(s)
    costs = hamiltonian.terms.violated(BITS) @ hamiltonian.terms.weights + hamiltonian.offset
    matrix = np.diag(hamiltonian.problem_scale * costs)
    for spin, field in enumerate(hamiltonian.fields):
        matrix[np.arange(32), np.arange(32) ^ 1 << spin] = -hamiltonian.driver_scale * field
    states = scipy.linalg.expm(-BETA / 2 * matrix) @ np.exp(BITS @ TRIALS.T)
    states /= np.linalg.norm(states, axis=0)
    return states.T @ states, states.T @ matrix @ states / (states.T @ states)


@pytest.fixture(scope="module")
def sampler():
    machine, paths = Machine.detect(), PathSystem(TransverseField(PROBLEM.at(S), Options(chains=64)))
    sampler, packing = (
        OverlapSampler.new(paths, TRIALS, np.array([[0, 1], [1, 0]]), BETA),
        paths.packing(machine, BETA, 2),
    )
    stored = paths.fresh(np.random.default_rng(0), packing, *sampler.starts(packing.pack))
    chains = Chains.placed(machine, SAMPLER, packing, stored)
    with ThreadPoolExecutor(2) as pool:
        for step in range(280):
            block = paths.block(chains, (step,), sampler.model(packing.pack), 32)
            run_blocks(machine, pool, [block])
            sampler.add(paths.read({name: sums[0] for name, sums in block.sums.items()}, 32, BETA), packing.pack)
            if step < 24 and step % 3 == 2:
                sampler.flatten()
    return sampler


@pytest.mark.parametrize("shift", [0.0, -1.5, 2.0])
def test_overlap_and_energies_are_exact_here_and_at_other_s(sampler, shift):
    def estimates(sums):
        matrices = ritz.matrices_in_s(sums, sampler.ensemble.channels, sampler.log_scales, 2)(shift)
        return [np.log(matrices.overlap[0, 0, 1]), *(matrices.energy[0][np.triu_indices(2)] + matrices.origin)]

    bins = sampler.binned("moments")
    values = np.array(estimates(bins.sum(axis=0)))
    errors, _ = jackknife(values, np.array([estimates(bins.sum(axis=0) - unit) for unit in bins]))
    overlap, energy = exact(S + shift * sampler.ensemble.step)
    assert overlap[0, 1] < 0.02 and sampler.ensemble.step > 0.005
    assert_close(values, errors, [np.log(overlap[0, 1]), *energy[np.triu_indices(2)]])
    assert errors[0] < 0.015 and errors[1:].max() < 0.005


def test_the_learnt_histogram_is_flat(sampler):
    visits = sampler.total("visits")[:, 1 : sampler.lasts[0]]
    assert sampler.balanced.all() and visits.min() > 0.5 * visits.max()


def test_a_channel_and_its_reverse_balance_and_the_corrected_overlap_is_exact(sampler):
    estimate, (overlap, energy) = RitzLevels(sampler, seeking=False), exact(S)
    levels = scipy.linalg.eigvalsh(overlap * energy, overlap)
    assert estimate.disagreement() < 4
    assert estimate.matrices.overlap[0, 0, 1] == pytest.approx(overlap[0, 1], rel=0.04)
    assert_close(estimate.values[GAP], estimate.errors[GAP], levels[1] - levels[0])
