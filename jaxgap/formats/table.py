"""Rows `i j value`, as edge lists and COO files hold them, from programs and from spreadsheets."""

import csv
import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

from jaxgap.errors import InputError
from jaxgap.formats.source import (
    MAX_TITLE_LINES,
    Line,
    LineError,
    Source,
    blame,
    count,
    declared_spins,
    is_number,
    number,
    position,
    whole_number,
)
from jaxgap.model.labels import positions

WEIGHT_COLUMNS = {"w", "wt", "weight", "weights", "edge weight", "edge_weight", "capacity"}
END_COLUMNS = re.compile(r"u v|i j|from to|(source|src) (target|dst|dest)|(node|vertex)\W?_?\w \3\W?_?\w")
NETWORKX_DATA = re.compile(r"\s\{(?:'weight': (?:np\.\w+\()?([^\s(),}]+)\)?)?\}$")
SPACED_DECIMAL_COMMA = re.compile(r"\d+\s+\d+\s+[-+]?\d+,\d\S*")
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Row(NamedTuple):
    line: Line
    cells: list[str]


class Table(NamedTuple):
    rows: list[Row]
    columns: list[str]  # their names in lower case, if the file gives any
    has_named_vertices: bool


class Entry(NamedTuple):
    line: Line
    i: int
    j: int
    value: float


def separator(line: Line) -> str | None:
    """What parts the cells of the line; None is white space."""
    if ";" in line.text:
        return ";"
    if "," in line.text and not SPACED_DECIMAL_COMMA.fullmatch(line.text):
        return ","
    return None


def _row(line: Line) -> Row:
    text = NETWORKX_DATA.sub(lambda data: f" {data[1] or 1}", line.text)
    if delimiter := separator(line):
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise LineError(line.number, str(error)) from None
    else:
        cells = text.split()
    cells = [cell.strip().strip("\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells or [text])


def split_table(source: Source) -> Table:
    """The file's rows, without its title and column names, which get a remark."""
    lines = source.uncommented_lines
    has_names = sum(line.is_data for line in lines) <= len(lines) // 2 and not source.title
    has_names |= sum(not line.is_data for line in source.body) > len(source.body) // 2
    if has_names:
        # A vertex may be called c, so here only # starts a comment.
        rows = [_row(line) for line in source.filled_lines]
        heading = _heading_above_names(rows)
        rows = rows[len(heading) :]
    else:
        rows = [_row(line) for line in source.body]
        first = rows[0].line.number if rows else 0
        heading = [_row(line) for line in source.title if line.number < first]
    if not rows:
        raise InputError("the file has no rows of data")
    columns = [cell.lower() for cell in heading[-1].cells] if heading else []
    if len(columns) != len(rows[-1].cells) or not _are_column_names(heading[-1]):
        columns = []
    for row in heading[: len(heading) - bool(columns)]:
        source.note_title(row.line)
    if columns:
        source.note_lines([heading[-1].line], "taken as the names of the columns")
        rows, columns = _in_usual_order(rows, columns)
    return Table(rows, columns, has_names)


def _are_column_names(row: Row) -> bool:
    names = [cell.lower() for cell in row.cells]
    if len(names) == 2:
        return END_COLUMNS.fullmatch(" ".join(names)) is not None
    is_marked = separator(row.line) is not None or "\t" in row.line.text or names[-1] in WEIGHT_COLUMNS
    return is_marked and not any(map(is_number, names))


def _heading_above_names(rows: Sequence[Row]) -> list[Row]:
    heading: list[Row] = []
    for row in rows[: min(MAX_TITLE_LINES, len(rows) - 1)]:
        if len(row.cells) == len(rows[-1].cells):
            if _are_column_names(row):
                return [*heading, row]
            if len(row.cells) == 2 or is_number(row.cells[-1].replace(",", ".")):
                break
        heading.append(row)
    return heading


def _in_usual_order(rows: list[Row], columns: list[str]) -> tuple[list[Row], list[str]]:
    """Put the weights last, and drop the unnamed column of row numbers that pandas and R write."""
    order = sorted((k for k, name in enumerate(columns) if name), key=lambda k: columns[k] in WEIGHT_COLUMNS)
    for line, cells in rows:
        if len(cells) != len(columns) and line != rows[0].line:
            raise LineError(line.number, f"the row has {len(cells)} values for {len(columns)} columns")
    ordered = [Row(line, [c[k] for k in order] if len(c) == len(columns) else c) for line, c in rows]
    return ordered, [columns[k] for k in order]


def starts_with_counts(table: Table) -> bool:
    """Whether the first row can only be `n m`, because the rows below it are longer."""
    first, *rest = table.rows
    return len(first.cells) == 2 and any(len(row.cells) > 2 for row in rest[:1])


def _value(row: Row, width: int) -> float:
    if len(row.cells) not in (2, 3) or not all(row.cells):
        raise InputError(f"a row is two indices and a value, unlike {row.line.text[:60]!r}")
    if len(row.cells) != width:
        raise InputError(f"the row has {len(row.cells)} values, where {width} are expected")
    if width == 2:
        return 1.0
    if THOUSANDS.fullmatch(row.cells[2]):
        raise InputError(f"the comma in {row.cells[2]} may mark decimals or thousands; use a decimal point")
    return number(row.cells[2].replace(",", "."), "the value")


def numbered_entries(rows: Sequence[Row], first: int, spins: int, width: int, what: str) -> list[Entry]:
    """Rows whose indices run from `first` over a declared number of spins."""
    entries = []
    for row in rows:
        with blame(row.line):
            value = _value(row, width)
            i, j = (position(cell, first, spins, what) for cell in row.cells[:2])
            entries.append(Entry(row.line, i, j, value))
    return entries


def counted_entries(source: Source, rows: Sequence[Row], width: int, what: str) -> tuple[range, list[Entry]]:
    """The labels and entries of rows that count from 1 below a row `n m`."""
    header, *rows = rows
    with blame(header.line):
        if len(header.cells) != 2:
            raise InputError("the header must give two numbers: the spins, and the rows that follow")
        spins, promised = declared_spins(header.cells[0]), count(header.cells[1], "rows")
        if promised and not rows:
            raise InputError("no rows follow the header")
    source.note_count(promised, len(rows), "rows")
    return range(1, spins + 1), numbered_entries(rows, 1, spins, width, what)


def labelled_entries(table: Table, width: int, what: str) -> tuple[list[Hashable], list[Entry]]:
    """The labels and entries of rows with no header, whose spins are those that occur."""

    def label(cell: str) -> Hashable:
        if table.has_named_vertices:
            return cell
        index = whole_number(cell, f"a {what}")
        if index < 0:
            raise InputError(f"{what} {index} is out of range: they cannot be negative")
        return index

    named = []
    for row in table.rows:
        with blame(row.line):
            value = _value(row, width)
            named.append((row.line, label(row.cells[0]), label(row.cells[1]), value))
    place = positions(end for _, u, v, _ in named for end in (u, v))
    return list(place), [Entry(line, place[u], place[v], value) for line, u, v, value in named]


def note_repeats(source: Source, entries: Sequence[Entry], what: str) -> None:
    """A list that gives each pair in both directions doubles the model, so say when pairs repeat."""
    first_lines: dict[frozenset[int], Line] = {}
    repeats = [line for line, i, j, _ in entries if first_lines.setdefault(frozenset((i, j)), line) != line]
    source.note_lines(repeats, f"the {what} occurs earlier too, and the values are added")
