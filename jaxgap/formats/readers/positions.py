"""The positions of atoms: a row of one to three coordinates for each, perhaps after its name."""

from collections.abc import Hashable

from jaxgap.formats.text.column_names import ROW_NUMBERS, plain_name
from jaxgap.formats.text.entries import cell_value
from jaxgap.formats.text.source import LineError, Source, as_index, blame, is_number
from jaxgap.formats.text.table import Row, counts_up, is_comment_among_rows, split_row, split_rows

AXES = ("x", "y", "z")
UNITS = ("", "um", "µm", "μm", "nm", "mm", "m", "pos", "position", "coord", "coordinate")
NAMES = ("atom", "site", "qubit", "spin", "q", "i", "n")
NAME_THEM = "name the columns x, y and z, or as many as there are"


def _is_number(cell: str) -> bool:
    return is_number(cell.replace(",", "."))


def _axis(cell: str) -> str | None:
    name = plain_name(cell)
    return next((axis for axis in AXES for unit in UNITS if name in (axis + unit, unit + axis)), None)


def _header(source: Source, rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """It may be a comment. Other lines above the numbers are a title."""
    first = next((n for n, row in enumerate(rows) if _is_number(row.cells[-1])), None)
    if first is None:
        raise LineError(rows[0].line.number if rows else 1, "the file has no rows of coordinates")
    above = source.uncommented(rows[first].line.number - 1)
    heading, header = rows[:first], split_row(above) if above else None
    if heading and any(map(_axis, heading[-1].cells)):
        header = heading.pop()
        if all(map(_axis, header.cells)) and len(rows[first].cells) < len(header.cells):
            raise LineError(rows[first].line.number, f"the row has too few values for {', '.join(header.cells)}")
    if not (header and any(map(_axis, header.cells)) and 0 <= len(rows[first].cells) - len(header.cells) <= 1):
        header, heading = None, rows[:first]
    for row in heading:
        source.note_title(row.line)
    return header, rows[first:]


def _columns(header: Row | None, rows: list[Row]) -> tuple[list[int], int | None]:
    """Those of the coordinates, and that of the names."""
    line, width, firsts = rows[0].line, len(rows[0].cells), [cells[0] for _, cells in rows]
    if header:
        cells = [""] * (width - len(header.cells)) + header.cells
        others = [k for k, cell in enumerate(cells) if not _axis(cell)]
        for name in (cells[k] for k in others):
            if not (ROW_NUMBERS.fullmatch(plain_name(name)) or plain_name(name) in NAMES):
                raise LineError(header.line.number, f"the column {name:.40} is neither a coordinate nor a name")
        return [k for k in range(width) if k not in others], others[-1] if others else None
    is_named = not any(map(_is_number, firsts)) or (width == 4 and counts_up(firsts))
    if width - is_named > len(AXES):
        raise LineError(line.number, f"an atom has at most three coordinates, not {width}: {NAME_THEM}")
    if not is_named and width > 1 and len(rows) > 2 and (counts_up(firsts) or rows[0].cells == [*"012"[:width]]):
        raise LineError(line.number, f"the first row or column may hold coordinates, or only number them: {NAME_THEM}")
    return [*range(is_named, width)], 0 if is_named else None


def read_positions(source: Source) -> dict[Hashable, list[float]]:
    lines = [
        line for line in source.filled_lines if not (is_comment_among_rows(line) and not line.words[-1][-1].isdigit())
    ]
    header, rows = _header(source, split_rows(lines))
    for line, cells in rows:
        if len(cells) != len(rows[0].cells):
            raise LineError(line.number, f"the row has {len(cells)} values, and the first has {len(rows[0].cells)}")
    (columns, name), found = _columns(header, rows), {}
    for number, (line, cells) in enumerate(rows):
        label: Hashable = (
            number if name is None else cells[name] if as_index(cells[name]) is None else as_index(cells[name])
        )
        if label in found:
            raise LineError(line.number, f"atom {label!r} occurs earlier too")
        with blame(line):
            found[label] = [cell_value(cells[k], "a coordinate") for k in columns]
    return found
