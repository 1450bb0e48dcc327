"""Hamiltonians with hops on one or two sites: the general type, its sign-free basis, and the XXZ special case."""
