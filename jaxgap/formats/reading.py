"""Reads a problem file of any format."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path

from jaxgap.errors import InputError
from jaxgap.formats.cnf import read_cnf
from jaxgap.formats.coo import read_coo, read_ising, read_mqlib, read_qubo
from jaxgap.formats.decoding import load_text
from jaxgap.formats.detection import detect
from jaxgap.formats.dimod_json import read_dimod_json
from jaxgap.formats.edge_list import read_edges, read_gset, read_maxcut
from jaxgap.formats.exact_cover import read_exact_cover
from jaxgap.formats.one_in_three import read_one_in_three
from jaxgap.formats.pauli import read_pauli
from jaxgap.formats.qbsolv import read_qbsolv
from jaxgap.formats.source import LineError, Source
from jaxgap.formats.wcnf import read_wcnf
from jaxgap.model.problem import Problem

READERS: dict[str, Callable[[Source], Problem]] = {
    "1in3": read_one_in_three,
    "exact-cover": read_exact_cover,
    "cnf": read_cnf,
    "wcnf": read_wcnf,
    "maxcut": read_maxcut,
    "gset": read_gset,
    "edges": read_edges,
    "qbsolv": read_qbsolv,
    "coo": read_coo,
    "ising": read_ising,
    "qubo": read_qubo,
    "mqlib": read_mqlib,
    "json": read_dimod_json,
    "pauli": read_pauli,
}
FORMATS = tuple(READERS)


def read(path: str | PathLike[str], format: str | None = None, maximise: bool = False) -> Problem:
    """The problem in a text file, which may be gzipped.

    The content decides the format, unless `format` names one of `FORMATS`. With `maximise`, the cost
    is negated. Any fault raises `InputError` with the file, the line and the cause.
    """
    if not isinstance(path, str | PathLike):
        raise InputError(f"expected the path of a problem file, not a {type(path).__name__}")
    name = None if format is None else str(format).lower().replace("_", "-")
    if name is not None and name not in READERS:
        raise InputError(f"there is no format {format!r}; choose from {', '.join(FORMATS)}")
    try:
        source = Source(load_text(Path(path)))
        name = name or detect(source, Path(Path(path).name.lower()).suffixes)
        problem = READERS[name](source)
    except InputError as error:
        raise InputError(f"{path}{', ' if isinstance(error, LineError) else ': '}{error}") from None
    problem = replace(
        problem, notes=(*source.notes, *problem.notes), origin=problem.origin._replace(format=name, file=str(path))
    )
    return problem.maximised() if maximise else problem
