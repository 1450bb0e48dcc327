"""Projector paths in umbrella windows, against exact values of ⟨a|exp(−βH)|b⟩."""

from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
import scipy
from dense_paths import dense, exact_matrices
from support import assert_close

import jaxgap as jg
from jaxgap.methods.projector.windows.conclusion import BY_ENERGY, BY_FLUX
from jaxgap.methods.projector.windows.elements import Elements
from jaxgap.methods.projector.windows.ensemble import Ensemble, EnsembleSampler
from jaxgap.methods.projector.windows.two_levels import lowest_levels
from jaxgap.options import Options
from jaxgap.runtime.blocks import run_blocks
from jaxgap.runtime.machine import ACCELERATOR_LANES, Machine
from jaxgap.samplers.ising.system import TransverseField
from jaxgap.samplers.projector import system
from jaxgap.stats.control_variates import Blend
from jaxgap.workflows.survey import GRID

BETA, S = 8.0, 0.6
# Terms of three spins, one weak field, and ends that are hard in some spins and soft in others.
PROBLEM = jg.model.pauli_z({(0, 1): -0.9, (1, 2): -0.7, (2, 3): -0.8, (0, 1, 3): 0.05, (4,): 0.3, (3, 4): 0.05})
PROBLEM = PROBLEM.with_fields([1.0, 0.05, 0.8, 1.2, 0.6])
TRIALS = np.array([[-1.0, -4, -1.5, -0.5, 0.7], [1.2, 3, 2, 1, 0.2]])
PATHS = system.PathSystem(TransverseField(PROBLEM.at(S), Options(chains=128)))
EXACT = exact_matrices(PROBLEM, S, TRIALS, BETA)


def sampled(chains, step):
    with ThreadPoolExecutor(2) as pool:
        run_blocks(chains.machine, pool, [block := PATHS.block(chains, (step,), BETA)])
    return PATHS.read({name: sums[0] for name, sums in block.sums.items()}, BETA, chains.packing.pack)


def elements(machine, records):
    ensemble = Ensemble(BETA, TRIALS, np.array([[0, 1], [1, 0]]))
    ensemble.ladders.planned, ensemble.pinned.planned = records, max(records // 4, 128)
    sampler, step = EnsembleSampler(PATHS, ensemble), 0
    for name in ensemble.pending():
        chains = sampler.started(name, machine, np.random.default_rng(0))
        while name in ensemble.pending():
            chains = sampler.add(name, sampled(chains, step := step + 1), chains)
    return Elements(sampler, seeks_minimum=False)


def assert_exact(found, estimator):
    exact, (values, errors) = lowest_levels(EXACT, BETA, ()), found.figures(estimator)
    own = exact[estimator]
    for name, value in {"tunnelling": own.tunnelling, "gap": own.gap, "slope": own.gap_slope, "rate": own.rate}.items():
        assert_close(getattr(values, name), getattr(errors, name), value)
    assert_close(values.ground, errors.ground, exact.ground)
    return errors.tunnelling / values.tunnelling


@pytest.fixture(scope="module")
def found():
    return elements(Machine.detect(), 32_768)


def test_the_tunnelling_element_is_exact_so_closely_that_five_per_cent_either_way_would_fail(found):
    assert_exact(found, BY_ENERGY)
    assert assert_exact(found, BY_FLUX) < 0.008
    assert found.figures(BY_FLUX)[0].tunnelling == pytest.approx(
        lowest_levels(EXACT, BETA, ()).by_flux.tunnelling, 0.025
    )
    assert found.matrices.overlap[0, 1] == pytest.approx(EXACT.overlap[0, 1], rel=0.025)


def test_the_windows_end_up_evenly_joined_with_offsets_near_their_free_energies(found):
    assert found.overlaps.min() > 0.15 and np.abs(np.diff(found.log_z)).max() < 0.5


@pytest.mark.slow
def test_an_accelerators_sweep_is_exact_too():
    machine = Machine(tuple(jax.devices()), 1, ACCELERATOR_LANES._replace(chains=64))
    assert assert_exact(elements(machine, 128), BY_FLUX) < 0.15


@pytest.mark.parametrize("shared", [False, True])
def test_every_estimator_of_a_pinned_paths_energy_is_exact(shared, monkeypatch):
    monkeypatch.setattr(system, "FEW_SPINS", 0 if shared else 24)
    trials = np.array([TRIALS[0], TRIALS[0] + [0.3, 0, 0, 0, -1]])
    chains = PATHS.pinned(Machine.detect(), np.random.default_rng(0), BETA, trials)
    blocks = [sampled(chains, step) for step in range(130)][2:]
    energy, local = (system.by_replica(np.hstack([own[n] for own in blocks]), 2, 64) for n in (1, 2))

    matrix, bits = dense(PROBLEM.at(S))
    states = scipy.linalg.expm(-BETA / 2 * matrix) @ np.exp(bits @ trials.T)
    states /= np.linalg.norm(states, axis=0)
    first, second = (np.diag(states.T @ power @ states) for power in (matrix, matrix @ matrix))
    blend = Blend.fitted(energy, local, 1.0)
    blended = first + blend.weights[2] * (second - 2 * blend.centres * first + blend.centres**2)
    estimators = (
        (energy, first),
        (local[..., 0, :], first),
        (local[..., 1, :], second),
        (blend.of(energy, local), blended),
    )
    for samples, exact in estimators:
        means = samples.reshape(len(samples), 2, -1).mean(axis=2)
        assert_close(means.mean(axis=0), errors := scipy.stats.sem(means), exact)
        assert errors.max() < 0.003
    # Independent paths differ by √2 times the spread of one.
    assert (np.std(energy[:, 0] - energy[:, 1]) < energy.std()) == shared


def test_a_focused_sweep_dwells_on_the_spins_that_differ_and_misses_no_spectator():
    paths = system.PathSystem(TransverseField(jg.model.chain(100).at(), Options()))
    orders = paths.focused(np.abs(np.arange(100) - 50) < 5)
    counts = np.bincount(orders[orders >= 0])
    assert (orders >= 0).sum(axis=1).max() < 40 and len(counts) == 100
    assert counts.min() == 1 and counts[43:58].min() == system.TURNS
    assert paths.focused(np.ones(100)) is None


def test_a_survey_compiles_one_sweep():
    problem, machine, generator = jg.generate("3xorsat", 32, 0), Machine.detect(), np.random.default_rng(0)
    paths = [system.PathSystem(TransverseField(problem.at(s), Options())) for s in GRID]
    assert len({own.cuts(own.cheap_beta) > 20 for own in paths}) == 2
    assert len({own.pinned(machine, generator, own.cheap_beta, np.zeros((1, 32)), 1).packing for own in paths}) == 1
