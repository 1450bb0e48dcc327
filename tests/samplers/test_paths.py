import numpy as np
import pytest

from jaxgap.samplers.ising import paths
from jaxgap.samplers.ising.strings import END

# One world line in two slices, with bit 1 from 1/8 to 5/8 of β.
LINE = {
    "flips": np.array([END // 4, END // 4]),
    "counts": np.ones((1, 1, 1, 1, 2), int),
    "bits": np.array([0, 1]).reshape(1, 1, 1, 1, 2),
}


def test_a_path_laid_twice_keeps_its_flips_and_bits():
    twice = paths.repeated(LINE, 2, 8)
    assert twice["counts"].ravel().tolist() == [1, 0, 1, 0] * 2 and twice["flips"].tolist() == [END // 2] * 4
    assert twice["bits"].ravel().tolist() == [0, 1, 1, 0] * 2


def test_the_mean_bit():
    later = LINE | {"flips": np.array([END // 2, END // 4])}
    assert paths.mean_bits(paths.joined(LINE, later)).ravel() == pytest.approx([0.5, 0.375])


def test_chosen_chains_are_copies():
    stored = paths.constant_paths(np.eye(8, dtype=np.uint8), packs=2, replicas=1, slices=2)
    sources = np.array([[1, 1, 2, 7], [4, 5, 4, 0]])
    assert np.array_equal(paths.chosen_chains(stored, sources)["bits"][:, 0, :, :, 0].argmax(axis=1), sources)
