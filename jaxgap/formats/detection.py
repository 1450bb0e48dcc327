"""Tells a file's format from its content, and asks where the content has two readings."""

import re
from collections.abc import Sequence

from jaxgap.errors import InputError
from jaxgap.formats.readers.edge_list import has_edge_keywords
from jaxgap.formats.readers.exact_cover import is_solution
from jaxgap.formats.readers.lp import is_lp
from jaxgap.formats.readers.matrix_market import BANNER
from jaxgap.formats.readers.pauli import is_pauli, is_pauli_literal
from jaxgap.formats.text.source import Line, LineError, Source, as_index, is_number
from jaxgap.formats.text.table import is_comment_among_rows

HEADERS = {"1in3": "1in3", "cnf": "cnf", "xcnf": "cnf", "xnf": "cnf", "wcnf": "wcnf", "qubo": "qbsolv"}
GRAPH_HEADERS = {"edge", "edges", "col", "maxcut", "max-cut", "cut", "mc", "graph", "td", "tw"}
XOR_CLAUSE = re.compile(r"x\s*[-+]?\d+(\s+[-+]?\d+)*\s+0", re.IGNORECASE)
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
FOREIGN = {
    r"(?i)<(\?xml|lattice|graph|unitcell|gexf)": (
        "XML, such as an ALPS lattice or GraphML, is not read: write the bonds as rows i j J, "
        "or name a lattice, such as square:16,periodic"
    ),
    r"(\w+\s*=\s*)?\{\s*(\(|\d+\s*:|'[^']*'\s*:)": (
        "this is a printed Python dict, which is not read: give the dict itself to jaxgap.model.ising, qubo or xxz, "
        "or write it as rows i j value"
    ),
}


class UnknownFormat(LineError):
    """The text looks like no problem at all."""


def ask(line: Line, reason: str, *names: str) -> LineError:
    choices = "; ".join(f"--format {name} for {READINGS[name]}" for name in names)
    return LineError(line.number, f"the format is ambiguous, because {reason}. Use {choices}")


def marked_format(source: Source) -> str | None:
    """The format, if the file names it or has a syntax of its own."""
    if all(map(is_comment_among_rows, source.filled_lines)):
        raise InputError("the file is empty, or holds only comments")
    for pattern, cause in FOREIGN.items():
        if re.match(pattern, source.filled_lines[0].text) and not is_pauli(source):
            raise UnknownFormat(source.filled_lines[0].number, cause)
    if BANNER.search(source.text):
        return "mtx"
    if source.filled_lines[0].text.startswith(("{", "[")) and not _has_title_in_brackets(source):
        return "bqpjson" if '"variable_domain"' in source.text else "pauli" if is_pauli_literal(source) else "json"
    if is_lp(source):
        return "lp"
    lines = source.body
    return HEADERS.get("".join(lines[0].words[1:2])) if lines and lines[0].words[0] == "p" else None


def detect(source: Source, suffixes: Sequence[str]) -> str | None:
    """The name of the format, or None for a list or a matrix. Suffixes only tell headerless WCNF from CNF."""
    if name := marked_format(source):
        return name
    lines = source.body
    if source.vartype:
        return "coo"
    if lines and lines[0].words[0] == "p" and lines[0].is_data:
        _check_graph_header(lines)
    if source.holder == "array" or has_edge_keywords(source):
        return None
    if _is_solved_exact_cover(lines):
        return "exact-cover"
    if is_pauli(source):
        return "pauli"
    return _headerless_clauses(lines, suffixes) or _unsolved_exact_cover(source)


def _has_title_in_brackets(source: Source) -> bool:
    return bool(source.title) and source.title[0].text.endswith(("}", "]")) and not is_pauli_literal(source)


def _check_graph_header(lines: Sequence[Line]) -> None:
    kind = lines[0].words[1]
    if not (kind in GRAPH_HEADERS or is_number(kind) or any(line.words[0] == "e" for line in lines[1:])):
        raise LineError(lines[0].number, f"the header 'p {kind[:40]}' is none of p 1in3, cnf, wcnf, qubo and edge")


def _is_solved_exact_cover(lines: Sequence[Line]) -> bool:
    if len(lines) < 2 or len(lines[0].words) not in (2, 3) or not is_solution(lines[1]):
        return False
    header, bits = lines[0].words, lines[1].words
    # Three bits could be a row `i j value`, so then the whole header must agree.
    if len(bits) <= 3:
        return header == ["3", str(len(lines) - 2), str(bits.count("1"))]
    return not (len(lines) > 2 and len(lines[2].words) == len(bits))  # as in an adjacency matrix


def _headerless_clauses(lines: Sequence[Line], suffixes: Sequence[str]) -> str | None:
    closed = [line for line in lines if line.words[-1] == "0" and line.is_data]
    if any(line.words[0] == "h" for line in closed):
        return "wcnf"
    if any(XOR_CLAUSE.fullmatch(line.text) for line in closed):
        return "cnf"
    if closed and ".wcnf" in suffixes:
        return "wcnf"
    # No literal is 0, as a spin or an entry of a matrix may be.
    if any(line.words[0] == "0" or line.words[-2:] == ["0", "0"] for line in lines if len(line.words) > 1):
        return None
    is_square = all(len(line.words) == len(lines) for line in lines)
    if closed and (len(closed) == len(lines) or (any(len(line.words) > 3 for line in closed) and not is_square)):
        raise ask(lines[0], "the clauses have no header 'p …'", "cnf", "wcnf", "1in3")
    return None


def _unsolved_exact_cover(source: Source) -> str | None:
    """Triples below `n m` are weighted edges, or clauses of an exact cover.

    Qibo leaves a blank line for an unknown solution, and sorts each clause. With both signs the file
    is an exact cover, with neither it is a graph, and with one it can be either.
    """
    if len(source.body) < 2 or len(source.body[0].words) != 2 or len(source.body[1].words) != 3:
        return None
    header, *lines = source.body
    spins = as_index(header.words[0]) or 0
    triples = [[as_index(word) or 0 for word in line.words if word.isdigit()] for line in lines]
    clauses = [t for t in triples if len(set(t)) == len(t) == 3 and min(t) >= 1 and max(t) <= spins]
    in_order = sum(clause == sorted(clause) for clause in clauses)
    has_blank = not source.raw_line(header.number + 1).strip()
    if has_blank and in_order == len(lines):
        return "exact-cover"
    if in_order == len(lines) or (has_blank and (len(clauses) == len(lines) or 2 * in_order > len(lines))):
        raise ask(lines[0], "each third number may be a weight or a variable", "maxcut", "exact-cover")
    return None
