"""Each warning, raised by one change to measurements that are otherwise sound."""

import math
from dataclasses import replace
from types import SimpleNamespace as Own

import numpy as np
import pytest
from made_up import POINT, Curve, MadeUpPoints
from support import TESTS, small

import jaxgap as jg
from jaxgap.methods.correlator import verdict
from jaxgap.methods.projector import estimate
from jaxgap.methods.projector.windows.conclusion import Conclusion, best_conclusion
from jaxgap.methods.projector.windows.elements import Figures
from jaxgap.methods.projector.windows.stage import _change_of_beta
from jaxgap.methods.projector.windows.two_levels import Levels, TwoLevels
from jaxgap.options import Options
from jaxgap.results.doubts import Code
from jaxgap.results.studies.instance import Instance
from jaxgap.samplers.registry import system_for
from jaxgap.workflows.scan_report import scan_result

SYSTEM = system_for(small().at(0.5), Options(rtol=0.1))
ONE_LEVEL = {"amplitudes": np.ones(1), "energies": np.ones(1)}


def clean(gap, weight=0.99):
    return Own(gap=gap, error=0.01, fit=Own(amplitudes=[weight]))


def correlator_doubts(
    failure="", beta=11.0, rhat=1.0, probability=0.5, bound=1.05, error=0.02, system=SYSTEM, **changes
):
    level = Own(statistical=error, systematic=0.0, fit=Own(probability=probability, **ONE_LEVEL))
    found = Own(piloted=Own(gap_bound=bound, bound=bound), earlier_bound=math.inf, lingering_gap=math.inf)
    sound = {
        "replica": Own(system=system, advice=Own(explains_lingering=False), search=None, pilot=None),
        "conditions": Own(failure=failure, sweeps=3000, rhat=rhat, beta=beta, pilot_samples=1000),
        "mixing": Own(rhat=rhat, disagreement=0.0),
        "found": found, "level": level, "samples": True, "gap": 1.0, "error": error, "relative_error": error,
        "is_flat": False, "is_rough_fit": True, "leakage": 0.0, "thermal": 0.0, "effective_samples": 1000,
        "hinted": False, "weight": 0.99, "next_levels": [], "first_gap": 1.0, "rank": 1, "ladder": [],
    }  # fmt: skip
    return [doubt.code for doubt in verdict.estimate_of(Own(**sound | changes)).doubts]


@pytest.mark.parametrize(
    ("changes", "codes"),
    [
        ({}, []),
        ({"failure": "frozen"}, ["frozen"]),
        ({"failure": "slow"}, ["slow_burn_in"]),
        ({"rhat": 1.4}, ["chains_disagree"]),
        ({"beta": 4.0}, ["low_beta"]),
        ({"error": 0.2}, ["no_signal"]),
        ({"effective_samples": 50}, ["few_samples"]),
        ({"probability": 1e-5}, ["poor_fit"]),
        ({"bound": 0.7}, ["above_bound"]),
        ({"weight": 0.01}, ["hidden_level"]),
        ({"ladder": [clean(0.6), clean(1.0)]}, []),
        ({"ladder": [clean(0.6, weight=0.7), clean(1.0)]}, ["levels_missing"]),
        ({"ladder": [clean(0.4), clean(1.0)]}, ["levels_missing"]),
        ({"system": system_for(small().with_fields([0, 1, 1, 1, 1, 1]).at(0.5), Options())}, ["no_field"]),
    ],
)
def test_the_correlators_doubts(changes, codes):
    assert correlator_doubts(**changes) == codes


@pytest.mark.parametrize(("near_top", "codes"), [(1e-5, []), (0.3, ["cut_off"])])
def test_a_default_cut_off_that_matters(near_top, codes):
    system = system_for(jg.model.bose_hubbard([(0, 1, 0.1)], 1, 0.5), Options(sector="even"))
    samples = Own(mean=float, observables={"near_top": near_top})
    assert [doubt.code for doubt in system.reach_doubts(samples, 0.2)] == codes


