"""The padded string of a chain, on a device and without its padding on the host."""

from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxgap.runtime.chains import Stored
from jaxgap.samplers.directed.vertices import CHANGES, UNCHANGED
from jaxgap.samplers.loops.strings import END, FIRST_WORMS, Pack, chosen

BY_SLOT = ("times", "bonds", "rows")


class String(NamedTuple):
    """One chain; a pack has a first axis more."""

    times: Array  # [slot], in order
    bonds: Array  # [slot]
    rows: Array  # [slot]
    quanta: Array  # [site], at τ = 0
    length: Array
    worms: Array  # in a sweep
    age: Array  # in sweeps


def changes(row: Any) -> tuple[Any, Any]:
    """d₁ and d₂."""
    first = (row & CHANGES - 1) * 13 >> 6  # a fifth, with no division
    return first - 2, (row & CHANGES - 1) - 5 * first - 2


def classical(quanta: NDArray[Any]) -> Stored:
    """Chains that stay in `quanta`, [pack, replica, chain, site]."""
    none = np.zeros(quanta.shape[:3], np.int32)
    by_chain = {"quanta": quanta.astype(np.uint8), "length": none, "worms": np.float32(none + FIRST_WORMS), "age": none}
    return dict.fromkeys(BY_SLOT, np.zeros(0, np.int32)) | by_chain  # type: ignore[return-value]


def carried(earlier: Stored, copies: int, fresh: Stored) -> Stored:
    """The `fresh` chains, with each even one made of that many copies in time of an earlier chain."""
    lengths, found = earlier["length"].ravel(), {name: values.copy() for name, values in fresh.items()}
    sources = np.arange(0, fresh["length"].size, 2) % len(lengths)
    for name in ("quanta", "worms", "length"):
        rest = fresh[name].shape[3:]
        found[name].reshape(-1, *rest)[::2] = earlier[name].reshape(-1, *rest)[sources]
    found["length"] *= copies
    for name in BY_SLOT:
        chains, is_time = np.split(earlier[name].astype(np.int64), lengths.cumsum()[:-1]), name == "times"
        parts = [(chains[n] + k * END) // copies if is_time else chains[n] for n in sources for k in range(copies)]
        found[name] = np.concatenate(parts).astype(np.int32)
    return found


def compact(packs: Any) -> Stored:
    """A sweep starts by dropping the diagonal vertices, so they are not stored."""
    strings = packs.strings
    kept = (np.arange(strings.times.shape[-1]) < strings.length[..., None]) & (strings.rows % CHANGES != UNCHANGED)
    by_chain = {"quanta": strings.quanta.astype(np.uint8), "length": kept.sum(axis=-1, dtype=np.int32)}
    return strings._asdict() | by_chain | {name: getattr(strings, name)[kept] for name in BY_SLOT}


def padded(stored: Stored, packs: NDArray[Any], slots: int) -> Pack:
    own = chosen(stored, lambda values: values[packs])
    used = np.arange(slots) < own["length"][..., None]
    for name in BY_SLOT:
        values, own[name] = own[name], np.zeros(used.shape, np.int32)
        own[name][used] = values
    own["quanta"] = own["quanta"].astype(np.int32)
    return Pack._make([String._make(own[name] for name in String._fields), np.zeros(used.shape[:2], bool)])
