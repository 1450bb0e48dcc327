from dataclasses import replace
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from support import assert_close, assert_right, compilations, gap, small
from thermal import Thermal

import jaxgap as jg
from jaxgap.methods.correlator.operators import PilotRun
from jaxgap.methods.correlator.temperature import gap_needing_higher_beta
from jaxgap.options import Options
from jaxgap.samplers import operator_search
from jaxgap.samplers.ising import estimators, sizing
from jaxgap.stats.mixing import mixing

RING = jg.model.chain(6, fields=1.2, periodic=True)
PINNED = jg.model.ising({(0, 1): -0.4, (1, 2): 0.3, (0, 2): -0.2}, z_fields=[0.3, 0.25, 0.4])


def exact_gap(problem, s):
    return jg.exact(problem.at(s)).gap


@pytest.fixture(scope="module")
def precise():
    return gap(small().at(0.5), rtol=0.002, gradients=True)


def test_gap_energy_and_beta_need_no_tuning(precise):
    assert_right(precise, small().at(0.5))
    assert 8 < precise.beta * precise.gap < 16
    assert precise.alpha @ precise.eta @ precise.alpha == pytest.approx(1)
    assert_close(precise.bound, precise.bound_error, precise.gap)
    assert 0.95 < precise.weight < 1.05
    assert precise.chain_correlations.mean(axis=0) == pytest.approx(precise.correlation)


@pytest.mark.slow
def test_short_runs_among_close_levels_do_not_lean_high():
    """Here noise in phase one's operator, if it is left in, raises each gap by nearly one error."""
    hamiltonian = jg.generate("exact-cover", 8).at(0.35)
    results, exact = [gap(hamiltonian, seed=seed) for seed in range(36)], jg.exact(hamiltonian).gap
    deviations = np.array([(result.gap - exact) / result.error for result in results])
    assert abs(deviations.mean()) < 3 / np.sqrt(len(results)), deviations.mean()


@pytest.mark.slow
def test_in_a_band_too_crowded_for_phase_one_the_next_levels_and_the_bound_own_up_too():
    sites, field = 200, 4.0
    result = gap(jg.model.chain(sites, fields=field), rtol=0.15, chains=8)
    exact = 2 * np.linalg.svd(field * np.eye(sites) + np.eye(sites, k=1), compute_uv=False)[::-1][:3]
    assert_close(result.levels, result.level_errors, exact, sigmas=3)
    assert result.level_errors.min() > result.error / 2
    assert result.bound + result.bound_error > exact[0]


def test_next_level(precise):
    levels = Thermal(small().at(0.5), 1).levels
    assert_close(precise.levels[1], precise.level_errors[1], levels[2] - levels[0])


def test_slope_and_gradients(precise):
    problem, step = small(), 1e-4
    slope = (exact_gap(problem, 0.5 + step) - exact_gap(problem, 0.5 - step)) / (2 * step)
    assert_close(precise.dgap_ds, precise.dgap_ds_error, slope)
    assert precise.dgap_ds_error < 0.05 * abs(slope)
    nudged = {
        "fields": [problem.with_fields(problem.fields + row) for row in step * np.eye(6)],
        "weights": [replace(problem, terms=problem.terms._replace(weights=1 + row)) for row in step * np.eye(5)],
    }
    for name, problems in nudged.items():
        exact = np.array([exact_gap(other, 0.5) - exact_gap(problem, 0.5) for other in problems]) / step
        assert_close(precise.gradients[name], precise.gradients[f"{name}_error"], exact)
        assert precise.gradients[f"{name}_error"].max() < 0.15 * np.abs(exact).max()


def test_refit_and_the_papers_line(precise):
    assert precise.refit()[0] == precise.gap
    assert_close(*precise.refit((1 / precise.gap, precise.beta / 2)), exact_gap(small(), 0.5))
    assert precise.fit_line((0.3 / precise.gap, 2 / precise.gap))[0] == pytest.approx(precise.gap, rel=0.03)
    with pytest.raises(jg.InputError, match="no fit converges"):
        precise.refit((1e6, 2e6))


def test_another_s_beta_or_seed_compiles_nothing():
    first = gap(small().at(0.4))
    with compilations() as seen:
        second, third = gap(small().at(0.35), seed=1), gap(small().at(0.4), beta=40)
    assert not seen
    assert len({first.gap, second.gap, third.gap}) == 3
    assert gap(small().at(0.4)).gap == first.gap


@pytest.mark.parametrize("chains", [3, 1024])
@pytest.mark.slow
def test_few_and_many_chains(chains):
    assert_right(gap(small().at(0.4), chains=chains, rtol=0.03), small().at(0.4))


