"""The basic operators of an XXZ model, in three sectors that have no correlation with each other."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxgap.errors import InputError
from jaxgap.model.checks import finite
from jaxgap.model.local.xxz import XXZ
from jaxgap.options import Options
from jaxgap.samplers.basis import MAX_DENSE, Basis, at_wave, within
from jaxgap.samplers.loops.observables import Features

EVEN, LONGITUDINAL, TRANSVERSE = range(3)


@dataclass(frozen=True, eq=False)
class SpinBasis(Basis):
    kinds: NDArray[np.int64] = field(kw_only=True)
    steps: tuple[NDArray[np.int64], ...] = field(kw_only=True)  # where each translation takes each operator

    @property
    def sectors(self) -> NDArray[np.int64]:
        return self.kinds


def asked_of(basis: SpinBasis, model: Any, options: Options) -> Any:
    """The part of the basis that the options leave."""
    found: Basis = basis
    if not isinstance(options.operators, str):
        found = within(found, np.array([_own_row(basis, model, *own) for own in options.operators.items()]))
    if options.wave is not None:
        found = at_wave(found, basis.steps, model.translations.periods, options.wave)
    return found


def _own_row(basis: SpinBasis, model: Any, name: Any, operator: Any) -> Any:
    """A key is a basic operator's name, or a site's label for its Sᶻ."""
    places = {label: i for i, label in enumerate(model.labels)} | {(label,): i for i, label in enumerate(model.labels)}
    places |= {own: i for i, own in enumerate(basis.names)}
    if not isinstance(operator, Mapping) or (unknown := [key for key in operator if key not in places]):
        cause = f"names {unknown[0]!r}" if isinstance(operator, Mapping) else "is no dict"
        raise InputError(
            f"the operator {name!r} {cause}: its keys are sites, for Sᶻ, or names like {basis.names[-1]!r}"
        )
    row = np.zeros(len(basis.names))
    for key, coefficient in operator.items():
        row[places[key]] += finite(coefficient, f"each coefficient of {name!r}")
    if len(set(basis.kinds[row != 0])) != 1 or len(row) > MAX_DENSE:
        raise InputError(
            f"the operator {name!r} must lie in one symmetry sector, of up to {MAX_DENSE:,} operators in all"
        )
    return row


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
