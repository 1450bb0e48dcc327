"""The sheets of an .xlsx workbook, each as the text of a CSV file with the same rows."""

import io
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

from jaxgap.errors import InputError
from jaxgap.formats.containers.decoding import MAX_LINES
from jaxgap.formats.containers.unpacking import check_size

MAX_CELLS = 8_000_000  # empty ones included: one cell far out costs a few bytes in the file


def sheet_texts(data: bytes) -> dict[str, str]:
    """By name, each sheet that is not empty."""
    sheets = _sheets(data, computed=False)
    if any(_is_formula(cell) for rows in sheets.values() for row in rows for cell in row):
        written, sheets = sheets, _sheets(data, computed=True)
        for name, rows in sheets.items():
            for row, formulas in zip(rows, written[name], strict=True):
                # A formula that no spreadsheet has computed must not pass for an empty cell.
                row += [None] * (len(formulas) - len(row))
                row[:] = [formula if value is None else value for value, formula in zip(row, formulas, strict=False)]
    return {name: _as_text(rows) for name, rows in sheets.items() if any(rows)}


def _is_formula(cell: Any) -> bool:
    return (isinstance(cell, str) and cell.startswith("=")) or type(cell).__name__.endswith("Formula")


def _sheets(data: bytes, computed: bool) -> dict[str, list[list[Any]]]:
    import openpyxl  # slow to import, and most problems are text

    sheets: dict[str, list[list[Any]]] = {}
    cells = lines = 0
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed, keep_links=False)
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some programs declare wrong ones
                sheets[sheet.title] = []
                for row in sheet.iter_rows(values_only=True):
                    cells, lines = cells + len(row), lines + 1
                    if cells > MAX_CELLS or lines > MAX_LINES:
                        limit = f"{MAX_CELLS:,} cells" if cells > MAX_CELLS else f"{MAX_LINES:,} lines"
                        raise InputError(f"the workbook has more than the limit of {limit}")
                    sheets[sheet.title].append(_without_empty_end(row))
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(f"the workbook is damaged: {error!s:.100}") from None
    return sheets


def _without_empty_end(row: Iterable[Any]) -> list[Any]:
    cells = list(row)
    while cells and cells[-1] is None:
        cells.pop()
    return cells


def _as_text(rows: Sequence[Sequence[Any]]) -> str:
    margin = min(
        next(k for k, cell in enumerate(row) if cell is not None) for row in rows if any(c is not None for c in row)
    )
    lines, size = [], 0
    for row in rows:
        cells = ["" if cell is None else " ".join(str(cell).split()) for cell in row[margin:]]
        lines.append(cells[0] if len(cells) == 1 else ",".join(map(_quoted, cells)))
        # Cells can share one long string, which the archive holds only once.
        check_size(size := size + len(lines[-1]))
    return "\n".join(lines)


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if any(mark in cell for mark in ',;"') else cell
