"""Lists and matrices, which say little or nothing of their model: their layout, and what they are taken for."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxgap.errors import InputError
from jaxgap.formats.detection import UnknownFormat, ask
from jaxgap.formats.readers.edge_list import has_edge_keywords, read_dimacs_graph
from jaxgap.formats.readers.matrix_market import BANNER, read_matrix_market
from jaxgap.formats.text import column_names
from jaxgap.formats.text.columns import Columns, arranged
from jaxgap.formats.text.counts import Counts, split_counts, stated_counts
from jaxgap.formats.text.edge_data import edge_data
from jaxgap.formats.text.entries import Listing, has_named_spins, listed
from jaxgap.formats.text.matrix import as_square, is_matrix, matrix_listing
from jaxgap.formats.text.meanings import is_symmetric
from jaxgap.formats.text.source import Line, LineError, Source, is_number
from jaxgap.formats.text.table import Row, Table, separator, split_table, starts_with_counts

POLYNOMIALS = ("ising", "qubo", "mqlib")
SAYS_MAXCUT = re.compile(r"max(imum)?[-_ ]?cut|^[ \t]*p[ \t]+(cut|mc)\s", re.IGNORECASE | re.MULTILINE)


class Tabular(NamedTuple):
    listing: Listing
    model: str
    layout: str | None = None  # where the model's name does not say it


def read_tabular(source: Source, layout: str | None, model: str | None) -> Tabular:
    """`layout` is gset, edges, matrix or mtx. What is None is found from the content."""
    if layout == "mtx" or (layout is None and BANNER.search(source.text)):
        listing = read_matrix_market(source)
        return Tabular(listing, model or _model_of_matrix(source, listing), "mtx")
    if layout != "matrix" and has_edge_keywords(source):
        stated = source.body[0].words[1]
        return Tabular(
            read_dimacs_graph(source), model or (stated if stated in ("ising", "mis") else _maxcut(source, layout))
        )
    table = split_table(source)
    square = as_square(table) if layout in (None, "matrix") else None
    if square and (layout or is_matrix(source, table, square, model)):
        listing = matrix_listing(source, square)
        return Tabular(listing, model or _model_of_matrix(source, listing), "matrix")
    if layout == "matrix":
        raise _not_square(table)
    return _read_list(source, table, layout, model)


def _not_square(table: Table) -> InputError:
    size = len(table.rows)
    line, cells = next((row for row in table.rows if len(row.cells) != size), table.rows[0])
    return LineError(line.number, f"a matrix of {size:,} rows needs {size:,} numbers in each, not {len(cells):,}")


def _read_list(source: Source, table: Table, layout: str | None, model: str | None) -> Tabular:
    any_order = model in POLYNOMIALS
    columns = arranged(source, table, any_order, literally=layout is not None)
    counts: Counts | None = None
    rows: Sequence[Row] = columns.rows
    if layout == "gset":
        counts, rows = stated_counts(rows[0]), rows[1:]
    elif layout == "edges" and starts_with_counts(rows) and not any_order:
        raise LineError(
            rows[0].line.number, "this is shorter than the edges below; if it counts them, use --format gset"
        )
    elif layout is None and not table.header:
        counts, rows = split_counts(source, rows, any_order)
    if model is None:
        model = _named_model(source, columns) or (layout and "maxcut") or _model_of_list(source, columns, counts, rows)
    _check_attributes(rows, model)
    if model not in POLYNOMIALS:
        return Tabular(listed(source, counts, rows, len(rows[0].cells) if rows else 3, "vertex"), model)
    return Tabular(listed(source, counts, rows, _width_of_terms(source, rows), "variable"), model)


def _check_attributes(rows: Sequence[Row], model: str) -> None:
    """An edge with no weight has 1, as in NetworkX. Any other value must be on every edge."""
    found = [(line, data) for line, _ in rows if (data := edge_data(line))]
    name = next((data.name for _, data in found if data.name), None)
    for line, data in found:
        if data.name != name and (data.name or name not in column_names.WEIGHTS):
            raise LineError(line.number, f"the edge has no `{name}`, as others have")
        if data.anisotropy is not None and model != "xxz":
            raise LineError(line.number, "an anisotropy has a place only in --model xxz")


def _width_of_terms(source: Source, rows: Sequence[Row]) -> int | None:
    """None for terms of any order. A row that lost a cell looks like one of a lower order, so those get a remark."""
    widths = {len(cells) for _, cells in rows}
    if widths == {2} and not source.vartype:
        return 2
    if max(widths, default=3) <= 3 and (1 in widths or (2 in widths and _diagonal([r for r in rows if r.cells[2:]]))):
        return 3
    source.note_lines([line for line, cells in rows if len(cells) == 2], "two cells are read as a spin and its field")
    source.note_lines([line for line, cells in rows if len(cells) == 1], "a lone number is read as a constant")
    return None


def _maxcut(source: Source, layout: str | None = None) -> str:
    """The usual reading of a graph, with a word on the others unless the file or the user has chosen it."""
    if layout is None and not SAYS_MAXCUT.search(source.text):
        source.note(
            "the graph is read as MaxCut; use --format ising for couplings, "
            "--format mis for an independent set, or --format maxcut to confirm it"
        )
    return "maxcut"


def _model_of_matrix(source: Source, listing: Listing) -> str:
    is_adjacency = all(value == 1 and i != j for _, (i, j), value in listing.entries) and is_symmetric(listing)
    if is_adjacency or not listing.is_weighted:
        return _maxcut(source)
    raise ask(source.filled_lines[0], "a matrix does not say what its entries are", "qubo", "ising", "maxcut")


def _named_model(source: Source, columns: Columns) -> str | None:
    """The model that the name of the values stands for."""
    data = edge_data(columns.rows[0].line)
    name = columns.value or (data and data.name)
    if name in column_names.COUPLINGS:
        source.note("the values are read as Ising couplings, in H_p = +Σ J σᶻσᶻ; --maximise gives the other sign")
        return "ising"
    if name in column_names.BIASES:
        raise ask(columns.rows[0].line, f"a {name} may be of spins or of bits", "ising", "qubo", "maxcut")
    return "qubo" if name in column_names.QUBO_ENTRIES else None


def _model_of_list(source: Source, columns: Columns, counts: Counts | None, rows: Sequence[Row]) -> str:
    if not rows:
        return "maxcut"
    first = rows[0]
    is_csv = separator(first.line) is not None
    is_weighted = len(first.cells) > 2 and is_number(first.cells[-1].replace(",", "."))
    is_prose = has_named_spins(rows) and not (columns.ends or is_weighted or (is_csv and rows[1:]))
    is_networkx = edge_data(first.line) is not None
    if is_prose or len(first.cells) < 2 or (len(first.cells) > 3 and not is_weighted):
        raise UnknownFormat(first.line.number, f"no known format starts with {first.line.text[:60]!r}")
    if line := next((line for line, cells in rows if len(cells) > 3 and all(map(is_number, cells))), None):
        raise ask(line, "this row may be a term of more than two spins", "ising", "qubo")
    if counts and counts.spins and counts.rows is not None and len(first.cells) == 3:
        if line := _diagonal(rows):
            raise ask(line, "this row may be a self-loop or a linear term", "maxcut", "qubo", "mqlib", "ising")
        return _maxcut(source)
    if is_networkx or (len(first.cells) == 2 and (len(rows[-1].cells) == 2 or columns.ends)):
        return _maxcut(source)
    if columns.ends:
        names_a_graph = column_names.ENDS.fullmatch(" ".join(columns.ends)) and not re.match(
            "i$|u$|row|spin|site|qubit|var", columns.ends[0]
        )
        if names_a_graph or (columns.value in column_names.WEIGHTS and not _diagonal(rows)):
            return _maxcut(source)
    elif is_csv and not _diagonal(rows):
        return _maxcut(source)
    pauli = ["pauli"] if all(row.cells[-1] in ("1", "3") for row in rows) and not is_csv else []
    raise ask(first.line, "the rows have no header 'n m' and no line '# vartype=…'", "maxcut", "ising", "qubo", *pauli)


def _diagonal(rows: Sequence[Row]) -> Line | None:
    return next((line for line, cells in rows if len(cells) > 1 and cells[0] == cells[1]), None)
