"""Transverse-field Ising lattices, H = −Σ J σᶻσᶻ − Σ h σˣ, as whole problems.

`couplings` is one J, one for each bond, or a dict {(site, site): J} with 1 for the other bonds.
Bonds are ordered by their first site, then by direction. `fields` is one h, one for each site, or
a dict by site with 1 for the others.
"""

from collections.abc import Hashable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxgap.errors import InputError
from jaxgap.model.builder import Builder
from jaxgap.model.checks import by_label, finite, integer, one_each, spin_count
from jaxgap.model.local.lattices import lattice_bonds
from jaxgap.model.problem import Problem

Values = ArrayLike | Mapping[Any, float]
Bond = tuple[int, int]

RIGHT, DOWN, DOWN_RIGHT = (0, 1), (1, 0), (1, 1)


def chain(length: int, *, couplings: Values = 1.0, fields: Values = 1.0, periodic: bool = False) -> Problem:
    """Sites 0, 1, …, with bond i between sites i and i + 1."""
    length = spin_count(length)
    return ising_lattice(range(length), _bonds(1, length, [RIGHT], periodic), couplings, fields)


def square(
    rows: int, columns: int | None = None, *, couplings: Values = 1.0, fields: Values = 1.0, periodic: bool = False
) -> Problem:
    """Sites (row, column), each bonded to the right and then down."""
    return ising_lattice(*_plane(rows, columns, [RIGHT, DOWN], periodic), couplings, fields)


def triangular(
    rows: int, columns: int | None = None, *, couplings: Values = 1.0, fields: Values = 1.0, periodic: bool = False
) -> Problem:
    """Sites (row, column), each bonded to the right, down, and diagonally down to the right."""
    return ising_lattice(*triangular_bonds(rows, columns, periodic), couplings, fields)


def cubic(
    size: int | Sequence[int], *, couplings: Values = 1.0, fields: Values = 1.0, periodic: bool = False
) -> Problem:
    """One side or three. Sites (layer, row, column), each bonded to the right, down, and to the next layer."""
    sites, pairs = lattice_bonds("cubic", size if isinstance(size, Sequence) else [size], periodic)
    place = {site: i for i, site in enumerate(sites)}
    return ising_lattice(sites, [(place[u], place[v]) for u, v in pairs], couplings, fields)


def triangular_bonds(rows: int, columns: int | None, periodic: bool) -> tuple[list[Hashable], list[Bond]]:
    return _plane(rows, columns, [RIGHT, DOWN, DOWN_RIGHT], periodic)


def _plane(rows: int, columns: int | None, steps: Sequence[Bond], periodic: bool) -> tuple[list[Hashable], list[Bond]]:
    rows = integer(rows, "the number of rows", least=1)
    columns = rows if columns is None else integer(columns, "the number of columns", least=1)
    spin_count(rows * columns)
    return list(product(range(rows), range(columns))), _bonds(rows, columns, steps, periodic)


def _bonds(rows: int, columns: int, steps: Sequence[Bond], periodic: bool) -> list[Bond]:
    """A periodic side of two sites has both of its bonds; a side of one site has none."""
    row_end = rows + (periodic and rows > 1)
    column_end = columns + (periodic and columns > 1)
    return [
        (row * columns + column, (row + down) % rows * columns + (column + right) % columns)
        for row, column, (down, right) in product(range(rows), range(columns), steps)
        if row + down < row_end and column + right < column_end
    ]


def _bond_couplings(sites: Sequence[Hashable], bonds: Sequence[Bond], couplings: Values) -> list[float]:
    if not isinstance(couplings, Mapping):
        return one_each(couplings, len(bonds), "the couplings").tolist()
    ends = [frozenset((sites[i], sites[j])) for i, j in bonds]
    values = dict.fromkeys(ends, 1.0)
    for pair, coupling in couplings.items():
        if not isinstance(pair, tuple) or frozenset(pair) not in values:
            raise InputError(f"{pair!r} is not a bond of the lattice")
        values[frozenset(pair)] = finite(coupling, "a coupling")
    return [values[pair] for pair in ends]


def ising_lattice(sites: Sequence[Hashable], bonds: Sequence[Bond], couplings: Values, fields: Values) -> Problem:
    builder = Builder("transverse-field Ising lattice, −Σ J σᶻσᶻ − Σ h σˣ")
    for bond, coupling in zip(bonds, _bond_couplings(sites, bonds, couplings), strict=True):
        builder.add_z_product(bond, -coupling)
    return builder.build(sites, by_label(fields, sites, np.ones(len(sites)), "transverse fields"))
