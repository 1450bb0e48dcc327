"""Devices, compiled kernels, the clock, checkpoints and progress. No physics."""
