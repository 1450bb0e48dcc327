"""Graphs in the DIMACS style: `p edge n m`, then `e i j [weight]` and, for a vertex's weight, `n i weight`."""

from jaxgap.errors import InputError
from jaxgap.formats.text.counts import stated_counts
from jaxgap.formats.text.entries import Listing, cell_value, listed
from jaxgap.formats.text.source import Line, Source, blame, is_number, whole_number
from jaxgap.formats.text.table import Row

VERTEX_KEYWORDS = ("n", "v")


def has_edge_keywords(source: Source) -> bool:
    """Whether the file has a line `p … n m`, or only lines `e i j`."""
    lines = source.body
    if lines and lines[0].words[0] == "p" and len(lines[0].words) > 2 and lines[0].is_data:
        return len(lines[0].words) > 3 or all(line.words[0] == "e" or line.is_data for line in lines[1:])
    return bool(lines) and all(line.words[0] == "e" and line.is_data for line in lines)


def read_dimacs_graph(source: Source) -> Listing:
    lines = source.take_body()
    counts = None
    if lines[0].words[0] == "p":
        words = lines[0].words[1:]
        # The format's name may be missing, and a flag may follow the counts.
        counts = stated_counts(Row(lines[0], (words if is_number(words[0]) else words[1:])[:2]))
        lines = lines[1:]
    edges = [line for line in lines if line.words[0] not in VERTEX_KEYWORDS]
    rows = [Row(line, line.words[line.words[0] in ("e", "a") :]) for line in edges]
    is_weighted = any(len(cells) != 2 for _, cells in rows)
    # Each edge may leave out a weight of 1.
    rows = [Row(line, [*cells, "1"] if len(cells) == 2 else cells) for line, cells in rows]
    return listed(source, counts, rows, 3, "vertex")._replace(is_weighted=is_weighted)


def vertex_lines(source: Source) -> list[Line]:
    return [line for line in source.body if line.words[0] in VERTEX_KEYWORDS] if has_edge_keywords(source) else []


def vertex_weights(source: Source, listing: Listing) -> dict[int, float]:
    """By position."""
    place = {label: i for i, label in enumerate(listing.labels)}
    weights = {}
    for line in vertex_lines(source):
        with blame(line):
            if len(line.words) != 3 or (vertex := whole_number(line.words[1], "a vertex")) not in place:
                raise InputError("a vertex's weight is given as 'n VERTEX WEIGHT', for a vertex of the graph")
            weights[place[vertex]] = cell_value(line.words[2], "the weight")
    return weights
