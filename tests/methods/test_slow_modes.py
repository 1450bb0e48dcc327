"""Ways in which a slow mode could drop out of sight, on data whose truth is known."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import small

from jaxgap.methods.projector.screening import readout
from jaxgap.options import Options
from jaxgap.samplers.registry import system_for


def test_a_brief_flip_that_only_chi_saw_does_not_outrank_the_slow_mode():
    """The first operator has a level at 0.01. The second has only rounding for its variance."""
    system, beta = system_for(small().at(0.5), Options()), 2000.0
    search = system.search(system.pilot)
    size = len(search.state.centres)
    eta, chi = np.zeros((2, 2, 2, size, size))
    eta[..., 0, 0], eta[..., 1, 1] = 0.2, 4e-14
    chi[..., 0, 0], chi[1, 1, 1, 1] = 0.2 * 2 / 0.01 / beta, 1e-7
    means, statistics = np.zeros((2, 2, size)), np.zeros((2, 2, len(search.state.score_centres)))
    search.state.sums = {
        "counts": np.ones(2),
        "eta": eta,
        "chi": chi,
        "eta_mean": means,
        "mean": means,
        "statistics": statistics,
    }
    choice = search.choose(SimpleNamespace(packs=2, pack=1), beta)
    assert (choice.gap_bound, choice.bound) == pytest.approx((0.01, 0.01))
    assert np.flatnonzero(choice.leading[0]).tolist() == [0]


def test_a_basin_keeps_a_loose_spin_that_its_lowest_candidate_pins():
    """No path is long enough to turn the second spin. Noise makes the pinned candidate the lower."""
    chances, replicas, records = np.array([[0.1, 0.2], [0.1, 0.001]]), 8, 64
    states = np.random.default_rng(0).random((replicas, 2, records, 2)) < chances[:, None]
    energies = np.broadcast_to([[0], [-0.1]], (replicas, 2, records))
    kept = {"energy": energies, "slope": 0 * energies, "states": 31 * states.astype(np.uint8)}
    found = readout.Readout(kept, np.arctanh(2 * chances - 1), 10.0, False)
    assert found.candidates == [1]
    assert (1 + np.tanh(found.basins.trials[0])) / 2 == pytest.approx([0.1, 0.1], abs=0.03)
