"""World lines on the host, without padding.

`counts` and `bits` are [pack, rung, site, chain, slice], and `flips` has every string's times, one after another.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxgap.sse.strings import END, Strings

Paths = dict[str, NDArray[Any]]


def constant_paths(bits: NDArray[Any], packs: int, rungs: int, slices: int) -> Paths:
    """World lines that stay in `bits`, [chain, site], on every rung."""
    by_pack = bits.reshape(packs, 1, -1, bits.shape[1]).swapaxes(2, 3)[..., None]
    shape = (packs, rungs, *by_pack.shape[2:4], slices)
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
