"""The search for a minimum, on made-up gap curves."""

import re
from itertools import chain
from types import SimpleNamespace as Own

import numpy as np
import pytest
from made_up import Curve, Job, MadeUpPoints, searched
from support import TESTS, assert_close

import jaxgap as jg
from jaxgap.runtime.checkpoint import Checkpoint
from jaxgap.runtime.engine import Engine, Overtime
from jaxgap.runtime.progress import Progress
from jaxgap.workflows.grid_search import GridSearch
from jaxgap.workflows.minimum_search import MinimumSearch
from jaxgap.workflows.scan_report import scan_result
from jaxgap.workflows.survey import on_the_way
from jaxgap.workflows.walk import Walk

TWO_CROSSINGS = Curve([0.45, 0.97], [5.0, 1.0], [1e-6, 1e-4])


def test_the_lowest_of_several_minima_is_found_anywhere_with_an_honest_error(monkeypatch):
    deviations = []
    for seed in range(100):
        curve = Curve.drawn(np.random.default_rng(seed))
        result, (gap, s) = searched(MadeUpPoints(curve, seed), monkeypatch), curve.minimum()
        if result.reliable:
            deviations.append((result.gap_min - gap) / result.gap_min_error)
            # Two minima that are level within the error may stand for each other.
            assert abs(deviations[-1]) < 4 and (abs(result.s_min - s) < 0.1 or gap > 0.15 or len(curve.places) > 1), (
                seed
            )
    assert len(deviations) > 92 and abs(np.mean(deviations)) < 0.3 and np.std(deviations) < 1.2


@pytest.mark.parametrize("wildness", [5, 50])
def test_it_ends_however_wrong_its_measurements_are(monkeypatch, wildness):
    for seed in range(25):
        points = MadeUpPoints(Curve.drawn(np.random.default_rng(seed)), seed, wildness)
        searched(points, monkeypatch)
        assert points.jobs < 1000


def test_max_time_holds_wherever_it_falls_and_what_it_cuts_short_says_so(monkeypatch):
    outcomes = set()
    for max_time in range(1, 200, 3):
        points = MadeUpPoints(TWO_CROSSINGS, max_time)
        result = searched(points, monkeypatch, max_time)
        assert points.clock <= max_time + 8 and (result.reliable or result.doubts)
        if result.reliable:
            assert_close(result.gap_min, result.gap_min_error, 2e-6)
        outcomes |= {*result.doubts} or {"reliable"}
    assert {"out_of_time", "reliable"} <= outcomes


def test_the_time_goes_to_the_lowest_crossing(monkeypatch):
    points = MadeUpPoints(TWO_CROSSINGS)
    assert searched(points, monkeypatch).s_min == pytest.approx(0.45, abs=1e-3)
    assert 100 < points.clock < 160  # a crossing takes 100 steps to reach rtol


def test_a_minimum_off_resonance_is_found(monkeypatch):
    curve = Curve([0.45], [0.1], [0.003])
    result, (gap, s) = searched(MadeUpPoints(curve, wildness=0), monkeypatch), curve.minimum()
    assert s > 0.47 and result.reliable and (result.gap_min, result.s_min) == pytest.approx((gap, s), rel=1e-3)


def walked(points, monkeypatch, *starts):
    """From each start and half-width in turn; then the first walk is refined."""
    search = MinimumSearch(points)

    def task():
        for start in starts:
            yield from search._descend(Walk(points, *start, 0.99))
        yield from search.walks[0].refine()

    monkeypatch.setattr(Engine, "_clock", lambda _: (points.clock, False))
    Engine(points.machine, Checkpoint(None, {}), Progress(False), 10**4).run([task()])
    return search.walks


