import numpy as np

from jaxgap.methods.projector.overlap.reversal import imbalance


def sampled(generator, deep):
    """A channel to a mirror image. Events near the moving end are plenty; the others are few, and come at this rate."""
    shallow, deep = generator.poisson(1000, 32) / 1000, generator.poisson(10 * deep, 32) / 10
    weights = np.stack([np.full(32, 2.0), shallow + deep], axis=-1)[:, None]
    found = imbalance(weights, (0.25 * shallow + 0.75 * deep)[:, None], np.array([0]))
    raw = np.log(weights[..., 1].sum() / weights[..., 0].sum())
    return raw, raw - found.log_excess[0], found.value[0] / found.error[0]


def test_in_equilibrium_the_imbalance_is_noise_and_takes_the_slow_mode_with_it():
    generator = np.random.default_rng(0)
    raw, corrected, deviations = np.transpose([sampled(generator, 1.0) for _ in range(400)])
    assert abs(corrected.mean()) < 0.003 and corrected.std() < 0.6 * raw.std()
    assert abs(deviations.mean()) < 0.2 and 0.6 < deviations.std() < 1.1


def test_too_few_deep_events_show_and_are_mostly_made_good():
    generator = np.random.default_rng(0)
    raw, corrected, deviations = np.transpose([sampled(generator, 0.7) for _ in range(100)])
    assert deviations.mean() < -4 and abs(corrected.mean()) < 0.4 * -raw.mean()


def test_a_channel_that_stays_in_its_basin_has_none():
    weights = np.random.default_rng(0).random((32, 1, 2))
    found = imbalance(weights, 0.1 * weights[..., 1], np.array([-1]))
    assert found.value[0] == 0 and found.log_excess[0] == 0
