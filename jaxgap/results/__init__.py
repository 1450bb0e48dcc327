"""Frozen records, and their text, JSON, CSV and HDF5 forms. No sampler."""
