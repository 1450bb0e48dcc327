"""Directed loops, for any Hamiltonian with hops on one or two sites."""
