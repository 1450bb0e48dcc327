"""Splits a file into rows of cells below their header, whether a program or a spreadsheet wrote them."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxgap.errors import InputError
from jaxgap.formats.text.column_names import are_known_names
from jaxgap.formats.text.edge_data import plain_text
from jaxgap.formats.text.source import MAX_TITLE_LINES, Line, LineError, Source, as_index, is_number

MAX_COLUMNS = 4000
SPACED_DECIMAL_COMMA = re.compile(r"(?:[-+]?\d+(?:,\d[\deE+-]*)?\s+)+[-+]?\d+(?:,\d[\deE+-]*)?")
DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
QUOTED = re.compile(r'"[^"]*"')


class Row(NamedTuple):
    line: Line
    cells: list[str]


class Table(NamedTuple):
    rows: list[Row]
    header: Row | None = None  # the columns' names; that of a column of row numbers may be empty


def separator(line: Line) -> str | None:
    """What parts the cells of the line; None is white space."""
    text = QUOTED.sub("_", plain_text(line)) if '"' in line.text else plain_text(line)
    if ";" in text:
        return ";"
    if "," in text and not SPACED_DECIMAL_COMMA.fullmatch(text):
        return ","
    return None


def is_delimited(line: Line) -> bool:
    return separator(line) is not None or "\t" in line.text


def is_comment_among_rows(line: Line) -> bool:
    """Whether the line is a DIMACS comment, and not a row or a header that happens to start with c."""
    if not line.is_c_comment:
        return False
    return line.words[0] == "c" or (separator(line) is None and not _has_known_names(split_row(line)))


def split_row(line: Line) -> Row:
    text = plain_text(line)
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
        raise LineError(line.number, f"a row cannot have over {MAX_COLUMNS:,} values")
    cells = [cell.strip().strip("\"'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells or [text])


def split_rows(lines: Sequence[Line]) -> list[Row]:
    """One comma that can only mark decimals settles that 6,561 is no thousands."""
    rows = [split_row(line) for line in lines]
    commas = {
        cell
        for line, cells in rows
        if "," in line.text
        for cell in cells
        if "," in cell and DECIMAL_COMMA.fullmatch(cell)
    }
    if all(map(THOUSANDS.fullmatch, commas)) or any(
        THOUSANDS.match(cell) and "." in cell for _, cells in rows for cell in cells
    ):
        return rows
    return [Row(line, [cell.replace(",", ".") if cell in commas else cell for cell in cells]) for line, cells in rows]


def has_hidden_corner(source: Source, header: Line, row: Line) -> bool:
    """Whether a tab starts the header, above pandas' row numbers."""
    above, below = source.raw_line(header.number), source.raw_line(row.number)
    return above.startswith("\t") and not below.startswith("\t") and above.count("\t") == below.count("\t")


def split_table(source: Source) -> Table:
    """The file's rows and header, without its title, which gets a remark."""
    lines = source.filled_lines
    # Where vertices have names, one may be called c, so only # starts a comment.
    is_numbered = 2 * sum(line.is_data for line in source.body) > len(source.body)
    if is_numbered:
        lines = [line for line in lines if not is_comment_among_rows(line)]
    rows = split_rows(lines)
    heading = _heading(rows, is_numbered)
    rows = rows[len(heading) :]
    if not rows:
        raise InputError("the file has no rows of data")
    header = None
    # Above a row `n m`, names can only be a title.
    if not starts_with_counts(rows) or separator(rows[0].line):
        header = _commented_header(source, rows)
        if heading and (_has_known_names(heading[-1]) or _names_columns(source, heading[-1], rows)):
            header = heading.pop()
    if header is None and _numbers_indexed_columns(source, rows):
        header, *rows = rows
    for row in heading:
        source.note_title(row.line)
    if header and _lacks_index_name(source, header, rows):
        header = Row(header.line, ["", *header.cells])
    elif (
        header
        and source.raw_line(header.line.number).endswith(tuple(",;\t"))
        and len(rows[0].cells) > len(header.cells)
    ):
        header = Row(header.line, [*header.cells, ""])
    return Table(rows, header)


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


def _has_known_names(row: Row) -> bool:
    return are_known_names(row.cells, may_be_prose=not is_delimited(row.line))


def _names_columns(source: Source, row: Row, rows: Sequence[Row]) -> bool:
    if any(map(is_number, row.cells)) or separator(row.line) != separator(rows[-1].line):
        return False
    if row.cells == [cells[0] for _, cells in rows]:  # a matrix's labels
        return True
    is_alike = len(row.cells) == len(rows[-1].cells) > 2 or _lacks_index_name(source, row, rows)
    return is_delimited(row.line) and is_alike


def _commented_header(source: Source, rows: Sequence[Row]) -> Row | None:
    """Names in a comment just above the rows, as `numpy.savetxt` writes them."""
    number = rows[0].line.number - 1
    if source.raw_line(number).strip()[:1] not in ("#", "%") or not (line := source.uncommented(number)):
        return None
    header = split_row(line)
    fits = all(len(cells) == len(header.cells) for _, cells in rows) or _lacks_index_name(source, header, rows)
    return header if fits and are_known_names(header.cells, may_be_prose=True, needs_ends=True) else None


def _numbers_indexed_columns(source: Source, rows: Sequence[Row]) -> bool:
    """Whether the first row is pandas' `,0,1,2`, whose empty corner white space hides."""
    first, *rest = rows
    if not rest or len(first.cells) < 2:
        return False
    if not first.cells[0]:
        return counts_up(first.cells[1:])
    return first.cells[0] == "0" and counts_up(first.cells) and _lacks_index_name(source, first, rest)


def _lacks_index_name(source: Source, header: Row, rows: Sequence[Row]) -> bool:
    """Whether each row has one more cell than the header, in front."""
    if has_hidden_corner(source, header.line, rows[0].line):
        return True
    if source.raw_line(header.line.number).endswith(tuple(",;\t")) or any(
        len(cells) != len(header.cells) + 1 for _, cells in rows
    ):
        return False
    firsts = [cells[0] for _, cells in rows]
    is_chain = len(header.cells) == 2 and follows_first_column(rows)
    return firsts == header.cells or (counts_up(firsts) and not is_chain)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    first = as_index(cells[0]) if cells else None
    return first in (0, 1) and all(as_index(cell) == number for number, cell in enumerate(cells, first))


def follows_first_column(rows: Sequence[Row]) -> bool:
    """Whether the second column is the first plus a constant, as along a chain or, but for one row, a ring."""
    steps = [(as_index(cells[1]) or 0) - (as_index(cells[0]) or 0) for _, cells in rows if len(cells) > 1]
    return len(set(steps[:-1])) <= 1 or len(set(steps[1:])) <= 1


def starts_with_counts(rows: Sequence[Row]) -> bool:
    """Whether the first row looks like `n m`, because it is two numbers and the next row is longer."""
    first, *rest = rows[:2]
    return len(first.cells) == 2 and all(map(is_number, first.cells)) and any(len(r.cells) > 2 for r in rest)
