"""Exact diagonalisation, for small systems and for tests."""
