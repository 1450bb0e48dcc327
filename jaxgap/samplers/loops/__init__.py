"""Loops and worms for XXZ models."""
