"""Results and checkpoints that the released formats 1 and 2 wrote."""

import json
import shutil

import pytest
from fixtures.v2.make import CALLS, CHECKPOINTS
from support import TESTS, assert_close, assert_right, gap, small

import jaxgap as jg
from jaxgap.methods.chooser import Run
from jaxgap.results.migrations import migrated
from jaxgap.results.storage import digest, load_tree
from jaxgap.results.unfinished import Unfinished

FIXTURES = TESTS / "fixtures"
RESULTS = ["gap-v1", "scan-v1", "study-v1", *(f"v2/{name}" for name in CALLS if name != "minimum")]
STAGES = {"Weighing": "Screening", "Bridging": "WindowSampling"}


def printed(name):
    return json.loads((FIXTURES / f"{name}.json").read_text())


def as_in(old, new):
    """`new` without the keys that were added since."""
    if isinstance(old, dict):
        return {name: as_in(value, new[name]) for name, value in old.items()}
    return [as_in(*pair) for pair in zip(old, new, strict=True)] if isinstance(old, list) else new


def gaps_in(result):
    if isinstance(result, jg.StudyResult):
        return [instance.result for instance in result.instances if instance.result]
    return result.points if isinstance(result, jg.ScanResult) else [result]


@pytest.fixture
def sampled(monkeypatch):
    """The name of the run and of its stage, for each block."""
    blocks, absorb = [], Run.absorb

    def noting(run, block):
        blocks.append((run.name, type(run.method.stage).__name__))
        absorb(run, block)

    monkeypatch.setattr(Run, "absorb", noting)
    return blocks


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_opens_whole_and_can_be_saved_again(name, tmp_path):
    result = jg.load(FIXTURES / f"{name}.h5")
    assert as_in(printed(name), result.to_dict()) == printed(name)
    result.save(tmp_path / "again.h5")
    assert digest(jg.load(tmp_path / "again.h5")._tree()) == digest(result._tree())
    for point in (point for point in gaps_in(result) if point.route == "correlator"):
        if name.startswith("v2"):
            # Its fit allowed for the bins' leverage only to first order.
            assert point.refit()[0] == pytest.approx(point.gap, abs=0.2 * point.error)
        else:  # it had another fit
            assert_close(*point.refit(), jg.exact(point.hamiltonian).gap)


def test_the_warnings_of_format_1_become_codes():
    stored = {"reliable": False, "warnings": ["C(τ) is flat: β = 1 is too low for the gap", "Spin 3 is in no term."]}
    assert migrated(stored, "gap", 1)["doubts"] == ["flat"]
    assert jg.load(FIXTURES / "gap-v1.h5").doubts == []


def test_a_checkpoint_of_format_1_is_shown_and_resumes(tmp_path, sampled):
    path = shutil.copy(FIXTURES / "checkpoint-v1.h5", tmp_path / "run.ckpt")
    (before,) = Unfinished.in_checkpoint(path).runs
    result = gap(small().at(0.4), chains=3, rtol=0.03, checkpoint=path)
    assert_right(result, small().at(0.4))
    assert result.beta == before["beta"] and result.sweeps > before["sweeps"] and sampled[0][1] == "Measurement"


@pytest.mark.parametrize("name", [name for name in CHECKPOINTS if name != "finished"])
def test_a_checkpoint_of_format_2_goes_on_in_its_stage(name, tmp_path, sampled):
    (call, stage, _), path = CHECKPOINTS[name], shutil.copy(FIXTURES / "v2" / f"{name}.ckpt", tmp_path)
    stopped = [job["name"] for job in load_tree(path, "checkpoint")["jobs"] if job["closed_at"] > 1][:1]
    assert not Unfinished.in_checkpoint(path).runs[-1]["finished"]
    result = CALLS[call](checkpoint=path)
    if call == "minimum":  # the search now goes other ways, and keeps the points that it had
        assert result.s[:3].tolist() == [0.15, 0.3, 0.4] and not any("earlier" in name for name, _ in sampled)
    else:
        assert sampled[0][1] == STAGES.get(stage, stage) and (call == "study" or [sampled[0][0]] == stopped)
    for point in gaps_in(result):
        assert point.reliable, point.warnings
        if call != "minimum":
            assert_right(point, point.hamiltonian)
    if call == "minimum":
        assert_close(result.gap_min, result.gap_min_error, jg.exact_scan(CALLS[call].args[0]).gap_min)
    count = len(sampled)
    assert CALLS[call](checkpoint=path).to_dict() == result.to_dict() and len(sampled) == count


def test_a_finished_checkpoint_of_format_2_answers_at_once_and_goes_on_for_a_tighter_rtol(tmp_path, sampled):
    path, old = shutil.copy(FIXTURES / "v2" / "finished.ckpt", tmp_path), printed("v2/tunnelling")
    result = CALLS["tunnelling"](checkpoint=path)
    assert (result.gap, result.error) == pytest.approx((old["gap"], old["error"]), rel=1e-6) and not sampled
    tighter = CALLS["tunnelling"](checkpoint=path, rtol=0.8 * result.error / result.gap)
    assert_right(tighter, tighter.hamiltonian)
    assert sampled[0] == ("gap", "WindowSampling") and tighter.sweeps > old["sweeps"]
