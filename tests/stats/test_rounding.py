import numpy as np
import pytest

from jaxgap.stats.binning import BinnedSums
from jaxgap.stats.rounding import Rounded


def walks(generator, *shape):
    """Like chains' correlators: close at neighbouring lags, with noise that differs a hundredfold among them."""
    return 1 + np.cumsum(generator.normal(size=(*shape, 20)) * np.geomspace(1e-3, 0.1, 20), axis=-1)


def test_many_blocks_and_merges_keep_the_mean_and_add_little_variance():
    generator, sums = np.random.default_rng(0), BinnedSums.empty(64, 24)
    blocks = walks(generator, 384, 64, 3)
    for block in blocks:
        sums.add({"correlation": block, "score_correlation": block[:, None, :0]}, 1)
    kept, exact = np.array([own.values() for own in sums.correlation]), blocks.reshape(6, -1, 64, 3, 20).sum(axis=1)
    assert np.allclose(kept.mean(axis=1), exact.mean(axis=1), rtol=1e-6)
    added = (kept - exact).var(axis=(0, 1)) / np.diff(exact, prepend=0).var(axis=(0, 1))
    assert 0.002 < added.mean() < 0.025 and sums.correlation[0].changes.dtype == np.int8


@pytest.mark.parametrize("values", [np.zeros((5, 2, 20)), np.arange(20.0)[None], np.zeros((4, 0, 20))])
def test_values_with_no_spread_come_back_exactly(values):
    assert np.array_equal(Rounded.of(values, 4).values(), values)


def test_one_wild_chain_does_not_overflow():
    values = np.zeros((4096, 20))
    values[7, 3:] = 1e6
    assert np.allclose(Rounded.of(values, 4).values(), values, atol=1e4)
