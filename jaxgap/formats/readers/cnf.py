"""DIMACS CNF, in which a clause that starts with x says that its XOR is true."""

from jaxgap.formats.readers.dimacs import read_formula
from jaxgap.formats.text.source import Source, blame
from jaxgap.model.builder import Builder
from jaxgap.model.problem import Problem


def read_cnf(source: Source) -> Problem:
    labels, clauses = read_formula(source, "cnf")
    kinds = sorted({"XORSAT" if clause.prefix else "SAT" for clause in clauses}) or ["SAT"]
    builder = Builder(f"{' and '.join(kinds)}, the number of violated clauses")
    for line, prefix, literals in clauses:
        with blame(line):
            if prefix == "x":
                builder.add_xor(literals)
            else:
                builder.add_or(literals)
    return builder.build(labels)
