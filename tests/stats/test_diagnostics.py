"""The statistics between the sampler and the result, on data whose truth is known."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter

from jaxgap.stats.binning import BinnedSums
from jaxgap.stats.minimum import Curve, Minimum, allowing_corner, enclosure, fit_minimum, locate
from jaxgap.stats.mixing import metastable_gap, mixing
from jaxgap.stats.modes import Batches, effective_gaps, gap_from_ratio, solve_modes
from jaxgap.stats.overlaps import slowest_decay
from jaxgap.stats.positive_spectrum import periodic
from jaxgap.stats.sizes.quantiles import decay_fit, quartiles


def mixing_of(traces):
    halves = traces.reshape(2, -1, traces.shape[1], 1)
    return mixing(np.full(2, halves.shape[1], float), halves.sum(axis=1), (halves**2).sum(axis=1))


def autoregressive(rho, shape):
    return lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=shape), axis=0)


def test_autocorrelation_time_of_an_autoregressive_process():
    found = mixing_of(autoregressive(0.9, (2200, 1000))[200:])
    assert found.time == pytest.approx(0.5 * 1.9 / 0.1, rel=0.12)
    assert found.rhat < 1.02 and found.disagreement < 4


def test_frozen_drifting_and_disagreeing_chains_show():
    noise = autoregressive(0, (400, 64))
    assert mixing_of(0 * noise + np.arange(64)).time > 1e5
    assert mixing_of(noise + np.linspace(0, 5, 400)[:, None]).rhat > 1.3
    assert mixing_of(noise + 0.2 * (np.arange(64) % 2)).disagreement > 6
    assert mixing_of(0 * noise + 1).rhat == 1


def test_chains_stuck_in_a_higher_basin_bound_the_gap():
    energies = np.random.default_rng(0).normal(-1, 0.005, (2, 64))
    assert metastable_gap(energies, beta=50) == np.inf
    energies[:, 1:20:2] += 0.2
    assert 0.2 < metastable_gap(energies, beta=50) < 0.24


def test_one_level_is_recovered_from_its_ratio_and_from_neighbouring_points():
    assert gap_from_ratio(2 / 0.3 * np.tanh(1.5), beta=10) == pytest.approx(0.3)
    tau = np.linspace(0, 5, 8)
    assert effective_gaps(tau, periodic(0.3, tau, 10), 10) == pytest.approx(np.full(7, 0.3))


def test_rare_flips_that_one_half_saw_do_not_hide_a_slow_mode_from_the_bound():
    """The first operator has a level at 0.3. The second flipped only in the even batches, the third in the odd."""
    beta, eta = 10.0, np.array([np.diag([1.0, 0.01, 0.0]), np.diag([1.0, 0.0, 0.01])] * 2)
    chi = eta * [2 / 0.3 * np.tanh(0.3 * beta / 2), beta, beta]
    modes = solve_modes(Batches(np.full(4, 0.25), eta, chi), np.ones(3, bool), np.zeros((0, 3)), beta, gram=True)
    assert modes.solution.kept == 3 and modes.gap_bound == pytest.approx(0.3)


def test_bins_lose_nothing_and_do_not_grow():
    bins = BinnedSums.empty(chains=64, first_look=12)
    for value in range(1000):
        bins.add({"x": np.array([value])}, 1)
    counts, sums = bins.counts, bins.sums["x"]
    assert len(counts) == 6 and counts.sum() == 1000 and sums.sum() == sum(range(1000))
    assert sums[0, 0] == sum(range(int(counts[0])))


def test_a_slow_spin_that_seldom_flips_is_seen_beside_a_fast_one():
    """Each spin is drawn afresh between two times unless it keeps its state, so that chance is its correlation."""
    generator, keeps, flipped = np.random.default_rng(0), np.array([0.3, 0.8]), np.array([0.5, 0.02])
    states = generator.random((200, 64, 5, 2)) < flipped
    for time in range(1, 5):
        states[:, :, time] = np.where(
            generator.random((200, 64, 2)) < keeps, states[:, :, time - 1], states[:, :, time]
        )
    for faint, exact in ((False, 0.3), (True, 0.8)):
        ratio, error = slowest_decay(1 - 2 * states.astype(np.int8), np.ones((200, 64), bool), faint)
        assert abs(ratio - exact) < 4 * error < 0.1


def test_minimum_of_a_skewed_crossing_is_calibrated():
    generator, s = np.random.default_rng(0), np.array([0.3, 0.45, 0.5, 0.514, 0.526])

    def true_gap(s):
        return np.hypot(0.05, 2.9 * (s - 0.52) * (1 + 1.5 * (s - 0.52)))

    gaps, slopes, pulls = true_gap(s), (true_gap(s + 1e-6) - true_gap(s - 1e-6)) / 2e-6, []
    errors, slope_errors = gaps * [0.05, 0.05, 0.05, 0.02, 0.02], np.array([0.2, 0.3, 0.4, 0.2, 0.2])
    for _ in range(200):
        curve = Curve(s, generator.normal(gaps, errors), errors, generator.normal(slopes, slope_errors), slope_errors)
        found = locate(curve, np.arange(5))
        pulls.append(((found.s - 0.52) / found.s_error, (found.gap - 0.05) / found.gap_error))
    assert np.all(np.abs(np.mean(pulls, axis=0)) < 0.3)
    assert np.all(np.abs(np.sqrt(np.mean(np.square(pulls), axis=0)) - 1) < 0.25)
    assert locate(Curve(s[:3], gaps[:3], errors[:3], slopes[:3], slope_errors[:3]), np.arange(3)) is None


@pytest.mark.parametrize("mixing", [0.0, 0.005, 0.02])
def test_the_minimum_of_a_level_that_crosses_the_one_below_has_an_honest_error(mixing):
    """The smooth fit alone is 3 errors high at a true crossing."""
    s, generator, pulls = np.array([0.625, 0.735, 0.775, 0.875]), np.random.default_rng(0), []
    half = np.hypot(1.8 * (s - 0.75), mixing)
    errors, slope_errors = np.full(4, 0.003), np.full(4, 0.1)
    for _ in range(100):
        gaps, slopes = generator.normal(0.34 + half, errors), generator.normal(1.8**2 * (s - 0.75) / half, slope_errors)
        curve = Curve(s, gaps, errors, slopes, slope_errors)
        smooth = locate(curve, np.arange(4))
        found = allowing_corner(curve, 0.34 - half, smooth)
        pulls.append(((found.s - 0.75) / found.s_error, (found.gap - 0.34 - mixing) / found.gap_error))
    assert np.all(np.sqrt(np.mean(np.square(pulls), axis=0)) < 1.3)
    assert allowing_corner(curve, np.zeros(4), smooth) == smooth


def test_points_on_another_level_do_not_flatten_a_minimum():
    """From 64 spins, whose minimum closer points put at 0.040(2). The last two are on a level that cuts the flank."""
    s, gaps = [0.48555, 0.48622, 0.50748, 0.51431, 0.51507], [0.0838, 0.0763, 0.057, 0.0738, 0.0828]
    slopes = [-2.86, -3.47, 3.8, 0.63, 0.2], [0.46, 0.6, 3.0, 0.22, 1.2]
    found = locate(Curve(*np.array([s, gaps, [0.0024, 0.0023, 0.0047, 0.0067, 0.0051], *slopes])), np.arange(5))
    assert abs(found.gap - 0.04) < 2.5 * found.gap_error < 0.02


def test_a_fit_keeps_the_points_that_enclose_a_flat_minimum():
    """From a 3-SAT instance whose minimum is 0.4795, at 0.527. Without the last point the gap only falls."""
    s, gaps = (
        [0.3, 0.4, 0.4444, 0.4519, 0.4605, 0.5, 0.5244, 0.5405, 0.6],
        [553, 481, 476, 470, 481, 488, 468, 492, 518],
    )
    slopes, errors = [-90, -21, -12, -42, 13, -49, -18, -8, 79], [21, 28, 28, 32, 35, 23, 20, 27, 38]
    curve = Curve(np.array(s), np.array(gaps) / 1000, np.full(9, 0.013), np.array(slopes) / 100, np.array(errors) / 100)
    found = fit_minimum(curve, Minimum(0.412, np.inf, 0.5, np.inf, 0.238, 0, 0), np.arange(9))
    assert abs(found.gap - 0.4795) < 3 * found.gap_error < 0.04


def test_the_place_of_a_broad_minimum_with_a_shoulder_is_calibrated():
    """The curve is that of a 3-SAT instance. Its slopes near the minimum are mostly noise."""
    places = [0.15, 0.3, 0.35, 0.4, 0.4563, 0.5, 0.5363, 0.6, 0.7]
    true_gap = CubicSpline(places, [0.7432, 0.5498, 0.5173, 0.5064, 0.4936, 0.4818, 0.4798, 0.4967, 0.5718])
    generator, s, pulls = np.random.default_rng(0), np.array([0.15, 0.3, 0.4, 0.47, 0.5, 0.55, 0.6, 0.7]), []
    errors, slope_errors = 0.025 * true_gap(s), np.full(len(s), 0.25)
    for _ in range(200):
        gaps, slopes = generator.normal(true_gap(s), errors), generator.normal(true_gap(s, 1), slope_errors)
        found = locate(Curve(s, gaps, errors, slopes, slope_errors), np.arange(len(s)))
        pulls.append(((found.s - 0.5273) / found.s_error, (found.gap - 0.4795) / found.gap_error))
    assert np.all(np.sqrt(np.mean(np.square(pulls), axis=0)) < 1.5)


@pytest.mark.parametrize(("gap", "slope", "right"), [(0.51, 0.6, None), (0.51, 0.8, 3), (0.56, -0.1, 3)])
def test_a_minimum_is_enclosed_only_by_a_clear_rise(gap, slope, right):
    gaps, slopes = np.array([0.7, 0.51, 0.5, gap]), np.array([-1.5, -0.3, 0.3, slope])
    assert enclosure(Curve(np.arange(1, 5) / 10, gaps, np.full(4, 0.01), slopes, np.full(4, 0.25))) == (0, right)


def test_quartiles_count_unreliable_instances_as_the_hardest():
    gaps, errors, known = np.arange(1.0, 10), np.full(9, 0.01), np.arange(9) < 7
    assert quartiles(gaps, errors, gaps > 0).values.tolist() == [3, 5, 7]
    found = quartiles(np.where(known, gaps, np.nan), errors, known)
    assert found.values[1] == 3 and found.median_range == (3, 5)
    assert np.isnan(quartiles(gaps, errors, np.arange(9) < 4).values[1])


def test_bootstrap_error_of_a_median_and_the_fit_through_medians():
    gaps = np.random.default_rng(0).normal(10, 1, 900)
    assert quartiles(gaps, 0 * gaps, gaps > 0).errors[1] == pytest.approx(1.253 / 30, rel=0.35)
    spins = np.array([16.0, 24, 32])
    fit = decay_fit(spins, 3 * np.exp(-0.1 * spins), 0.03 * np.exp(-0.1 * spins))
    assert (fit["prefactor"], fit["rate"], fit["rate_error"]) == pytest.approx((3, 0.1, 0.01 / np.sqrt(128)))
