"""Markov chains: what they share, then one folder each. `registry.py` lists them."""
