"""The segment and cluster moves, and the sweep that makes them."""
