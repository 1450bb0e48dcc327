"""The sampler of XXZ models: a string of bond operators, its loops and their estimators, in pure JAX."""
