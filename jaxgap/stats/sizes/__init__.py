"""Gaps over instances and sizes."""
