"""From a path to a `Source`, whatever holds the text or the table."""

import os
from collections.abc import Callable

from jaxgap.errors import InputError
from jaxgap.formats.containers.arrays import NPY_MAGIC, nested_lists_text, npy_text
from jaxgap.formats.containers.decoding import decoded, tidied
from jaxgap.formats.containers.unpacking import ZIP_MAGIC, load_bytes
from jaxgap.formats.containers.workbook import sheet_texts
from jaxgap.formats.text.source import Source

SheetChoice = Callable[[dict[str, Source]], list[str]]


def _with_data(sheets: dict[str, Source]) -> list[str]:
    def holds_data(sheet: Source) -> bool:
        return any(line.is_data or ("," in line.text and line.text[-1].isdigit()) for line in sheet.filled_lines)

    return [name for name, sheet in sheets.items() if holds_data(sheet)]


def split_sheet(path: str) -> tuple[str, str | None]:
    """The file and the sheet of `book.xlsx#Sheet`."""
    file, mark, sheet = path.rpartition("#")
    return (file, sheet) if mark and os.path.isfile(file) and not os.path.exists(path) else (path, None)


def open_source(path: str, candidates: SheetChoice = _with_data) -> Source:
    """`candidates` says which sheets of a workbook could be meant, where the path names none."""
    file, sheet = split_sheet(path)
    data = load_bytes(file)
    if data.startswith(ZIP_MAGIC):
        sheets = {name: Source(tidied(text), "workbook") for name, text in sheet_texts(data).items()}
        return _chosen_sheet(sheets, sheet, candidates)
    if sheet is not None:
        raise InputError("only an .xlsx workbook has sheets")
    if data.startswith(NPY_MAGIC):
        return Source(npy_text(data), "array")
    text = decoded(data)
    rows = nested_lists_text(text)
    return Source(text) if rows is None else Source(tidied(rows), "array")


def _chosen_sheet(sheets: dict[str, Source], wanted: str | None, candidates: SheetChoice) -> Source:
    if not sheets:
        raise InputError("the workbook is empty")
    names = candidates(sheets) if wanted is None else [name for name in sheets if name.lower() == wanted.lower()]
    if wanted is None and len(sheets) == 1:
        names = list(sheets)
    if len(names) != 1:
        choices = ", ".join(map(repr, names or sheets))
        raise InputError(f"name the sheet to read, as in 'book.xlsx#SHEET': one of {choices:.200}")
    if wanted is None and len(sheets) > 1:
        sheets[names[0]].note(f"the sheet {names[0]!r} is read; a path such as 'book.xlsx#SHEET' names another")
    return sheets[names[0]]
