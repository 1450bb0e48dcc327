"""The bonds of the bipartite lattices that have names."""

from collections.abc import Hashable, Sequence
from itertools import product
from typing import Any

from jaxgap.errors import InputError
from jaxgap.model.checks import integer, spin_count

XXZ_LATTICES = ("chain", "ladder", "square", "honeycomb", "cubic")


def lattice_bonds(
    name: str, sizes: Sequence[int], periodic: bool = False
) -> tuple[list[Hashable], list[tuple[Any, Any]]]:
    """The labels of the sites, and the pairs of them that are bonded.

    A chain's sites are 0, 1, …; a ladder's (rung, leg), with two legs by default and open across; a square's
    (row, column); a honeycomb's (row, column, 0 or 1); a cubic lattice's (layer, row, column).
     A periodic side of two sites has both of its bonds.
    """
    if name not in XXZ_LATTICES:
        raise InputError(f"the lattice must be one of {', '.join(XXZ_LATTICES)}, not {name!r}")
    if name == "cubic":
        return _cubic(sizes, periodic)
    if not 1 <= len(sizes) <= (1 if name == "chain" else 2):
        raise InputError(f"a {name} takes {'one size' if name == 'chain' else 'one or two sizes'}, not {len(sizes)}")
    rows, *rest = (integer(size, f"the size of a {name}", least=1) for size in sizes)
    columns = rest[0] if rest else {"chain": 1, "ladder": 2}.get(name, rows)
    spin_count(rows * columns * (2 if name == "honeycomb" else 1))
    cells = list(product(range(rows), range(columns)))
    row_end = rows + (periodic and rows > 1)
    column_end = columns + (periodic and columns > 1 and name != "ladder")
    steps = [
        ((row, column), (next_row % rows, next_column % columns))
        for row, column in cells
        for next_row, next_column in ((row, column + 1), (row + 1, column))
        if next_row < row_end and next_column < column_end
    ]
    if name == "chain":
        return list(range(rows)), [(start[0], end[0]) for start, end in steps]
    if name == "honeycomb":
        bonds = [((*start, 1), (*end, 0)) for start, end in [*zip(cells, cells, strict=True), *steps]]
        return [(*cell, site) for cell in cells for site in (0, 1)], bonds
    return list(cells), steps


def _cubic(sizes: Sequence[int], periodic: bool) -> tuple[list[Hashable], list[tuple[Any, Any]]]:
    if len(sizes) not in (1, 3):
        raise InputError(f"a cubic lattice takes one size or three, not {len(sizes)}")
    sides = [integer(size, "the size of a cubic lattice", least=1) for size in [*sizes] * (3 // len(sizes))]
    spin_count(sides[0] * sides[1] * sides[2])
    cells = list(product(*map(range, sides)))
    return list(cells), [
        (cell, (*cell[:axis], (cell[axis] + 1) % sides[axis], *cell[axis + 1 :]))
        for cell in cells
        for axis in (2, 1, 0)
        if cell[axis] + 1 < sides[axis] + (periodic and sides[axis] > 1)
    ]
