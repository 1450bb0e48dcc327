"""Tells a file's format from its content, and asks where the content has two readings."""

from collections.abc import Sequence

from jaxgap.errors import InputError
from jaxgap.formats.coo import stated_vartype
from jaxgap.formats.edge_list import has_edge_keywords
from jaxgap.formats.exact_cover import is_solution
from jaxgap.formats.source import Line, LineError, Source, is_number
from jaxgap.formats.table import (
    END_COLUMNS,
    NETWORKX_DATA,
    WEIGHT_COLUMNS,
    Row,
    Table,
    is_comment_among_rows,
    separator,
    split_table,
    starts_with_counts,
)

HEADERS = {"1in3": "1in3", "cnf": "cnf", "xcnf": "cnf", "xnf": "cnf", "wcnf": "wcnf", "qubo": "qbsolv"}
GRAPH_HEADERS = {"edge", "edges", "col", "maxcut", "max-cut", "cut", "mc", "graph"}
READINGS = {
    "1in3": "1-in-3 clauses",
    "cnf": "SAT clauses",
    "wcnf": "clauses that start with their weights",
    "exact-cover": "exact-cover clauses",
    "maxcut": "the edges of a MaxCut graph",
    "ising": "an Ising model on ±1",
    "qubo": "a QUBO on 0 and 1",
    "mqlib": "a QUBO whose off-diagonal rows count twice, as in MQLib",
    "pauli": "Pauli strings",
}


def detect(source: Source, suffixes: Sequence[str]) -> str:
    """The name of the format. The file's suffixes only tell headerless WCNF from headerless CNF."""
    if all(map(is_comment_among_rows, source.filled_lines)):
        raise InputError("the file is empty, or holds only comments")
    if source.filled_lines[0].text.startswith(("{", "[")) and not _has_title_in_brackets(source):
        return "json"
    lines = source.body
    if lines and lines[0].words[0] == "p":
        return _by_header(source)
    if stated_vartype(source):
        return "coo"
    if has_edge_keywords(source):
        return "maxcut"
    if _is_solved_exact_cover(lines):
        return "exact-cover"
    if _is_pauli(lines):
        return "pauli"
    if name := _headerless_clauses(lines, suffixes):
        return name
    return _by_rows(source, split_table(source))


def _has_title_in_brackets(source: Source) -> bool:
    return bool(source.title) and source.title[0].text.endswith(("}", "]"))


def _ask(line: Line, reason: str, *names: str) -> LineError:
    choices = "; ".join(f"--format {name} for {READINGS[name]}" for name in names)
    return LineError(line.number, f"the format is ambiguous, because {reason}. Use {choices}")


def _by_header(source: Source) -> str:
    header, *lines = source.body
    kind = "".join(header.words[1:2])
    if kind in HEADERS:
        return HEADERS[kind]
    if kind in GRAPH_HEADERS or (lines and lines[0].words[0] == "e"):
        return "maxcut"
    raise LineError(header.number, f"the header 'p {kind[:40]}' is none of p 1in3, cnf, wcnf, qubo and edge")


def _is_solved_exact_cover(lines: Sequence[Line]) -> bool:
    if len(lines) < 2 or len(lines[0].words) not in (2, 3) or not is_solution(lines[1]):
        return False
    header, bits = lines[0].words, lines[1].words
    # Three bits could be a row `i j value`, so then the whole header must agree.
    return len(bits) > 3 or header == ["3", str(len(lines) - 2), str(bits.count("1"))]


def _is_pauli(lines: Sequence[Line]) -> bool:
    terms = [words for line in lines if len(words := line.words) > 1 and line.is_data]
    if any(len(words) > 2 and words[2] in ("x", "y", "z") and words[1].isdigit() for words in terms):
        return True
    is_numbered = all(len(words) % 2 and set(words[2::2]) <= {"1", "2", "3"} for words in terms)
    return is_numbered and any(len(words) > 3 for words in terms) and not any(map(separator, lines))


def _headerless_clauses(lines: Sequence[Line], suffixes: Sequence[str]) -> str | None:
    closed = [line for line in lines if line.words[-1] == "0" and line.is_data]
    if any(line.words[0] == "h" for line in closed):
        return "wcnf"
    if any(line.words[0].startswith("x") for line in closed):
        return "cnf"
    if closed and ".wcnf" in suffixes:
        return "wcnf"
    if closed and (len(closed) == len(lines) or any(len(line.words) > 3 for line in closed)):
        raise _ask(lines[0], "the clauses have no header 'p …'", "cnf", "wcnf", "1in3")
    return None


def _by_rows(source: Source, table: Table) -> str:
    first = table.rows[0]
    is_csv = separator(first.line) is not None
    is_networkx = NETWORKX_DATA.search(first.line.text) is not None
    is_weighted = len(first.cells) == 3 and is_number(first.cells[2].replace(",", "."))
    is_prose = table.has_named_vertices and not (table.columns or is_weighted or (is_csv and table.rows[1:]))
    if is_prose or len(first.cells) not in (2, 3):
        raise LineError(first.line.number, f"no known format starts with {first.line.text[:60]!r}")
    if starts_with_counts(table):
        return _below_counts(source, first, table.rows[1:])
    if len(first.cells) == 2 or is_networkx:
        return "maxcut"
    if table.columns:
        names_ends = END_COLUMNS.fullmatch(" ".join(table.columns[:2])) and table.columns[0] not in ("i", "u")
        if names_ends or (table.columns[2] in WEIGHT_COLUMNS and not _diagonal(table.rows)):
            return "maxcut"
    elif is_csv and not _diagonal(table.rows):
        source.note("the rows are read as the edges of a MaxCut graph; --format ising or qubo reads them otherwise")
        return "maxcut"
    pauli = ["pauli"] if all(row.cells[-1] in ("1", "3") for row in table.rows) and not is_csv else []
    reason = "the rows have no header 'n m' and no line '# vartype=…'"
    raise _ask(first.line, reason, "maxcut", "ising", "qubo", *pauli)


def _diagonal(rows: Sequence[Row]) -> Line | None:
    return next((line for line, cells in rows if len(cells) > 1 and cells[0] == cells[1]), None)


def _below_counts(source: Source, header: Row, rows: Sequence[Row]) -> str:
    """Triples below `n m` are weighted edges, a QUBO with its diagonal, or clauses of an exact cover.

    Qibo leaves a blank line for an unknown solution, and sorts each clause. With both signs the file
    is an exact cover, with neither it is a graph, and with one it can be either.
    """
    if line := _diagonal(rows):
        raise _ask(line, "this row may be a self-loop or a linear term", "maxcut", "qubo", "mqlib", "ising")
    spins = float(header.cells[0]) if is_number(header.cells[0]) else 0
    triples = [[float(cell) for cell in cells if cell.isascii() and cell.isdigit()] for _, cells in rows]
    clauses = [t for t in triples if len(set(t)) == len(t) == 3 and min(t) >= 1 and max(t) <= spins]
    in_order = sum(clause == sorted(clause) for clause in clauses)
    has_blank = not source.text.split("\n", header.line.number + 1)[header.line.number].strip()
    if has_blank and in_order == len(rows):
        return "exact-cover"
    if in_order == len(rows) or (has_blank and (len(clauses) == len(rows) or 2 * in_order > len(rows))):
        raise _ask(rows[0].line, "each third number may be a weight or a variable", "maxcut", "exact-cover")
    return "maxcut"
