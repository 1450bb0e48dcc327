"""Gaps far below 1/β, against free fermions and diagonalisation."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import CHAINS, TESTS, assert_close, breaking_after, gap

import jaxgap as jg
from jaxgap.methods.projector.windows import stage

OPTIONS = {"chains": CHAINS, "progress": False}


def ring_gap(spins, field):
    """Between the vacua of periodic and antiperiodic fermions."""
    energies = np.abs(1 - field * np.exp(1j * np.pi * np.arange(2 * spins) / spins))
    return energies[1::2].sum() - energies[::2].sum()


def inner_and_outer():
    """A ring of five with a spin hung on each. The field favours the state in which those hang free."""
    couplings = {(i, (i + 1) % 5): -1.0 for i in range(5)} | {(i, i + 5): -1.0 for i in range(5)}
    return jg.model.pauli_z(couplings | {(i,): -0.9 for i in range(5)} | {(i + 5,): 1.0 for i in range(5)}).with_fields(
        1.0
    )


@pytest.mark.slow
def test_an_ordered_ring_gives_its_tiny_gap():
    result = gap(jg.model.chain(10, fields=0.2, periodic=True), rtol=0.02)
    assert result.reliable and result.route == "tunnelling" and result.sector == "odd", result.warnings
    assert result.gap * result.beta < 1e-5 and result.error < 0.02 * result.gap
    assert_close(result.gap, result.error, ring_gap(10, 0.2))
    assert "e-08" in str(result) and result.window_overlap > 0.1
    assert result.barrier[[0, -1]].max() < 1 and result.barrier.max() > 10
    assert "free energy" in result.plot().axes[-1].get_ylabel()


def test_a_gap_lost_in_the_basins_energies_is_an_upper_limit(monkeypatch):
    monkeypatch.setattr(stage, "HOPELESS_EFFORT", 1.0)
    ring = {(i, (i + 1) % 10): -1.0 for i in range(10)}
    hamiltonian = jg.model.pauli_z(ring | {(0,): 1e-6}).with_fields(0.2).at(0.5)
    result = gap(hamiltonian)
    assert result.doubts == ["unresolved"] and jg.exact(hamiltonian).gap < result.upper_limit < 0.01
    study = jg.study([jg.model.pauli_z(ring | {(0,): 1e-6}).with_fields(0.2)], 0.5, chains=CHAINS, progress=False)
    assert study.sizes[0]["median_range"] == [0, study.instances[0].result.upper_limit]


@pytest.mark.slow
def test_a_search_finds_a_first_order_minimum_and_resumes(tmp_path, monkeypatch):
    problem, options = inner_and_outer(), {"rtol": 0.03} | OPTIONS
    exact = minimize_scalar(lambda s: jg.exact(problem.at(s)).gap, bounds=(0.3, 0.9), options={"xatol": 1e-9})
    with breaking_after(monkeypatch, blocks=30, stage="WindowSampling"):
        jg.scan(problem, checkpoint=tmp_path / "scan.ckpt", **options)
    result = jg.scan(problem, checkpoint=tmp_path / "scan.ckpt", **options)
    assert result.reliable and "first-order crossing" in result.warnings[0], result.warnings
    assert result.gap_min_error <= 0.03 * result.gap_min
    assert_close(result.gap_min, result.gap_min_error, exact.fun)
    assert_close(result.s_min, result.s_min_error, exact.x)
    assert len(result.plot().axes) == 2


@pytest.mark.slow
def test_a_crossing_near_the_end_of_the_schedule_is_the_minimum():
    result = jg.scan(jg.read(TESTS.parent / "bench" / "instances" / "late_crossing.coo"), rtol=0.03, **OPTIONS)
    assert result.reliable, result.warnings
    assert_close(result.gap_min, result.gap_min_error, 0.00094067)
    assert_close(result.s_min, result.s_min_error, 0.961146)
