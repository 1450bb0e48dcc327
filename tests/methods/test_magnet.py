"""Whole runs on XXZ models. All are rings of six spins 1 with Δ = 1, which compile once."""

import networkx as nx
import numpy as np
import pytest
from support import assert_right, breaking_after, gap

import jaxgap as jg
from jaxgap.options import Options
from jaxgap.samplers.loops.system import Magnet
from jaxgap.stats.samples import Samples

RING = jg.model.xxz(nx.cycle_graph(6), spin=1)


def ring(couplings):
    return jg.model.xxz([(i, (i + 1) % 6, coupling) for i, coupling in enumerate(couplings)], spin=1)


@pytest.fixture(scope="module")
def result():
    return gap(RING)


def test_the_gap_and_its_quantum_numbers(result):
    assert_right(result, RING)
    assert (result.sector, result.sz, result.momentum) == ("triplet", 1, [np.pi])
    assert "momentum (π)" in str(result)


def test_a_result_is_stored_and_drawn(result, tmp_path):
    result.save(tmp_path / "ring.h5")
    loaded = jg.load(tmp_path / "ring.h5")
    assert loaded.to_dict() == result.to_dict()
    assert loaded.refit() == pytest.approx(result.refit())
    assert jg.exact(loaded.hamiltonian).gap == pytest.approx(0.7206, abs=1e-4)
    assert len(loaded.plot().axes) == 3


def test_a_broken_run_resumes_bit_for_bit(result, tmp_path, monkeypatch):
    with breaking_after(monkeypatch, 12):
        gap(RING, checkpoint=tmp_path / "ring.h5")
    with pytest.raises(jg.InputError, match="another problem"):
        gap(ring([1, 1, 1, 1, 1, 2]), checkpoint=tmp_path / "ring.h5")
    assert gap(RING, checkpoint=tmp_path / "ring.h5").to_dict() == result.to_dict()


def test_a_study_of_a_random_ring_and_a_ferromagnet():
    random = ring([1.2, 0.7, 1.0, 1.4, 0.8, 1.1])
    right, ferromagnet = (i.result for i in jg.study([random, ring([-1] * 6)], chains=64, progress=False).instances)
    assert_right(right, random)
    assert right.momentum is None
    assert (ferromagnet.gap, ferromagnet.reliable, ferromagnet.doubts) == (0, False, ["degenerate"])
    assert "ferromagnet" in ferromagnet.warnings[0]


@pytest.mark.parametrize(("moment", "codes"), [(1e-4, []), (0.05, ["hidden_level"]), (1.0, ["degenerate"])])
def test_a_moment_that_the_gap_cannot_explain_is_doubted(moment, codes):
    none, score = np.zeros((2, 32, 1)), np.random.default_rng(0).exponential(moment, (2, 32))
    samples = Samples(10.0, none, none, np.ones(2), none, none, none, {"sz_squared": score})
    assert [doubt.code for doubt in Magnet(RING, Options()).reach_doubts(samples, 1.0)] == codes


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (RING, {"operators": "pairs"}, "'auto', 'bond' or your own"),
        (RING, {"operators": "bond"}, "cannot reach a triplet"),
        (RING, {"gradients": True}, "gradients"),
        (RING, {"beta": 1e9}, "vertices in a string"),
        (ring([-1] * 6), {"sector": "even"}, "ferromagnet"),
        (ring([1e20] * 6), {}, "rescale"),
    ],
)
def test_refusals_name_the_cause(model, options, cause):
    with pytest.raises(jg.InputError, match=cause):
        gap(model, **options)
