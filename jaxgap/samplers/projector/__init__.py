"""Projector (PIGS) paths between product trial states."""
