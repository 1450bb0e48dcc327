"""Whole runs on the wider models, on higher levels and on matrix elements."""

import numpy as np
import pytest
from support import assert_close, assert_right, gap, small

import jaxgap as jg

RING = [(0, 1, 1.0), (1, 2, 0.7), (2, 3, 1.2), (0, 3, 0.9)]


@pytest.mark.parametrize(("mu", "sector"), [(0.2, "hole"), (0.55, "particle")])
def test_bosons_name_their_sector_and_a_cut_off_that_matters(mu, sector, tmp_path):
    model = jg.model.bose_hubbard([(i, j, 0.06 * t) for i, j, t in RING], 1, mu, 2)
    result = gap(model, rtol=0.03, chains=32)
    assert_right(result, model)
    assert (result.sector, result.charge) == (sector, 4) and "cut-off" in result.warnings[0]
    result.save(tmp_path / "bosons.h5")
    assert str(jg.load(tmp_path / "bosons.h5")) == str(result) and "the ground state has 4" in str(result)


def test_a_polarised_magnet_has_the_gap_of_one_magnon():
    """Half of its ladder operators annihilate the ground state, and no diagonal one varies."""
    result = gap(jg.read("ring:4", model="xxz", z_field=2.6), chains=32)
    assert result.reliable and (result.sz, result.charge, result.momentum) == (-1, 2, [np.pi])
    assert_close(result.gap, result.error, 0.6)


def test_diagonal_terms_that_can_bind_quanta_are_doubted():
    result = gap(jg.read("ring:4,J=-1", model="xxz", anisotropy=1.5, z_field=0.6), chains=32, rtol=0.1)
    assert not result.reliable and "hidden_level" in result.doubts


def test_a_plain_magnet_of_large_spin_takes_the_loop_move():
    model = jg.model.xxz(RING, 1.5)
    assert_right(result := gap(model, rtol=0.01), model)
    assert result.sector == "triplet" and isinstance(result.hamiltonian, jg.model.XXZ)


def test_pair_flips_beside_clauses_give_the_slope_and_the_matrix_element():
    driver = {f"X{i}": -0.5 for i in range(1, 7)} | {f"X{i} X{i + 1}": -0.1 for i in range(1, 6)}
    path = jg.model.path([(lambda s: s, small()), (lambda s: 1 - s, driver)])
    result, exact = gap(path.at(0.45), chains=32, rtol=0.015), jg.exact(path.at(0.45))
    assert_right(result, path.at(0.45))
    assert_close(result.matrix_element, result.matrix_element_error, exact.matrix_element)
    assert_close(result.dgap_ds, result.dgap_ds_error, (jg.exact(path.at(0.4501)).gap - exact.gap) / 1e-4)
    assert result.matrix_element_error < 0.1 * exact.matrix_element


def test_the_matrix_element_in_a_transverse_field():
    result, exact = gap(small().at(0.4), rtol=0.005), jg.exact(small().at(0.4)).matrix_element
    assert_close(result.matrix_element, result.matrix_element_error, exact)
    assert result.matrix_element_error < 0.05 * exact


def test_a_higher_level_comes_with_those_below_it():
    result = gap(small().at(0.4), level=3)
    assert result.reliable and result.level == 3 and result.gap == result.levels[2]
    assert_close(result.levels, result.level_errors, [jg.exact(small().at(0.4), level=k).gap for k in (1, 2, 3)])
    assert result.error < 0.02 * result.gap and "lower levels" in str(result)


@pytest.mark.slow
def test_a_triplet_counts_three_times_and_a_level_past_two_of_them_is_doubted():
    model = jg.model.xxz(RING)
    third, eighth = (gap(model, level=level, rtol=0.03) for level in (3, 8))
    assert third.reliable and not eighth.reliable
    assert_close(third.gap, third.error, jg.exact(model).gap)


def test_the_dispersion_of_an_ising_ring():
    """Its odd levels are single fermions."""
    result = gap(jg.model.chain(6, fields=2.5, periodic=True), dispersion=True)
    k, gaps, errors = np.array([(*own["momentum"], own["gap"], own["error"]) for own in result.dispersion]).T
    assert result.reliable and k / np.pi == pytest.approx(np.arange(-2, 4) / 3)
    levels = 2 * np.sqrt(1 + 2.5**2 - 5 * np.cos(k))
    assert_close(gaps, errors, levels - levels[2] + jg.exact(result.hamiltonian).gap)
    assert (errors < 0.021 * gaps).all() and result.to_dict()["dispersion"] and result.plot().axes


def test_a_magnet_takes_the_users_operators():
    model = jg.model.xxz(RING)
    assert_right(gap(model, operators={"staggered": {i: (-1) ** i for i in range(4)}}, rtol=0.03), model)
    with pytest.raises(jg.InputError, match="names 9"):
        gap(model, operators={"far": {9: 1}})


def three_solutions():
    """Three spins and their satellites tunnel slowly to a second basin. A pair beside them has three solutions."""
    cluster = {(0, 1): -0.6, (1, 2): -0.6} | {(i, i + 3): -0.5 for i in range(3)}
    fields = {(i,): 0.35 if i < 3 else -0.5 for i in range(6)}
    return jg.model.pauli_z(cluster | fields | {(6,): -0.3, (7,): -0.3, (6, 7): 0.3})


@pytest.mark.parametrize("s", [0.75, 0.77])
@pytest.mark.slow
def test_a_level_in_another_basin_counts_once_beside_a_level_that_it_crosses(s):
    model = three_solutions().with_fields(0.5).at(s)
    result = gap(model, level=3, rtol=0.03)
    assert result.reliable and result.route == ("correlator" if s < 0.755 else "basins")
    assert_close(result.levels, result.level_errors, [jg.exact(model, level=k).gap for k in (1, 2, 3)])
