"""First levels that lie where the chains do not go."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support import TESTS, assert_close, assert_right, breaking_after, gap

import jaxgap as jg
from jaxgap.model.terms import NO_SPIN, Terms
from jaxgap.results.storage import digest

CASES = {"bound_cluster.coo": (0.7, 0.4027604), "weak_field.txt": (None, 0.8533828), "six.1in3": (0.7, 0.6003913)}
LINK = 0.001


def case(name):
    return jg.read(TESTS / "fixtures" / name).at(CASES[name][0])


def with_forty_more(hamiltonian):
    """A chain whose own gap is over 1.5, tied to the first spin. The link moves no level by more than itself."""
    first = hamiltonian.spins
    couplings = {(first + i, first + i + 1): -0.25 for i in range(39)} | {(0, first): LINK}
    more = jg.model.pauli_z({(spin,): 1e-9 for spin in range(first + 40)} | couplings)
    assert more.labels == tuple(range(first + 40))
    parts = hamiltonian.terms, more.terms._replace(weights=more.terms.weights / hamiltonian.problem_scale)
    width = max(part.spins.shape[1] for part in parts)

    def padded(values, blank):
        return np.pad(values, [(0, 0), (0, width - values.shape[1])], constant_values=blank)

    parts = [p._replace(spins=padded(p.spins, NO_SPIN), negated=padded(p.negated, False)) for p in parts]
    fields = np.concatenate([hamiltonian.fields, np.full(40, 1.1 / hamiltonian.driver_scale)])
    terms, offset = Terms(*map(np.concatenate, zip(*parts, strict=True))), more.offset / hamiltonian.problem_scale
    return replace(hamiltonian, terms=terms, offset=hamiltonian.offset + offset, fields=fields, labels=())


@pytest.mark.parametrize("chains", [64, 8])
@pytest.mark.parametrize("name", CASES)
def test_another_basins_level_is_found(name, chains):
    result = gap(case(name), chains=chains)
    assert_right(result, case(name))
    assert_close(result.gap, result.error, CASES[name][1])
    assert result.route == "basins" and result.first_level_basin > 0


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_another_basins_level_is_found_beside_forty_more_spins(name):
    result = gap(with_forty_more(case(name)))
    assert result.reliable, result.warnings
    assert abs(result.gap - CASES[name][1]) < 4 * result.error + 2 * LINK < 0.09 * CASES[name][1]
    # The open chain is free fermions: their energies are the singular values of this matrix.
    chain = -np.linalg.svd(1.1 * np.eye(40) + 0.25 * np.eye(40, k=1), compute_uv=False).sum()
    assert_close(result.energy, result.energy_error + LINK, jg.exact(case(name)).energy + chain)


@pytest.fixture(scope="module")
def cluster():
    return gap(case("bound_cluster.coo"), rtol=0.003)


def test_the_basins_are_listed_in_the_users_labels(cluster, tmp_path):
    ground, first = cluster.basins[0], cluster.basins[cluster.first_level_basin]
    assert ground["state"] == dict.fromkeys(range(5), -1) and ground["distance"] == 0
    assert first["state"] == {0: 1, 1: 1, 2: 1, 3: 1, 4: -1} and first["distance"] == 4 and first["sampled"]
    exact = jg.exact(case("bound_cluster.coo"))
    assert_close(first["energy"], first["energy_error"], exact.energy + exact.gap)
    assert "first level" in str(cluster) and cluster.to_dict()["basins"][1]["state"]["0"] == 1
    assert "flips" in cluster.plot().axes[0].get_xlabel()
    cluster.save(tmp_path / "result.h5")
    assert digest(jg.load(tmp_path / "result.h5")._tree()) == digest(cluster._tree())


def test_the_slope_of_another_basins_level(cluster):
    problem = jg.read(TESTS / "fixtures" / "bound_cluster.coo")
    slope = (jg.exact(problem.at(0.701)).gap - jg.exact(problem.at(0.699)).gap) / 0.002
    assert_close(cluster.dgap_ds, cluster.dgap_ds_error, slope)
    # Most of that error allows for unrelaxed levels. The noise alone is about 1.2%.
    assert cluster.dgap_ds == pytest.approx(slope, rel=0.05) and cluster.dgap_ds_error < 0.1 * slope


@pytest.mark.parametrize("operators", ["bond", "pairs"])
def test_no_choice_of_operators_hides_it(operators):
    assert_right(gap(case("bound_cluster.coo"), operators=operators), case("bound_cluster.coo"))


def test_a_run_broken_among_the_basins_ends_the_same_and_goes_on(cluster, tmp_path, monkeypatch):
    hamiltonian, path = case("bound_cluster.coo"), tmp_path / "run.ckpt"
    for stage in ("Screening", "WindowSampling"):
        with breaking_after(monkeypatch, blocks=9, stage=stage):
            gap(hamiltonian, rtol=0.003, checkpoint=path)
    assert digest(gap(hamiltonian, rtol=0.003, checkpoint=path)._tree()) == digest(cluster._tree())
    tighter = gap(hamiltonian, rtol=0.0015, checkpoint=path)
    assert_right(tighter, hamiltonian)
    assert tighter.sweeps > cluster.sweeps


def test_a_level_in_the_ground_states_basin_below_another_basins_is_still_the_gap():
    """A free spin beside the bound cluster. It tells no basins apart."""
    couplings = {(0, 1): -2, (1, 2): -2, (2, 3): -2, (0,): 0.3, (4,): 0.01}
    hamiltonian = jg.model.pauli_z(couplings).with_fields([0.5, 0.5, 0.5, 0.5, 0.6]).at(0.7)
    assert jg.exact(hamiltonian).gap == pytest.approx(0.36, rel=0.01)
    assert_right(gap(hamiltonian), hamiltonian)


@pytest.mark.slow
def test_a_weak_spin_whose_field_mean_field_overrates():
    """Mean field orders the chain, whose end then pins the weak spin. In truth it is hardly polarised."""
    couplings = {(i, i + 1): -1.0 for i in range(5)} | {(0,): 0.02, (5, 6): 0.1, (6,): 0.02}
    hamiltonian = jg.model.pauli_z(couplings).with_fields([1.4] * 6 + [0.0005]).at(0.5)
    result = gap(hamiltonian, rtol=0.05)
    assert_right(result, hamiltonian)


@pytest.mark.slow
def test_a_cluster_of_forty_needs_no_ladder_to_give_its_level():
    """Its two states differ by twice the field on one spin times the ordered ring's magnetisation."""
    ring = {(i, (i + 1) % 40): -2.0 for i in range(40)}
    result = gap(jg.model.pauli_z(ring | {(0,): 0.4}).with_fields(0.4).at(0.5), rtol=0.01)
    assert result.reliable and result.route == "basins" and np.isnan(result.window_overlap), result.warnings
    assert result.basins[result.first_level_basin]["distance"] == 40
    assert_close(result.gap, result.error, 0.4 * (1 - 0.2**2) ** (1 / 8))


