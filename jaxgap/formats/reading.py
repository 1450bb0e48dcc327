"""Reads a problem file."""

from os import PathLike
from pathlib import Path

from jaxgap.model import Problem, one_in_three

FORMATS = ("1in3",)


def read(path: str | PathLike[str], format: str | None = None, maximise: bool = False) -> Problem:
    """The problem in the file at `path`."""
    header, *rows = [line.split() for line in Path(path).read_text().splitlines() if line[:1] not in "c"]
    problem = one_in_three([[int(word) for word in row[:-1]] for row in rows], spins=int(header[2]))
    return problem.maximised() if maximise else problem
