"""The general Hamiltonian, its bases and its exact levels, against dense matrices."""

from itertools import pairwise

import numpy as np
import pytest
from dense_local import Sites

import jaxgap as jg
from jaxgap.model.kinds import hamiltonian_of
from jaxgap.model.periodicity import linear_size, translations_of

RING = [(0, 1, 1.0), (1, 2, 0.7), (2, 3, 1.2), (0, 3, 0.9)]


def assert_levels(model, matrix):
    levels = np.linalg.eigvalsh(matrix)
    for level in (1, 2, 5):
        found = jg.exact(model, level=level)
        assert (found.energy, found.gap) == pytest.approx((levels[0], levels[level] - levels[0]), abs=1e-8)


@pytest.mark.parametrize("factors", [(1, 1, 1), (1, 1, -0.4), (1, 0.3, 0.6), (0.2, 1, 0.5)])
@pytest.mark.parametrize("spins", [[0.5] * 4, [1.5] * 4, [0.5, 2, 1, 1.5]])
def test_magnets(factors, spins):
    sites, fields = Sites([round(2 * spin) for spin in spins]), [0.3, 0.1, -0.2, 0.5]
    matrix = sites.bonds(RING, factors)
    assert_levels(jg.model.xyz(RING, spins, factors), matrix)
    matrix += sum(0.4 * z @ z - h * z for z, h in zip(sites.z, fields, strict=True))
    assert_levels(jg.model.xyz(RING, spins, factors, single_ion=0.4, z_field=fields), matrix)


def test_bosons_and_their_cut_off():
    sites = Sites([2] * 4, bosons=True)
    matrix = -2 * sites.bonds(RING, [1, 1, 0]) + sum(4 * (n @ n - n) - 1.5 * n for n in sites.z)
    assert_levels(model := jg.model.bose_hubbard(RING, 8, 1.5, 2), matrix)
    assert "cut-off" in jg.exact(model).warnings[0] and jg.exact(model).charge == 4
    assert not jg.exact(jg.model.bose_hubbard(RING, 8, 1.5, 6)).warnings


def test_atoms():
    places, sites = np.array([[0, 0], [1, 0.1], [2.1, 0], [1, 1.3]]), Sites([1] * 4)
    n = [np.eye(16) / 2 - z for z in sites.z]
    matrix = sum(1.3 * x - 0.7 * own for x, own in zip(sites.x, n, strict=True))
    matrix += sum(5 * n[i] @ n[j] / np.linalg.norm(places[i] - places[j]) ** 6 for i in range(4) for j in range(i))
    assert_levels(jg.model.rydberg(places, 1.3, 0.7, 5), matrix)


@pytest.mark.parametrize("seed", range(12))
def test_any_order_and_sign_of_each_sites_axes_is_undone(seed):
    draw = np.random.default_rng(seed)
    axes = [dict(zip("XYZ", draw.permutation(list("XYZ")).tolist(), strict=True)) for _ in range(5)]
    signs = [{"X": x, "Z": z} for x, z in draw.choice([-1, 1], (5, 2))]
    plain = {((i, "X"),): -draw.uniform(0.3, 1) for i in range(5)} | {((i, "Z"),): draw.normal() for i in range(5)}
    for i in range(5):
        plain |= {((i, "Z"), ((i + 1) % 5, "Z")): draw.normal(), ((i, "X"), ((i + 2) % 5, "X")): -(seed % 2) * 0.4}
    terms = {
        tuple((i, axes[i][p]) for i, p in key): value * np.prod([signs[i][p] for i, p in key])
        for key, value in plain.items()
    }
    assert_levels(jg.model.pauli_sum(terms), Sites([1] * 5).pauli(terms))
    assert isinstance(hamiltonian_of(jg.model.pauli_sum(terms)), jg.Hamiltonian) == (seed % 2 == 0)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: jg.model.xxz([(0, 1), (1, 2), (0, 2)], 1.5, z_field=1), r"the cycle \d – \d – \d – \d of 3 sites"),
        (lambda: jg.model.bose_hubbard([(0, 1, -1), (1, 2, 1), (0, 2, 1)], 9, 1), "negative hoppings"),
        (lambda: jg.model.pauli_sum({"X0": 1, "Y0": 1, "Z0": 1, "Z0 Z1": 1}), r"sign problem.*Y\(0\)"),
        (lambda: jg.model.pauli_sum({"X0 X1 X2": 1, "Z0 Z1 Z2": 1}), "over two spins"),
        (lambda: jg.model.xxz(RING, 4.5), "up to 4|to 4"),
        (lambda: jg.model.bose_hubbard(RING, 0, 1), "no ground state"),
        (lambda: jg.model.rydberg([[0, 0], [0, 0]], 1, 0, 1), "same place"),
        (lambda: jg.model.xxz([(0.7, 0, 1), (1.0, 1, 2)]), "put the value last"),
        (lambda: jg.exact(jg.model.xxz([(0, 1)]), level=4), "no level 4"),
    ],
)
def test_refusals(build, cause):
    with pytest.raises(jg.InputError, match=cause):
        build()


@pytest.mark.parametrize("pair_flips", [0, -0.3])
def test_a_path_has_the_matrix_element_of_its_derivative(pair_flips):
    sites, cost = Sites([1] * 9), {((i, "Z"), (j, "Z")): (-1) ** i * 0.3 - 0.5 for i, j in pairwise(range(9))}
    cost |= {((0, "Z"),): 0.4}
    driver = {((i, "X"),): (-1) ** i * (1 + 0.1 * i) for i in range(9)} | {((2, "X"), (4, "X")): pair_flips}
    path = jg.model.path([(lambda x: x**2, cost), (np.cos, driver)], name="x", span=(0, 1.5))
    vectors = np.linalg.eigh(0.81 * sites.pauli(cost) + np.cos(0.9) * sites.pauli(driver))[1]
    slope = 1.8 * sites.pauli(cost) - np.sin(0.9) * sites.pauli(driver)
    for level in (1, 3):
        expected = abs(vectors[:, level] @ slope @ vectors[:, 0])
        assert jg.exact(path.at(0.9), level=level).matrix_element == pytest.approx(expected, rel=1e-5)


def test_lattices_know_their_periods_and_sides():
    assert translations_of(jg.read("cubic:3x4x5,periodic").at()).periods == (3, 4, 5)
    assert translations_of(jg.read("chain:8").at()) is None
    assert [linear_size(jg.read(name).at()) for name in ("square:6", "ring:10", "ladder:7")] == [6, 10, 7]
