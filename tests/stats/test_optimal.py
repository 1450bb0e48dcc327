"""The generalised eigen-solve against SciPy, and its derivatives against finite differences."""

import jax
import numpy as np
import pytest
from scipy.linalg import block_diag, eigh, null_space
from thermal import Thermal

from jaxgap.errors import InputError
from jaxgap.model.clauses import one_in_three
from jaxgap.stats.optimal import optimal_operator, two_operator_optimum

SIZE = 6


@pytest.fixture(autouse=True)
def strict_float64():
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        yield


def pencil(seed, ratios=(9, 5, 4, 3, 2, 1)):
    """η and χ of operators that each mix modes with these values of χ/η."""
    modes = np.random.default_rng(seed).normal(size=(SIZE, len(ratios)))
    return modes @ modes.T, (modes * ratios) @ modes.T


def assert_parallel(found, expected):
    np.testing.assert_allclose(found, np.sign(found @ expected) * expected, rtol=1e-7, atol=1e-9)


def test_matches_scipy_whatever_the_units():
    units = np.geomspace(1e-2, 1e2, SIZE)
    eta, chi = (matrix * np.outer(units, units) for matrix in pencil(0))
    ratios, vectors = eigh(chi, eta)
    result = optimal_operator(eta, chi)
    np.testing.assert_allclose(result.ratios, ratios[::-1])
    for found, expected in zip(np.asarray(result.vectors).T, vectors.T[::-1], strict=True):
        assert_parallel(found, expected)
        assert found[np.abs(found).argmax()] > 0
    np.testing.assert_array_equal(result.alpha, result.vectors[:, 0])
    assert result.bound == pytest.approx(2 / 9)
    assert (result.projected, result.negative, result.noisy, result.kept) == (0, 0, 0, SIZE)


def test_dependent_and_zero_conserved_vectors():
    eta, chi = pencil(1)
    first, second = np.random.default_rng(2).normal(size=(2, SIZE))
    conserved = np.array([first, 0 * first, 1e-6 * second, first - second])
    basis = null_space(np.array([first, second]))
    ratios, vectors = eigh(basis.T @ chi @ basis, basis.T @ eta @ basis)
    result = optimal_operator(eta, chi, conserved)
    assert_parallel(result.alpha, basis @ vectors[:, -1])
    np.testing.assert_allclose(result.ratios, [*ratios[::-1], 0, 0])
    assert (result.projected, result.kept) == (2, 4)


def test_singular_and_degenerate_input():
    eta, chi = pencil(3, (7, 7, 2, 2))
    result = optimal_operator(eta, chi)
    np.testing.assert_allclose(result.ratios, [7, 7, 2, 2, 0, 0])
    np.testing.assert_allclose(result.vectors.T @ eta @ result.vectors, np.diag([1] * 4 + [0] * 2), atol=1e-9)
    np.testing.assert_allclose(eta @ result.dropped, 0, atol=1e-12)
    np.testing.assert_allclose(np.linalg.norm(result.dropped, axis=0), [1, 1, 0, 0, 0, 0])


def test_padding_negative_directions_and_negative_ratios():
    eta, chi = np.diag([4.0, 0, -1, 1, 0, 1]), np.diag([8.0, 0, -50, -1, 0, 1])
    result = optimal_operator(eta, chi)
    np.testing.assert_allclose(result.alpha, [0.5, 0, 0, 0, 0, 0], atol=1e-14)
    np.testing.assert_allclose(result.ratios, [2, 1, -1, 0, 0, 0])
    assert (result.projected, result.negative, result.noisy, result.kept) == (0, 1, 0, 3)


def test_nothing_to_keep():
    result = optimal_operator(np.zeros((SIZE, SIZE)), np.zeros((SIZE, SIZE)))
    assert (result.kept, result.bound) == (0, np.inf)
    assert not result.vectors.any()


def test_the_noise_cut_stops_spurious_maxima():
    eta, chi = pencil(4, (9, 3, 1))
    noise = 1e-4 * np.random.default_rng(5).normal(size=(100, 18, SIZE, SIZE))
    etas, chis = eta + noise[:, 0], chi + 10 * noise[:, 1]
    uncut = jax.vmap(optimal_operator)(etas, chis)
    cut = jax.vmap(optimal_operator, (0, 0, None, 0))(etas, chis, None, noise[:, 2:])
    assert np.mean(uncut.ratios[:, 0] > 10) > 0.2
    assert np.mean(np.abs(cut.ratios[:, 0] - 9) < 0.1) >= 0.98
    np.testing.assert_array_equal(cut.negative + cut.noisy + cut.kept, SIZE)


