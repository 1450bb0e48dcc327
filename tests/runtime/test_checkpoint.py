import errno
import os
import shutil
import signal

import numpy as np
import pytest
from support import CHAINS, SMALL, TESTS, assert_right, finish, gap, small, start_python

import jaxgap as jg
from jaxgap.results.storage import digest, load_tree


def interrupted(name, stage, path, *options):
    arguments = ("gap", SMALL, "--s", 0.4, "--chains", CHAINS, "--checkpoint", path, *options)
    status, _, errors = finish(start_python(TESTS / "interrupt.py", name, stage, *arguments))
    assert "Traceback" not in errors
    stored = load_tree(path, "checkpoint")["jobs"][0]["correlator"]["stage"]
    assert stored == stage or (name != "SIGKILL" and stored == "Measurement")
    return status


@pytest.mark.slow
def test_a_run_killed_in_every_stage_ends_bit_for_bit_the_same(tmp_path):
    path = tmp_path / "run.ckpt"
    for stage in ("BurnIn", "PilotRun", "Choosing", "Measurement"):
        assert interrupted("SIGKILL", stage, path, "--operators", "pairs", "--rtol", 0.01) == -signal.SIGKILL
    resumed, unbroken = (gap(small().at(0.4), operators="pairs", rtol=0.01, checkpoint=p) for p in (path, None))
    assert digest(resumed._tree()) == digest(unbroken._tree())


def test_signals_save_before_they_stop_the_run(tmp_path):
    path = tmp_path / "run.ckpt"
    assert interrupted("SIGINT", "BurnIn", path) == 130
    assert interrupted("SIGTERM", "Measurement", path) == -signal.SIGTERM
    assert gap(small().at(0.4), checkpoint=path).to_dict() == gap(small().at(0.4)).to_dict()


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    path = tmp_path_factory.mktemp("finished") / "run.ckpt"
    return path, gap(small().at(0.4), rtol=0.05, checkpoint=path)


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copy(finished[0], tmp_path / "copy.ckpt")


def test_a_tighter_rtol_continues_a_finished_run(finished, copy):
    assert gap(small().at(0.4), rtol=0.05, checkpoint=copy).to_dict() == finished[1].to_dict()
    tighter = gap(small().at(0.4), rtol=0.008, checkpoint=copy)
    assert_right(tighter, small().at(0.4))
    assert tighter.sweeps > finished[1].sweeps and np.array_equal(tighter.eta, finished[1].eta)


def test_another_runs_checkpoint_is_refused_and_kept(copy):
    before = copy.read_bytes()
    for hamiltonian, options, cause in (
        (small().with_fields(0.6).at(0.4), {}, "another problem"),
        (small().at(0.3), {}, "s 0.4, not 0.3"),
        (small().at(0.4), {"seed": 1}, "seed 0, not 1"),
    ):
        with pytest.raises(jg.InputError, match=cause):
            gap(hamiltonian, checkpoint=copy, **options)
    with pytest.raises(jg.InputError, match="it is a jaxgap checkpoint"):
        jg.load(copy)
    assert copy.read_bytes() == before


def test_a_damaged_checkpoint_is_refused_and_kept(copy):
    whole = copy.read_bytes()
    middle = len(whole) // 2
    for damaged in (
        whole[:middle],
        whole[:middle] + b"\xff" * 64 + whole[middle + 64 :],
        whole[:60] + bytes(400) + whole[460:],
        b"text",
    ):
        copy.write_bytes(damaged)
        with pytest.raises(jg.InputError, match="damaged"):
            gap(small().at(0.4), checkpoint=copy)
        assert copy.read_bytes() == damaged


def test_a_full_disk_keeps_the_last_checkpoint(copy, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    before = copy.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(jg.InputError, match="No space left"):
        gap(small().at(0.4), rtol=0.02, checkpoint=copy)
    assert copy.read_bytes() == before and list(copy.parent.iterdir()) == [copy]


def test_an_unwritable_path_is_refused(tmp_path):
    for path in (tmp_path / "missing" / "run.ckpt", tmp_path):
        with pytest.raises(jg.InputError, match="cannot write"):
            gap(small().at(0.4), checkpoint=path)
