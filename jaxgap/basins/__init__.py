"""Looking for basins on the host, among classical and product states. What is found only guides the sampler."""
