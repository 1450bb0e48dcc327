"""Signs for the spins of a graph that satisfy its couplings, or a cycle that shows why there are none."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Colouring(NamedTuple):
    signs: NDArray[np.int64]  # [spin]: opposite across the positive couplings of a spanning forest
    parts: NDArray[np.int64]  # [spin]: the root of its tree
    parents: NDArray[np.int64]  # [spin]: −1 at a root
    violated: NDArray[np.bool_]  # [bond]

    def cycle(self, first: int, second: int) -> list[int]:
        """The spins of the cycle that a bond closes in the forest."""
        left, right = self._ancestry(first), self._ancestry(second)
        while len(left) > 1 and len(right) > 1 and left[-2] == right[-2]:
            del left[-1], right[-1]
        return left[::-1] + right[:-1]

    def _ancestry(self, spin: int) -> list[int]:
        line = [spin]
        while (parent := int(self.parents[line[-1]])) >= 0:
            line.append(parent)
        return line


def colour(spins: int, pairs: NDArray[np.int32], couplings: NDArray[np.float64]) -> Colouring:
    """Breadth first, so that cycles are short. A coupling of zero is no bond."""
    neighbours: list[list[tuple[int, int]]] = [[] for _ in range(spins)]
    for (i, j), coupling in zip(pairs.tolist(), couplings.tolist(), strict=True):
        if coupling:
            neighbours[i].append((j, -1 if coupling > 0 else 1))
            neighbours[j].append((i, -1 if coupling > 0 else 1))
    signs, parts, parents = [0] * spins, list(range(spins)), [-1] * spins
    for root in range(spins):
        queue = [] if signs[root] else [root]
        signs[root] = signs[root] or 1
        for spin in queue:
            for other, sign in neighbours[spin]:
                if not signs[other]:
                    signs[other], parts[other], parents[other] = sign * signs[spin], root, spin
                    queue.append(other)
    violated = np.array(signs)[pairs].prod(axis=1) * couplings > 0
    return Colouring(np.array(signs), np.array(parts), np.array(parents), violated)
