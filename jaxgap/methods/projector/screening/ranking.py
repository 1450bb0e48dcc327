"""Which of the basins in a census can shape the gap."""

import math
from typing import Any

import numpy as np

from jaxgap.methods.projector.overlap.ritz import enough_states
from jaxgap.methods.projector.screening.readout import Census
from jaxgap.methods.projector.screening.screened import MARGIN
from jaxgap.samplers.system import System

WINDOW = 6.0  # β times a distance in energy, past which a basin has died out of the paths
MOST_COUPLED, MOST_MIRRORED = 8, 5  # their routes fit a pack of 64 chains
JOINED = 0.2  # an overlap from which paths pass freely between two basins
BIAS_SHARE = 0.3  # of rtol


class Ranking:
    """One basin stands alone: the ground state's, or the target of a crossing. The gap is from it to the lowest
    level of the rest. If mirror images are `split`, the gap is between those, and all the basins are the rest.
    """

    def __init__(self, census: Census, beta: float, system: System, ceiling: float) -> None:
        self._census, self._beta, basins = census, beta, census.basins
        self.split = basins.is_split(system)
        self._lone, numbers = census.target or 0, np.arange(len(basins.levels))
        rest = numbers[self.split | (numbers != self._lone)]
        lowest = float(basins.levels[rest].min(initial=math.inf))
        self.level = lowest if census.target is not None else min(lowest, ceiling, census.relaxation[1])
        self.apart = abs(lowest - basins.levels[self._lone]) if census.target is not None else self.level
        self.shared = basins.mirrored[0] if self.split else census.overlap[self._lone, rest[:1]].sum()
        self.tolerance = BIAS_SHARE * system.options.rtol * max(self.apart, 1 / beta)

        floors = basins.levels - 3 * basins.errors
        self.staying = (floors < MARGIN * self.level + WINDOW / beta) | (numbers == self._lone)
        rest = rest[self.staying[rest]]
        overlap = census.overlap[np.ix_(rest, rest)]
        own = self._contenders = self._contending(floors[rest], overlap)
        self.needed, self.pulled = numbers == self._lone, 0.0
        if own:
            room = (MOST_MIRRORED if system.symmetric else MOST_COUPLED) - (not self.split)
            own, self.pulled = enough_states(basins.levels[rest], overlap, beta, own, self.tolerance, room)
            self.needed[rest[own]] = True
        self.absorbed = (census.overlap[rest[own]] > JOINED).any(axis=0)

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
        return bool((self._census.likeness[self.needed, :count].max(axis=1, initial=0) < JOINED).any())

    @property
    def _crossing_error(self) -> float:
        """Of the level on which the next step towards a crossing hangs; 0 if none is sought."""
        return float(self._census.basins.errors[self._lone or 1]) if self._census.target is not None else 0.0

    @property
    def hangs_on_energies(self) -> bool:
        """At a crossing, an error in the level moves s, and the tunnelling changes with s by some e-folds a flip."""
        if not (error := self._crossing_error):
            return not self.split
        basins, other = self._census.basins, self._lone or 1
        flips = np.sum(np.diff(np.tanh(basins.tilts[[0, other]]), axis=0) ** 2) / 4
        return not self.split and bool(25 * flips * error > abs(basins.slopes[other]))

    def is_vague(self, length: int) -> bool:
        """Whether sharper energies may save work."""
        error, beta = self._crossing_error, self._beta
        if error and self.apart > 1.5 / beta + 3 * error:  # the next step does not depend on them
            return False
        near_crossing = error * beta > 0.3 and self.apart < 1 / beta + 3 * error
        return len(self._contenders) > 1 + self.split or (length == 1 and bool(self.needed.sum() > 2 or near_crossing))
