"""The algebra between basins, on exact sums for a model of a few levels."""

import numpy as np
import pytest
import scipy

from jaxgap.methods.projector.overlap import ritz
from jaxgap.stats.scaling import quartiles

BETA = 7.0


def exact_sums(matrix, channels, basins):
    """Each basin is one state, so that the span is exact. Images follow the basins."""
    signs = np.concatenate([np.eye(basins), -np.eye(basins)])[: len(matrix)]

    def moments(first, second):
        def forward(time):
            return scipy.linalg.expm(-time * matrix)

        def marks(share):
            return forward(share * BETA)[first] * forward((1 - share) * BETA)[second] @ signs

        whole = forward(BETA)
        return [whole[first, second], (matrix @ whole)[first, second], *marks(0.5), *(marks(0.625) - marks(0.375))]

    sums = np.array([[moments(first, first), moments(first, second)] for first, second in channels])
    return np.repeat(sums[:, :, None], len(ritz.SHIFTS), axis=2)


def solved(matrix, basins, signs, chosen=None):
    channels = np.array([(a, b) for a in range(basins) for b in range(len(matrix)) if a != b])
    projected = None if chosen is None else ritz.Projected(chosen, BETA, len(signs) > 1)
    sums = exact_sums(matrix, channels, basins)
    if chosen is not None:  # the energies of these paths must go unread
        sums[chosen[channels[:, 1] // basins, channels[:, 0], channels[:, 1] % basins], 1, :, 1] = 5
    matrices = ritz.matrices_in_s(sums, channels, np.zeros(len(channels)), basins, projected)(0.0)
    return ritz.levels(matrices, ritz.usable(matrices, signs))


@pytest.mark.parametrize("projectors", [False, True])
def test_three_basins(projectors):
    matrix = -np.array([[0, 0.02, 0.01], [0.02, -0.03, 0.06], [0.01, 0.06, -0.2]])
    chosen = np.array([[[0, 1, 1], [1, 0, 0], [1, 0, 0]], np.zeros((3, 3))], bool) if projectors else None
    levels = np.linalg.eigvalsh(matrix)
    assert solved(matrix, 3, (1,), chosen).gap == pytest.approx(levels[1] - levels[0], rel=0.01 if projectors else 1e-9)


@pytest.mark.parametrize("projectors", [False, True])
def test_mirror_images_split_through_a_third_basin_far_below_rounding(projectors):
    hop, height = 1e-10, 0.3
    matrix = -np.array(
        [[0, hop, 0, 2 * hop], [hop, -height, 2 * hop, 0], [0, 2 * hop, 0, hop], [2 * hop, 0, hop, -height]]
    )
    chosen = np.array([np.zeros((2, 2)), np.ones((2, 2))], bool) if projectors else None
    found = solved(matrix, 2, (1, -1), chosen)
    assert found.odd and found.gap / (8 * hop**2 / height) == pytest.approx(1, rel=0.02 if projectors else 1e-4)


def test_the_narrowest_point_of_a_tiny_crossing():
    assert ritz.narrowest(lambda x: np.hypot(0.01 * (x - 0.7) * (1 + 0.05 * x), 1e-9)) == pytest.approx(0.7, abs=1e-8)


def test_an_upper_limit_narrows_the_median():
    gaps, known = np.array([0.1, 0.2, 0.3, 0.4, np.nan]), np.arange(5) < 4
    assert quartiles(gaps, gaps / 100, known).median_range == (0.2, 0.3)
    assert quartiles(gaps, gaps / 100, known, np.full(5, 0.01)).median_range == (0.2, 0.2)