def test_a_narrow_valley_whose_flanks_other_levels_cut_is_measured_at_its_floor(monkeypatch):
    deviations = []
    for seed in range(60):
        generator = np.random.default_rng(seed)
        curve = Curve(valleys=[(0.5, 0.04, 4.0), (0.5, generator.uniform(0.055, 0.08), generator.uniform(0.6, 1.6))])
        points = MadeUpPoints(curve, seed)
        points.slope_scale = 0.01
        (walk,) = walked(points, monkeypatch, (generator.uniform(0.475, 0.525), 0.02))
        if (result := scan_result(points, walk.places)).reliable:
            deviations.append((result.gap_min - 0.04) / result.gap_min_error)
    assert len(deviations) > 55 and np.abs(deviations).max() < 4 and abs(np.mean(deviations)) < 0.4


def test_a_minimum_does_not_stand_on_points_to_one_side_of_it(monkeypatch):
    points = MadeUpPoints(Curve(valleys=[(0.5, 0.04, 4.0)]), wildness=0, slow=(0.5, 0.52))
    (walk,) = walked(points, monkeypatch, (0.48, 0.02), (0.53, 0.02))[:1]
    assert scan_result(points, walk.places).doubts[0] == "minimum_narrow" and not walk.is_settled


def test_a_walk_joins_an_earlier_one_and_does_not_step_over_it(monkeypatch):
    points = MadeUpPoints(Curve(valleys=[(0.5, 0.04, 4.0), (0.48, 0.06, 1.5)]), wildness=0)
    (walk,) = walked(points, monkeypatch, (0.5, 0.01), (0.75, 0.1))
    assert min(points.results) > 0.49 and walk.minimum.gap == pytest.approx(0.04, rel=0.01)


def test_the_lower_of_two_wide_crossings_side_by_side_is_found(monkeypatch):
    deviations = []
    for seed in range(40):
        generator = np.random.default_rng(seed)
        places, tunnellings = [0.5, generator.uniform(0.535, 0.58)], generator.permutation([0.029, 0.04])
        points = MadeUpPoints(Curve(places, [3.0, 3.0], tunnellings, rate=0.0), seed)
        points.slope_scale = 0.02
        if (result := searched(points, monkeypatch)).reliable:
            deviations.append((result.gap_min - 0.058) / result.gap_min_error)
    assert len(deviations) > 35 and np.abs(deviations).max() < 4 and abs(np.mean(deviations)) < 0.5


def test_a_walk_returns_to_a_valley_that_it_stepped_over(monkeypatch):
    points = MadeUpPoints(Curve(valleys=[(0.5, 0.07, 3.0), (0.55, 0.05, 3.0)]), wildness=0)
    search, walk = MinimumSearch(points), Walk(points, 0.5, 0.02, 0.99)
    monkeypatch.setattr(Engine, "_clock", lambda _: (points.clock, False))
    task = chain(walk._measure([0.53, 0.6], 0.1, 1.0, rough=True), search._descend(walk))
    Engine(points.machine, Checkpoint(None, {}), Progress(False), 10**4).run([(step for step in task)])
    assert (walk.minimum.s, walk.minimum.gap) == pytest.approx((0.55, 0.05), rel=0.02)


def test_a_slow_point_elsewhere_does_not_hold_up_a_crossing(monkeypatch):
    curve = Curve([0.6], [5.0], [1e-6], valleys=[(0.33, 0.02, 2.0)])
    points = MadeUpPoints(curve, slow=(0.2, 0.5))
    assert searched(points, monkeypatch).reliable and points.clock < 160


def test_a_minimum_does_not_stand_beside_a_crossing_that_stays_unmeasured(monkeypatch):
    result = searched(MadeUpPoints(TWO_CROSSINGS, slow_crossings=[0]), monkeypatch, 3000)
    assert result.doubts == ["other_crossing"] and "s = 0.45" in result.warnings[0] and 2e-4 < result.upper_limit < 4e-4


def test_a_minimum_does_not_stand_on_a_search_for_basins_that_was_not_thorough(monkeypatch):
    assert searched(MadeUpPoints(TWO_CROSSINGS), monkeypatch, is_thorough=False).doubts == ["search_incomplete"]


