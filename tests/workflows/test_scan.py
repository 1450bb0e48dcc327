from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import CHAINS, assert_close, assert_right, breaking_after, gap, small

import jaxgap as jg
from jaxgap.options import Options
from jaxgap.results.storage import digest
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.ising.system import TransverseField
from jaxgap.workflows.points import Points

# Four tightly bound spins keep whichever way they first fell. The gap is that of a fifth, which feels them.
TRAP = jg.model.pauli_z({(i, j): -0.7 for i in range(4) for j in range(i)} | {(0, 1, 2): 0.8, (3, 4): 0.1, (4,): 0.08})


def scan(problem, s=None, **options):
    return jg.scan(problem, s, **{"chains": CHAINS, "progress": False} | options)


def test_given_points_each_get_their_own_gap(tmp_path):
    result = scan(small(), [0.4, 0.2, 0.3], checkpoint=tmp_path / "scan.ckpt")
    assert result.s.tolist() == [0.2, 0.3, 0.4] and result.reliable
    for point in result.points:
        assert_right(point, small().at(point.s))
    assert result.s_min == 0.4 and "end of the range" in result.warnings[0]
    assert scan(small(), [0.4, 0.2, 0.3], checkpoint=tmp_path / "scan.ckpt").to_dict() == result.to_dict()
    result.save(tmp_path / "scan.h5")
    assert digest(jg.load(tmp_path / "scan.h5")._tree()) == digest(result._tree())


def test_the_minimum_is_found_and_a_broken_search_resumes(tmp_path, monkeypatch):
    exact = minimize_scalar(lambda s: jg.exact(small().at(s)).gap, bounds=(0.2, 0.9))
    result = scan(small(), rtol=0.03)
    assert result.reliable and result.gap_min_error <= 0.03 * result.gap_min and result.s_min_error < 0.02
    assert_close(result.gap_min, result.gap_min_error, exact.fun)
    assert_close(result.s_min, result.s_min_error, exact.x)
    with breaking_after(monkeypatch, blocks=60):
        scan(small(), rtol=0.03, checkpoint=tmp_path / "scan.ckpt")
    assert scan(small(), rtol=0.03, checkpoint=tmp_path / "scan.ckpt").to_dict() == result.to_dict()


@pytest.mark.slow
def test_the_search_walks_past_a_shoulder_to_a_shallow_minimum():
    problem = jg.generate("3sat", 8, 504006)
    exact = minimize_scalar(lambda s: jg.exact(problem.at(s)).gap, bounds=(0.45, 0.6))
    result = scan(problem, rtol=0.025)
    assert result.reliable and result.s.max() > exact.x
    assert_close(result.gap_min, result.gap_min_error, exact.fun)
    assert_close(result.s_min, result.s_min_error, exact.x)


@pytest.mark.slow
def test_exchange_gives_the_exact_gap_where_plain_chains_stick(tmp_path, monkeypatch):
    s, options = 0.65, {"rtol": 0.05, "beta": 24, "chains": 32}
    plain = gap(TRAP.at(s), **options)
    assert_right(plain, TRAP.at(s))
    assert plain.basins[1]["sampled"] and plain.basins[1]["distance"] >= 1
    with breaking_after(monkeypatch, blocks=14):
        scan(TRAP, [s], exchange=True, checkpoint=tmp_path / "scan.ckpt", **options)
    result = scan(TRAP, [s], exchange=True, checkpoint=tmp_path / "scan.ckpt", **options)
    assert_right(result.points[0], TRAP.at(s))
    (tempering,) = result.exchange
    assert np.all(tempering["rates"] > 0.1) and tempering["round_trips"] > 10


@pytest.mark.parametrize(
    ("problem", "s", "cause"),
    [
        (small().at(0.5), None, "without .at"),
        (jg.model.chain(4), None, "whole"),
        (small(), [0.5, 1.2], "between 0 and 1"),
    ],
)
def test_refusals(problem, s, cause):
    with pytest.raises(jg.InputError, match=cause):
        scan(problem, s)


@pytest.mark.parametrize(("max_time", "waits"), [(None, False), (100, True)])
def test_a_search_that_was_given_time_waits_once_it_has_stepped_back(max_time, waits):
    points = Points(small(), TransverseField(small().at(0.4), Options(max_time=max_time)), Machine.detect(), None)

    def is_patient():
        (run,), _ = next(points.measure([0.5], 0.1, 0.4, rough=True))
        return run.correlator._sampling.patient

    assert not is_patient()
    points.results[0.6] = SimpleNamespace(reliable=False)
    assert is_patient() == waits


@pytest.mark.slow
def test_a_wide_crossing_is_left_to_the_correlators():
    problem = jg.generate("3xorsat", 10, 0)
    result, exact = scan(problem, rtol=0.025), jg.exact_scan(problem)
    assert result.reliable and result.nearest.route == "correlator"
    assert_close(result.gap_min, result.gap_min_error, exact.gap_min)
    assert_close(result.matrix_element, result.matrix_element_error, exact.matrix_element)
    assert_close(result.s_min, result.s_min_error, exact.s_min)
