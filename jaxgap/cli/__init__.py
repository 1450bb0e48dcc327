"""The `jaxgap` command: a thin layer over the library."""

from jaxgap.cli.commands import main

__all__ = ["main"]
