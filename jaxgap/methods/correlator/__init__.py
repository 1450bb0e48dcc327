"""The gap from the decay of the optimal operator's thermal correlator."""
