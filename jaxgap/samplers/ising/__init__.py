"""The stochastic series expansion of a diagonal problem in transverse fields."""
