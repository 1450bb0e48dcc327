"""A whole Hamiltonian as Pauli strings, one a line: `J q σ q σ …`, with spins from 1."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from jaxgap.errors import InputError
from jaxgap.formats.source import Source, blame, number, position
from jaxgap.model.builder import Builder
from jaxgap.model.checks import MAX_SPINS
from jaxgap.model.problem import Problem

MATRICES = {"x": "X", "y": "Y", "z": "Z", "i": "I", "1": "X", "2": "Y", "3": "Z"}


def read_pauli(source: Source) -> Problem:
    builder = Builder()
    fields: dict[int, float] = defaultdict(float)
    spins = 0
    for line in source.take_body():
        with blame(line):
            coefficient = number(line.words[0], "the coefficient")
            factors = _factors(line.words[1:])
            spins = max([spins, *(spin + 1 for spin, _ in factors)])
            factors = [(spin, matrix) for spin, matrix in factors if matrix != "I"]
            string = "".join(matrix for _, matrix in factors)
            if string == "X":
                fields[factors[0][0]] -= coefficient
            elif set(string) <= {"Z"}:
                builder.add_z_product([spin for spin, _ in factors], coefficient)
            elif coefficient:
                raise InputError(
                    f"the term {string[:40]} is outside the model, "
                    "which has only products of Z and transverse fields X on single spins"
                )
    return builder.build(range(1, spins + 1), np.array([fields[spin] for spin in range(spins)]))


def _factors(words: Sequence[str]) -> list[tuple[int, str]]:
    if len(words) % 2 or any(word not in MATRICES for word in words[1::2]):
        raise InputError("a term is a coefficient, then pairs of a spin and X, Y or Z (or 1, 2 or 3)")
    return [
        (position(spin, 1, MAX_SPINS, "spin"), MATRICES[matrix])
        for spin, matrix in zip(words[::2], words[1::2], strict=True)
    ]
