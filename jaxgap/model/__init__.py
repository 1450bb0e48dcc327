"""Problems, their constructors, and the Hamiltonian as a pytree."""

from jaxgap.model.clauses import k_in_n, one_in_three, sat, xorsat
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.lattices import chain, square, triangular
from jaxgap.model.magnets.constructors import xxz
from jaxgap.model.magnets.model import XXZ
from jaxgap.model.pauli import pauli_sum
from jaxgap.model.problem import Problem
from jaxgap.model.products import pauli_z, truth_table
from jaxgap.model.quadratic import independent_set, ising, maxcut, qubo

__all__ = [
    "XXZ", "Hamiltonian", "Problem", "chain", "independent_set", "ising", "k_in_n", "maxcut", "one_in_three",
    "pauli_sum", "pauli_z", "qubo", "sat", "square", "triangular", "truth_table", "xorsat", "xxz",
]  # fmt: skip
