"""One round of screening, read out: the distinct basins among the candidates, and how each has relaxed."""

import math
from typing import Any

import numpy as np

from jaxgap.methods.projector.screening.state import Basins
from jaxgap.samplers.projector.system import Records, by_replica, unpacked
from jaxgap.stats import overlaps
from jaxgap.stats.host import Floats

DISTINCT = 0.25  # of a state's squared norm, outside the span of the lower ones
RESOLVED = 5.0  # β times the gap within a basin, from which its relaxation measures it
MOST_RECORDS = 64  # whose states are read
KEPT = ("energy", "local", "slope", "states")


def appended(kept: dict[str, Any], records: Records, count: int, pack: int) -> dict[str, Any]:
    """What a `Readout` takes, each [replica, candidate, record, ...], with one more block."""
    new = {name: by_replica(getattr(records, name), count, pack) for name in KEPT}
    return {name: np.concatenate([kept[name], new[name]], axis=2) for name in KEPT} if kept else new


def quartered_means(values: Floats) -> tuple[Floats, Floats, Floats]:
    """Of [replica, candidate, record]: the means, their errors, and those of their differences, from quarters."""
    quarters = np.concatenate([part.mean(axis=2) for part in np.array_split(values, 4, axis=2)])
    errors = (
        own.std(axis=0, ddof=1) / math.sqrt(len(own)) for own in (quarters, quarters[..., None] - quarters[:, None])
    )
    return quarters.mean(axis=0), next(errors), next(errors)


def _rising(energies: Floats, errors: Floats) -> list[int]:
    """By energy; but among equals the earlier candidate, which is the nearer to its basin's own state."""
    left, order = list(range(len(energies))), []
    while left:
        lowest = min(left, key=lambda index: energies[index])
        order.append(next(i for i in left if energies[i] <= energies[lowest] + errors[i, lowest]))
        left.remove(order[-1])
    return order


def homes_of(states: Any, trials: Floats) -> Any:
    """[chain, record]: the trial state that the path stayed nearest to, or −1."""
    nearest = overlaps.memberships(states, trials).argmax(axis=-1)
    return np.where(np.ptp(nearest, axis=-1), -1, nearest[..., 0])


def relaxation(states: Any, inside: Any, beta: float, faint: bool) -> list[float]:
    """The least and the most that the gap within a basin can be. Its states, [chain, record, ...], are β/8 apart."""
    ratio, error = overlaps.slowest_decay(states.swapaxes(0, 1), inside.T, faint)
    least = -8 / beta * math.log(min(max(ratio + 2 * error, 0.02), 1))
    # The ends hold back a mode as slow as the path is long, and a short path says nothing of it.
    known = ratio > 4 * error and least * beta > RESOLVED
    return [least, -8 / beta * math.log(ratio - 2 * error) if known else math.inf]


class Readout:
    def __init__(self, records: dict[str, Any], trials: Floats, beta: float, symmetric: bool) -> None:
        energy, slope, states = records["energy"], records["slope"], records["states"]
        own = np.arange(len(states) * len(trials)) % len(trials)
        states = unpacked(np.concatenate(states)[:, :: math.ceil(states.shape[2] / MOST_RECORDS)])
        (energies, own_errors, errors), slopes = quartered_means(energy), quartered_means(slope)[0]
        errors = np.hypot(errors, 2 / (beta * energy[:, 0].size))  # two flips more

        images = overlaps.with_images(trials, symmetric)
        by_chain = overlaps.memberships(states[:, :, 2], images).mean(axis=1)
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
        self.energy, self.energy_error = float(energies[ground]), float(own_errors[ground])

        homes = homes_of(states, np.concatenate([trials[kept], -trials[kept][mirrored[kept] < 0.5]]))
        # A mode too slow for these paths stays as their ends set it. One candidate's ends may pin it out of sight,
        # so a basin's state is fitted to all the candidates that have merged into it.
        merged = overlaps.overlaps(shares[kept], shares) ** 2 > 1 - DISTINCT
        central = [states[(homes == n) & alike[own, None]][:, 1:4] for n, alike in enumerate(merged)]
        measured = [
            overlaps.measured_trials(s.reshape(-1, s.shape[-1]), trials[c]) for s, c in zip(central, kept, strict=True)
        ]
        level_errors = errors[kept, ground] / (1 - fallen) * (np.array(kept) != ground)
        self.basins = Basins(
            np.array(measured),
            levels,
            level_errors,
            slopes[kept] - slopes[ground],
            np.zeros(len(kept)),
            mirrored[kept],
            np.zeros(len(kept), bool),
        )
        # A faint slow mode may be the gap.
        rates = [relaxation(states[own == c], homes[own == c] == n, beta, True) for n, c in enumerate(kept[:2])]
        self.relaxation, self.slowest = rates[0], min(least for least, _ in rates)
