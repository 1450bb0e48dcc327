"""One round of screening, read out: the distinct basins among the candidates, and how each has relaxed."""

import math
from typing import Any

import numpy as np

from jaxgap.methods.projector.screening.state import Basins
from jaxgap.samplers.projector.system import PathSystem, Records, unpacked
from jaxgap.stats import overlaps
from jaxgap.stats.host import Floats

DISTINCT = 0.25  # of a state's squared norm, outside the span of the lower ones
MOST_RECORDS = 128  # whose states are read


def _means(values: Floats, own: Any) -> tuple[Floats, Floats]:
    """Each candidate's mean of [chain, record], and its error, from quarters of its chains."""
    quarters = np.stack([part.mean(axis=1) for part in np.array_split(values, 4, axis=1)], axis=1)
    counts = 4 * np.bincount(own)
    means = np.bincount(own, quarters.sum(axis=1)) / counts
    variances = np.bincount(own, ((quarters - means[own, None]) ** 2).sum(axis=1)) / (counts - 1)
    return means, np.sqrt(np.maximum(variances, np.median(variances)) / counts)


def _rising(energies: Floats, errors: Floats) -> list[int]:
    """By energy; but among equals the earlier candidate, which is the nearer to its basin's own state."""
    left, order = list(range(len(energies))), []
    while left:
        lowest = min(left, key=lambda index: energies[index])
        equal = [i for i in left if energies[i] <= energies[lowest] + math.hypot(errors[i], errors[lowest])]
        order.append(equal[0])
        left.remove(order[-1])
    return order


def _nearest(trials: Floats, target: Floats, symmetric: bool) -> int | None:
    """The basin that `target` has become, unless it has melted. Quantum fluctuations may have softened it."""
    agreements = np.tanh(trials) @ np.tanh(target) / (np.tanh(target) @ np.tanh(target))
    agreements = np.abs(agreements) if symmetric else agreements
    return int(agreements.argmax()) if agreements.max() > 0.75 else None


class Readout:
    def __init__(
        self, paths: PathSystem, records: Records, trials: Floats, pack: int, beta: float, target: Any
    ) -> None:
        self._own = own = np.arange(len(records.bin)) % pack % len(trials)
        self._beta, self._symmetric = beta, paths.system.symmetric
        self._states = unpacked(records.states[:, :: math.ceil(records.bin.shape[1] / MOST_RECORDS)])
        energies, errors = _means(paths.energy(records, beta), own)
        errors = np.hypot(errors, 1 / (beta * records.bin.shape[1] * np.bincount(own)))  # one flip more
        slopes = _means(paths.slope(records, beta), own)[0]

        images = overlaps.with_images(trials, self._symmetric)
        by_chain = overlaps.memberships(self._states[:, :, 2], images).mean(axis=1)
        shares = np.array([by_chain[own == index].mean(axis=0) for index in range(len(trials))])
        mirrored = np.diag(overlaps.overlaps(shares, np.roll(shares, len(trials), axis=1)))
        folded = shares.reshape(len(trials), -1, len(trials)).sum(axis=1)
        overlap = overlaps.overlaps(folded, folded)

        kept = overlaps.independent(overlap, _rising(energies, errors), DISTINCT)
        ground, fallen = kept[0], np.where(np.array(kept) == kept[0], 0, overlap[kept[0], kept] ** 2)
        # A path that has partly fallen into the ground state's basin has partly its energy.
        levels = (energies[kept] - energies[ground]) / (1 - fallen)
        order = np.argsort(np.where(np.array(kept) == ground, -np.inf, levels), kind="stable")
        self.candidates = kept = [kept[index] for index in order]
        levels, fallen = levels[order], fallen[order]
        self.overlap = overlap[np.ix_(kept, kept)]
        self.likeness = overlap[kept]  # [basin, candidate]
        self.energy, self.energy_error = float(energies[ground]), float(errors[ground])

        homes = self._homes(trials[kept], mirrored[kept] < 0.5)
        # A mode too slow for these paths stays as their ends set it. One candidate's ends may pin it out of sight,
        # so a basin's state is fitted to all the candidates that have merged into it.
        merged = overlaps.overlaps(shares[kept], shares) ** 2 > 1 - DISTINCT
        central = [self._states[(homes == n) & alike[own, None]][:, 1:4] for n, alike in enumerate(merged)]
        measured = [
            overlaps.measured_trials(s.reshape(-1, s.shape[-1]), trials[c]) for s, c in zip(central, kept, strict=True)
        ]
        level_errors = np.hypot(errors[kept], errors[ground]) / (1 - fallen) * (np.array(kept) != ground)
        self.basins = Basins(
            np.array(measured),
            levels,
            level_errors,
            slopes[kept] - slopes[ground],
            np.zeros(len(kept)),
            mirrored[kept],
            np.zeros(len(kept), bool),
        )
        self.target = None if target is None or len(kept) < 2 else _nearest(self.basins.trials, target, self._symmetric)
        # A faint level may be the gap; but at a crossing the gap lies far below it.
        rates = [self._rates(kept[i], homes == i, faint=target is None) for i in (0, self.target or 1)[: len(kept)]]
        self.relaxation, self.slowest = rates[0], min(least for least, _ in rates)

    def _homes(self, trials: Floats, has_image: Any) -> Any:
        """[chain, record]: the basin or mirror image that the path stayed nearest to, or −1."""
        nearest = overlaps.memberships(self._states, np.concatenate([trials, -trials[has_image]])).argmax(axis=-1)
        return np.where(np.ptp(nearest, axis=-1), -1, nearest[..., 0])

    def _rates(self, candidate: int, inside: Any, faint: bool) -> list[float]:
        """The least and the most that the gap within a basin can be. Its states are β/8 apart."""
        own = self._own == candidate
        ratio, error = overlaps.slowest_decay(self._states[own].swapaxes(0, 1), inside[own].T, faint)
        least = -8 / self._beta * math.log(min(max(ratio + 2 * error, 0.02), 1))
        # The ends hold back a mode as slow as the path is long, and a short path says nothing of it.
        known = ratio > 4 * error and least * self._beta > 5
        return [least, -8 / self._beta * math.log(ratio - 2 * error) if known else math.inf]
