"""The lowest basins along the whole schedule, from short projector paths: where the gap may dip, and how low."""

import math
from collections.abc import Generator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxgap.methods.projector.candidates.search import folded
from jaxgap.methods.projector.probe import Probed, paramagnet
from jaxgap.methods.projector.screening.readout import RESOLVED
from jaxgap.runtime.job import Job
from jaxgap.stats.host import Floats
from jaxgap.workflows.points import Points

# The grid only sets the cost: intervals are divided until each has a low basin in common at its two ends.
GRID = (0.15, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9)
MOST_DIVISIONS, MOST_POINTS = 12, 48
FINEST, LONGEST_REACH = 0.06, 0.1  # of an interval, over its distance from s = 1; and of a step in s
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
    def step(self) -> float:
        return float(to_resonance(self.probed)[self.rival])

    @property
    def later(self) -> int:
        """The one of the two that is the lower at larger s."""
        return self.rival if self.probed.basins.slopes[self.rival] < -self.probed.slope_errors[self.rival] else 0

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


def on_the_way(trials: Floats, symmetric: bool) -> Any:
    """[basin, other]: whether most of its difference from the first, and from the other, is one between those two.

    An instanton can rest in such a basin, so the basin's level says how long paths must be.
    """
    chances = (1 + np.tanh(trials)) / 2
    moves = folded(chances.T, chances[0], symmetric).T - chances[0]
    products = moves @ moves.T
    lengths = np.diag(products)
    apart = lengths[:, None] + lengths[None] - 2 * products
    return (2 * products > lengths[:, None]) & (2 * (lengths[None] - products) > apart)


def low_basins(probed: Probed, folds: float = 1) -> Any:
    """Those that are level with the first, to the resolution of these paths."""
    return np.flatnonzero(probed.basins.levels - probed.basins.errors <= folds / probed.beta)


def to_resonance(probed: Probed) -> Floats:
    """[basin]: the step in s after which each is level with the first; infinite if its slope is mostly noise."""
    basins = probed.basins
    known = np.abs(basins.slopes) > 2 * probed.slope_errors
    return np.where(known, -basins.levels / np.where(known, basins.slopes, 1), np.inf)


def next_rival(probed: Probed) -> int:
    """Of the basins that are level with the first, the one that passes fastest, and so makes the narrowest dip.

    If none is, the one that will be soonest as s falls.
    """
    if len(low := low_basins(probed)[1:]):
        return int(low[np.abs(probed.basins.slopes[low]).argmax()])
    steps = to_resonance(probed)[1:]
    return 1 + int(np.where(steps < 0, -steps, np.inf).argmin())


def rough_gap(probed: Probed, if_soft: float | None = None, but: Sequence[int] = ()) -> float:
    """The lowest of the gap within the first basin and the levels of the others, but for those that make a `Dip`."""
    least, most = probed.relaxations[0]
    within = math.sqrt(least * most) if most < math.inf else least
    within = if_soft if if_soft and is_soft(probed) else within
    levels = np.hypot(probed.basins.levels, 2 * probed.shared / probed.beta)
    return float(np.delete(levels, [*low_basins(probed), *but]).min(initial=within))


def is_soft(probed: Probed) -> bool:
    """Whether the first basin holds a level too low for these paths to measure."""
    return probed.relaxations[0, 0] * probed.beta < RESOLVED


