"""The translations of a periodic lattice, found from its bonds, and the momentum of a state."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxgap.model.local.signs import colour

Indices = NDArray[np.int64]


class Translations(NamedTuple):
    """One step along each periodic direction."""

    periods: tuple[int, ...]
    spins: tuple[Indices, ...]  # where each step takes each spin
    bonds: tuple[Indices, ...]

    def overlaps(self, vector: NDArray[np.float64], steps: Sequence[Indices]) -> NDArray[np.float64]:
        """[*periods]: of a vector with each of its translates. `steps` permute its entries."""

        def along(moved: NDArray[np.float64], axis: int) -> Any:
            if axis == len(steps):
                return vector @ moved
            found = []
            for _ in range(self.periods[axis]):
                found.append(along(moved, axis + 1))
                moved = moved[steps[axis]]
            return found

        return np.array(along(vector, 0))

    def momentum(self, overlaps: NDArray[np.float64]) -> list[float]:
        """The strongest wave vector, in radians a step; of k and −k, the one that comes later in order."""
        peak = np.array(np.unravel_index(np.fft.fftn(overlaps).real.argmax(), self.periods))
        periods = np.array(self.periods)
        folded = (np.where(2 * wave > periods, wave - periods, wave) for wave in (peak, -peak % periods))
        return max((2 * np.pi * (wave / periods)).tolist() for wave in folded)


def find_translations(
    pairs: NDArray[np.int32], couplings: NDArray[np.float64], labels: Sequence[Hashable], on_sites: Any = None
) -> Translations | None:
    """For a ring in any order, and for any lattice whose sites, or sorted labels, run row by row."""
    on_sites = np.zeros(len(labels)) if on_sites is None else on_sites
    found = (_in_order(order, pairs.astype(np.int64), couplings, on_sites) for order in _orders(pairs, labels))
    periodic = [translations for translations in found if max(translations.periods, default=0) > 2]
    return max(periodic, key=lambda translations: np.prod(translations.periods), default=None)


def _orders(pairs: NDArray[np.int32], labels: Sequence[Any]) -> Iterator[Indices]:
    spins = len(labels)
    if (np.bincount(pairs.ravel(), minlength=spins) == 2).all():
        forest = colour(spins, pairs, np.ones(len(pairs)))
        if not forest.parts.any():
            closing = (forest.parents[pairs] != pairs[:, ::-1]).all(axis=1)
            yield np.array(forest.cycle(*pairs[closing][0].tolist()))
            return
    yield np.arange(spins)
    with suppress(TypeError):  # labels of mixed kinds have no order
        yield np.array(sorted(range(spins), key=labels.__getitem__))


def _in_order(order: Indices, pairs: Indices, couplings: NDArray[np.float64], on_sites: Any) -> Translations:
    """Try cyclic shifts within equal blocks of sites, from the largest blocks and the smallest shifts."""
    spins, place = len(order), np.arange(len(order))
    divisors = (np.flatnonzero(spins % (place + 1) == 0) + 1).tolist()
    keys = pairs @ [spins, 1]
    by_key, cell, found = np.argsort(keys), spins, []
    for block, shift in ((b, s) for b in divisors[::-1] for s in divisors if s < b and b % s == 0):
        if cell % block:
            continue
        step = np.empty_like(order)
        step[order] = order[place // block * block + (place + shift) % block]
        moved = np.sort(step[pairs], axis=1) @ [spins, 1]
        bonds = by_key[np.searchsorted(keys, moved, sorter=by_key) % len(keys)]
        alike = ((couplings[bonds], couplings), (on_sites[step], on_sites))
        if (keys[bonds] == moved).all() and all(np.allclose(a, b, rtol=1e-12, atol=0) for a, b in alike):
            cell = shift
            found.append((block // shift, step, bonds))
    return Translations(*zip(*found, strict=True)) if found else Translations((), (), ())
