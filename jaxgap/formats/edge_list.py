"""MaxCut edge lists: below `n m` (Gset, rudy), below `p edge n m`, or bare, as CSV files are."""

from collections.abc import Hashable, Iterable, Sequence

from jaxgap.errors import InputError
from jaxgap.formats.entries import Entry, counted_entries, labelled_entries, note_repeats
from jaxgap.formats.source import LineError, Source, blame
from jaxgap.formats.table import Row, Table, split_table, starts_with_counts
from jaxgap.model.builder import Builder
from jaxgap.model.origin import MAXCUT
from jaxgap.model.problem import Problem


def has_edge_keywords(source: Source) -> bool:
    """Whether the file is in the DIMACS style, with a line `p … n m` or only lines `e i j`."""
    lines = source.body
    if lines and lines[0].words[0] == "p" and len(lines[0].words) > 2 and lines[0].is_data:
        return len(lines[0].words) > 3 or all(line.words[0] == "e" for line in lines[1:])
    return bool(lines) and all(line.words[0] == "e" and line.is_data for line in lines)


def read_maxcut(source: Source) -> Problem:
    """An edge list of any style."""
    table = _table(source)
    has_p_line = has_edge_keywords(source) and source.body[0].words[0] == "p"
    return _with_counts(source, table) if has_p_line or _has_counts(table) else _bare(source, table)


def read_gset(source: Source) -> Problem:
    """An edge list whose first row is `n m`."""
    return _with_counts(source, _table(source))


def read_edges(source: Source) -> Problem:
    """An edge list whose first row is an edge."""
    return _bare(source, _table(source))


def _table(source: Source) -> Table:
    if not has_edge_keywords(source):
        return split_table(source)
    rows = [Row(line, line.words[line.words[0] == "e" :]) for line in source.take_body()]
    if rows[0].cells[0] == "p":
        rows[0] = Row(rows[0].line, rows[0].cells[-2:])
    return Table(rows, [], has_named_vertices=False)


def _has_counts(table: Table) -> bool:
    """Whether the first row is `n m`, which in a list without weights looks like an edge."""
    first, *rest = table.rows
    if starts_with_counts(table):
        return True
    if table.columns or len(first.cells) != 2 or not all(map(_is_index, first.cells)):
        return False
    vertices, edges = map(int, first.cells)
    in_range = all(0 < int(cell) <= vertices for row in rest for cell in row.cells if _is_index(cell))
    if in_range and (edges == len(rest) or not rest):
        return True
    if in_range or (edges == len(rest) and 2 * edges <= vertices * (vertices - 1)):
        raise LineError(
            first.line.number,
            "this may be the numbers of vertices and edges (--format gset), or an edge (--format edges)",
        )
    return False


def _is_index(cell: str) -> bool:
    return cell.isascii() and cell.isdigit() and len(cell) < 100


def _with_counts(source: Source, table: Table) -> Problem:
    width = len(table.rows[1].cells) if len(table.rows) > 1 else 3
    if source.body and source.body[0].words[0] == "p":
        # In the DIMACS style, each edge may leave out a weight of 1.
        edges = [Row(line, [*cells, "1"] if len(cells) == 2 else cells) for line, cells in table.rows[1:]]
        table, width = table._replace(rows=[table.rows[0], *edges]), 3
    return _cut(source, *counted_entries(source, table.rows, width, "vertex"))


def _bare(source: Source, table: Table) -> Problem:
    if starts_with_counts(table):
        with blame(table.rows[0].line):
            raise InputError("this is shorter than the edges below; if it counts them, use --format gset")
    return _cut(source, *labelled_entries(source, table, len(table.rows[0].cells), "vertex"))


def _cut(source: Source, labels: Iterable[Hashable], edges: Sequence[Entry]) -> Problem:
    builder = Builder(MAXCUT)
    for _, i, j, weight in edges:
        builder.add_cut(i, j, weight)
    source.note_lines([line for line, i, j, _ in edges if i == j], "a self-loop is never cut, so it is left out")
    note_repeats(source, [edge for edge in edges if edge.i != edge.j], "edge")
    return builder.build(labels)
