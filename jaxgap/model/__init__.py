"""Problems, their constructors, and the Hamiltonian as a pytree."""

from jaxgap.model.clauses import k_in_n, one_in_three, sat, xorsat
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.lattices import chain, cubic, square, triangular
from jaxgap.model.local.constructors import xxz, xyz
from jaxgap.model.local.particles import bose_hubbard, rydberg
from jaxgap.model.local.xxz import XXZ
from jaxgap.model.path import path
from jaxgap.model.pauli import pauli_sum
from jaxgap.model.problem import Problem
from jaxgap.model.products import pauli_z, truth_table
from jaxgap.model.quadratic import independent_set, ising, maxcut, qubo

__all__ = [
    "XXZ", "Hamiltonian", "Problem", "bose_hubbard", "chain", "cubic", "independent_set", "ising", "k_in_n", "maxcut",
    "one_in_three", "path", "pauli_sum", "pauli_z", "qubo", "rydberg", "sat", "square", "triangular", "truth_table",
    "xorsat", "xxz", "xyz",
]  # fmt: skip
