"""E_ab from how fast a path from a to b leaves one basin for the other, rather than from its energy.

The energy of a path has the noise of every spin, and an instanton changes it only by 1/β. But with O the
projector on b less that on a, the slope of ⟨a|exp(−τH) O exp(−(β − τ)H)|b⟩ at β/2 is the commutator of O with H.
Within the states' span that is O S⁻¹ H − H S⁻¹ O, which is linear in the elements of H between basins.
Higher levels enter to first order, so this suits basins that have well relaxed.
"""

from typing import Any

import numpy as np

from jaxgap.stats.host import Floats


def _with_images(blocks: Any, sign: int, mirrored: bool) -> Any:
    """[image, a, b, ...] as one matrix over the basins and their images. A flip multiplies it by `sign`."""
    if not mirrored:
        return blocks[0]
    return np.concatenate([np.concatenate(blocks, axis=1), sign * np.concatenate(blocks[::-1], axis=1)])


def energies_between(
    overlap: Floats, energy: Floats, middle: Floats, rise: Floats, chosen: Any, beta: float, mirrored: bool
) -> Floats:
    """`energy`, with the `chosen` entries replaced. Each array is [image, a, b].

    `middle` and `rise` have one more axis, for the overlap with each basin: its value at β/2, and its change over
    the quarter of β around that.
    """
    count = len(overlap[0])
    overlaps, energies, pairs = (_with_images(x, 1, mirrored) for x in (overlap, energy, chosen * (overlap > 0)))
    middles, rises = (_with_images(x, -1, mirrored) for x in (middle, rise))
    first, second = np.nonzero(np.triu(pairs, 1))
    each = np.arange(len(first))
    directions = np.concatenate([np.eye(count), -np.eye(count)])
    directions = directions[second] - directions[first]
    solved = np.linalg.solve(overlaps, overlaps * np.einsum("abc,pc->pab", middles, directions))

    def commutators(matrix: Floats) -> Floats:
        products = matrix @ solved
        return (products[each, second, first] - products[each, first, second]) / overlaps[first, second]

    units = np.zeros((len(first), *overlaps.shape))
    units[each, first, second] = units[each, second, first] = overlaps[first, second]
    # A difference over β/4 exceeds the slope by sinh(x)/x.
    tunnelling = 2 * np.arctanh(np.minimum(overlaps[first, second], 0.99))
    x = np.hypot(beta * (energies[first, first] - energies[second, second]), tunnelling) / 8 + 1e-9
    slopes = (rises[first, second] * directions).sum(axis=1) * 4 / beta * x / np.sinh(x)
    known = commutators(np.where(pairs, 0, overlaps * energies))
    found = np.linalg.lstsq(np.reshape([commutators(unit) for unit in units], (len(each),) * 2).T, slopes - known)[0]
    energies = energies.copy()
    energies[first, second] = energies[second, first] = found
    return np.stack([energies[:count, :count], energies[:count, count:] if mirrored else energy[1]])