@pytest.mark.slow
def test_chains_that_a_warm_start_let_into_another_basin_are_not_left_frozen_there():
    """A glass with very weak fields. The basin at 0.10 is populated at the first β, and the gap is 0.04."""
    hamiltonian = jg.read(TESTS / "fixtures" / "warm_start.txt").at()
    assert_right(gap(hamiltonian), hamiltonian)


def weighted_sat(name):
    case = json.loads((TESTS / "fixtures" / name).read_text())
    return jg.model.sat(case["clauses"], weights=case["weights"]).with_fields(case["fields"]).at(case["s"])


@pytest.mark.slow
def test_another_basins_level_does_not_settle_the_gap_above_a_faint_slow_mode():
    """The basin at 0.081 is plain to see, and the level at 0.065 hardly moves any spin."""
    hamiltonian = weighted_sat("faint_mode.json")
    assert_right(gap(hamiltonian, rtol=0.025), hamiltonian)


@pytest.mark.parametrize("seed", [0, 10])
@pytest.mark.slow
def test_another_basins_level_does_not_settle_the_gap_above_a_loose_spin(seed):
    """A basin lies at 0.034, and one weakly driven spin at 0.006."""
    hamiltonian = weighted_sat("loose_spin.json")
    assert_right(gap(hamiltonian, rtol=0.025, seed=seed), hamiltonian)


def test_chains_too_warm_to_see_a_loose_spin_do_not_vouch_for_another_basins_level():
    result = gap(weighted_sat("loose_spin.json"), rtol=0.05, beta=7.5)
    assert not result.reliable and "near_levels_unknown" in result.doubts


@pytest.mark.slow
def test_candidates_that_all_melt_into_one_basin_leave_no_doubt_of_the_search():
    result = gap(jg.read(TESTS.parent / "bench" / "instances" / "locked48.1in3").at(0.5), rtol=0.1, chains=None)
    assert result.reliable and result.route == "correlator"
    assert_close(result.gap, np.hypot(result.error, 0.0006), 0.0655)  # from DMRG


@pytest.mark.slow
def test_two_close_levels_that_the_best_operator_mixes_are_told_apart():
    """It has 0.42 of its weight on the gap and 0.45 at 1.3 times that, so a fit to its C(τ) is 18% too high.
    Longer paths would merge its basins, so a projection error of 3% stays, and the error has to cover it."""
    hamiltonian = jg.generate("3xorsat", 8, 1, 1550).at(0.6368)
    result = gap(hamiltonian)
    assert result.reliable and result.error < 0.04 * result.gap, result.warnings
    assert_close(result.gap, result.error, jg.exact(hamiltonian).gap, sigmas=2)


@pytest.mark.slow
def test_the_error_covers_a_level_just_above_another_basins():
    """The second level is 0.07 above the first, and too faint to show in how the basin relaxes. At this run's β
    the exact levels in the span of its two states are 1.5% too far apart, and that fades slowly."""
    hamiltonian = jg.generate("locked-1in3", 10, 1008004).at(0.571)
    result = jg.gap(hamiltonian, rtol=0.005, seed=1008004, progress=False)
    assert result.route == "basins" and result.reliable
    assert result.error < 0.03 * result.gap
    assert_close(result.gap, result.error, jg.exact(hamiltonian).gap, sigmas=2.5)
