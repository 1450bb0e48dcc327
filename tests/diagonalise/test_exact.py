"""Dense thermal averages against matrix exponentials, and Lanczos against dense and reference levels."""

import json
from dataclasses import replace
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm
from thermal import Thermal

from jaxgap import model
from jaxgap.diagonalise import lanczos
from jaxgap.diagonalise.lanczos import exact
from jaxgap.diagonalise.matrix_free import costs
from jaxgap.errors import InputError
from jaxgap.formats import read
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.lattices import chain
from jaxgap.model.terms import NO_SPIN, Terms

ROOT = Path(__file__).resolve().parents[2]
UNEQUAL, EQUAL = 0b010, 0b101


def random_model(spins, seed, s=0.5):
    rng = np.random.default_rng(seed)
    count = 2 * spins
    members = np.full((count, 4), NO_SPIN, dtype=np.int32)
    for row in members:
        size = rng.integers(1, min(spins, 4) + 1)
        row[:size] = rng.choice(spins, size, replace=False)
    negated = (rng.random(members.shape) < 0.5) & (members != NO_SPIN)
    terms = Terms(members, negated, rng.integers(1, 32, count).astype(np.uint32), rng.uniform(0.5, 2, count))
    return Hamiltonian(terms, 0.7, rng.uniform(0.3, 1, spins) * rng.choice([-1, 1], spins), s, 1 - s, s)


def couplings(pairs, penalised, weights, fields):
    members = np.array(pairs, dtype=np.int32).reshape(-1, 2)
    kinds = np.broadcast_to(penalised, len(members)).astype(np.uint32)
    terms = Terms(members, np.zeros(members.shape, bool), kinds, weights * np.ones(len(members)))
    return Hamiltonian(terms, 0.0, np.asarray(fields, dtype=float))


def glass(spins, seed):
    rng = np.random.default_rng(seed)
    pairs = np.transpose(np.triu_indices(spins, 1))
    kinds, weights = rng.choice([UNEQUAL, EQUAL], len(pairs)), rng.uniform(0.1, 1, len(pairs))
    return couplings(pairs, kinds, weights, rng.uniform(0.3, 1, spins) * rng.choice([-1, 1], spins))


def assert_matches_dense(model):
    levels = Thermal(model, 1.0).levels
    result = exact(model)
    assert result.energy == pytest.approx(levels[0], abs=1e-9)
    assert result.gap == pytest.approx(levels[1] - levels[0], abs=1e-9)
    return result


def test_operators_follow_the_bit_order():
    thermal = Thermal(random_model(3, 0), 1.0)
    one = np.eye(2)
    np.testing.assert_array_equal(thermal.sigma_z(0), reduce(np.kron, [one, one, np.diag([1, -1])]))
    np.testing.assert_array_equal(thermal.sigma_x(2), reduce(np.kron, [one[::-1], one, one]))
    total = thermal.bond_operators().sum(axis=0) + 0.5 * 0.7 * np.eye(8)
    np.testing.assert_allclose(total, thermal.matrix, atol=1e-14)


def test_averages_match_matrix_exponentials():
    beta, thermal = 1.7, Thermal(random_model(3, 1), 1.7)
    operators = np.array([*thermal.bond_operators(), thermal.sigma_z(1)])
    weight = expm(-beta * thermal.matrix)
    density = weight / np.trace(weight)
    means = np.einsum("ab,iba->i", density, operators)

    def correlation(tau):
        moved = expm(tau * thermal.matrix) @ operators @ expm(-tau * thermal.matrix)
        raw = np.einsum("iab,jba->ij", density @ moved, operators)
        return (raw + raw.T) / 2 - np.outer(means, means)

    nodes, weights = np.polynomial.legendre.leggauss(24)
    tau = beta * (nodes + 1) / 2
    expected = np.array([correlation(time) for time in tau])
    np.testing.assert_allclose(thermal.mean(operators), means, atol=1e-12)
    np.testing.assert_allclose(thermal.probabilities, np.diag(density), atol=1e-12)
    np.testing.assert_allclose(thermal.eta(operators), correlation(0), atol=1e-12)
    np.testing.assert_allclose(thermal.correlation(operators, tau), expected, atol=1e-10)
    np.testing.assert_allclose(thermal.chi(operators), np.tensordot(weights * beta / 2, expected, 1), atol=1e-10)
    assert thermal.energy == pytest.approx(np.trace(density @ thermal.matrix))


@pytest.mark.parametrize("beta", [0.5, 1e4])
def test_free_spins_have_the_known_susceptibility(beta):
    thermal = Thermal(couplings([], UNEQUAL, 1.0, [0.5, 0.5]), beta)
    assert thermal.chi(thermal.sigma_z(0)) == pytest.approx(2 * np.tanh(beta / 2))
    assert thermal.chi(thermal.matrix) == pytest.approx(beta * thermal.eta(thermal.matrix), abs=1e-12)


def test_costs_match_the_terms():
    terms = Terms(*(np.concatenate([column] * 10) for column in random_model(7, 2).terms))
    bits = np.arange(2**7)[:, None] >> np.arange(7) & 1
    np.testing.assert_allclose(costs(terms, 7), terms.violated(bits) @ terms.weights, atol=1e-12)


@pytest.mark.parametrize("spins", [1, 2, 5, 9])
@pytest.mark.parametrize("s", [0.0, 0.5, 0.98, 1.0])
def test_lanczos_matches_dense(spins, s):
    assert_matches_dense(random_model(spins, spins, s))


def test_a_spin_without_a_field_or_a_term_makes_the_ground_state_degenerate():
    model = random_model(8, 3)
    result = assert_matches_dense(replace(model, fields=np.append(model.fields, 0.0)))
    assert result.sector is None
    assert "degenerate" in result.warnings[0]


