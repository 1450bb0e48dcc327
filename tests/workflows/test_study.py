from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import CHAINS, SMALL, assert_close, assert_right, breaking_after, compilations, small

import jaxgap as jg
from jaxgap.results.storage import digest
from jaxgap.results.studies.result import StudyResult


def study(instances, *arguments, **options):
    return jg.study(instances, *arguments, **{"chains": CHAINS, "progress": False, "rtol": 0.03} | options)


@pytest.mark.slow
def test_instances_share_compiled_code_and_a_broken_study_resumes(tmp_path, monkeypatch):
    problems = [jg.generate("exact-cover", 8, index=index) for index in range(5)]
    with compilations() as seen:
        result = study(problems, 0.4)
    assert sum("_advance" in name for name in seen) == 1
    for problem, instance in zip(problems, result.instances, strict=True):
        assert_right(instance.result, problem.at(0.4))
    assert result.reliable and result.median == np.median([row["gap"] for row in result.table()])
    with breaking_after(monkeypatch, blocks=45):
        study(problems, 0.4, checkpoint=tmp_path / "study.ckpt")
    assert study(problems, 0.4, checkpoint=tmp_path / "study.ckpt").to_dict() == result.to_dict()


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    bad = tmp_path_factory.mktemp("bad") / "bad.1in3"
    bad.write_text("p 1in3 3 1\n1 2 9 0\n")
    instances = {"=1+1": SMALL, "bad": bad, "007": small().with_fields(0.6), "fieldless": small().with_fields({1: 0})}
    return study(instances | {"third": small().with_fields(0.7)}, 0.3)


def test_bad_and_unreliable_instances_are_listed_and_lose_nothing(mixed, tmp_path):
    printed = mixed.to_dict()["instances"]
    assert [item["reliable"] for item in printed] == [True, False, True, False, True] and not mixed.reliable
    assert "line 2" in printed[1]["warnings"][0] and printed[1]["gap"] is None
    assert np.isnan(mixed.median) and len(mixed.series) == 4  # their fields differ
    alike = [
        replace(own, result=replace(own.result, hamiltonian=small().at(0.3))) for own in mixed.instances if own.result
    ]
    ranked = StudyResult._of(alike, min_gap=False).median  # the unreliable one ranks lowest
    assert ranked == pytest.approx((printed[0]["gap"] + printed[2]["gap"]) / 2)
    mixed.save(tmp_path / "study.h5")
    loaded = jg.load(tmp_path / "study.h5")
    assert digest(loaded._tree()) == digest(mixed._tree()) and str(loaded) == str(mixed)


def test_the_table_loads_in_pandas_and_keeps_names_as_text(mixed, tmp_path):
    mixed.to_csv(tmp_path / "study.csv")
    table = pd.read_csv(tmp_path / "study.csv")
    assert table["file"].tolist() == ["./=1+1", "bad", "./007", "fieldless", "third"]
    assert table["gap"][0] == pytest.approx(mixed.instances[0].result.gap) and table["reliable"].sum() == 3


def test_medians_by_size_are_fitted_and_drawn(mixed, tmp_path):
    first = mixed.instances[0]
    instances = [
        replace(first, spins=spins, result=replace(first.result, gap=factor * np.exp(-0.2 * spins), error=1e-4))
        for spins in (8, 12, 16)
        for factor in (0.9, 1, 1.1)
    ]
    result = StudyResult._of(instances, min_gap=False)
    assert result.fits["exponential"]["rate"] == pytest.approx(0.2)
    assert result.fits["power_law"]["chi2"] > result.fits["exponential"]["chi2"]
    assert len(result.plot(tmp_path / "study.png").axes[0].lines) >= 4


def test_minimum_gaps():
    (row,) = study([small()], min_gap=True, rtol=0.025).table()
    assert row["reliable"]
    assert_close(row["gap"], row["error"], min(jg.exact(small().at(s)).gap for s in np.arange(0.4, 0.8, 0.005)))
