"""From rows of cells to spins and values, as edge lists, COO and qbsolv files hold them."""

import unicodedata
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

from jaxgap.errors import InputError
from jaxgap.formats.text.counts import Counts
from jaxgap.formats.text.edge_data import site_label
from jaxgap.formats.text.source import (
    Line,
    LineError,
    Source,
    as_index,
    blame,
    is_number,
    number,
    position,
    whole_number,
)
from jaxgap.formats.text.table import DECIMAL_COMMA, THOUSANDS, Row
from jaxgap.model.labels import positions


class Entry(NamedTuple):
    line: Line
    spins: tuple[int, ...]
    value: float


class Listing(NamedTuple):
    """Values on sets of spins, of which any model can still be made."""

    labels: Sequence[Hashable]
    entries: list[Entry]
    is_matrix: bool = False
    is_weighted: bool = True


def cell_value(cell: str, what: str = "the value") -> float:
    """A number that a spreadsheet may have written with a decimal comma."""
    if "," not in cell:
        return number(cell, what)
    if THOUSANDS.fullmatch(cell):
        raise InputError(f"the comma in {cell} may mark decimals or thousands; use a decimal point")
    return number(cell.replace(",", ".") if DECIMAL_COMMA.fullmatch(cell) else cell, what)


def _split(row: Row, width: int | None) -> tuple[list[str], float]:
    """A row's spins and value. With no `width`, it has any number of spins."""
    cells = row.cells
    if not all(cells) or (width and len(cells) not in (2, 3)):
        hint = "; terms of more spins need --format ising or qubo" if len(cells) > 3 and is_number(cells[-1]) else ""
        raise InputError(f"a row is two indices and a value, unlike {row.line.text[:60]!r}{hint}")
    if width and len(cells) != width:
        raise InputError(f"the row has {len(cells)} values, where {width} are expected")
    return (cells, 1.0) if width == 2 else (cells[:-1], cell_value(cells[-1]))


def has_named_spins(rows: Sequence[Row]) -> bool:
    return 2 * sum(not all(map(is_number, cells[:2])) for _, cells in rows) > len(rows)


def listed(source: Source, counts: Counts | None, rows: Sequence[Row], width: int | None, what: str) -> Listing:
    """Below a number of spins the rows count from 1, or from 0 if it occurs. Else the spins are those that occur."""
    if counts and counts.rows is not None:
        if counts.rows and not rows:
            raise LineError(counts.line.number, "no rows follow the header")
        source.note_count(counts.rows, len(rows), "rows")
    split = []
    for row in rows:
        with blame(row.line):
            split.append((row.line, *_split(row, width)))
    cells = {cell: line for line, spins, _ in reversed(split) for cell in spins}
    if counts and counts.spins:
        indices = set(map(as_index, cells))
        first = 0 if 0 in indices and counts.spins not in indices else 1
        labels: Sequence[Hashable] = range(first, first + counts.spins)
        place = {}
        for cell, line in sorted(cells.items(), key=lambda item: item[1].number):
            with blame(line):
                place[cell] = position(cell, first, counts.spins, what)
    else:
        labels, place = _occurring(source, split, has_named_spins(rows), what)
    entries = [Entry(line, tuple(place[cell] for cell in spins), value) for line, spins, value in split]
    return Listing(labels, entries, is_weighted=width != 2)


def _occurring(
    source: Source, split: Sequence[tuple[Line, list[str], float]], are_named: bool, what: str
) -> tuple[list[Hashable], dict[str, int]]:
    label: dict[str, Hashable] = {}
    for line, spins, _ in split:
        for cell in spins:
            if cell not in label:
                with blame(line):
                    label[cell] = site_label(unicodedata.normalize("NFC", cell)) if are_named else _index(cell, what)
    place = positions(label.values())
    if are_named:
        _note_lookalikes(source, place)
    return list(place), {cell: place[name] for cell, name in label.items()}


def _index(cell: str, what: str) -> int:
    index = whole_number(cell, f"a {what}")
    if index < 0:
        raise InputError(f"{what} {index} is out of range: they cannot be negative")
    return index


def _note_lookalikes(source: Source, names: Iterable[Hashable]) -> None:
    spellings: dict[str, Hashable] = {}
    for name in names:
        letters = unicodedata.normalize("NFKC", str(name)).casefold().strip(".,:*")
        if spellings.setdefault(letters, name) != name:
            source.note(f"{spellings[letters]!r} and {name!r} look alike, but are read as different spins")
            return
