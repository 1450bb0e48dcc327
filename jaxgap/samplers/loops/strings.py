"""The padded string of a chain, on a device and without its padding on the host."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxgap.samplers.loops.vertices import Shape

END = 2**30  # β, in the integer ticks that times are kept in
FIRST_WORMS = 8.0

Stored = dict[str, NDArray[Any]]


class String(NamedTuple):
    """One chain; a pack has a first axis more.

    Bit 0 of a word is the spin. Each other bit is an independent random sign of the loop or cluster.
    """

    times: Array  # [slot], in order
    vertices: Array  # [slot]
    changes: Array  # [slot]: what a vertex does, by XOR, to the words of both its sites
    words: Array  # [site], at τ = 0
    length: Array
    worms: Array  # in a sweep
    age: Array  # in sweeps


class Pack(NamedTuple):
    strings: Any  # this sampler's, or those of the directed loops
    full: Array


class Grid(NamedTuple):
    """`rows` times, a power of two. The even rows are evenly spaced from 0, and each odd one is `offset` later."""

    rows: int
    offset: Any

    @classmethod
    def even(cls, rows: int) -> "Grid":
        return cls(rows, END // rows)

    def row_after(self, time: Array) -> Array:
        period = 2 * END // self.rows
        return 2 * (time >> period.bit_length() - 1) + 1 + (time & period - 1 >= self.offset).astype(jnp.int32)


def classical(shape: Shape, bits: NDArray[Any]) -> Stored:
    """Chains that stay in `bits`, [pack, replica, chain, site]."""
    chains = bits.shape[:3]
    last = 4 * (shape.bonds * shape.halves**2 + np.arange(shape.symmetrisers, dtype=np.int32))
    opposed = bits[..., shape.within_spins[0]] ^ bits[..., shape.within_spins[1]]
    return {
        "times": np.full(opposed.size, END, np.int32),
        "vertices": (last + opposed).ravel(),
        "bits": bits,
        "length": np.full(chains, len(last), np.int32),
        "worms": np.full(chains, FIRST_WORMS, np.float32),
        "age": np.zeros(chains, np.int32),
    }


def compact(packs: Pack) -> Stored:
    """A sweep starts by dropping the other vertices and the loops' signs, so they are not stored."""
    strings = packs.strings
    kept = np.arange(strings.times.shape[-1]) < strings.length[..., None]
    kept &= (strings.vertices & 2 > 0) | (strings.times == END)
    return {
        "times": strings.times[kept],
        "vertices": strings.vertices[kept],
        "bits": (strings.words & 1).astype(np.uint8),
        "length": kept.sum(axis=-1, dtype=np.int32),
        "worms": strings.worms,
        "age": strings.age,
    }


def chosen(stored: Stored, choose: Any) -> Stored:
    """`choose` picks from an array [pack, replica, chain, ...]."""
    lengths = choose(stored["length"]).ravel()
    ends = choose(stored["length"].cumsum().reshape(stored["length"].shape)).ravel()
    entries = np.repeat(ends - lengths.cumsum(), lengths) + np.arange(lengths.sum())
    return {name: values[entries] if values.ndim == 1 else choose(values) for name, values in stored.items()}


def padded(stored: Stored, packs: NDArray[Any], slots: int) -> Pack:
    own = chosen(stored, lambda values: values[packs])
    used = np.arange(slots) < own["length"][..., None]
    times, vertices = np.zeros((2, *used.shape), np.int32)
    times[used], vertices[used] = own["times"], own["vertices"]
    words, changes = own["bits"].astype(np.uint32), np.zeros(used.shape, np.uint32)
    strings = String._make([times, vertices, changes, words, own["length"], own["worms"], own["age"]])
    return Pack._make([strings, np.zeros(used.shape[:2], bool)])
