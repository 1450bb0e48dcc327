"""Limits and critical points from made-up gaps, whose errors must hold."""

import numpy as np
import pytest

from jaxgap.results.studies.series import series_doubts
from jaxgap.stats.sizes.extrapolation import critical_point, limit
from jaxgap.stats.sizes.quantiles import decay_fit

SIZES = np.array([8.0, 12, 16, 24, 32, 48, 64])


@pytest.mark.parametrize(
    ("curve", "true", "largest_error"),
    [
        (0.41 + 0.7 * np.exp(-SIZES / 6), 0.41, 0.01),
        (4 / SIZES - 2 / SIZES**2, 0, 0.005),
        (0.2 + 9 / SIZES**2, 0.2, 0.004),
    ],
)
def test_a_limit(curve, true, largest_error):
    draw = np.random.default_rng(0)
    fits = [limit(SIZES, draw.normal(curve, 0.005 * curve), 0.005 * curve) for _ in range(100)]
    gaps, errors = np.array([(fit["gap"], fit["error"]) for fit in fits]).T
    assert np.sqrt(np.mean(((gaps - true) / errors) ** 2)) < 1.25 and np.median(errors) < largest_error


@pytest.mark.parametrize("last", [3.6e-11, 2e-10])
def test_a_gap_that_closes_exponentially_has_the_limit_zero(last):
    gaps = np.array([0.0594, 0.0187, 0.00153, 5.9e-6, last])
    fit = limit(2.0 ** np.arange(4, 9), gaps, 0.09 * gaps)
    assert (fit["gap"], fit["error"]) == (0, last)


def test_a_rate_allows_for_the_scatter_about_its_line():
    sizes, gaps = np.array([10.0, 20, 30]), np.exp([-1, -1.7, -3])
    assert decay_fit(sizes, gaps, 0.01 * gaps)["rate_error"] == pytest.approx(np.sqrt(0.06 / 200))


def ring_gaps(lengths, fields):
    """Between the two parities of an Ising ring, by free fermions."""

    def total(length, h, shift):
        return np.sqrt(1 + h**2 - 2 * h * np.cos(2 * np.pi * (np.arange(length) + shift) / length)).sum()

    return np.array(
        [total(n, h, 0.5) - total(n, h, 0) + abs(h - 1) + h - 1 for n, h in zip(lengths, fields, strict=True)]
    )


@pytest.mark.parametrize(("low", "is_inside"), [(0.95, True), (1.1, False), (1.4, False), (0.8, False)])
def test_the_critical_field_of_ising_rings(low, is_inside):
    lengths, fields = (own.ravel() for own in np.meshgrid(SIZES[:5], np.linspace(low, low + 0.12, 5)))
    gaps = ring_gaps(lengths, fields)
    fit = critical_point(lengths, fields, np.random.default_rng(0).normal(gaps, 0.005 * gaps), 0.005 * gaps)
    assert any(series_doubts({"critical": fit, "curves": lengths[:, None]})) != is_inside
    if is_inside:
        assert abs(fit["point"] - 1) < 3 * fit["point_error"] < 0.03 and abs(fit["z"] - 1) < 3 * fit["z_error"] < 0.45