@pytest.mark.parametrize(("energy", "count"), [(1.5, 1), (8.0, 0)])
def test_weight_on_levels_just_above_is_remarked(energy, count):
    fit = Own(amplitudes=np.array([0.9, 0.1]), energies=np.array([1, energy]))
    assert len([*verdict._crowding_remarks(Own(level=Own(fit=fit), gap=1.0, relative_error=0.01, weight=0.9))]) == count


def elements(beta, gap=1e-3, by_energy=None, noise=0.05, overlap=0.3, scatter=1.0, following=1.0, dropped=0, shift=0.0):
    def figures(estimator):
        own = gap if estimator or not by_energy else by_energy
        values = Figures(own, shift, 0.0, own / 2, 0.0, -20.0, -3.0, following, 2.5)
        return values, Figures(noise * gap, 1e-4, 0.1, noise * gap / 2, 1e-3, 1.0, 0.01, 0.01, 0.1)

    model = TwoLevels(0.0, gap / 2, 5.0, -10 * gap)
    levels = Levels(model, model, -3.0, following, False, np.eye(2), dropped)
    return Own(beta=beta, levels=levels, figures=figures, overlaps=np.array([overlap]), disagreement=lambda _: scatter)


def windows_with(slowest=0.3, left_out=math.inf, **ensembles):
    screened = Own(
        slowest=slowest, pulled=0.0, basins=Own(mirrored=np.zeros(2)), coupled=2, lowest_left_out=lambda _: left_out
    )
    return Own(screened=screened, system=SYSTEM, seeks_minimum=True, elements=lambda own: own, **ensembles)


def crossing(short=(), slowest=0.3, left_out=math.inf, **long):
    return Conclusion(windows_with(slowest, left_out), [elements(12.0, **dict(short)), elements(24.0, **long)])


@pytest.mark.parametrize(("noise", "shift", "beta"), [(0.08, 0, 48), (0.12, 0, 24), (0.3, 0.05, 48)])
def test_longer_paths_stand_once_they_reach_rtol_or_put_the_minimum_elsewhere(noise, shift, beta):
    ensembles = [elements(12.0), elements(24.0), elements(48.0, noise=noise, shift=shift)]
    for own in ensembles:
        own.is_ready = True
    assert best_conclusion(windows_with(ensembles=ensembles[1:], earlier=ensembles[:2])).beta == beta


@pytest.mark.parametrize(
    ("changes", "codes"),
    [
        ({}, []),
        ({"overlap": 0.01}, ["poor_overlap"]),
        ({"scatter": 20.0}, ["chains_disagree"]),
        ({"by_energy": 3e-3, "short": {"by_energy": 3e-3}}, ["projectors_disagree"]),
        ({"short": {"gap": 2e-3}}, ["betas_disagree"]),
        ({"slowest": 0.05}, ["unrelaxed"]),
        ({"noise": 0.2}, ["unresolved"]),
        ({"following": 0.01}, []),
        ({"following": 0.01, "short": {"following": 0.01}}, ["unresolved"]),
        ({"left_out": -0.01}, ["unresolved"]),
        ({"dropped": 1}, []),
        ({"dropped": 1, "short": {"following": 0.01}}, ["unresolved"]),
        ({"dropped": 1, "short": {"dropped": 1}}, ["unresolved"]),
        ({"dropped": 1, "gap": 0.1, "short": {"gap": 0.1}}, ["unresolved"]),
    ],
)
def test_the_doubts_at_a_crossing(changes, codes):
    assert [doubt.code for doubt in crossing(**changes).doubts()] == codes


def test_a_crossings_error_covers_its_change_with_beta_and_a_basin_left_out():
    assert crossing({"gap": 0.8e-3}, slowest=3).errors["projection"] == pytest.approx(0.35 * 2e-4, rel=0.01)
    assert crossing({"gap": 0.8e-3}, slowest=0.11).errors["projection"] == pytest.approx(2e-4 / 2)
    assert crossing(left_out=0.9e-3).errors["other levels"] == pytest.approx(1e-4)


