"""The Hamiltonian's action on a vector, without a stored matrix. Bit i of an index is spin i."""

import numpy as np
from numpy.typing import NDArray

from jaxgap.model.terms import NO_SPIN, Terms

Floats = NDArray[np.float64]

# A tile stays in cache, and is too small for BLAS to share among threads, which costs more than it gains.
TILE_SPINS = 14
TILE = 2**TILE_SPINS
GROUP_SPINS = 4
TERMS_A_BATCH = 128


def costs(terms: Terms, spins: int) -> Floats:
    """The total weight of violated terms in each state of the first `spins` spins, the rest being 0.

    A term's true literals are those in the high half of the index plus those in the low half, so
    the table [high, low] is one matrix product, summed over terms and their counts in the high half.
    """
    low_spins = spins // 2
    low_states = np.arange(2**low_spins)
    high_states = np.arange(2 ** (spins - low_spins)) << low_spins
    table = np.zeros((len(high_states), len(low_states)))
    for first in range(0, len(terms.weights), TERMS_A_BATCH):
        selectors, values = [], []
        batch = (column[first : first + TERMS_A_BATCH] for column in terms)
        for members, negated, penalised, weight in zip(*batch, strict=True):
            is_high = members >= low_spins
            is_low = ~is_high & (members != NO_SPIN)
            high_count = ((high_states[:, None] >> members[is_high] & 1) ^ negated[is_high]).sum(axis=1)
            low_count = ((low_states[:, None] >> members[is_low] & 1) ^ negated[is_low]).sum(axis=1)
            for count in np.unique(high_count):
                selectors.append(high_count == count)
                values.append(weight * (int(penalised) >> (count + low_count) & 1))
        table += np.array(selectors, dtype=np.float64).T @ np.array(values)
    return table.ravel()


class SpinOperator:
    """diagonal − Σ fields[i] σˣ[i], on all states or in one sector of the flip of all spins.

    With `parity` ±1 a vector holds the states whose last spin is 0. Flipping that spin is then the
    same as flipping all the others, which reverses the vector.
    """

    def __init__(self, diagonal: Floats, fields: Floats, parity: int | None = None) -> None:
        self.diagonal = diagonal
        self.size = len(diagonal)
        self.norm = float(np.abs(diagonal).max() + np.abs(fields).sum())  # an upper bound
        self.is_diagonal = not fields.any()
        self._reversal = 0.0 if parity is None else -parity * fields[-1]
        stored = fields if parity is None else fields[:-1]
        self._within_tiles = _flip_groups(stored[:TILE_SPINS], 1)
        self._across_tiles = _flip_groups(stored[TILE_SPINS:], TILE)

    def tiles(self) -> list[slice]:
        """Slices that cover a vector, each small enough for the cache."""
        return [slice(start, start + TILE) for start in range(0, self.size, TILE)]

    def accumulate(self, vector: Floats, out: Floats) -> None:
        """Add H·vector to `out`."""
        for tile in self.tiles():
            source, target = vector[tile], out[tile]
            target += self.diagonal[tile] * source
            if self._reversal:
                target += self._reversal * vector[::-1][tile]
            for stride, flips in self._within_tiles:
                if stride == 1:
                    target += (source.reshape(-1, len(flips)) @ flips).ravel()
                else:
                    target += (flips @ source.reshape(-1, len(flips), stride)).ravel()
        for stride, flips in self._across_tiles:
            shape, width = (-1, len(flips), stride), TILE // len(flips)
            for source, target in zip(vector.reshape(shape), out.reshape(shape), strict=True):
                for start in range(0, stride, width):
                    target[:, start : start + width] += flips @ source[:, start : start + width]

    def dense(self) -> Floats:
        """The matrix itself, for small systems."""
        matrix = np.zeros((self.size, self.size))
        for unit, row in zip(np.eye(self.size), matrix, strict=True):
            self.accumulate(unit, row)
        return matrix


class ProjectedOperator(SpinOperator):
    """The same on the `kept` states alone. The others become levels of their own, at the top of the spectrum."""

    def __init__(self, diagonal: Floats, fields: Floats, parity: int | None, kept: NDArray[np.bool_]) -> None:
        super().__init__(np.where(kept, diagonal, 0), fields, parity)
        self._kept = kept

    def accumulate(self, vector: Floats, out: Floats) -> None:
        image = np.zeros_like(vector)
        super().accumulate(vector * self._kept, image)
        out += np.where(self._kept, image, self.norm * vector)


def _flip_groups(fields: Floats, stride: int) -> list[tuple[int, Floats]]:
    """−Σ fields·σˣ as small matrices on groups of spins, each with the stride of its first spin.

    One matrix product for a group is several times faster than a pass over the vector for each spin.
    """
    groups = []
    for first in range(0, len(fields), GROUP_SPINS):
        group = fields[first : first + GROUP_SPINS]
        states = np.arange(2 ** len(group))
        flips = np.zeros((len(states), len(states)))
        for spin, field in enumerate(group):
            flips[states, states ^ 1 << spin] = -field
        groups.append((stride << first, flips))
    return groups
