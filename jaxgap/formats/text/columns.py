"""Which columns of a table hold the spins and the value, and which only number the rows."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxgap.formats.text import column_names as known
from jaxgap.formats.text.source import LineError, Source, as_index, is_number
from jaxgap.formats.text.table import Row, Table, counts_up, follows_first_column, is_delimited

TOTALS = ("total", "totals", "grand total", "sum")
NAME_THEM = "name the columns source, target and, if there is one, weight"


class Columns(NamedTuple):
    rows: list[Row]  # each holds its spins and then, if there is one, its value
    ends: list[str]  # the names, if the file gives any
    value: str | None = None


def arranged(source: Source, table: Table, any_order: bool, literally: bool) -> Columns:
    """`any_order` allows terms of more than two spins. Read `literally`, a table with no header has no row numbers."""
    if table.header and not counts_up([cell for cell in table.header.cells if cell]):
        return _by_name(source, table.header, table.rows)
    if table.header:
        source.note_lines([table.header.line], "taken as the numbers of the columns, beside a column of row numbers")
        return Columns([Row(line, cells[1:]) for line, cells in table.rows], [])
    _refuse_other_layouts(table.rows, literally)
    if literally:
        return Columns(table.rows, [])
    return Columns(_without_row_numbers(source, _without_column_numbers(source, table.rows), any_order), [])


def _refuse_other_layouts(rows: Sequence[Row], literally: bool) -> None:
    full = [row for row in rows if len(row.cells) > 2]
    has_floats = any(is_number(cells[0]) and "." in cells[0] for _, cells in full)
    if has_floats and all(cell.isdigit() for _, cells in full for cell in cells[1:]):
        cause = "the first column looks like the values, and the others like the spins"
        raise LineError(full[0].line.number, f"{cause}: put the value last, or add a first line such as J,i,j")
    firsts, widths = [cells[0].removesuffix(":") for _, cells in rows], {len(cells) for _, cells in rows}
    are_whole = all(cell.isdigit() for _, cells in rows for cell in cells[1:]) and all(map(str.isdigit, firsts))
    is_listed = (
        len(rows) > 2
        and len(set(firsts)) == len(rows)
        and {cell for _, cells in rows for cell in cells[1:]} <= {*firsts}
    )
    if (
        not literally
        and are_whole
        and is_listed
        and (len(widths) > 2 or rows[0].cells[0][-1] == ":" or len(rows[-1].cells) == 1)
    ):
        cause = "this looks like an adjacency list, with a vertex and its neighbours on each line"
        raise LineError(rows[0].line.number, f"{cause}: write one edge a line, as NetworkX's write_edgelist does")


def _by_name(source: Source, header: Row, rows: Sequence[Row]) -> Columns:
    names = [known.plain_name(cell) for cell in header.cells]
    ends, value = _roles(header, names, rows)
    if value and known.KINDS.fullmatch(names[value[0]]):
        cause = f"the column {header.cells[value[0]]:.40} names a kind of bond, and not its value"
        raise LineError(header.line.number, f"{cause}: add a column weight or J, or delete it if all are 1")
    order = ends + value
    unread = [header.cells[k] for k in range(len(names)) if k not in order and header.cells[k]]
    if physics := [cell for cell in unread if known.OTHER_PHYSICS.fullmatch(known.plain_name(cell))]:
        cause = f"the column {physics[0]:.40} has no place in the model: a row is one term, and `i i value` is a field"
        raise LineError(header.line.number, cause)
    remark = f", of which these are not read: {', '.join(unread):.200}" if unread else ""
    if value and names[value[0]] not in known.VALUES:
        remark += f", with the values under {header.cells[value[0]]!r:.40}"
    source.note_lines([header.line], f"taken as the names of the columns{remark}")
    if any(cell.lower() in TOTALS for k, cell in enumerate(rows[-1].cells) if k not in order):
        raise LineError(rows[-1].line.number, "a row of totals is no term: delete it")
    chosen = []
    for line, cells in rows:
        if not max((ends if len(ends) == 2 else ends[:1]) + value) < len(cells) <= len(names):
            raise LineError(line.number, f"the row has {len(cells)} values for {len(names)} columns")
        cells = cells + [""] * (len(names) - len(cells))
        # Among terms of several orders, the shorter ones leave cells empty.
        spins = [cells[k] for k in ends if cells[k] or len(ends) == 2]
        chosen.append(Row(line, spins + [cells[k] for k in value]))
    return Columns(chosen, [names[k] for k in ends], names[value[0]] if value else None)


def _roles(header: Row, names: Sequence[str], rows: Sequence[Row]) -> tuple[list[int], list[int]]:
    """The columns of the spins, and that of the value if there is one."""

    def column(k: int) -> list[str]:
        return [cells[k] for _, cells in rows if k < len(cells) and cells[k]]

    ends = known.end_columns(header.cells)
    rest = [k for k in range(len(names)) if k not in ends]
    value = [k for k in rest if names[k] in known.VALUES - known.VAGUE_VALUES]
    value = value or [k for k in rest if names[k] in known.VAGUE_VALUES]
    rest = [k for k in rest if k not in value]
    numbering = [k for k in rest if known.ROW_NUMBERS.fullmatch(names[k])]
    numbering += [k for k in rest if ends and len(names[k]) == 1 and len(rows) > 2 and counts_up(column(k))]
    if rest[:1] == [0] and not numbering and counts_up(column(0)):
        if ends or (len(rest) > 3 - len(value) and not follows_first_column(rows)):
            numbering = [0]
        elif not value and _may_number_edges(rows):
            raise LineError(header.line.number, f"the first column may only number the rows: {NAME_THEM}")
    if not ends and len(rest) - len(numbering) < 2:  # as in `id,parent,weight`
        numbering = [k for k in numbering if not names[k]]
    rest = [k for k in rest if k not in numbering]
    if ends and value:
        ends += [k for k in rest if known.FURTHER_ENDS.fullmatch(names[k])]
    elif ends:
        value = [k for k in rest if any(is_number(cell.replace(",", ".")) for cell in column(k)) or not column(k)]
    elif value:
        ends = rest if len(rest) == 2 or all(as_index(cell) is not None for k in rest for cell in column(k)) else []
    elif len(rest) <= 3:
        ends, value = rest[:2], rest[2:]
    if len(ends) < 2 or len(value) > 1:
        raise LineError(header.line.number, NAME_THEM)
    return ends, value


def _without_column_numbers(source: Source, rows: list[Row]) -> list[Row]:
    """pandas heads unnamed columns `0,1,2`, which is also the edge from 0 to 1 with weight 2."""
    first, *rest = rows
    width = len(first.cells)
    if (
        width < 2
        or list(map(as_index, first.cells)) != list(range(width))
        or {len(cells) for _, cells in rest} != {width}
    ):
        return rows
    ends = 2 if width == 2 else width - 1
    recurs = any(list(map(as_index, cells[:ends])) == list(range(ends)) for _, cells in rest)
    is_plain = all(cell.isdigit() for cell in first.cells)
    is_written_unlike = is_plain and not any(cells[0].isdigit() for _, cells in rest)
    if is_written_unlike or (recurs and is_delimited(first.line)):
        source.note_lines([first.line], "taken as the numbers of the columns, as pandas writes them")
        return rest
    # In a column of floats pandas writes 1 as 1.0, but a spreadsheet does not.
    is_typed = source.holder == "text" and len({cells[-1].lstrip("-").isdigit() for _, cells in rest}) > 1
    could_be_header = is_plain and is_delimited(first.line) and " " not in first.line.text and not source.vartype
    if width > 2 and source.holder != "array" and (recurs or (could_be_header and not is_typed)):
        raise LineError(
            first.line.number,
            "this may be data, or pandas' numbers of the columns. If it is data, use --format edges, "
            f"with --model for any model but MaxCut; if not, delete it, or {NAME_THEM}",
        )
    if could_be_header:
        source.note_lines([first.line], "read as data; if pandas wrote it to number the columns, delete it")
    return rows


def _may_number_edges(rows: Sequence[Row]) -> bool:
    """Whether triples whose first column counts up make as good a graph without it."""
    if len(rows) < 4 or any(len(cells) != 3 for _, cells in rows) or follows_first_column(rows):
        return False
    edges = {frozenset(map(as_index, cells[1:])) for _, cells in rows}
    is_simple = len(edges) == len(rows) and all(len(edge - {None}) == 2 for edge in edges)
    return is_simple and len({cells[2] for _, cells in rows}) > 1


def _without_row_numbers(source: Source, rows: list[Row], any_order: bool) -> list[Row]:
    widths = {len(cells) for _, cells in rows}
    if widths not in ({3}, {4}) or len(rows) < 2 or not counts_up([cells[0] for _, cells in rows]):
        return rows
    are_named = not any(is_number(cells[1]) or is_number(cells[2].replace(",", ".")) for _, cells in rows)
    if widths == {3}:
        is_certain = are_named
        is_possible = not any_order and _may_number_edges(rows)
    else:
        # Terms of three spins along a chain start with 0, 1, 2, … too.
        is_possible = not follows_first_column(rows)
        is_certain = are_named or any(len(set(cells[:3])) < 3 for _, cells in rows) or (is_possible and not any_order)
    if is_certain:
        source.note("the first column is taken to number the rows")
        return [Row(line, cells[1:]) for line, cells in rows]
    if is_possible:
        raise LineError(
            rows[0].line.number,
            "the first column may hold spins, or only number the rows. If it holds spins, use --format edges, "
            "with --model for any model but MaxCut; if not, add a first line such as id,source,target",
        )
    return rows
