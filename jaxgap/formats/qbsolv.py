"""qbsolv's QUBO: `p qubo TOPOLOGY VARIABLES DIAGONALS COUPLERS`, then rows `i j value` from 0."""

from jaxgap.errors import InputError
from jaxgap.formats.entries import note_repeats, numbered_entries
from jaxgap.formats.source import Source, blame, count, declared_spins
from jaxgap.formats.table import Row
from jaxgap.model.builder import Builder
from jaxgap.model.origin import QUBO
from jaxgap.model.problem import Problem


def read_qbsolv(source: Source) -> Problem:
    header, *lines = source.take_body()
    with blame(header):
        words = header.words
        if words[:2] != ["p", "qubo"] or len(words) != 6:
            raise InputError("the header must read 'p qubo TOPOLOGY VARIABLES DIAGONALS COUPLERS'")
        spins, nodes, couplers = (declared_spins(words[3]), count(words[4], "nodes"), count(words[5], "couplers"))
        if couplers and not lines:
            raise InputError("no rows follow the header")
    entries = numbered_entries([Row(line, line.words) for line in lines], 0, spins, 3, "variable")
    diagonals = sum(entry.i == entry.j for entry in entries)
    # Some programs count every variable as a node, and some only those with a diagonal row.
    if nodes != spins:
        source.note_count(nodes, diagonals, "diagonal rows")
    source.note_count(couplers, len(entries) - diagonals, "couplers")
    note_repeats(source, entries, "pair")
    builder = Builder(QUBO)
    for _, i, j, value in entries:
        builder.add_bit_product(i, j, value)
    return builder.build(range(spins))
