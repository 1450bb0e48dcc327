"""Weighted CNF, under `p wcnf` or in the headerless style of 2022, where h marks a hard clause."""

import math

from jaxgap.errors import InputError
from jaxgap.formats.readers.dimacs import Clause, read_formula
from jaxgap.formats.text.source import Source, blame, number
from jaxgap.model.builder import Builder
from jaxgap.model.problem import Problem

ENORMOUS = 2.0**50


def read_wcnf(source: Source) -> Problem:
    labels, clauses = read_formula(source, "wcnf")
    weights = [None if clause.prefix == "h" else _weight(clause) for clause in clauses]
    hard = math.fsum(weight for weight in weights if weight is not None) + 1
    builder = Builder("weighted SAT, the weight of violated clauses")
    # A soft clause that merges into an enormous one keeps its weight only if it comes second.
    in_order = sorted(zip(clauses, weights, strict=True), key=lambda pair: (pair[1] or 0) < ENORMOUS)
    for clause, weight in in_order:
        with blame(clause.line):
            builder.add_or(clause.literals, hard if weight is None else weight)
    return builder.build(labels)


def _weight(clause: Clause) -> float:
    with blame(clause.line):
        weight = number(clause.prefix, "a clause's weight")
        if weight < 0:
            raise InputError(f"a clause starts with its weight, which cannot be negative as {weight:g} is")
        return weight
