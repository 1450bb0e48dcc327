"""Gaps far below 1/β, against free fermions and diagonalisation."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support import CHAINS, assert_close, breaking_after, gap

import jaxgap as jg
from jaxgap.methods.chooser import Run
from jaxgap.methods.projector.overlap import stage
from jaxgap.methods.projector.overlap.levels import SHIFT, RitzLevels
from jaxgap.methods.projector.overlap.projection_error import ProjectionError
from jaxgap.runtime.engine import Engine
from jaxgap.workflows import crossing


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


def test_an_ordered_ring_gives_its_tiny_gap():
    result = gap(jg.model.chain(10, fields=0.2, periodic=True), rtol=0.04)
    assert result.reliable and result.route == "tunnelling" and result.sector == "odd", result.warnings
    assert result.gap * result.beta < 1e-5 and result.error < 0.04 * result.gap
    assert_close(result.gap, result.error, ring_gap(10, 0.2))
    assert "e-08" in str(result) and result.round_trips > 100
    assert result.barrier.argmax() in (4, 5, 6) and result.barrier.max() > 10
    assert "free energy" in result.plot().axes[-1].get_ylabel()


def test_a_gap_lost_in_the_basins_energies_is_an_upper_limit(monkeypatch):
    monkeypatch.setattr(stage, "HOPELESS_EFFORT", 1.0)
    ring = {(i, (i + 1) % 10): -1.0 for i in range(10)}
    hamiltonian = jg.model.pauli_z(ring | {(0,): 1e-6}).with_fields(0.2).at(0.5)
    result = gap(hamiltonian)
    assert result.doubts == ["unresolved"] and jg.exact(hamiltonian).gap < result.upper_limit < 0.01
    study = jg.study([jg.model.pauli_z(ring | {(0,): 1e-6}).with_fields(0.2)], 0.5, chains=CHAINS, progress=False)
    assert study.sizes[0]["median_range"] == [0, study.instances[0].result.upper_limit]


def test_a_search_finds_a_first_order_minimum_and_resumes(tmp_path, monkeypatch):
    problem, options = inner_and_outer(), {"rtol": 0.08, "chains": CHAINS, "progress": False}
    exact = minimize_scalar(lambda s: jg.exact(problem.at(s)).gap, bounds=(0.3, 0.9), options={"xatol": 1e-9})
    with breaking_after(monkeypatch, blocks=30, stage="OverlapSampling"):
        jg.scan(problem, checkpoint=tmp_path / "scan.ckpt", **options)
    result = jg.scan(problem, checkpoint=tmp_path / "scan.ckpt", **options)
    assert result.reliable and "first-order crossing" in result.warnings[-1], result.warnings
    assert result.gap_min_error <= 0.08 * result.gap_min
    assert_close(result.gap_min, result.gap_min_error, exact.fun)
    assert_close(result.s_min, result.s_min_error, exact.x)
    assert len(result.plot().axes) == 2


def test_a_crossing_that_cannot_reach_rtol_lets_the_others_be_sought_in_time(monkeypatch):
    """The clock counts blocks."""
    blocks, sought, absorb, seek = [], [], Run.absorb, crossing.mean_field_crossing
    monkeypatch.setattr(Run, "absorb", lambda run, block: (blocks.append(run.name), absorb(run, block)))
    monkeypatch.setattr(Engine, "_clock", lambda _: (len(blocks), False))
    monkeypatch.setattr(crossing, "mean_field_crossing", lambda *given: sought.append(len(blocks)) or seek(*given))
    problem = inner_and_outer()
    exact = minimize_scalar(lambda s: jg.exact(problem.at(s)).gap, bounds=(0.3, 0.9), options={"xatol": 1e-9})
    result = jg.scan(problem, rtol=1e-4, max_time=400, chains=CHAINS, progress=False)
    assert result.reliable, result.warnings
    assert_close(result.gap_min, result.gap_min_error, exact.fun)
    assert sought[1] < 0.8 * len(blocks) and blocks[-1] == blocks[sought[1] - 1]


def test_a_crossings_place_is_charged_for_its_change_with_beta():
    """Each β counts its shift in steps of its own: here 0.0020(3) and 0.0007(4) in s."""

    def estimate(step, shift, error):
        found = RitzLevels.__new__(RitzLevels)
        found._step, found.values, found.errors = step, {SHIFT: shift}, {SHIFT: error}
        found.beta, found.is_projected = 10.0, False
        return found

    projection = ProjectionError(estimate(0.002, 1.0, 0.15), estimate(0.001, 0.7, 0.4), slowest=1.0)
    assert projection.place_error == pytest.approx(np.hypot(0.0004, 0.0012))