def test_a_gap_that_falls_into_slow_points_or_to_an_end_says_so(monkeypatch):
    result = searched(MadeUpPoints(Curve(valleys=[(0.62, 0.2, 2.0)]), wildness=0, slow=(0.59, 1)), monkeypatch, 10**4)
    assert "minimum_beyond" in result.doubts and result.upper_limit > 0.2
    assert searched(MadeUpPoints(Curve(valleys=[(-0.2, 0.2, 2.0)])), monkeypatch).doubts == ["minimum_at_end"]


@pytest.mark.parametrize("steps", [0, 1])
def test_the_engine_stops_a_task_that_would_ask_for_ever(monkeypatch, steps):
    points = MadeUpPoints(TWO_CROSSINGS)

    def task():
        try:
            while True:
                points.clock += 1
                yield [Job(points, steps)], 0.5
        except Overtime:
            return "stopped"

    monkeypatch.setattr(Engine, "_clock", lambda _: (points.clock, False))
    assert Engine(points.machine, Checkpoint(None, {}), Progress(False), 50).run([task()]) == ["stopped"]
    assert points.clock < 60


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (jg.read(TESTS / "fixtures" / "three_solutions.coo"), "at least 3 solutions"),
        (jg.model.pauli_z({(i, i + 1, i + 2): -1.0 for i in range(100)}), r"at least \d+ solutions"),
        (jg.model.sat([[1, 2], [-1, 3], [-2, -3], [4]]), "at least 2 solutions"),
        (jg.model.maxcut([(0, 1), (1, 2)]), "--sector even"),
    ],
)
def test_several_solutions_are_told_without_sampling(problem, cause, tmp_path):
    result = jg.scan(problem, progress=False)
    assert (result.gap_min, result.s_min, result.doubts, result.points) == (0, 1, ["degenerate"], [])
    assert re.search(cause, result.warnings[0])
    result.save(tmp_path / "scan.h5")
    result.to_csv(tmp_path / "scan.csv")
    assert jg.load(tmp_path / "scan.h5").to_dict() == result.to_dict() and "closes" in str(result) and result.plot()


@pytest.mark.parametrize("symmetric", [False, True])
def test_the_basins_in_which_an_instanton_can_rest(symmetric):
    """Two clusters flip on the way from the first state to the second. A third takes no part."""
    clusters = np.array([[1, 1, 1, 1], [-1, -1, 1, 1], [-1, 1, 1, 1], [1, -1, 1, 1], [1, 1, -1, 1], [-1, -1, -1, 1]])
    trials = 2.0 * np.repeat(clusters, [4, 3, 2, 20], axis=1)
    trials[2] *= -1 if symmetric else 1
    assert on_the_way(trials, symmetric)[2:, 1].tolist() == [True, True, False, False]


@pytest.mark.parametrize(("tunnelling", "is_walked"), [(1e-4, False), (0.04, True)])
def test_two_states_that_merge_are_left_to_the_correlators_only_if_their_gap_can_be_the_lowest(
    tunnelling, is_walked, monkeypatch
):
    points = MadeUpPoints(Curve([0.45, 0.8], [5.0, 5.0], [0.045, tunnelling]))
    points.merging = (0,)
    searched(points, monkeypatch)
    assert any(abs(s - 0.45) < 0.05 for s in points.results) == is_walked


@pytest.mark.parametrize(
    ("doubt", "gap", "neighbour", "unknown"),
    [
        ("levels_missing", 0.4, 0.47, []),
        ("levels_missing", 0.4, 0.375, [0.5]),
        ("levels_missing", 0.31, 0.47, [0.5]),
        ("frozen", 0.4, 0.47, [0.5]),
    ],
)
def test_a_close_point_stands_in_only_for_one_whose_level_is_high_and_poorly_reached(doubt, gap, neighbour, unknown):
    failed = Own(reliable=False, doubts=[doubt], gap=gap, error=0.01, _basins=None, hamiltonian=None)
    results = {0.5: failed, neighbour: Own(reliable=True)}
    points = Own(width=1, results=results, options=Own(level=3), curve=lambda: Own(s=np.array([neighbour])))
    assert GridSearch(points)._unknown(0.3) == unknown
