"""World lines on the host, without padding.

`counts` and `bits` are [pack, replica, site, chain, slice], and `flips` has every string's times, one after another.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxgap.samplers.ising.strings import END, Strings

Paths = dict[str, NDArray[Any]]


def constant_paths(bits: NDArray[Any], packs: int, replicas: int, slices: int) -> Paths:
    """World lines that stay in `bits`, [chain, site], on every replica."""
    by_pack = bits.reshape(packs, 1, -1, bits.shape[1]).swapaxes(2, 3)[..., None]
    shape = (packs, replicas, *by_pack.shape[2:4], slices)
    return {"bits": np.broadcast_to(by_pack, shape), "counts": np.zeros(shape, np.int32), "flips": np.zeros(0)}


def compact(strings: Any) -> Paths:
    return {"flips": strings.flips[strings.flips < END], "counts": strings.counts, "bits": strings.bits.astype("u1")}


def padded(paths: Paths, packs: NDArray[Any], slots: int) -> Any:
    counts = paths["counts"].astype(np.int32)
    by_pack = np.split(paths["flips"], np.cumsum(counts.reshape(len(counts), -1).sum(axis=1))[:-1])
    flips = np.full((*counts[packs].shape, slots), END, np.int32)
    flips[np.arange(slots) < counts[packs][..., None]] = np.concatenate([by_pack[pack] for pack in packs])
    return Strings._make([flips, counts[packs], paths["bits"][packs].astype(np.int32), np.zeros(flips.shape[:2], bool)])


def chosen_chains(paths: Paths, sources: NDArray[Any]) -> Paths:
    """Copies of the chains that `sources`, [pack, chain], numbers through all packs."""

    def choose(values: NDArray[Any]) -> NDArray[Any]:
        return np.moveaxis(values[sources // values.shape[3], :, :, sources % values.shape[3]], 1, 3)

    counts = choose(paths["counts"])
    ends = choose(np.cumsum(paths["counts"]).reshape(paths["counts"].shape))
    addresses = np.repeat(ends.ravel() - np.cumsum(counts), counts.ravel()) + np.arange(counts.sum())
    return {"flips": paths["flips"][addresses], "counts": counts, "bits": choose(paths["bits"])}


def joined(first: Paths, second: Paths) -> Paths:
    """The chains of both, in that order, each in a pack of its own."""
    singles = [chosen_chains(p, np.arange(len(p["counts"]) * p["counts"].shape[3])[:, None]) for p in (first, second)]
    return {name: np.concatenate([paths[name] for paths in singles]) for name in first}


def _times(paths: Paths) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each flip's world line, numbered over all axes but the slice's, and its time as a share of β."""
    line, piece = np.divmod(
        np.repeat(np.arange(paths["counts"].size), paths["counts"].ravel()), paths["counts"].shape[-1]
    )
    return line, (piece + paths["flips"] / END) / paths["counts"].shape[-1]


def repeated(paths: Paths, times: int, slices: int) -> Paths:
    """Each path laid that many times around the circle, and cut into other slices."""
    line, time = _times(paths)
    ticks = ((time + np.arange(times)[:, None]) * (slices / times * END)).astype(np.int64)
    places, count = np.unique(line * (slices * END) + ticks, return_counts=True)
    string, tick = np.divmod(places[count % 2 == 1], END)  # two flips at one tick are none
    shape = (*paths["counts"].shape[:-1], slices)
    counts = np.bincount(string, minlength=int(np.prod(shape))).reshape(shape)
    return {"flips": tick, "counts": counts, "bits": (paths["bits"][..., :1] + np.cumsum(counts, axis=-1) - counts) % 2}


def mean_bits(paths: Paths) -> NDArray[np.float64]:
    """[pack, replica, site, chain]: each world line's average over time."""
    line, time = _times(paths)
    counts, first = paths["counts"].sum(axis=-1), paths["bits"][..., 0].astype(float)
    rising = (first.ravel()[line] + np.arange(len(line)) - (np.cumsum(counts) - counts.ravel())[line]) % 2 == 0
    return first + np.bincount(line, np.where(rising, 1, -1) * (1 - time), counts.size).reshape(counts.shape)
