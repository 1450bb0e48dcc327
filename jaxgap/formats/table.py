"""Splits rows `i j value` into cells, whether a program or a spreadsheet wrote them."""

import csv
import re
from collections.abc import Sequence
from itertools import permutations
from typing import NamedTuple

from jaxgap.errors import InputError
from jaxgap.formats.source import MAX_TITLE_LINES, Line, LineError, Source, is_number

MAX_COLUMNS = 100
WEIGHT_COLUMNS = {"w", "wt", "weight", "weights", "edge weight", "edge_weight", "capacity"}
END_COLUMNS = re.compile(r"u v|i j|from to|(source|src) (target|dst|dest)|(node|vertex)[ _]?[01a] \3[ _]?[12b]")
NETWORKX_DATA = re.compile(r"\s\{(?:'weight': (?:np\.\w+\()?([^\s(),}]+)\)?)?\}$")
SPACED_DECIMAL_COMMA = re.compile(r"\d+\s+\d+\s+[-+]?\d+,\d\S*")


class Row(NamedTuple):
    line: Line
    cells: list[str]


class Table(NamedTuple):
    rows: list[Row]
    columns: list[str]  # their names in lower case, if the file gives any
    has_named_vertices: bool


def separator(line: Line) -> str | None:
    """What parts the cells of the line; None is white space."""
    if ";" in line.text:
        return ";"
    if "," in line.text and not SPACED_DECIMAL_COMMA.fullmatch(line.text):
        return ","
    return None


def is_comment_among_rows(line: Line) -> bool:
    """Whether the line is a DIMACS comment, and not a CSV row that happens to start with c."""
    return line.is_c_comment and (separator(line) is None or line.words[0] == "c")


def _row(line: Line) -> Row:
    text = NETWORKX_DATA.sub(lambda data: f" {data[1] or 1}", line.text)
    if delimiter := separator(line):
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise LineError(line.number, str(error)) from None
    else:
        cells = text.split(maxsplit=MAX_COLUMNS)
        # Between tabs, a name may hold spaces.
        if len(tabbed := re.split(r"\t[\t ]*", text)) > 2 and not all(map(is_number, cells)):
            cells = tabbed
    if len(cells) > MAX_COLUMNS:
        raise LineError(line.number, f"a row cannot have over {MAX_COLUMNS} values")
    cells = [cell.strip().strip("\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells or [text])


def split_table(source: Source) -> Table:
    """The file's rows, without its title and column names, which get a remark."""
    lines = source.filled_lines
    # Where vertices have names, one may be called c, so only # starts a comment.
    is_numbered = 2 * sum(line.is_data for line in source.body) > len(source.body)
    if is_numbered:
        lines = [line for line in lines if not is_comment_among_rows(line)]
    rows = [_row(line) for line in lines]
    heading = _heading(rows, is_numbered)
    rows = rows[len(heading) :]
    if not rows:
        raise InputError("the file has no rows of data")
    columns: list[str] = []
    # Above a row `n m`, names can only be a title.
    has_counts = starts_with_counts(Table(rows, [], False)) and not separator(rows[0].line)
    if heading and _names_columns(heading[-1], rows[-1]) and not has_counts:
        rows, columns = _ends_and_value(source, heading.pop(), rows)
    for row in heading:
        source.note_title(row.line)
    named = sum(not all(map(is_number, row.cells[:2])) for row in rows)
    return Table(rows, columns, has_named_vertices=2 * named > len(rows))


def _heading(rows: Sequence[Row], is_numbered: bool) -> list[Row]:
    """The rows above the data, down to the column names if there are any."""
    heading: list[Row] = []
    for row in rows[:MAX_TITLE_LINES]:
        if _has_known_names(row):
            return [*heading, row]
        is_like_last = len(row.cells) == len(rows[-1].cells) and separator(row.line) == separator(rows[-1].line)
        if is_numbered:
            is_data = row.line.is_data or (is_like_last and len(row.cells) > 2 and is_number(row.cells[1]))
        else:
            is_data = is_like_last and (len(row.cells) <= 2 or is_number(row.cells[-1].replace(",", ".")))
        if is_data or row is rows[-1]:
            break
        heading.append(row)
    return heading


def _end_columns(names: Sequence[str]) -> list[int]:
    pairs = permutations(range(len(names)), 2)
    return next(([a, b] for a, b in pairs if END_COLUMNS.fullmatch(f"{names[a]} {names[b]}")), [])


def _has_known_names(row: Row) -> bool:
    names = [cell.lower() for cell in row.cells]
    is_prose = separator(row.line) is None and "\t" not in row.line.text and len(names) > 3
    if is_prose or len(names) < 2 or any(map(is_number, names)):
        return False
    weights = WEIGHT_COLUMNS if len(names) > 2 else {"weight"}
    return bool(_end_columns(names) or weights.intersection(names))


def _names_columns(row: Row, last: Row) -> bool:
    is_delimited = separator(row.line) is not None or "\t" in row.line.text
    is_alike = len(row.cells) == len(last.cells) > 2 and separator(row.line) == separator(last.line)
    return _has_known_names(row) or (is_delimited and is_alike and not any(map(is_number, row.cells)))


def _ends_and_value(source: Source, header: Row, rows: Sequence[Row]) -> tuple[list[Row], list[str]]:
    """The columns that matter, in the usual order. One with no name holds the row numbers of pandas or R."""
    names = [cell.lower() for cell in header.cells]
    named = [k for k, name in enumerate(names) if name]
    value = [k for k in named if names[k] in WEIGHT_COLUMNS]
    ends = _end_columns(names) or [k for k in named if k not in value][: 2 if len(named) <= 3 else 0]
    value = value or [k for k in named if k not in ends]
    if len(ends) != 2 or len(value) > 1:
        raise LineError(header.line.number, "name the columns source, target and, if there is one, weight")
    order = ends + value
    unread = [header.cells[k] for k in named if k not in order]
    remark = f", of which these are not read: {', '.join(unread)}" if unread else ""
    source.note_lines([header.line], f"taken as the names of the columns{remark}")
    chosen = []
    for line, cells in rows:
        if not max(order) < len(cells) <= len(names):
            raise LineError(line.number, f"the row has {len(cells)} values for {len(names)} columns")
        chosen.append(Row(line, [cells[k] for k in order]))
    return chosen, [names[k] for k in order]


def starts_with_counts(table: Table) -> bool:
    """Whether the first row can only be `n m`, because it is two numbers and the next row is longer."""
    first, *rest = table.rows[:2]
    return len(first.cells) == 2 and all(map(is_number, first.cells)) and any(len(r.cells) > 2 for r in rest)
