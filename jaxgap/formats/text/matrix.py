"""Dense square matrices, bare or with labels, and how to tell one from a short list of edges."""

from collections.abc import Hashable, Sequence
from functools import cache
from typing import NamedTuple

from jaxgap.errors import InputError
from jaxgap.formats.text.column_names import VALUES, end_columns, plain_name
from jaxgap.formats.text.entries import Entry, Listing, cell_value
from jaxgap.formats.text.source import LineError, Source, as_index, blame, is_number
from jaxgap.formats.text.table import Row, Table, counts_up
from jaxgap.model.checks import MAX_TERMS


class Square(NamedTuple):
    rows: list[Row]
    names: list[str] | None  # of the rows or the columns
    is_labelled_alike: bool = False  # along both sides, as no list is


def as_square(table: Table) -> Square | None:
    """The table without its size and labels, if it is square then."""
    rows, names = table.rows, table.header and table.header.cells
    first, *rest = rows
    size = len(rest)
    if not names and size > 1 and all(len(cells) == size for _, cells in rest):
        # Above three rows of three, `3 3` is the header of a triangle.
        if first.cells == [str(size)] or (first.cells == [str(size)] * 2 and size > 3):
            return Square(rest, None)
        if len(first.cells) == size > 2 and counts_up(first.cells) and (size > 3 or first.cells[0] == "0"):
            return Square(rest, first.cells)
    lengths, rising = [len(cells) for _, cells in rows], list(range(1, len(rows) + 1))
    if not names and len(rows) > 3 and lengths in (rising, rising[::-1]):  # one triangle
        blanks = [[""] * (len(rows) - length) for length in lengths]
        padded = [
            cells + blank if lengths == rising else blank + cells
            for (_, cells), blank in zip(rows, blanks, strict=True)
        ]
        return Square([Row(row.line, cells) for row, cells in zip(rows, padded, strict=True)], None)
    widths = set(lengths)
    if widths == {len(rows)}:
        return Square(rows, names if names and len(names) == len(rows) else None)
    labels = [cells[0] for _, cells in rows]
    if widths != {len(rows) + 1} or not all(labels):
        return None
    inner = [Row(line, cells[1:]) for line, cells in rows]
    if not names:
        is_labelled = len(rows) > 3 and (counts_up(labels) or not any(map(is_number, labels)))
        return Square(inner, labels) if is_labelled else None
    if names[1:] != labels and sorted(names[1:]) == sorted(labels):
        order = [names[1:].index(label) for label in labels]
        return Square([Row(line, [cells[k] for k in order]) for line, cells in inner], labels, True)
    is_alike = names[1:] == labels and not (counts_up(labels) and len(rows) <= 3)
    return Square(inner, labels, is_alike) if is_alike or not names[0] else None


def is_matrix(source: Source, table: Table, square: Square, model: str | None) -> bool:
    """Whether the square is a matrix, and not as many rows of a list as each has cells."""
    size, grid = len(square.rows), [cells for _, cells in square.rows]
    names = table.header.cells if table.header else []
    if square.is_labelled_alike:
        return True
    if size < 2 or end_columns(names) or (names and plain_name(names[-1]) in VALUES) or (source.vartype and size < 4):
        return False
    words = {cell for cells in grid for cell in cells if cell}
    if not all(is_number(word.replace(",", ".")) for word in words):
        return size > 3 and all(is_number(cells[1].replace(",", ".")) for cells in grid[:2])
    spins = [[as_index(cell) for cell in cells[: max(size - 1, 2)]] for cells in grid]
    if any(None in row for row in spins):
        return True
    is_shaped = _is_symmetric_or_triangular(grid)
    is_simple = len({frozenset(row) for row in spins}) == size and all(len(set(row)) == len(row) for row in spins)
    if size > 3:
        may_be_list = is_simple or (counts_up([cells[0] for cells in grid]) and not is_shaped)
    elif source.holder == "array":
        may_be_list = is_simple and not is_shaped
    elif size == 2:
        return model in ("qubo", "mqlib") or (model == "ising" and is_shaped)
    elif is_shaped:
        may_be_list = len({frozenset(row) for row in spins}) == size
    else:
        if model in ("ising", "qubo"):
            source.note("the three rows are read as `i j value`; --format matrix with --model reads them as a matrix")
        return False
    if may_be_list:
        raise LineError(
            square.rows[0].line.number,
            f"these {size} rows of {size} numbers may be a matrix (--format matrix) or a list (--format edges). "
            f"Say which, with --model {model or 'maxcut, ising or qubo'}",
        )
    return True


def _is_symmetric_or_triangular(grid: Sequence[Sequence[str]]) -> bool:
    values = [
        [cell.rstrip("0").rstrip(".,") if "." in cell or "," in cell else cell for cell in cells] for cells in grid
    ]
    mirrored = [(values[i][j], values[j][i]) for i in range(len(grid)) for j in range(i)]
    tests = (lambda a, b: a == b, lambda a, _: a in ("", "0"), lambda _, b: b in ("", "0"))
    return any(all(test(*pair) for pair in mirrored) for test in tests)


def _check_blanks(source: Source, rows: Sequence[Row]) -> None:
    """Empty cells are zeros if no zero is written out, or if they fill a triangle. Else one has lost its number."""
    if not (lines := [line for line, cells in rows if not all(cells)]):
        return
    has_zeros = any(as_index(cell) == 0 for _, cells in rows for cell in cells)
    lower, upper = (
        any(any(cells[:i] if below else cells[i + 1 :]) for i, (_, cells) in enumerate(rows)) for below in (True, False)
    )
    if has_zeros and lower and upper:
        raise LineError(lines[0].number, "an entry of the matrix is empty")
    source.note_lines(lines, "an empty cell is read as 0")


def matrix_listing(source: Source, square: Square) -> Listing:
    value_of = cache(lambda cell: cell_value(cell, "an entry") if cell else 0.0)
    entries = []
    for i, (line, cells) in enumerate(square.rows):
        with blame(line):
            entries += [Entry(line, (i, j), value) for j, cell in enumerate(cells) if (value := value_of(cell))]
        if len(entries) > 2 * MAX_TERMS:
            raise InputError(f"the model has more than the limit of {MAX_TERMS:,} terms")
    _check_blanks(source, square.rows)
    labels: Sequence[Hashable] = range(len(square.rows))
    if square.names and len(set(square.names)) == len(labels):
        indices = [as_index(name) for name in square.names]
        labels = square.names if None in indices or len(set(indices)) < len(labels) else indices
    return Listing(labels, entries, is_matrix=True)