@pytest.mark.slow
def test_bond_operators_give_the_gap_and_their_exact_bound():
    hamiltonian = PINNED.at(0.5)
    # Phase one has a least length, so many chains sharpen the bound: with 64 its noise is 6%.
    result, thermal = gap(hamiltonian, operators="bond", beta=20, rtol=0.03, chains=1024), Thermal(hamiltonian, 200)
    assert_right(result, hamiltonian)
    operators = thermal.bond_operators()
    with jax.enable_x64(True):
        exact = jg.optimal_operator(thermal.eta(operators), thermal.chi(operators), np.ones((1, len(operators))))
    assert result.bound == pytest.approx(float(exact.bound), rel=0.1), result.bound_error
    assert result.dropped["projected"] == 1 and abs(result.alpha.sum()) < 1e-6


@pytest.mark.parametrize("operators", ["partial", "random"])
@pytest.mark.slow
def test_poor_operators_give_the_gap_where_they_reach_no_other_level(operators):
    hamiltonian = jg.model.pauli_z({(0,): 0.5, (1,): 0.5}).at(0.5)
    assert_right(result := gap(hamiltonian, operators=operators, beta=11, rtol=0.03, chains=1024), hamiltonian)
    assert (result.alpha[:2] == pytest.approx(-result.alpha[2:])) == (operators == "partial")


@pytest.mark.parametrize(("sector", "found"), [("any", "odd"), ("even", "even")])
def test_sectors(sector, found):
    result = gap(RING, sector=sector)
    assert_right(result, RING, sector)
    assert result.sector == found and result.beta * jg.exact(RING).gap > 6


def test_even_sector_is_flagged_while_the_odd_level_is_populated():
    result = gap(RING, sector="even", beta=4, rtol=0.1)
    assert result.doubts[0] == "odd_level" and "odd level" in result.warnings[0]


def test_own_operators_and_conserved_quantities():
    modes = {f"k={k}": {site: np.cos(np.pi * k * site / 3) for site in range(6)} for k in (0, 1)}
    result = gap(RING, operators=modes, beta=20)
    assert_right(result, RING)
    assert result.operator_names == ["k=0", "k=1"] and abs(result.alpha[1]) < 0.1 * result.alpha[0]
    without = gap(RING, operators=modes, beta=20, conserved=[{"k=0": 1}])
    assert without.dropped["projected"] == 1
    assert not without.reliable and "not the lowest" in without.warnings[0]


def test_more_operators_than_the_dense_solve_takes(monkeypatch):
    monkeypatch.setattr(operator_search, "MAX_DENSE", 20)
    monkeypatch.setattr(operator_search, "SUBSPACE", 16)
    result = gap(small().at(0.4))
    assert_right(result, small().at(0.4))
    assert result.eta.shape == (16, 16) and len(result.alpha) == len(result.operator_names) > 20


def test_a_close_second_level_does_not_pull_the_gap_up():
    pair = jg.model.ising({(0, 1): -1.0, (2, 3): -1.0}, z_fields=0.1).with_fields([1, 1, 1.02, 1.02]).at(0.5)
    levels = Thermal(pair, 1).levels
    assert 1.02 < (levels[2] - levels[0]) / (levels[1] - levels[0]) < 1.04
    result = gap(pair, rtol=0.004, chains=128)
    assert_right(result, pair)
    assert_close(result.levels[1], result.level_errors[1], levels[2] - levels[0])


def test_no_diagonal_part_gives_the_free_gap():
    result = gap(small().at(0))
    assert result.reliable
    assert_close(result.gap, result.error, 1.0)


def test_a_low_beta_is_flagged_with_a_better_one():
    result = gap(small().at(0.4), beta=4 / exact_gap(small(), 0.4), rtol=0.1)
    assert not result.reliable
    assert 8 < float(result.warnings[0].split("--beta ")[1].split(",")[0]) * exact_gap(small(), 0.4) < 15
    assert "flat" in gap(small().at(0.4), beta=1).warnings[0]


@pytest.mark.slow
def test_chains_in_a_local_minimum_do_not_end_the_run():
    # The energy rises with each true bit, but for a narrow pit where all six are.
    pit = jg.model.truth_table({tuple(range(6)): [*(state.bit_count() for state in range(63)), 2]}).at(0.8)
    result = gap(pit)
    assert_right(result, pit)
    assert result.basins[0]["distance"] == 0 and set(result.basins[0]["state"].values()) == {1}