@pytest.mark.parametrize("rate", [0.2, 0.3, 0.6, 3])
def test_a_tunnelling_element_that_still_rises_with_beta_is_within_the_projection_error_of_its_limit(rate):
    """Any level at or above the slowest, here 0.2, may be the one that is left."""
    left = [np.exp(-rate * beta * np.linspace(3 / 8, 5 / 8, 999)).mean() for beta in (12, 24)]
    short, long = 1e-3 * (1 - 0.4 * np.array(left))
    found = crossing({"gap": short, "noise": 1e-4}, slowest=0.2, gap=long, noise=1e-4)
    assert found.gap > long and abs(found.gap - 1e-3) <= 1.1 * found.errors["projection"]


@pytest.mark.parametrize(("unseen", "crowded", "count"), [(math.inf, False, 0), (0.1, False, 1), (math.inf, True, 1)])
def test_a_search_that_may_have_missed_a_basin(unseen, crowded, count):
    screen = Own(search=Own(unseen=unseen), screened=Own(crowded=crowded))
    assert [doubt.code for doubt in estimate._search_doubts(screen, 0.2)] == ["search_incomplete"] * count


def test_a_minimum_between_two_points_that_is_too_narrow_for_them():
    points = MadeUpPoints(Curve())
    for s, slope in ((0.4, -5.0), (0.6, 5.0)):
        points.results[s] = replace(POINT, s=s, gap=0.5, error=0.01, dgap_ds=slope, dgap_ds_error=0.1)
    assert scan_result(points, {0.4, 0.6}).doubts == ["minimum_narrow"]


def test_a_file_that_cannot_be_read():
    assert Instance("missing.cnf", None, None, "no such file").doubts == ["bad_input"]


@pytest.mark.parametrize("code", Code)
def test_each_code_is_explained_and_expected_by_some_test(code):
    assert f"`{code}`" in (TESTS.parent / "docs" / "results.md").read_text("utf-8")
    tests = "".join(path.read_text("utf-8") for path in TESTS.rglob("test_*.py"))
    assert f'"{code}"' in tests


@pytest.mark.parametrize(("shared", "change", "step"), [(0.6, 0.02, 0.5), (0.6, -0.005, 1), (0.2, 0.005, 1)])
def test_paths_whose_upper_state_the_ground_state_swamps_are_shortened(shared, change, step):
    reading = Own(change=change, change_error=0.004, least_remainder=lambda *_: 0.0)
    found = Own(
        is_mixed=True, is_whole=True, tunnelling=False, seeks_minimum=False, shared=shared, gap=0.04, beta=160.0,
        reading=reading, short=Own(levels=True), long=None, holds_all=lambda _: True,
    )  # fmt: skip
    assert _change_of_beta(Own(halved=False, earlier=[], system=SYSTEM), found) == step


@pytest.mark.parametrize(
    ("projections", "noise", "step"),
    [((0.8, 0.8), 0.1, 1), ((0.95, 0.95), 0.1, 2), ((1.5, 1.5), 1.2, 1), ((0.3, 0.95), 0.1, 2)],
)
def test_beta_doubles_only_for_a_clear_projection_error_that_leaves_no_room(projections, noise, step):
    """In units of the allowed error: of the gap, and of twice the tunnelling."""
    allowed = SYSTEM.options.rtol * 1e-6
    left = {"gap": projections[0] * allowed, "tunnelling": projections[1] * allowed / 2}
    reading = Own(projection=left.get, least_remainder=lambda name: left[name] * (1 - noise / projections[1]))
    found = Own(
        is_mixed=True, is_whole=True, is_relaxed=True, tunnelling=True, seeks_minimum=True, shared=0.0, gap=1e-6,
        beta=24.0, reading=reading, short=Own(levels=True), long=None, holds_all=lambda _: True,
    )  # fmt: skip
    windows = Own(halved=False, earlier=[], system=SYSTEM, paths=Own(cuts=lambda beta: beta))
    assert _change_of_beta(windows, found) == step
