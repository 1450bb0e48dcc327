"""A pack of open world lines, each weighed as in ⟨left| exp(−βH) |right⟩ between product states, times exp(−u).

Every lane has its own β, s and trial states, so one compiled sweep serves every basin, window and point of a search.
The bias u of an umbrella window is a function of the path's `Place`.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxgap.runtime.chains import Stored
from jaxgap.samplers.ising.lines import Lines
from jaxgap.samplers.ising.model import Table
from jaxgap.samplers.ising.strings import END

RECORDS = 16  # the most that one call makes
EIGHTHS = (2, 3, 4, 5, 6)  # of β: the times at which states are kept


class Place(NamedTuple):
    """The reaction coordinate q is linear in the bits. It averages 0 in the near basin and 1 in the far one."""

    log_ratio: Table  # of the far trial state's amplitude over the near one's, at the right end
    end: Table  # q there
    time: Table  # the mean of q along the path: the share of β that it spends in the far basin


class Window(NamedTuple):
    """The stiffnesses are inverse widths, and 0 for no restraint."""

    tilt: Table  # the right end is in the near trial state at 0, and in the far one at 1
    end: Table
    end_stiffness: Table
    time: Table
    late_stiffness: Table  # against a larger time
    early_stiffness: Table

    def stiffness(self, place: Place) -> Any:
        return self.late_stiffness * (place.time > self.time) + self.early_stiffness * (place.time <= self.time)

    def restraint(self, place: Place) -> Any:
        pull = (place.time - self.time) * self.stiffness(place)
        return (((place.end - self.end) * self.end_stiffness) ** 2 + pull**2) / 2

    def bias(self, place: Place) -> Any:
        return self.restraint(place) - self.tilt * place.log_ratio


class Lanes(NamedTuple):
    """What each path is. Arrays are [lane], or [site, lane]."""

    action: Table  # β times the scale of the terms
    driving: Table  # β times the scale of the fields
    cuts: Table  # the mean number on a world line; at least β times every field
    trials: Table  # [site, lane]: log of the near state's amplitude of bit 1 over that of bit 0
    log_ratios: Table  # [site, lane]: what bit 1 adds to `Place.log_ratio`
    weights: Table  # [site, lane]: and to q
    origin: Table  # [coordinate, lane]: the place of a path with no bit 1
    stream: Table  # int32: lanes with the same number draw the same random numbers
    stretches: Table  # int32: 0 for those that do, since a stretch would part their spectator spins again
    windows: Table  # [parameter, slot]: a `Window`. A ladder's slots are neighbours
    linked: Table  # [slot] int32: 1 if the next slot is in the same ladder


class Trace(NamedTuple):
    """Each is [record, ..., lane]."""

    slot: Array
    place: Array  # [record, coordinate, lane]
    flips: Array  # [record, part, lane]: in the whole path, and in its middle quarter
    cost: Array  # like flips: the time average of the terms
    local: Array  # as `local_energies` gives them
    states: Array  # [record, site, lane] uint8, a bit for each of the EIGHTHS


class Paths(NamedTuple):
    lanes: Lanes
    lines: Lines
    slot: Array  # [lane]: the window that it is in now
    trace: Trace
    full: Array


def compact(paths: Any) -> Stored:
    """From [pack, replica, ...], with one replica."""
    times = paths.lines.times.swapaxes(-1, -2)
    own = {"flips": times[times < END], "counts": paths.lines.counts, "bits": paths.lines.bits.astype("u1")}
    return own | {"slot": paths.slot} | paths.lanes._asdict()


def padded(stored: Stored, packs: Any, slots: int) -> Any:
    every = stored["counts"].astype(np.int32)
    by_pack, counts = np.split(stored["flips"], np.cumsum(every.sum(axis=(1, 2, 3)))[:-1]), every[packs]
    times = np.full((*counts.shape, slots), END, np.int32)
    times[np.arange(slots) < counts[..., None]] = np.concatenate([by_pack[pack] for pack in packs])
    *leading, sites, lanes = counts.shape
    kinds = (
        ((), np.int32),
        ((3,), np.float32),
        ((2,), np.int32),
        ((2,), np.float32),
        ((2, 2), np.float32),
        ((sites,), np.uint8),
    )
    trace = Trace._make(np.zeros((*leading, RECORDS, *shape, lanes), kind) for shape, kind in kinds)
    lines = Lines._make([times.swapaxes(-1, -2), counts, stored["bits"][packs].astype(np.int32), counts.max(axis=-1)])
    own = Lanes._make(stored[name][packs] for name in Lanes._fields)
    return Paths._make([own, lines, stored["slot"][packs], trace, np.zeros(leading, bool)])
