import h5py
import numpy as np
import pytest
from support import TESTS, gap, small

import jaxgap as jg
from jaxgap.results.doubts import Code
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


def test_the_manual_explains_every_code():
    manual = (TESTS.parent / "docs" / "results.md").read_text(encoding="utf-8")
    assert [code for code in Code if f"`{code}`" not in manual] == []
