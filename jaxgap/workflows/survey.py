"""The lowest basins along the whole schedule, from short projector paths: where the gap may dip, and roughly how low."""

import math
from collections.abc import Generator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxgap.methods.projector.probe import Probed, paramagnet
from jaxgap.methods.projector.screening.readout import RESOLVED
from jaxgap.runtime.job import Job
from jaxgap.stats.host import Floats
from jaxgap.workflows.points import Points

# The grid only sets the cost: intervals are divided until each has a low basin in common at its two ends.
GRID = (0.15, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9)
MOST_DIVISIONS, MOST_POINTS = 12, 48
NARROWEST = 1e-5  # in s
RECORDS, LONGEST = 16, 128  # of a first probe, and of one that has to tell close levels apart
MOST_KEPT = 8
ALIKE = 0.4  # in any spin's chance of bit 1


class Dip(NamedTuple):
    """A place where the first basin is about level with another."""

    probed: Probed
    rival: int

    @property
    def trials(self) -> Floats:
        return self.probed.basins.trials[[0, self.rival]]

    @property
    def level(self) -> float:
        return float(self.probed.basins.levels[self.rival])

    @property
    def error(self) -> float:
        return float(self.probed.basins.errors[self.rival])

    @property
    def tunnelling(self) -> float:
        """Roughly: the states of two level basins overlap by tanh βt."""
        return float(self.probed.shared[self.rival] / self.probed.beta)

    @property
    def slowest(self) -> float:
        """The least that the gap within either basin can be."""
        rates = self.probed.relaxations[:, 0]
        return float(rates[[0, min(self.rival, len(rates) - 1)]].min())


def distances(trials: Floats, others: Floats, symmetric: bool) -> Floats:
    """[basin, other]: the largest difference in a spin's chance."""
    first, second = np.tanh(trials)[:, None] / 2, np.tanh(others)[None] / 2
    return np.min([np.abs(first - sign * second).max(axis=2) for sign in (1, -1)[: 1 + symmetric]], axis=0)


def low_basins(probed: Probed, folds: float = 1) -> Any:
    """Those that are level with the first, to the resolution of these paths."""
    return np.flatnonzero(probed.basins.levels - probed.basins.errors <= folds / probed.beta)


def to_resonance(probed: Probed) -> Floats:
    """[basin]: the step in s after which each is level with the first; infinite if its slope is mostly noise."""
    basins = probed.basins
    known = np.abs(basins.slopes) > 2 * probed.slope_errors
    return np.where(known, -basins.levels / np.where(known, basins.slopes, 1), np.inf)


def rough_gap(probed: Probed) -> float:
    """The lower of the next basin's level and the gap within the first."""
    least, most = probed.relaxations[0]
    within = math.sqrt(least * most) if most < math.inf else least
    return float(np.hypot(probed.basins.levels, 2 * probed.shared / probed.beta)[1:].min(initial=within))


def is_soft(probed: Probed) -> bool:
    """Whether the first basin holds a level too low for these paths to measure."""
    return probed.relaxations[0, 0] * probed.beta < RESOLVED


class Survey:
    def __init__(self, points: Points, classical: Any, end: Probed | None) -> None:
        """`end` stands for s = 1, if the field is gone there."""
        self.points, self._classical, self._symmetric = points, classical, points.model.symmetric
        self.probed: dict[float, Probed] = {1.0: end} if end else {}

    def steps(self) -> Generator[tuple[list[Job], float], None, None]:
        places, spins = [*GRID, *([] if self.probed else [1.0])], self.points.problem.spins
        self.probed[0.0] = paramagnet(self.points.problem.at(0.0))
        for _ in range(MOST_DIVISIONS):
            if not (places := places[: MOST_POINTS - len(self.probed)]):
                break
            seeds = {s: np.vstack([np.zeros(spins), *self._beside(s)]) for s in places}
            found = yield from self.points.probe(seeds, RECORDS, classical=self._classical, packs=1)
            # Neighbours may have found basins that these have not, and fewer basins get more paths each.
            self.probed |= found
            seeds = {s: self._joined(self._contenders(own), self._beside(s)) for s, own in found.items()}
            seeds, records = {s: own for s, own in seeds.items() if len(own) > 1}, 2 * RECORDS
            while seeds and records <= LONGEST:
                found = yield from self.points.probe(seeds, records, packs=1)
                self.probed |= found
                seeds = {s: self._contenders(own) for s, own in found.items() if self._is_vague(own)}
                records *= 2
            places = [s for pair in pairwise(self.in_order()) if (s := self._between(*pair)) is not None]

    def in_order(self) -> list[Probed]:
        return [self.probed[s] for s in sorted(self.probed)]

    def _beside(self, s: float) -> list[Floats]:
        """The low basins of the nearest points on either side."""
        sides = max((t for t in self.probed if t < s), default=None), min((t for t in self.probed if t > s), default=None)
        return [self.probed[t].basins.trials[low_basins(self.probed[t])[:2]] for t in sides if t is not None]

    def _joined(self, trials: Floats, others: list[Floats]) -> Floats:
        """With those of the `others` that are new. A needless poor trial state would add noise to all the levels."""
        for other in others:
            trials = np.vstack([trials, other[distances(other, trials, self._symmetric).min(axis=1) > ALIKE]])
        return trials

    def _contenders(self, probed: Probed) -> Floats:
        """The basins that may be the first or the second, or may be level with the first soonest."""
        basins = probed.basins
        close = basins.levels - 2 * basins.errors <= (basins.levels + basins.errors)[: 2].max()
        close[np.argsort(np.abs(to_resonance(probed)))[:2]] = True
        return basins.trials[close][: 2 * MOST_KEPT]

    def _is_vague(self, probed: Probed) -> bool:
        """Whether noise hides which basins are level."""
        basins = probed.basins
        return bool(((basins.levels - 2 * basins.errors < 1 / probed.beta) & (basins.errors * probed.beta > 0.4)).any())

    def _between(self, left: Probed, right: Probed) -> float | None:
        """The place for one more point, if the ground state moves between these two, or seems about to."""
        width = right.s - left.s
        foreseen = [
            own.s + step
            for own, sign in ((right, -1), (left, 1))
            for step in np.delete(to_resonance(own), low_basins(own)).tolist()
            if 0 < sign * step < width
        ]
        low = [own.basins.trials[low_basins(own)] for own in (left, right)]
        apart = distances(*low, self._symmetric)
        if width < NARROWEST or min(apart[0].min(), apart[:, 0].min()) < ALIKE:
            return None
        s = float(np.median(foreseen)) if foreseen else left.s + width / 2
        return round(float(np.clip(s, left.s + width / 10, right.s - width / 10)), 7)

    def dips(self) -> list[Dip]:
        """One for each stretch of s over which two basins are level, by falling s: tunnelling falls with the field."""
        stretches: list[list[Dip]] = []
        for probed in self.in_order()[::-1]:
            for dip in (Dip(probed, rival) for rival in low_basins(probed)[1:3] if 0 < probed.s < 1):
                known = next((own for own in stretches if self._is_same(own[-1], dip)), None)
                known.append(dip) if known else stretches.append([dip])
        return [next(dip for dip in own if dip.level - dip.error <= min(d.level + d.error for d in own)) for own in stretches]

    def _is_same(self, dip: Dip, other: Dip) -> bool:
        apart = distances(dip.trials, other.trials, self._symmetric)
        return bool(min(max(apart[0, 0], apart[1, 1]), max(apart[0, 1], apart[1, 0])) < ALIKE)
