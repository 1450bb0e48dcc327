"""The gap along a schedule, and the search for its minimum."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from jaxgap.errors import InputError
from jaxgap.formats.states import known_states
from jaxgap.model.checks import finite_array
from jaxgap.model.kinds import AnyProblem
from jaxgap.model.path import Path
from jaxgap.model.problem import Problem
from jaxgap.model.scales import without_classical_points
from jaxgap.options import Options, OwnOperators
from jaxgap.results.scan import ScanResult
from jaxgap.runtime.checkpoint import Checkpoint
from jaxgap.runtime.engine import Engine, Task
from jaxgap.runtime.machine import Machine
from jaxgap.runtime.progress import Progress
from jaxgap.samplers.registry import system_for
from jaxgap.samplers.system import System
from jaxgap.workflows.gap import fingerprint, known_identity
from jaxgap.workflows.grid_search import GridSearch
from jaxgap.workflows.minimum_search import MinimumSearch
from jaxgap.workflows.points import CHECKED_POINTS, MAX_POINTS, Points
from jaxgap.workflows.scan_report import scan_result


def scan_task(points: Points, values: list[float] | None = None) -> Task:
    if values is None:
        search = GridSearch if points.is_path or points.options.level > 1 else MinimumSearch
        return (yield from search(points).task())
    yield from points.measure(values, points.options.rtol, 1.0)
    return scan_result(points)


def checked_values(problem: Any, s: Sequence[float] | None) -> tuple[Any, list[float] | None]:
    """In order, without those at which nothing can be sampled, of which the problem then has a note."""
    values = None if s is None else np.unique(finite_array(s, "the values of s").round(12)).tolist()
    if values is not None and not 0 < len(values) <= MAX_POINTS:
        raise InputError(f"a scan takes from 1 to {MAX_POINTS} values of s, not {len(values)}")
    is_scanned = values and isinstance(problem, AnyProblem) and not problem.whole
    return without_classical_points(problem, values) if is_scanned and values else (problem, values)


def schedule_systems(problem: Any, values: Sequence[float] | None, options: Options) -> list[System]:
    """One at each s, which checks them all before anything runs."""
    if not isinstance(problem, AnyProblem):
        kind = type(problem).__name__
        raise InputError(f"expected a Problem, such as jaxgap.read(path) without .at(s), not a {kind}")
    if problem.whole:
        raise InputError("this is a whole Hamiltonian, with no s to scan: use gap, or --vary")
    if isinstance(problem, Path):
        values = values or np.linspace(*problem.span, 6)[1:-1].tolist()
        return [system_for(problem.at(s), options) for s in values]
    values = values or CHECKED_POINTS
    first = system_for(problem.at(values[0]), options)
    return [first, *(first.alike(problem.at(s), options) for s in values[1:])]


def scan(
    problem: Problem | Path,
    s: Sequence[float] | None = None,
    *,
    exchange: bool | None = None,
    beta: float | None = None,
    rtol: float = 0.02,
    max_time: float | None = None,
    seed: int = 0,
    chains: int | None = None,
    operators: str | OwnOperators = "auto",
    sector: str = "any",
    level: int = 1,
    known: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> ScanResult:
    """The gap at each of the values `s`, or with none given, its minimum over s. A path has its own parameter for s.

    `exchange` is parallel tempering in s. By default it is used for the points at which plain chains
    disagree; True uses it for all, and False for none. The other arguments are those of `gap`.
    """
    given = dict(locals())
    options = Options(beta, rtol, max_time, seed, chains, operators, sector, level=level)
    if exchange and isinstance(problem, Path):
        raise InputError("parallel tempering is only for a schedule with single flips: leave out exchange")
    problem, values = checked_values(problem, s)
    systems, machine = schedule_systems(problem, values, options), Machine.detect()
    identity = {"command": "scan", "s": values, "exchange": exchange} | options.identity()
    states = known_states(known, problem.labels)
    with Checkpoint(checkpoint, identity | {"problem": fingerprint(systems)} | known_identity(states)) as saved:
        given["checkpoint"] = saved
        points = Points(problem, systems[0], machine, exchange, states=states, stored=saved.names)
        (result,) = Engine(machine, saved, Progress(progress), options.max_time).run([scan_task(points, values)])
    return result._refinable(partial(scan, **given))
