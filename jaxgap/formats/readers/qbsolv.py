"""qbsolv's QUBO: `p qubo TOPOLOGY MAXNODES DIAGONALS COUPLERS`, then rows `i j value` from 0."""

from jaxgap.errors import InputError
from jaxgap.formats.text.entries import listed
from jaxgap.formats.text.meanings import as_polynomial
from jaxgap.formats.text.source import Source, blame, count, position
from jaxgap.formats.text.table import Row
from jaxgap.model.problem import Problem


def read_qbsolv(source: Source) -> Problem:
    header, *lines = source.take_body()
    with blame(header):
        words = header.words
        if words[:2] != ["p", "qubo"] or len(words) != 6:
            raise InputError("the header must read 'p qubo TOPOLOGY MAXNODES DIAGONALS COUPLERS'")
        bound, nodes, couplers = count(words[3], "nodes"), count(words[4], "nodes"), count(words[5], "couplers")
        if not lines:
            raise InputError("no rows follow the header")
    # MAXNODES only bounds the labels: the variables are those that occur.
    for line in lines:
        with blame(line):
            for word in line.words[:2]:
                position(word, 0, bound, "variable")
    listing = listed(source, None, [Row(line, line.words) for line in lines], 3, "variable")
    diagonals = sum(i == j for _, (i, j), _ in listing.entries)
    # Some programs count every variable as a node, and some only those with a diagonal row.
    if nodes not in (bound, len(listing.labels)):
        source.note_count(nodes, diagonals, "diagonal rows")
    source.note_count(couplers, len(listing.entries) - diagonals, "couplers")
    return as_polynomial(source, listing, binary=True)