def test_a_spin_with_no_field_is_flagged():
    result = gap(small().with_fields({1: 0}).at(0.2), rtol=0.1)
    assert not result.reliable and "Spin 1 has no transverse field" in " ".join(result.warnings)


def test_running_out_of_time_is_flagged():
    result = gap(small().at(0.4), max_time=0.01)
    assert not result.reliable and "--max-time" in result.warnings[0] and result.to_dict()["gap"] is None


def test_full_strings_are_grown_and_change_nothing(monkeypatch):
    roomy = gap(small().at(0.4))
    monkeypatch.setattr(sizing, "slots_for", lambda mean: 16)
    assert gap(small().at(0.4)).gap == pytest.approx(roomy.gap, rel=1e-6)


@pytest.mark.parametrize(
    ("hamiltonian", "options", "cause"),
    [
        (small().at(1), {}, "no transverse field"),
        (small(), {}, "needs a point s"),
        (small().at(0.4), {"rtol": 0}, "rtol must be positive"),
        (small().at(0.4), {"beta": float("nan")}, "beta must be finite"),
        (small().at(0.4), {"chains": 1}, "chains"),
        (small().at(0.4), {"sector": "even"}, "flip of all spins"),
        (small().at(0.4), {"chains": 10**9}, "GB of memory"),
        (small().at(0.4), {"beta": 1e12}, "GB of memory"),
        (small().at(0.4), {"operators": {"a": {(1, 99): 1}}}, "spin 99"),
        (RING, {"operators": "bond"}, "cannot reach its odd levels"),
    ],
)
def test_refusals_name_the_cause(hamiltonian, options, cause):
    with pytest.raises(jg.InputError, match=cause):
        gap(hamiltonian, **options)


@pytest.mark.slow
def test_two_solutions_give_their_tiny_splitting():
    clauses = [[1, -2], [2, -3], [3, -4], [4, -1], [1, -3], [2, -4], [-1, 3], [-2, 4], [1, 2, -3]]
    hamiltonian = jg.model.sat(clauses).at(0.9)
    result = gap(hamiltonian, rtol=0.025)
    assert_right(result, hamiltonian)
    assert result.gap < 1e-3 and result.route != "correlator"


def test_beta_rises_when_a_populated_rare_state_is_most_of_the_error():
    conditions, replica = SimpleNamespace(beta=17.0, failure=""), SimpleNamespace(system=SimpleNamespace(coldness=1))
    conclusion = SimpleNamespace(
        conditions=conditions,
        replica=replica,
        gap=0.45,
        first_gap=0.45,
        thermal=2.0,
        relative_error=np.hypot(2.0, 0.05),
    )
    assert gap_needing_higher_beta(conclusion, 0.02) <= 0.45


@pytest.mark.parametrize(("close_leakage", "goes_on"), [(0.01, False), (0.1, True)])
def test_phase_one_outlasts_its_allowance_while_close_levels_put_a_floor_above_rtol(close_leakage, goes_on):
    choice = SimpleNamespace(leakage=0.1, close_leakage=close_leakage)
    system, found = SimpleNamespace(sweep_effort=lambda _: 0.01), SimpleNamespace(choice=choice)
    replica = SimpleNamespace(system=system, found=found, pilot=None, search=None)
    sampling = SimpleNamespace(
        options=Options(rtol=0.02, max_time=300),
        conditions=SimpleNamespace(beta=100.0, time=1.0, failure=""),
        packing=SimpleNamespace(chains=32),
        wanted=[replica],
    )
    stage = PilotRun(1, planned=100, first_planned=24, made=100, made_sweeps=100)
    assert (stage._lengthened(sampling) is stage and stage.planned > 100) == goes_on


def test_burn_in_sees_a_slow_number_of_jumps_behind_quick_time_averages():
    """Chains that keep their own number of jumps, at times drawn afresh, have time averages that look mixed."""
    generator, chains, points = np.random.default_rng(0), 64, 64
    rates, sums = generator.uniform(0.08, 0.16, (chains, 1)), {"with": [], "without": []}
    for _ in range(400):
        series = (-1.0) ** np.cumsum(generator.random((chains, points)) < rates, axis=1)
        series *= generator.choice([-1, 1], (chains, 1))
        averages, energy = series.mean(axis=1)[None], np.zeros(chains)
        sums["with"].append(estimators._watched(averages, energy, estimators._roughness(series)))
        sums["without"].append(estimators._watched(averages, energy))

    def time(found):
        halves = (np.reshape([own[name] for own in found], (2, 200, chains, -1)).sum(axis=1) for name in found[0])
        return mixing(np.full(2, 200.0), *halves).time

    assert time(sums["with"]) > 3 * time(sums["without"])
