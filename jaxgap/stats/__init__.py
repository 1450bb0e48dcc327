"""Resampling, eigenproblems, fits and diagnostics: arrays in, arrays out."""
