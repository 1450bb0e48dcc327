"""Where chains run: machines, compiled kernels and packs. No physics."""