def test_zero_fields():
    model = random_model(9, 4)
    assert_matches_dense(replace(model, fields=model.fields * (np.arange(9) % 2)))


@pytest.mark.parametrize("field", [0.4, 0.2, 0.1, 0.03])
def test_near_twins_are_told_apart_without_flip_symmetry(field):
    """An ordered Ising chain, beside one biased spin that hides the symmetry."""
    model = couplings([(i, i + 1) for i in range(7)] + [(0, 8)], UNEQUAL, 2.0, np.full(9, field))
    model.terms.spins[-1], model.terms.penalised[-1] = (8, NO_SPIN), 0b01
    assert assert_matches_dense(model).sector is None


@pytest.mark.parametrize(("spins", "seed"), [(2, 0), (3, 1), (6, 2), (10, 3)])
def test_sectors(spins, seed):
    model = glass(spins, seed)
    thermal = Thermal(model, 1.0)
    parities = np.sign((thermal.vectors * thermal.vectors[::-1]).sum(axis=0))
    even = thermal.levels[parities == parities[0]]
    lowest, within = exact(model), exact(model, sector="even")
    assert lowest.gap == pytest.approx(thermal.levels[1] - thermal.levels[0], abs=1e-9)
    assert lowest.sector == ("even" if parities[1] == parities[0] else "odd")
    assert (within.energy, within.gap) == pytest.approx((even[0], even[1] - even[0]), abs=1e-9)
    assert within.sector == "even"


def test_a_single_free_spin():
    model = couplings([], UNEQUAL, 1.0, [-0.5])
    expected = {"gap": 1.0, "reliable": True, "energy": -0.5, "sector": "odd", "warnings": []}
    assert json.loads(json.dumps(exact(model).to_dict())).items() >= expected.items()
    with pytest.raises(InputError, match="one level"):
        exact(model, sector="even")


def test_open_chain_matches_free_fermions():
    rng = np.random.default_rng(5)
    bonds, fields = rng.uniform(0.7, 1.1, 15), rng.uniform(0.8, 1.2, 16)
    modes = 2 * np.linalg.svd(np.diag(fields) + np.diag(bonds, 1), compute_uv=False)[::-1]
    problem = chain(16, couplings=bonds, fields=fields)
    result = exact(problem)
    assert (result.energy, result.gap) == pytest.approx((-modes.sum() / 2, modes[0]), abs=1e-9)
    assert exact(problem, sector="even").gap == pytest.approx(modes[0] + modes[1], abs=1e-9)


@pytest.mark.parametrize(
    ("path", "s", "energy", "gap"),
    [
        ("jaxgap/examples/locked16.1in3", 0.3, -3.45399126, 0.52197839),
        ("jaxgap/examples/locked16.1in3", 0.5, -1.01360874, 0.07461565),
        ("jaxgap/examples/locked16.1in3", 0.7, -0.22541411, 0.40295715),
        ("../shared/formats/exact_cover/n10i1.txt", 0.5, -0.71038499, 0.18483318),
        ("../shared/formats/exact_cover/n16i2.txt", 0.5, -1.08153758, 0.2045473),
        ("../shared/formats/pauli/H_tfim4.txt", None, -6.74456265, 0.13901137),
    ],
)
def test_reference_values(path, s, energy, gap):
    if not (ROOT / path).exists():
        pytest.skip(f"{path} is not part of the repository")
    result = exact(read(ROOT / path).at(s))
    assert (result.energy, result.gap) == pytest.approx((energy, gap), abs=1e-8)


def test_no_convergence_is_reported(monkeypatch):
    monkeypatch.setattr(lanczos, "MAX_STEPS", 5)
    assert "did not converge" in exact(random_model(9, 0)).warnings[0]


def test_bad_input():
    model = random_model(4, 0)
    for call, cause in [
        (lambda: exact(random_model(25, 0)), "24 spins"),
        (lambda: exact(model, sector="even"), "flip of all spins"),
        (lambda: exact(model, sector="odd"), "'any' or 'even'"),
        (lambda: Thermal(random_model(20, 0), 1.0), "13 spins"),
        (lambda: Thermal(model, -1.0), "beta"),
        (lambda: Thermal(model, 1.0).eta(np.eye(3)), "matrices"),
        (lambda: Thermal(model, 1.0).correlation(np.eye(16), [2.0]), "tau"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()


@pytest.mark.parametrize("spins", [6, 10])
@pytest.mark.parametrize("hard", [1e7, 1e12, 2.0**63])
def test_hard_clauses_of_any_weight_leave_the_allowed_states(spins, hard):
    clauses = [*([-i, -i - 1] for i in range(1, spins)), *([i] for i in range(1, spins + 1))]
    problem = model.sat(clauses, weights=[hard] * (spins - 1) + list(range(1, spins + 1)))
    allowed = np.array([state for state in range(2**spins) if not state & state >> 1])
    bits = allowed[:, None] >> np.arange(spins) & 1
    neighbours = np.abs(bits[:, None] - bits[None]).sum(axis=2) == 1
    levels = np.linalg.eigvalsh(np.diag(0.5 * (1 - bits) @ np.arange(1, spins + 1)) - 0.25 * neighbours)
    result = exact(problem.at(0.5))
    assert (result.gap, result.energy) == pytest.approx((levels[1] - levels[0], levels[0]), abs=1e-6)
    assert exact(problem.at(1)).gap == 1 and not exact(problem.at(1)).warnings


def test_a_huge_cost_that_no_state_avoids_is_refused():
    with pytest.raises(InputError, match="range of scales"):
        exact(model.ising({(0, 1): 1e18, (1, 2): 1e18, (0, 2): 1e18}, z_fields=[0.3, 0.2, 0.1]).at(0.5))
