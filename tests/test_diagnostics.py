"""Mixing diagnostics on AR(1) chains, whose autocorrelation time is known."""

import numpy as np
import pytest
from scipy.signal import lfilter

from jaxgap.analysis.diagnostics import autocorrelation_time, split_rhat
from jaxgap.errors import InputError


def autoregressive(memory, shape, seed=0):
    noise = np.random.default_rng(seed).normal(size=shape)
    noise[1:] *= np.sqrt(1 - memory**2)
    return lfilter([1], [1, -memory], noise, axis=0)


@pytest.mark.parametrize("memory", [-0.3, 0.0, 0.5, 0.9])
@pytest.mark.parametrize("shape", [(400_000, 1), (12_500, 32), (100, 4096)])
def test_autocorrelation_time_of_ar1(memory, shape):
    expected = (1 + memory) / (1 - memory) / 2
    assert autocorrelation_time(autoregressive(memory, shape)) == pytest.approx(expected, rel=0.1)


def test_mixed_chains_have_rhat_near_one():
    assert split_rhat(autoregressive(0.5, (2001, 8))) == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("fault", [np.arange(8.0)[None, :], np.linspace(0, 8, 1000)[:, None]])
def test_chains_that_disagree_or_drift_are_exposed(fault):
    traces = autoregressive(0.0, (1000, 8)) + fault
    assert split_rhat(traces) > 1.5
    assert autocorrelation_time(traces) > 100


def test_constant_and_frozen_traces_beside_a_live_one():
    live = autoregressive(0.5, (101, 3))
    traces = np.stack(np.broadcast_arrays(0.1, np.array([0.1, 0.2, 0.7]), live), axis=-1)
    np.testing.assert_allclose(split_rhat(traces), [1, np.inf, split_rhat(live)])
    np.testing.assert_allclose(autocorrelation_time(traces), [0.5, np.inf, autocorrelation_time(live)])


def test_alternating_traces_keep_a_positive_time():
    assert 0 < autocorrelation_time((-1.0) ** np.arange(100)[:, None]) < 0.5


@pytest.mark.parametrize("diagnostic", [split_rhat, autocorrelation_time])
def test_nan_is_passed_on_and_bad_shapes_are_refused(diagnostic):
    assert np.isnan(diagnostic(np.full((10, 2), np.nan)))
    for shape in [(10,), (3, 2), (10, 0)]:
        with pytest.raises(InputError, match="sample, chain"):
            diagnostic(np.zeros(shape))