class Survey:
    def __init__(self, points: Points, classical: Any, end: Probed | None) -> None:
        """`end` stands for s = 1, if the field is gone there."""
        self.points, self._classical, self._symmetric = points, classical, points.model.symmetric
        self._known = [] if points.known is None else [2.0 * points.known[:MOST_KEPT] - 1]
        self.probed: dict[float, Probed] = {1.0: end} if end else {}

    def steps(self) -> Generator[tuple[list[Job], float], None, None]:
        places, spins = [*GRID, *([] if self.probed else [1.0])], self.points.problem.spins
        self.probed[0.0] = paramagnet(self.points.problem.at(0.0))
        for _ in range(MOST_DIVISIONS):
            if not (places := places[: MOST_POINTS - len(self.probed)]):
                break
            seeds = {s: np.vstack([np.zeros(spins), *self._beside(s), *self._known]) for s in places}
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
        sides = (
            max((t for t in self.probed if t < s), default=None),
            min((t for t in self.probed if t > s), default=None),
        )
        return [self.probed[t].basins.trials[low_basins(self.probed[t])[:2]] for t in sides if t is not None]

    def _joined(self, trials: Floats, others: list[Floats]) -> Floats:
        """With those of the `others` that are new. A needless poor trial state would add noise to all the levels."""
        for other in others:
            trials = np.vstack([trials, other[distances(other, trials, self._symmetric).min(axis=1) > ALIKE]])
        return trials

    def _contenders(self, probed: Probed) -> Floats:
        """The basins that may be the first or the second, or level soonest; and any on the way to those."""
        basins = probed.basins
        close = basins.levels - 2 * basins.errors <= (basins.levels + basins.errors)[:2].max()
        close[np.argsort(np.abs(to_resonance(probed)))[:2]] = True
        close |= on_the_way(basins.trials, self._symmetric)[:, close].any(axis=1)
        return basins.trials[close][: 2 * MOST_KEPT]

    def _is_vague(self, probed: Probed) -> bool:
        """Whether noise hides which basins are level."""
        basins = probed.basins
        return bool(((basins.levels - 2 * basins.errors < 1 / probed.beta) & (basins.errors * probed.beta > 0.4)).any())

    def _has_moved(self, left: Probed, right: Probed) -> bool:
        """Whether the ground state at one is in none of the low basins at the other."""
        apart = distances(left.basins.trials[low_basins(left)], right.basins.trials[low_basins(right)], self._symmetric)
        return bool(min(apart[0].min(), apart[:, 0].min()) > ALIKE)

    def _between(self, left: Probed, right: Probed) -> float | None:
        """The place for one more point. Between two that have not relaxed, the first basin changes by chance."""
        width = right.s - left.s
        foreseen = _foreseen(left, right, width)
        if width < FINEST * (1 - left.s) or not self._has_moved(left, right):
            return None
        if not foreseen and is_soft(left) and is_soft(right):
            return None
        s = foreseen.probed.s + foreseen.step if foreseen else left.s + width / 2
        return round(float(np.clip(s, left.s + width / 8, right.s - width / 8)), 7)

    def dips(self) -> list[Dip]:
        """One for each stretch of s over which two basins are level, by falling s: tunnelling falls with the field."""
        found = [Dip(own, next_rival(own)) for own in self.in_order() if len(low_basins(own)) > 1]
        for left, right in pairwise(self.in_order()):
            # A basin that has relaxed does not melt all at once. Its rivals may not have, and then seem too high.
            reach = 1.25 * (right.s - left.s) if is_soft(right) else LONGEST_REACH
            if self._has_moved(left, right) and (dip := _foreseen(left, right, reach)):
                found.append(dip)
        stretches: list[list[Dip]] = []
        for dip in sorted((dip for dip in found if 0 < dip.probed.s < 1), key=lambda dip: -dip.probed.s):
            known = next((own for own in stretches if is_same(own[-1], dip, self._symmetric)), None)
            known.append(dip) if known else stretches.append([dip])
        lowest = [min(dip.level + dip.error for dip in own) for own in stretches]
        return [
            next(dip for dip in own if dip.level - dip.error <= at) for own, at in zip(stretches, lowest, strict=True)
        ]


def is_same(dip: Dip, other: Dip, symmetric: bool) -> bool:
    """Whether two are one dip. Basins change with s, but hardly the direction from one to the other."""
    first, second = (np.diff(np.tanh(own.trials), axis=0)[0] for own in (dip, other))
    cosine = abs(first @ second) / np.sqrt((first @ first) * (second @ second))
    later = distances(dip.trials, other.trials, symmetric)[int(dip.later > 0), int(other.later > 0)]
    apart = abs(dip.probed.s - other.probed.s) / LONGEST_REACH
    return bool((cosine > 0.8 and apart < 1.6) or (later < ALIKE and apart < 0.5))


def _foreseen(left: Probed, right: Probed, reach: float) -> Dip | None:
    """The crossing that either foresees soonest towards the other, within `reach`."""
    dips = [
        dip
        for own, sign in ((right, -1), (left, 1))
        for dip in (Dip(own, rival) for rival in range(len(low_basins(own)), len(own.shared)))
        if 0 < sign * dip.step < reach
    ]
    return min(dips, key=lambda dip: abs(dip.step), default=None)
