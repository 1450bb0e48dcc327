"""The line of counts above a list: `n m`, one of them alone, or with a third number."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxgap.errors import InputError
from jaxgap.formats.text.source import Line, LineError, Source, as_index, blame, count, declared_spins
from jaxgap.formats.text.table import Row, starts_with_counts


class Counts(NamedTuple):
    line: Line
    spins: int | None
    rows: int | None


def stated_counts(row: Row) -> Counts:
    with blame(row.line):
        if len(row.cells) != 2:
            raise InputError("the header must give two numbers: the spins, and the rows that follow")
        return Counts(row.line, declared_spins(row.cells[0]), count(row.cells[1], "rows"))


def split_counts(source: Source, rows: Sequence[Row], any_order: bool) -> tuple[Counts | None, Sequence[Row]]:
    """The counts, if the first row gives any, and the rows of data."""
    first, *rest = rows
    numbers = [as_index(cell) for cell in first.cells[:4]]
    if len(numbers) == 1 and numbers[0] is not None and rest:
        if not (starts_with_counts(rest) and numbers[0] != len(rest) and _fits(rest[0], rest[1:], exactly=False)):
            return _lone_count(source, first.line, numbers[0], rest), rest
        if numbers[0] != 1:  # OR-Library's files start with their number of problems
            raise LineError(first.line.number, f"the file seems to hold {numbers[0]:,} problems: give each a file")
        return stated_counts(rest[0]), rest[1:]
    if len(numbers) == 3 and rest and not source.vartype and source.holder != "array":
        n, second, third = first.cells
        header = Row(first.line, [n, third if n == second else second])
        if _fits(header, rest, True) and (n == second or (numbers[1] or 0) > (numbers[0] or 0)):
            source.note_lines([first.line], "taken as the numbers of spins and rows; --format edges reads it as data")
            return stated_counts(header), rest
    if len(numbers) == 2 and _is_header(source, first, rest, any_order):
        return stated_counts(first), rest
    return None, rows


def _indices(rows: Sequence[Row]) -> set[int]:
    is_unweighted = all(len(cells) == 2 for _, cells in rows)
    cells = {cell for _, cells in rows for cell in (cells if is_unweighted else cells[:-1])}
    return {index for index in map(as_index, cells) if index is not None}


def _spans(spins: int | None, rows: Sequence[Row]) -> bool:
    """Whether the rows' indices run within that many spins, from 0 or from 1."""
    indices = _indices(rows)
    return bool(spins) and max(indices, default=0) + (0 in indices) <= (spins or 0)


def _fits(header: Row, rows: Sequence[Row], exactly: bool) -> bool:
    spins, promised = map(as_index, header.cells)
    return _spans(spins, rows) and promised is not None and (promised == len(rows) or not exactly)


def _is_header(source: Source, first: Row, rest: Sequence[Row], any_order: bool) -> bool:
    """`n m` looks like an edge among edges without weights, and like a field among terms of any order."""
    spins, promised = map(as_index, first.cells)
    if any(len(cells) > 2 for _, cells in rest):
        if not any_order:
            return starts_with_counts([first, *rest])
        if source.vartype or any(len(cells) == 2 for _, cells in rest):
            return _fits(first, rest, exactly=True)
        return bool(spins) and (promised == len(rest) or _fits(first, rest, exactly=False))
    if spins is None or promised is None or source.holder == "array":
        return False
    if not rest:
        return spins > 0
    if _fits(first, rest, exactly=True):
        source.note_lines(
            [first.line], "taken as the numbers of vertices and edges; --format edges reads it as an edge"
        )
        return True
    is_from_one = _spans(spins, rest) and 0 not in _indices(rest)
    if is_from_one or (promised == len(rest) and 2 * promised <= spins * (spins - 1)):
        raise LineError(
            first.line.number,
            "this may be the numbers of vertices and edges (--format gset), or an edge (--format edges)",
        )
    return False


def _lone_count(source: Source, line: Line, number: int, rows: Sequence[Row]) -> Counts:
    """It declares spins only where the rows reach the last of them, so that a wrong count adds no idle ones."""
    indices = _indices(rows)
    if number == len(rows):
        return Counts(line, None, number)
    if indices and max(indices) + (0 in indices) == number:
        with blame(line):
            return Counts(line, declared_spins(str(number)), None)
    if number != len({cell for _, cells in rows for cell in cells[:2]}):
        source.note_lines(
            [line], f"{number:,} is neither the number of rows, {len(rows):,}, nor that of the spins in them"
        )
    return Counts(line, None, None)
