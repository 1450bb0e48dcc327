"""Which of the basins in a census can shape the gap."""

import math

import numpy as np

from jaxgap.analysis.ritz import enough_states
from jaxgap.protocol.census import Census
from jaxgap.protocol.far import MARGIN
from jaxgap.protocol.options import Options

WINDOW = 6.0  # β times a distance in energy, past which a basin has died out of the paths
MOST_COUPLED, MOST_MIRRORED = 8, 5  # their routes fit a pack of 64 chains
JOINED = 0.2  # an overlap from which paths pass freely between two basins
BIAS_SHARE = 0.3  # of rtol


class Ranking:
    """One basin stands alone: the ground state's, or the target of a crossing. The gap is from it to the lowest
    level of the rest. If mirror images are `split`, the gap is between those, and all the basins are the rest.
    """

    def __init__(self, census: Census, beta: float, options: Options, symmetric: bool, ceiling: float) -> None:
        basins = census.basins
        self.split = bool(symmetric and options.sector == "any" and basins.mirrored[0] < 0.8)
        lone, count = census.target or 0, len(basins.levels)
        rest = np.array([index for index in range(count) if self.split or index != lone], int)
        lowest = float(basins.levels[rest].min(initial=math.inf))
        self.level = lowest if census.target is not None else min(lowest, ceiling, census.relaxation[1])
        self.apart = abs(lowest - basins.levels[lone]) if census.target is not None else self.level
        self.shared = basins.mirrored[0] if self.split else census.overlap[lone, rest[:1]].sum()

        floors, self.pulled = basins.levels - 3 * basins.errors, 0.0
        self.staying = (floors < MARGIN * self.level + WINDOW / beta) | (np.arange(count) == lone)
        self.needed, rest = np.arange(count) == lone, rest[self.staying[rest]]
        overlap = census.overlap[np.ix_(rest, rest)]
        own: list[int] = []
        for place, index in enumerate(rest):
            # Tunnelling to a mirror image may pass through any basin, however slight its overlap.
            if not own or self.split or (floors[index] <= 1.1 * self.level and overlap[place, own].max() < JOINED):
                own.append(place)
        self._contenders, self.tolerance = len(own), BIAS_SHARE * options.rtol * max(self.apart, 1 / beta)
        if own:
            room = (MOST_MIRRORED if symmetric else MOST_COUPLED) - (not self.split)
            own, self.pulled = enough_states(basins.levels[rest], overlap, beta, own, self.tolerance, room)
            self.needed[rest[own]] = True
        # The next step towards a crossing, and whether there is need of one, hang on this level.
        error = basins.errors[lone or 1] if census.target is not None else 0.0
        self._near_crossing = error * beta > 0.3 and self.apart < 1 / beta + 3 * error
        # At a crossing, an error in the level moves s, and the tunnelling changes with s by some e-folds a flip.
        flips = np.sum(np.diff(np.tanh(basins.tilts[[0, lone or 1]]), axis=0) ** 2) / 4 if error else 0.0
        self.hangs_on_energies = not self.split and (not error or 25 * flips * error > abs(basins.slopes[lone or 1]))
        self.absorbed = (census.overlap[rest[own]] > JOINED).any(axis=0)

    def is_vague(self, length: int) -> bool:
        """Whether sharper energies may save work."""
        return bool(
            self._contenders > 1 + self.split or (length == 1 and (self.needed.sum() > 2 or self._near_crossing))
        )
