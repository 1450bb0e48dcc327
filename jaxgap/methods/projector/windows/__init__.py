"""Matrix elements between basins, from projector paths in umbrella windows, and the levels that they give."""
