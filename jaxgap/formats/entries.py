"""From rows of cells to spins and values, as edge lists, COO and qbsolv files hold them."""

import re
import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from jaxgap.errors import InputError
from jaxgap.formats.source import Line, Source, blame, count, declared_spins, number, position, whole_number
from jaxgap.formats.table import Row, Table
from jaxgap.model.labels import positions

DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class Entry(NamedTuple):
    line: Line
    i: int
    j: int
    value: float


def _value(row: Row, width: int) -> float:
    if len(row.cells) not in (2, 3) or not all(row.cells):
        raise InputError(f"a row is two indices and a value, unlike {row.line.text[:60]!r}")
    if len(row.cells) != width:
        raise InputError(f"the row has {len(row.cells)} values, where {width} are expected")
    if width == 2:
        return 1.0
    if THOUSANDS.fullmatch(row.cells[2]):
        raise InputError(f"the comma in {row.cells[2]} may mark decimals or thousands; use a decimal point")
    value = row.cells[2]
    return number(value.replace(",", ".") if DECIMAL_COMMA.fullmatch(value) else value, "the value")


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


def labelled_entries(source: Source, table: Table, width: int, what: str) -> tuple[list[Hashable], list[Entry]]:
    """The labels and entries of rows with no header, whose spins are those that occur."""

    def label(cell: str) -> Hashable:
        if table.has_named_vertices:
            return unicodedata.normalize("NFC", cell)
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
    if table.has_named_vertices:
        _note_lookalikes(source, place)
    return list(place), [Entry(line, place[u], place[v], value) for line, u, v, value in named]


def note_repeats(source: Source, entries: Sequence[Entry], what: str) -> None:
    """A list that gives each pair in both directions doubles the model, so say when pairs repeat."""
    first_lines: dict[frozenset[int], Line] = {}
    repeats = [line for line, i, j, _ in entries if first_lines.setdefault(frozenset((i, j)), line) != line]
    source.note_lines(repeats, f"the {what} occurs earlier too, and the values are added")


def _note_lookalikes(source: Source, names: Iterable[Hashable]) -> None:
    spellings: dict[str, Hashable] = {}
    for name in names:
        letters = unicodedata.normalize("NFKC", str(name)).casefold().strip(".,:*")
        if spellings.setdefault(letters, name) != name:
            source.note(f"{spellings[letters]!r} and {name!r} look alike, but are read as different spins")
            return
