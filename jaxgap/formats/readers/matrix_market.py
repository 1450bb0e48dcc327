"""Matrix Market, as coordinates or an array. SciPy reads it, once each line is known to be sound."""

import io
import re

import scipy

from jaxgap.errors import InputError
from jaxgap.formats.text.entries import Entry, Listing, cell_value
from jaxgap.formats.text.source import Line, LineError, Source, blame, count, declared_spins, position
from jaxgap.formats.text.table import split_row

BANNER = re.compile(r"^[ \t\"]*%%? ?matrixmarket\b(.*)", re.IGNORECASE | re.MULTILINE)
KINDS = re.compile(r"matrix (coordinate|array) (real|double|integer|pattern) (general|symmetric)")


def read_matrix_market(source: Source) -> Listing:
    banner = BANNER.search(source.text)
    kinds = banner and KINDS.match(" ".join(re.findall(r"[\w-]+", banner[1].lower())))
    if not kinds or kinds.group(1, 2) == ("array", "pattern"):
        raise InputError(
            "the first line must read '%%MatrixMarket matrix', then coordinate or array, "
            "real, integer or pattern, and general or symmetric"
        )
    layout, field, symmetry = kinds.groups()
    header, *lines = source.take_body()
    size, promised = _sizes(header, layout, symmetry)
    if promised != len(lines):
        raise LineError(header.number, f"the header promises {promised:,} entries, but the file has {len(lines):,}")
    # SciPy would read `1,5` as 1 and ignore what follows it, so it gets each entry in a plain spelling.
    plain = [_plain_entry(line, size, 2 * (layout == "coordinate"), field != "pattern") for line in lines]
    sizes = f"{size} {size} {promised}" if layout == "coordinate" else f"{size} {size}"
    text = "\n".join([f"%%MatrixMarket matrix {layout} real {symmetry}", sizes, *plain, ""])
    matrix = scipy.sparse.coo_array(scipy.io.mmread(io.BytesIO(text.encode())))
    matrix.sum_duplicates()
    triples = zip(matrix.row.tolist(), matrix.col.tolist(), matrix.data.tolist(), strict=True)
    entries = [Entry(header, (i, j), value) for i, j, value in triples if value]
    return Listing(range(1, size + 1), entries, is_matrix=True, is_weighted=field != "pattern")


def _sizes(header: Line, layout: str, symmetry: str) -> tuple[int, int]:
    with blame(header):
        cells = split_row(header).cells
        if len(cells) != (3 if layout == "coordinate" else 2):
            raise InputError("the line of sizes gives the rows, the columns and, for coordinates, the entries")
        size = declared_spins(cells[0])
        if count(cells[1], "columns") != size:
            raise InputError(f"the matrix must be square, not {size:,} by {cells[1]:.20}")
        if layout == "coordinate":
            return size, count(cells[2], "entries")
        return size, size * size if symmetry == "general" else size * (size + 1) // 2


def _plain_entry(line: Line, size: int, indices: int, has_value: bool) -> str:
    with blame(line):
        cells = split_row(line).cells
        if len(cells) != indices + has_value:
            raise InputError(f"the entry has {len(cells)} numbers, where {indices + has_value} are expected")
        place = [position(cell, 1, size, "row or column") + 1 for cell in cells[:indices]]
        return " ".join(map(repr, [*place, cell_value(cells[-1]) if has_value else 1.0]))
