"""The .1in3 file: DIMACS clauses under `p 1in3`, each with exactly one true literal."""

from jaxgap.errors import InputError
from jaxgap.formats.readers.dimacs import read_formula
from jaxgap.formats.text.source import Source, blame
from jaxgap.model.builder import Builder
from jaxgap.model.origin import ONE_IN_THREE
from jaxgap.model.problem import Problem


def read_one_in_three(source: Source) -> Problem:
    labels, clauses = read_formula(source, "1in3")
    builder = Builder(ONE_IN_THREE)
    for line, prefix, literals in clauses:
        with blame(line):
            if prefix:
                raise InputError("a 1-in-3 file cannot hold XOR clauses")
            if len(literals) != 3:
                raise InputError(f"a 1-in-3 clause has three literals and then a 0, not {len(literals)}")
            builder.add_exactly(1, literals)
    return builder.build(labels)
