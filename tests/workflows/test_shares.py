"""Shares of a study, checkpoints that grow, paths, and results that go on."""

import json
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import CHAINS, SMALL, assert_close, gap, small

import jaxgap as jg
from jaxgap.cli import main
from jaxgap.methods.chooser import Run
from jaxgap.runtime.checkpoint import Checkpoint

QUICK = {"rtol": 0.05, "chains": CHAINS, "progress": False}


def rings(*fields):
    return {f"h{h}": jg.model.chain(6, fields=h, periodic=True) for h in fields}


@pytest.fixture
def sampled(monkeypatch):
    names, absorb = set(), Run.absorb
    monkeypatch.setattr(Run, "absorb", lambda run, block: (names.add(run.name), absorb(run, block)))
    return names


def test_shares_merge_into_the_whole(tmp_path):
    instances = rings(1.5, 1.7, 2, 2.5)
    whole, shares = jg.study(instances, **QUICK), [jg.study(instances, part=(k, 3), **QUICK) for k in (1, 2, 3)]
    shares[0].save(tmp_path / "first.h5")
    merged = jg.merge([shares[2], tmp_path / "first.h5", shares[1], shares[0]])
    assert [(row["file"], row["gap"]) for row in merged.table()] == [(row["file"], row["gap"]) for row in whole.table()]
    assert "1 instances of the study are in none" in " ".join(jg.merge(shares[:2]).warnings)
    assert np.isnan(merged.median) and len(merged.series) == 4 and not merged.fits and merged.plot().axes
    with pytest.raises(jg.InputError, match="seed 1"):
        jg.merge([shares[0], jg.study(instances, part=(2, 3), seed=1, **QUICK)])
    with pytest.raises(jg.InputError, match="each number of part"):
        jg.study(instances, part=(0, 3))


def test_a_checkpoint_takes_new_instances_anywhere_in_the_list(tmp_path, sampled):
    first = jg.study(rings(2), checkpoint=tmp_path / "c", **QUICK)
    sampled.clear()
    both = jg.study(rings(1.5, 2), checkpoint=tmp_path / "c", **QUICK)
    assert len(sampled) == 1 and both.table()[1]["gap"] == first.table()[0]["gap"]
    assert both.instances[1].seconds >= first.instances[0].seconds > 0
    with pytest.raises(jg.InputError, match="another problem"):
        jg.study(rings(3), checkpoint=tmp_path / "c", **QUICK)


def test_a_second_run_on_a_checkpoint_is_refused_until_the_first_has_ended(tmp_path):
    with Checkpoint(tmp_path / "c", {}), pytest.raises(jg.InputError, match="in use by another run"):
        gap(small().at(0.4), checkpoint=tmp_path / "c")
    assert gap(small().at(0.4), rtol=0.05, checkpoint=tmp_path / "c").reliable


def test_alike_failures_share_a_line():
    result = jg.study([small().at(0.4), *(f"missing{n}.cnf" for n in range(50))], **QUICK)
    assert len(result.warnings) == 1 and "49 more" in result.warnings[0] and result.table()[0]["route"] == "correlator"


def test_a_result_goes_on_from_its_own_samples(tmp_path):
    rough = gap(small().at(0.4), rtol=0.05)
    sharp, again = (rough.refine(0.01, progress=False) for _ in range(2))
    assert sharp.error < 0.01 * sharp.gap and sharp.sweeps > rough.sweeps and sharp.gap == again.gap
    assert rough.refine(0.05, progress=False).to_dict() == rough.to_dict()
    with pytest.raises(jg.InputError, match="no chains"):
        pickle.loads(pickle.dumps(rough)).refine(0.01)


def test_a_scan_in_a_field_carries_its_name(capsys, tmp_path):
    arguments = ["ring:6", "--vary", "field=1.5:2.5:2", "--json"]
    assert main(["scan", *arguments, "--rtol", "0.03", "--chains", str(CHAINS), "--csv", str(tmp_path / "t.csv")]) == 0
    points = json.loads(capsys.readouterr().out)["points"]
    for point, field in zip(points, (1.5, 2.5), strict=True):
        exact, above = (jg.exact(jg.model.chain(6, fields=h, periodic=True)).gap for h in (field, field + 1e-5))
        assert point["field"] == field
        assert_close(
            [point["gap"], point["dgap_ds"]], [point["error"], point["dgap_ds_error"]], [exact, (above - exact) / 1e-5]
        )
    assert (tmp_path / "t.csv").read_text("utf-8-sig").startswith("field,gap")
    assert main(["exact", *arguments]) == 0 and json.loads(capsys.readouterr().out)["points"][1]["field"] == 2.5
    assert main(["scan", str(SMALL), "--vary", "colour=1:2"]) == 2


@pytest.mark.slow
def test_the_minimum_along_a_path_with_anneal_offsets():
    fields = [(lambda x, i=i: 1 - x * (1 + 0.02 * i), {f"X{i}": -0.5}) for i in range(1, 7)]
    path = jg.model.path([(lambda x: x, small()), *fields], name="x", span=(0.2, 0.7))
    found, exact = jg.scan(path, **QUICK | {"rtol": 0.03}), jg.exact_scan(path)
    assert found.reliable and "at x" in str(found) and found.gap_min_error < 0.03 * found.gap_min
    assert_close([found.gap_min, found.s_min], [found.gap_min_error, found.s_min_error], [exact.gap_min, exact.s_min])


def test_an_exact_scan_saves_prints_and_shares_axes(tmp_path):
    exact, axes = jg.exact_scan(small()), Figure().subplots()
    exact.save(tmp_path / "exact.h5")
    assert jg.load(tmp_path / "exact.h5").to_dict() == exact.to_dict() and "adiabatic time" in str(exact)
    assert exact.plot(ax=axes) is axes.figure and axes.lines[0].get_ydata().min() == exact.gap_min
