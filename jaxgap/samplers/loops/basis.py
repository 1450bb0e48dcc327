"""The basic operators of an XXZ model, in three sectors that have no correlation with each other."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from jaxgap.model.local.xxz import XXZ
from jaxgap.samplers.basis import Basis
from jaxgap.samplers.loops.observables import Features

EVEN, LONGITUDINAL, TRANSVERSE = range(3)


@dataclass(frozen=True, eq=False)
class SpinBasis(Basis):
    kinds: NDArray[np.int64] = field(kw_only=True)
    steps: tuple[NDArray[np.int64], ...] = field(kw_only=True)  # where each translation takes each operator

    @property
    def sectors(self) -> NDArray[np.int64]:
        return self.kinds


def spin_basis(model: XXZ, features: Features) -> SpinBasis:
    """The total Sᶻ and the energy of each connected part are conserved, and are projected out."""
    spins = [str(label) for label in model.labels]
    bonds = [f"{spins[i]}, {spins[j]}" for i, j in model.pairs.tolist()]
    blocks = [
        (LONGITUDINAL, "Sz", spins),
        *[(TRANSVERSE, "Sx", spins)] * features.transverse,
        (EVEN, "H", bonds),
        *[(EVEN, "SzSz", bonds)] * features.products,
    ]
    names = tuple(f"{symbol}({place})" for _, symbol, places in blocks for place in places)
    kinds = np.concatenate([np.full(len(places), kind) for kind, _, places in blocks])
    starts = np.cumsum([0] + [len(places) for _, _, places in blocks[:-1]])

    parts = np.unique(model.parts)[:, None]
    conserved = np.zeros((2, len(parts), len(names)))
    conserved[0, :, : model.spins] = model.parts == parts
    conserved[1, :, features.ends[1] : features.ends[1] + len(bonds)] = model.parts[model.pairs[:, 0]] == parts

    moves = zip(model.translations.spins, model.translations.bonds, strict=True) if model.translations else ()
    steps = tuple(
        np.concatenate(
            [start + (of_bonds if block[0] == EVEN else of_spins) for start, block in zip(starts, blocks, strict=True)]
        )
        for of_spins, of_bonds in moves
    )
    return SpinBasis(names, None, kinds != EVEN, conserved.reshape(-1, len(names)), kinds=kinds, steps=steps)
