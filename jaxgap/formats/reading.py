"""Reads a problem of any format, and applies the options that every command shares."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from jaxgap.errors import InputError
from jaxgap.formats.containers.opening import open_source
from jaxgap.formats.containers.unpacking import STANDARD_INPUT
from jaxgap.formats.detection import detect, marked_format
from jaxgap.formats.readers.bqpjson import read_bqpjson
from jaxgap.formats.readers.cnf import read_cnf
from jaxgap.formats.readers.dimod_json import read_dimod_json
from jaxgap.formats.readers.edge_list import vertex_lines, vertex_weights
from jaxgap.formats.readers.exact_cover import read_exact_cover
from jaxgap.formats.readers.lattice_name import is_lattice_name, named_lattice
from jaxgap.formats.readers.lp import read_lp
from jaxgap.formats.readers.one_in_three import read_one_in_three
from jaxgap.formats.readers.pauli import is_pauli, read_driver, read_pauli
from jaxgap.formats.readers.positions import read_positions
from jaxgap.formats.readers.qbsolv import read_qbsolv
from jaxgap.formats.readers.schedule_table import ScheduleTable, read_schedule
from jaxgap.formats.readers.wcnf import read_wcnf
from jaxgap.formats.tabular import POLYNOMIALS, read_tabular
from jaxgap.formats.text import meanings
from jaxgap.formats.text.entries import Listing
from jaxgap.formats.text.source import Source, naming
from jaxgap.model.checks import finite
from jaxgap.model.kinds import AnyProblem
from jaxgap.model.local.constructors import xxz
from jaxgap.model.local.particles import bose_hubbard, rydberg
from jaxgap.model.origin import ISING, QUBO
from jaxgap.model.path import driven
from jaxgap.model.problem import Problem

# Formats that say which model they hold.
READERS: dict[str, Callable[[Source], AnyProblem]] = {
    "1in3": read_one_in_three,
    "exact-cover": read_exact_cover,
    "cnf": read_cnf,
    "wcnf": read_wcnf,
    "qbsolv": read_qbsolv,
    "json": read_dimod_json,
    "bqpjson": read_bqpjson,
    "lp": read_lp,
    "pauli": read_pauli,
}
# Lists and matrices: how they are laid out, and what they stand for.
# The name of a model with no parameters serves as a format too.
LAYOUTS = ("gset", "edges", "matrix", "mtx")
MODELS = ("maxcut", "mis", "ising", "qubo", "mqlib", "xxz", "bose-hubbard", "rydberg")
FORMATS = (*READERS, "coo", *LAYOUTS, *MODELS[:-2])
OTHER_NAMES = {"independent-set": "mis", "max-cut": "maxcut", "heisenberg": "xxz", "matrix-market": "mtx"}
OWN_OPTIONS = {
    "xxz": ("spin", "anisotropy", "single_ion", "z_field"),
    "mis": ("penalty",),
    "bose-hubbard": ("interaction", "mu", "max_occupation"),
    "rydberg": ("rabi", "detuning", "c6"),
}
NEEDED = ("interaction", "mu", "rabi", "detuning", "c6")
VARIED = ("field", "anisotropy", "single-ion", "z-field", "penalty", *NEEDED)  # H is linear in each
VARTYPES = {"SPIN": ("ising",), "BINARY": ("qubo", "mqlib")}


def canonical(name: Any) -> str:
    spelling = str(name).lower().replace("_", "-")
    return OTHER_NAMES.get(spelling, spelling)


@dataclass
class Reader:
    """The options of `read`, checked once for any number of files."""

    format: str | None = None
    maximise: bool = False
    model: str | None = None
    spin: float | None = None
    anisotropy: float | None = None
    penalty: float | None = None
    field: float | None = None
    schedule: str | PathLike[str] | None = None
    drop_idle: bool = False
    single_ion: float | None = None
    z_field: float | None = None
    interaction: float | None = None
    mu: float | None = None
    max_occupation: int | None = None
    rabi: float | None = None
    detuning: float | None = None
    c6: float | None = None
    driver: str | PathLike[str] | None = None

    def __post_init__(self) -> None:
        for option, choices in (("format", FORMATS), ("model", MODELS)):
            if (given := getattr(self, option)) is not None:
                if canonical(given) not in choices:
                    raise InputError(f"there is no {option} {given!r}; choose from {', '.join(choices)}")
                setattr(self, option, canonical(given))
        if self.format in MODELS:
            if self.model not in (None, self.format):
                raise InputError(f"--format {self.format} and --model {self.model} name different models")
            self.format, self.model = None, self.model or self.format
        for model, option in ((model, option) for model, options in OWN_OPTIONS.items() for option in options):
            if getattr(self, option) is not None and self.model != model:
                raise InputError(f"--{option.replace('_', '-')} is an option of --model {model}")
            if getattr(self, option) is None and self.model == model and option in NEEDED:
                raise InputError(f"--model {model} needs --{option}")
        if self.driver is not None and self.field is not None:
            raise InputError("--driver and --field both give H_d: leave out one")
        if self.field is not None:
            self.field = finite(self.field, "the field")
        if self._table and self._table.is_annealers and self.field is not None:
            raise InputError("D-Wave's table fixes the driver as −(A/2) Σ σˣ: leave out --field")

    @cached_property
    def _table(self) -> ScheduleTable | None:
        return None if self.schedule is None else read_schedule(self.schedule)

    @cached_property
    def _driver(self) -> Any:
        assert self.driver is not None
        with naming(fspath(self.driver)):
            source = open_source(fspath(self.driver))
            return replace(read_driver(source), notes=tuple(f"the driver: {note}" for note in source.notes))

    def _given(self, model: str) -> dict[str, Any]:
        return {option: getattr(self, option) for option in OWN_OPTIONS[model] if getattr(self, option) is not None}

    def __call__(self, path: str | PathLike[str]) -> AnyProblem:
        if not isinstance(path, str | PathLike):
            raise InputError(f"expected the path of a problem file, not a {type(path).__name__}")
        path = fspath(path)
        name = "standard input" if path == STANDARD_INPUT else path
        with naming(name):
            if is_lattice_name(path):
                source = Source("")
                format, problem = "lattice", self._lattice(source, path)
            else:
                source = open_source(path)
                format, problem = self._content(source, Path(Path(path).name.lower()).suffixes)
            origin = problem.origin._replace(format=format, file=name)
            return self.adjusted(replace(problem, notes=(*source.notes, *problem.notes), origin=origin))

    def _lattice(self, source: Source, name: str) -> AnyProblem:
        lattice = named_lattice(name)
        if self.format is not None or (self.model and lattice.field is not None):
            raise InputError("a lattice takes no --format, and h= only without --model")
        if self.model == "rydberg":
            raise InputError("--model rydberg needs a file of positions, and not a lattice")
        return self._meant(source, lattice.listing, self.model) if self.model else lattice.as_ising()

    def _content(self, source: Source, suffixes: list[str]) -> tuple[str, AnyProblem]:
        format, model = self.format, self.model
        if model == "rydberg":
            if format is not None:
                raise InputError("the positions of atoms take no --format")
            return "positions", rydberg(read_positions(source), **self._given(model))
        if format is None:
            format = detect(source, suffixes) if model is None else marked_format(source)
        if format is None and model == "xxz" and is_pauli(source):
            format = "pauli"
        if format in READERS:
            return format, self._checked(READERS[format](source), format)
        if format == "coo" and not source.vartype:
            raise InputError(
                "no line '# vartype=SPIN' or '# vartype=BINARY' says what the variables are: "
                "use --format ising for ±1, or --format qubo for 0 and 1"
            )
        if source.vartype:
            model = model or VARTYPES[source.vartype][0]
            if model in POLYNOMIALS and model not in VARTYPES[source.vartype]:
                raise InputError(
                    f"the file says that its vartype is {source.vartype}, against the format; leave out --format"
                )
        layout = format if format in LAYOUTS else None
        listing, found, layout = read_tabular(source, layout, "xxz" if model == "bose-hubbard" else model)
        model = model if model == "bose-hubbard" else found
        return layout or format or ("edges" if model in ("xxz", "bose-hubbard") else model), self._meant(
            source, listing, model
        )

    def _checked(self, problem: AnyProblem, format: str) -> AnyProblem:
        """A file that says its model must agree with the one asked for."""
        agrees = {
            None: True,
            "xxz": problem.origin.model.startswith("XXZ") and self._given("xxz") in ({}, {"spin": 0.5}),
        }
        agrees |= {"ising": problem.origin.model.startswith(ISING), "qubo": problem.origin.model.startswith(QUBO)}
        if not agrees.get(self.model):
            raise InputError(f"this {format} file says what it holds ({problem.origin.model}): leave out {self.model}")
        return problem

    def _meant(self, source: Source, listing: Listing, model: str) -> AnyProblem:
        if model == "mis":
            return meanings.as_independent_set(source, listing, vertex_weights(source, listing), self.penalty)
        source.note_lines(vertex_lines(source), "a vertex's weight counts only in an independent set (--format mis)")
        if model == "xxz":
            bonds = meanings.bonds_of(source, listing)
            if self.anisotropy is not None and all(len(bond) > 3 for bond in bonds):
                raise InputError("every edge has its own anisotropy: leave out --anisotropy")
            return xxz(bonds, labels=listing.labels, **self._given(model))
        if model == "bose-hubbard":
            return bose_hubbard(meanings.bonds_of(source, listing), labels=listing.labels, **self._given(model))
        if model == "maxcut":
            return meanings.as_maxcut(source, listing)
        return meanings.as_polynomial(source, listing, model != "ising", 2 if model == "mqlib" else 1)

    def adjusted(self, problem: AnyProblem) -> AnyProblem:
        """With the options that change a problem once it is read."""
        if not isinstance(problem, Problem):
            given = {
                "maximise": self.maximise,
                "field": self.field is not None,
                "schedule": self._table,
                "drop-idle": self.drop_idle,
                "driver": self.driver,
            }
            if option := next(filter(given.get, given), None):
                raise InputError(f"this model is a whole Hamiltonian, and takes no --{option}")
            return problem
        if self.maximise and problem.origin.is_maximised:
            problem = replace(
                problem, notes=(*problem.notes, "the file itself says to maximise, so --maximise changes nothing")
            )
        elif self.maximise:
            problem = problem.maximised()
        if self.drop_idle:
            problem = problem.without_idle_spins()
        if self.field is not None:
            problem = problem.with_fields(self.field)
        problem = self._table.applied(problem) if self._table else problem
        if self.driver is not None and problem.whole:
            raise InputError("this model is a whole Hamiltonian, and takes no --driver")
        return problem if self.driver is None else driven(problem, self._driver)


def read(
    path: str | PathLike[str],
    format: str | None = None,
    maximise: bool = False,
    *,
    model: str | None = None,
    spin: float | None = None,
    anisotropy: float | None = None,
    penalty: float | None = None,
    field: float | None = None,
    schedule: str | PathLike[str] | None = None,
    drop_idle: bool = False,
    driver: str | PathLike[str] | None = None,
    **parameters: float,
) -> Any:
    """The problem in a file: a `Problem`, or a wider model. Its `origin` says what was read.

    Any fault raises `InputError` with the file, the line and the cause.

    Args:
        path: text, a workbook or a NumPy array, compressed or not; "-" for standard input; or a lattice, such as
            "square:16,periodic".
        format: one of `FORMATS`. By default the content decides.
        maximise: negate the cost.
        model: what a list of edges, a matrix or a lattice stands for: one of `MODELS`.
        spin, anisotropy: of the model "xxz"; 0.5 and 1 by default.
        penalty: in the model "mis", the cost of an edge inside the set.
        field: h in H_d = −h Σ σˣ.
        schedule: the path of a table with columns s, A and B.
        drop_idle: leave out the spins that are in no term.
        driver: the path of a Pauli sum, for H_d.
        parameters: `single_ion` and `z_field` of "xxz"; `interaction`, `mu` and `max_occupation` of "bose-hubbard";
            `rabi`, `detuning` and `c6` of "rydberg".
    """
    if unknown := parameters.keys() - {option for options in OWN_OPTIONS.values() for option in options}:
        raise InputError(f"no model has the parameter {min(unknown)!r}")
    given: dict[str, Any] = {"driver": driver, **parameters}
    return Reader(format, maximise, model, spin, anisotropy, penalty, field, schedule, drop_idle, **given)(path)
