"""How two methods' estimates make one gap, on estimates whose truth is known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support import small

from jaxgap.methods.chooser import combined, settles
from jaxgap.methods.correlator import verdict
from jaxgap.methods.correlator.verdict import CorrelatorEstimate
from jaxgap.methods.projector.estimate import ProjectorEstimate
from jaxgap.options import Options
from jaxgap.samplers.registry import system_for

SYSTEM = system_for(small().at(0.5), Options())


def near(value, error, **changes):
    estimate = CorrelatorEstimate(value, {"statistical": error}, [], [], "", dict, [], [], False, True, 1800, 0, np.inf)
    return replace(estimate, **changes)


def far(value, error):
    common = value, {"statistical": error}, [], [], "", dict
    return ProjectorEstimate(*common, True, False, True, value - 2 * error, np.inf, lambda _: iter(()), lambda *_: None)


@pytest.mark.parametrize(("level", "beta", "settled"), [(0.2, 60, True), (0.04, 300, False), (0.006, 7.5, False)])
def test_the_pilots_ratio_settles_another_basins_level_only_well_below_its_own_at_any_beta(level, beta, settled):
    found = SimpleNamespace(piloted=SimpleNamespace(gap_bound=np.inf, bound=level / np.tanh(beta * level / 2)))
    conclusion = SimpleNamespace(found=found, conditions=SimpleNamespace(failure="", rhat=1.0, beta=beta))
    assert settles(near(np.nan, np.nan, least=verdict._least_level(conclusion)), far(0.034, 0.001)) == settled


@pytest.mark.parametrize(
    ("bound", "doubts"), [(0.04, []), (0.006, ["near_levels_unknown"]), (np.inf, ["near_levels_unknown"])]
)
def test_a_fit_vouches_for_another_basins_level_only_if_the_pilots_bound_does_too(bound, doubts):
    found = SimpleNamespace(piloted=SimpleNamespace(gap_bound=bound), earlier_bound=np.inf)
    most = verdict._pilots_bound(SimpleNamespace(found=found, conditions=SimpleNamespace(pilot_samples=700)))
    estimate = combined(SYSTEM, near(0.1, 0.005, most=most), far(0.034, 0.001))
    assert estimate.value == 0.034 and [doubt.code for doubt in estimate.doubts] == doubts


@pytest.mark.parametrize(
    ("level", "error", "doubts"),
    [(1.0, 0.1 / 3, []), (0.99, 0.11 / 3, []), (0.93, 0.01, ["above_basin"]), (1.2, 0.01, [])],
)
def test_an_error_grows_to_cover_another_basins_level_only_if_that_agrees_with_the_fit(level, error, doubts):
    estimate = combined(SYSTEM, near(1.0, 0.01), far(level, 0.05))
    assert (estimate.value, estimate.error, estimate.errors["statistical"]) == pytest.approx((1.0, error, 0.01))
    assert [doubt.code for doubt in estimate.doubts] == doubts


@pytest.mark.parametrize(("error", "value"), [(0.002, 1.005), (0.02, 1.0)])
def test_of_two_estimates_of_one_level_the_sharper_stands(error, value):
    assert combined(SYSTEM, near(1.0, 0.01), far(1.005, error)).value == value
