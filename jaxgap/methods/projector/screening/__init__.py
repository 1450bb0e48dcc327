"""Which trial states are distinct basins, and low enough to shape the gap."""
