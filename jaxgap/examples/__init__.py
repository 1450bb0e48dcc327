"""Problems that ship with the package."""

from dataclasses import replace
from pathlib import Path

from jaxgap.errors import InputError
from jaxgap.formats import read
from jaxgap.model.problem import Problem


def example(name: str = "locked16") -> Problem:
    """`locked16` is locked 1-in-3SAT with one solution, whose gap at s = 0.5 is 0.07461565."""
    files = {path.stem: path for path in Path(__file__).parent.glob("*.1in3")}
    if name not in files:
        raise InputError(f"there is no example {name!r}, only {', '.join(sorted(files))}")
    problem = read(files[name])
    return replace(problem, origin=problem.origin._replace(file=f"example:{name}"))
