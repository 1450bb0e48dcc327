"""Ising and QUBO models as rows `i j value`, in which `i i` is the linear term.

dimod's COO names the variables' type in a comment. MQLib's files start with `n m` and count from 1.
"""

import re
from collections.abc import Hashable, Sequence

from jaxgap.errors import InputError
from jaxgap.formats.entries import counted_entries, labelled_entries, note_repeats
from jaxgap.formats.qbsolv import read_qbsolv
from jaxgap.formats.source import LineError, Source
from jaxgap.formats.table import split_table, starts_with_counts
from jaxgap.model.builder import Builder
from jaxgap.model.origin import ISING, QUBO
from jaxgap.model.problem import Problem
from jaxgap.model.quadratic import add_bias

VARTYPE = re.compile(r"vartype\s*[:=]\s*(?:vartype\.)?(\w*)", re.IGNORECASE)


def stated_vartype(source: Source) -> str | None:
    """SPIN or BINARY, if a comment says so."""
    if not VARTYPE.search(source.text):
        return None
    stated = None
    for number, text in enumerate(source.text.split("\n"), start=1):
        if match := VARTYPE.search(text):
            if match[1].upper() not in ("SPIN", "BINARY"):
                raise LineError(number, f"the vartype must be SPIN or BINARY, not {match[1][:40]!r}")
            if stated not in (None, match[1].upper()):
                raise LineError(number, f"the vartype was {stated} earlier in the file")
            stated = match[1].upper()
    return stated


def read_coo(source: Source) -> Problem:
    vartype = stated_vartype(source)
    if vartype is None:
        raise InputError(
            "no line '# vartype=SPIN' or '# vartype=BINARY' says what the variables are: "
            "use --format ising for ±1, or --format qubo for 0 and 1"
        )
    return _read(source, vartype)


def read_ising(source: Source) -> Problem:
    return _read(source, "SPIN")


def read_qubo(source: Source) -> Problem:
    if source.body and source.body[0].words[:2] == ["p", "qubo"]:
        return read_qbsolv(source)
    return _read(source, "BINARY")


def read_mqlib(source: Source) -> Problem:
    """One triangle of a symmetric matrix Q, for the cost xᵀQx."""
    return _read(source, "BINARY", off_diagonal_times=2)


def _read(source: Source, vartype: str, off_diagonal_times: int = 1) -> Problem:
    if (stated := stated_vartype(source)) not in (None, vartype):
        raise InputError(f"the file says that its vartype is {stated}, against the format; leave out --format")
    table = split_table(source)
    labels: Sequence[Hashable]
    if starts_with_counts(table) and stated is None:
        labels, entries = counted_entries(source, table.rows, 3, "variable")
    else:
        labels, entries = labelled_entries(source, table, 3, "variable")
    note_repeats(source, entries, "pair")
    builder = Builder(QUBO if vartype == "BINARY" else ISING)
    for _, i, j, value in entries:
        add_bias(builder, i, j, value if i == j else off_diagonal_times * value, vartype == "BINARY")
    return builder.build(labels)
