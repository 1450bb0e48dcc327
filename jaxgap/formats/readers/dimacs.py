"""The layout that CNF, WCNF and .1in3 files share: a `p` line, then clauses that each end at a 0."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from jaxgap.errors import InputError
from jaxgap.formats.text.source import Line, LineError, Source, blame, count, declared_spins, whole_number
from jaxgap.model.builder import Literal
from jaxgap.model.checks import MAX_SPINS

MAX_CLAUSE_WORDS = 1000
XOR_MARK = re.compile(r"\bx(?=[-+\d])")
UNWEIGHTED = {"cnf": "cnf", "xcnf": "cnf", "xnf": "cnf", "1in3": "1in3"}


class Clause(NamedTuple):
    line: Line  # where it starts
    prefix: str  # its weight in a weighted file; else "x" or nothing
    literals: list[Literal]


class Formula(NamedTuple):
    labels: range
    clauses: list[Clause]


def read_formula(source: Source, kind: str) -> Formula:
    """The variables and clauses of a file of the `kind` cnf, wcnf or 1in3, with or without a header."""
    lines = _without_end_mark(source.take_body())
    spins, promised = None, None
    if lines and lines[0].words[0] == "p":
        with blame(lines[0]):
            spins, promised = _header(source, lines[0].words, kind)
        lines = lines[1:]
    clauses: list[Clause] = []
    for clause, is_closed in _clauses(lines, spins, weighted=kind == "wcnf"):
        if not is_closed:
            if promised != len(clauses) + 1 or not clause.literals:
                raise LineError(clause.line.number, "the clause that starts here has no closing 0")
            source.note_lines([clause.line], "the last clause has no closing 0; is the file cut short?")
        clauses.append(clause)
    if promised == len(clauses) - 1 and not (clauses[-1].literals or clauses[-1].prefix):
        source.note_lines([clauses.pop().line], "the lone 0 is taken as the end of the file, not as a clause")
    if not clauses and promised != 0:
        raise InputError("the file has no clauses")
    if promised is not None:
        source.note_count(promised, len(clauses), "clauses")
    source.note_lines([c.line for c in clauses if not c.literals], "an empty clause is always violated")
    if spins is None:
        spins = max((spin + 1 for clause in clauses for spin, _ in clause.literals), default=0)
    return Formula(range(1, spins + 1), clauses)


def _without_end_mark(lines: list[Line]) -> list[Line]:
    """SATLIB ends its files with the lines `%` and `0`. Elsewhere, a lone % is an empty comment."""
    if [line.text for line in lines[-2:]] == ["%", "0"]:
        lines = lines[:-1]
    return [line for line in lines if line.text != "%"]


def _header(source: Source, words: Sequence[str], kind: str) -> tuple[int, int]:
    stated = words[1] if len(words) > 1 else ""
    fits = (stated == "wcnf" and len(words) in (4, 5)) if kind == "wcnf" else stated in UNWEIGHTED
    if not fits or (kind != "wcnf" and len(words) != 4):
        raise InputError(f"the header must read 'p {kind} VARIABLES CLAUSES'")
    if UNWEIGHTED.get(stated, stated) != kind:
        source.note(f"the header says {stated}, but the file is read as {kind}, as asked")
    if len(words) == 5:
        whole_number(words[4], "the weight of hard clauses")
    return declared_spins(words[2]), count(words[3], "clauses")


def _clauses(lines: Sequence[Line], spins: int | None, weighted: bool) -> Iterator[tuple[Clause, bool]]:
    """Each clause, and whether a 0 closed it."""
    clause = None
    for line in lines:
        with blame(line):
            words = XOR_MARK.sub("x ", line.text.lower()).split()
            if words[0] == "p":
                raise InputError("a file has one header, above its clauses")
            for word in words:
                if clause is None:
                    clause = Clause(line, word if weighted or word == "x" else "", [])
                    if clause.prefix:
                        continue
                elif word in ("x", "h"):
                    raise LineError(clause.line.number, "the clause that starts here has no closing 0")
                if literal := whole_number(word, "a literal"):
                    clause.literals.append((_position(abs(literal), spins), literal < 0))
                    if len(clause.literals) > MAX_CLAUSE_WORDS:
                        raise LineError(clause.line.number, f"no closing 0 in {MAX_CLAUSE_WORDS} literals")
                else:
                    yield clause, True
                    clause = None
    if clause is not None:
        yield clause, False


def _position(variable: int, spins: int | None) -> int:
    if spins is not None and variable > spins:
        raise InputError(f"variable {variable} is out of range: the header declares {spins:,}")
    if variable > MAX_SPINS:
        raise InputError(f"variable {variable} is past the limit of {MAX_SPINS:,} spins")
    return variable - 1
