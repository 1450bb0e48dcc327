import json

import h5py
import numpy as np
import pytest
from support import TESTS, assert_close, gap, small

import jaxgap as jg
from jaxgap.results.doubts import Code
from jaxgap.results.migrations import migrated
from jaxgap.results.storage import digest

FIXTURES = TESTS / "fixtures"


def test_a_result_comes_back_whole(tmp_path):
    result, path = gap(small().at(0.4), rtol=0.05), tmp_path / "result.h5"
    result.save(path)
    loaded = jg.load(path)
    assert digest(loaded._tree()) == digest(result._tree())
    assert (str(loaded), loaded._repr_html_(), loaded.labels) == (str(result), result._repr_html_(), result.labels)
    assert loaded.refit() == result.refit() == pytest.approx((result.gap, result.error))
    assert path.stat().st_size < result._samples.correlation.size * 4 / 4.5
    with h5py.File(path, "r+") as file:
        assert np.array_equal(file["alpha"], result.alpha)
        file.attrs["format_version"] = 99
    with pytest.raises(jg.InputError, match="newer jaxgap"):
        jg.load(path)


def as_in(old, new):
    """`new` without the keys that were added since."""
    if isinstance(old, dict):
        return {name: as_in(value, new[name]) for name, value in old.items()}
    return [as_in(*pair) for pair in zip(old, new, strict=True)] if isinstance(old, list) else new


@pytest.mark.parametrize("kind", ["gap", "scan", "study"])
def test_results_of_format_1_open(kind):
    result = jg.load(FIXTURES / f"{kind}-v1.h5")
    expected = json.loads((FIXTURES / f"{kind}-v1.json").read_text())
    assert as_in(expected, result.to_dict()) == expected
    if kind == "gap":
        assert_close(*result.refit(), jg.exact(result.hamiltonian).gap)


def test_the_warnings_of_format_1_become_codes():
    stored = {"reliable": False, "warnings": ["C(τ) is flat: β = 1 is too low for the gap", "Spin 3 is in no term."]}
    assert migrated(stored, "gap", 1)["doubts"] == ["flat"]
    assert jg.load(FIXTURES / "gap-v1.h5").doubts == []


def test_the_manual_explains_every_code():
    manual = (TESTS.parent / "docs" / "results.md").read_text(encoding="utf-8")
    assert [code for code in Code if f"`{code}`" not in manual] == []
