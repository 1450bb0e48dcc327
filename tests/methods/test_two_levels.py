"""From exact matrix elements between basins to the gap, its slope and its minimum."""

import numpy as np
import pytest
from dense_paths import exact_matrices
from scipy.optimize import minimize_scalar

import jaxgap as jg
from jaxgap.methods.projector.windows.two_levels import TwoLevels, lowest_levels

RING = {(i, (i + 1) % 5): -1.0 for i in range(5)}
DOWN = np.full((1, 5), -1.8)


def exact_slope(problem, s):
    return (jg.exact(problem.at(s + 1e-4)).gap - jg.exact(problem.at(s - 1e-4)).gap) / 2e-4


@pytest.mark.parametrize(("bias", "beta"), [(1e-5, 20), (0.002, 20), (0.05, 20), (0.002, 100)])
def test_both_estimators_give_the_gap_at_any_detuning_and_with_several_instantons(bias, beta):
    problem = jg.model.pauli_z(RING | {(0,): bias}).with_fields(0.4)
    levels = lowest_levels(exact_matrices(problem, 0.5, np.vstack([DOWN, -0.8 * DOWN]), beta), beta, ())
    for own in (levels.by_energy, levels.by_flux):
        assert own.gap == pytest.approx(jg.exact(problem.at(0.5)).gap, rel=1e-3)
        assert own.gap_slope == pytest.approx(exact_slope(problem, 0.5), rel=0.03)
    assert levels.by_flux.tunnelling == pytest.approx(levels.by_energy.tunnelling, rel=2e-3)


def test_mirror_images_keep_a_splitting_that_their_energies_would_lose():
    problem, field = jg.model.pauli_z(RING).with_fields(0.01), 0.01
    matrices = exact_matrices(problem, 0.5, np.vstack([3 * DOWN, -3 * DOWN]), 20)
    noisy = matrices._replace(energy=matrices.energy + 0.3 * matrices.overlap * [[0, 1], [1, 0]])
    levels, energies = lowest_levels(noisy, 20, (1, -1)), np.abs(1 - field * np.exp(1j * np.pi * np.arange(10) / 5))
    assert levels.odd and levels.by_flux.gap == pytest.approx(
        (energies[1::2].sum() - energies[::2].sum()) / 2, rel=1e-3
    )
    assert lowest_levels(noisy, 20, (1,)) is None


def test_a_third_basin_that_carries_the_tunnelling_is_taken_into_account():
    problem = jg.model.pauli_z({(0, 1): -1.0, (2, 3): -1.0, (1, 2): -0.1, (0,): 0.004}).with_fields(0.2)
    trials = 2.3 * np.array([[1, 1, 1, 1], [-1, -1, -1, -1], [1, 1, -1, -1], [-1, -1, 1, 1]])
    levels = lowest_levels(exact_matrices(problem, 0.5, trials, 15), 15, ())
    assert levels.by_flux.gap == pytest.approx(jg.exact(problem.at(0.5)).gap, rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_the_minimum_is_that_of_the_model_on_or_off_resonance(seed):
    generator = np.random.default_rng(seed)
    t, slope, rate = 10 ** generator.uniform(-11, -2.5), 10 ** generator.uniform(-1, 2), -generator.uniform(5, 40)
    own = TwoLevels(slope * generator.uniform(-0.003, 0.003), t, slope, rate * t)

    def gap(detuning):
        return np.hypot(detuning, 2 * t * np.exp(rate * (detuning - own.detuning) / slope))

    found = minimize_scalar(lambda x: gap(x * t) / t, bounds=(-5, 5), options={"xatol": 1e-9})
    assert own.minimum() == pytest.approx((found.fun * t, (found.x * t - own.detuning) / slope), rel=1e-4)


def test_a_minimum_out_of_reach_gives_the_gap_at_the_end_of_the_reach():
    own = TwoLevels(0.1, 1e-6, 1.0, -1e-4)
    assert own.is_beyond_reach() and own.minimum() == pytest.approx((0.09, -0.01))