def small_system(beta):
    thermal = Thermal(one_in_three([(1, 2, 3), (2, 3, 4)]).at(0.5), beta)
    return thermal, thermal.bond_operators()


def test_the_energy_is_detected_or_projected_out():
    energy = np.ones(SIZE)
    warm, operators = small_system(2.0)
    result = optimal_operator(warm.eta(operators), warm.chi(operators), beta=2.0)
    assert result.looks_conserved[0]
    assert not result.looks_conserved[-1]
    assert_parallel(result.alpha / np.linalg.norm(result.alpha), energy / np.sqrt(SIZE))

    cold, operators = small_system(400.0)
    eta, chi = cold.eta(operators), cold.chi(operators)
    assert_parallel(optimal_operator(eta, chi).dropped[:, 0], energy / np.sqrt(SIZE))
    result = optimal_operator(eta, chi, energy[None], beta=400.0)
    assert (result.projected, result.kept) == (1, SIZE - 1)
    assert result.bound > cold.levels[1] - cold.levels[0]
    assert not result.looks_conserved.any()


def test_two_operator_closed_form():
    thermal, bonds = small_system(400.0)
    operators, coefficients = np.array([bonds[:4].sum(0) / 0.3, bonds[4:].sum(0) / 2]), np.array([0.3, 2])
    eta, chi = thermal.eta(operators), thermal.chi(operators)
    basis = null_space(coefficients[None])
    expected = basis @ eigh(basis.T @ chi @ basis, basis.T @ eta @ basis)[1][:, 0]
    assert_parallel(two_operator_optimum(eta, coefficients), expected)
    np.testing.assert_allclose(two_operator_optimum(np.diag([0.0, 4]), np.array([3, 0])), [0, 0.5])


def summary(eta, chi, conserved):
    result = optimal_operator(eta, chi, conserved)
    return result.bound + result.alpha @ np.linspace(1, 2, SIZE)


@pytest.mark.parametrize(
    ("eta", "chi", "projects"),
    [
        (*pencil(6), True),
        (*pencil(7, (9, 2, 2, 2, 1, 1)), False),
        (np.eye(SIZE), np.diag([5.0, 1, 1, 1, 1, 1]), False),
        (block_diag(np.eye(2), [[1, 2], [2, 1]], [[1, 2], [2, 1]]), pencil(8)[1], False),
    ],
    ids=["projected", "equal ratios", "equal variances", "equal negative directions"],
)
def test_gradients_match_finite_differences(eta, chi, projects):
    rng = np.random.default_rng(9)
    point = (eta, chi, projects * rng.normal(size=(2, SIZE)))
    steps = (*rng.normal(size=(2, SIZE, SIZE)), projects * rng.normal(size=(2, SIZE)))
    ahead, behind = (summary(*(x + h * d for x, d in zip(point, steps, strict=True))) for h in (1e-7, -1e-7))
    gradients = jax.jit(jax.grad(summary, (0, 1, 2)))(*point)
    slope = sum(np.vdot(gradient, step) for gradient, step in zip(gradients, steps, strict=True))
    assert slope == pytest.approx(float(ahead - behind) / 2e-7, rel=1e-5)


def test_gradients_are_finite_with_padding_and_null_directions():
    eta, chi = (block_diag(matrix[:4, :4], np.zeros((2, 2))) for matrix in pencil(10, (3, 1)))
    gradients = jax.jit(jax.grad(summary, (0, 1, 2)))(eta, chi, np.zeros((2, SIZE)))
    assert all(np.isfinite(gradient).all() for gradient in gradients)


def test_float32_is_kept():
    result = optimal_operator(*(matrix.astype(np.float32) for matrix in pencil(3, (7, 4, 2, 2))))
    assert result.alpha.dtype == result.bound.dtype == np.float32
    np.testing.assert_allclose(result.ratios, [7, 4, 2, 2, 0, 0], rtol=1e-3)


@pytest.mark.parametrize("name", ["eta", "chi", "conserved", "eta_noise", "beta"])
def test_bad_shapes(name):
    with pytest.raises(InputError, match=f"^{name} must"):
        optimal_operator(**{"eta": np.eye(2), "chi": np.eye(2), name: np.ones(3)})
