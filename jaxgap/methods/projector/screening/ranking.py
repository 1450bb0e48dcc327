"""Which of the basins in a round of screening can shape the gap."""

import math
from typing import Any

import numpy as np

from jaxgap.methods.projector.screening.readout import Readout
from jaxgap.methods.projector.setting import MARGIN
from jaxgap.samplers.system import System
from jaxgap.stats.host import Floats

WINDOW = 6.0  # β times a distance in energy, past which a basin has died out of the paths
MOST_COUPLED, MOST_MIRRORED = 8, 5  # the ladders grow as their square
JOINED = 0.2  # an overlap from which paths pass freely between two basins
BIAS_SHARE = 0.3  # of rtol


class Ranking:
    """The gap is from the ground state's basin to the lowest level of the rest.

    If mirror images are `split`, the gap is between those, and all the basins are the rest.
    """

    def __init__(self, readout: Readout, beta: float, system: System, ceiling: float) -> None:
        self._readout, basins = readout, readout.basins
        self.split = basins.is_split(system)
        numbers = np.arange(len(basins.levels))
        rest = numbers[not self.split :]
        self.level = min(float(basins.levels[rest].min(initial=math.inf)), ceiling, readout.relaxation[1])
        self.shared = basins.mirrored[0] if self.split else readout.overlap[0, rest[:1]].sum()
        tolerance = BIAS_SHARE * system.options.rtol * max(self.level, 1 / beta)

        floors = basins.levels - 3 * basins.errors
        self.staying = (floors < MARGIN * self.level + WINDOW / beta) | (numbers == 0)
        rest = rest[self.staying[rest]]
        overlap = readout.overlap[np.ix_(rest, rest)]
        own = self._contenders = self._contending(floors[rest], overlap)
        self.needed, self.pulled = numbers == 0, 0.0
        if own:
            room = (MOST_MIRRORED if system.symmetric else MOST_COUPLED) - (not self.split)
            own, self.pulled = enough_states(basins.levels[rest], overlap, beta, own, tolerance, room)
            self.needed[rest[own]] = True
        self.absorbed = (readout.overlap[rest[own]] > JOINED).any(axis=0)

    def _contending(self, floors: Any, overlap: Any) -> list[int]:
        """Those that may hold the lowest level of the rest by themselves."""
        own: list[int] = []
        for place, floor in enumerate(floors):
            # Tunnelling to a mirror image may pass through any basin, however slight its overlap.
            if not own or self.split or (floor <= 1.1 * self.level and overlap[place, own].max() < JOINED):
                own.append(place)
        return own

    def needs_any_after(self, count: int) -> bool:
        """Whether it takes a basin that the first `count` candidates do not reach. Among alike ones, noise picks."""
        return bool((self._readout.likeness[self.needed, :count].max(axis=1, initial=0) < JOINED).any())

    def is_vague(self, length: int) -> bool:
        """Whether sharper energies may save work."""
        return len(self._contenders) > 1 + self.split or (length == 1 and bool(self.needed.sum() > 2))


def enough_states(
    levels: Floats, overlap: Floats, beta: float, given: list[int], tolerance: float, most: int
) -> tuple[list[int], float]:
    """The fewest basins, with those `given`, whose states reach the lowest level of all; and by how much they miss it.

    This is judged in a rough model, with the hops that would give these overlaps between pairs.
    """
    half = np.maximum(np.abs(levels - levels[:, None]) * beta / 2, 1e-9)
    hops = np.arctanh(np.minimum(overlap, 0.9)) / beta * half / np.sinh(np.minimum(half, 50))
    values, vectors = np.linalg.eigh(np.diag(levels) - hops * (1 - np.eye(len(levels))))
    states = vectors * np.exp(-np.minimum((values - values[0]) * beta / 2, 12))

    def miss(chosen: list[int]) -> float:
        basis = np.linalg.qr(states[chosen].T)[0]
        return float(np.linalg.eigvalsh(basis.T * (values - values[0]) @ basis)[0])

    chosen = given[:most]
    while miss(chosen) > tolerance and len(chosen) < min(most, len(levels)):
        chosen.append(min(sorted({*range(len(levels))} - {*chosen}), key=lambda index: miss([*chosen, index])))
    return chosen, miss(chosen)
