"""Gaps, or minimum gaps, of many instances."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeGuard

import numpy as np

from jaxgap.errors import InputError
from jaxgap.formats import Reader
from jaxgap.formats.recognition import problem_files
from jaxgap.model.checks import finite, finite_array, integer
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.kinds import AnyProblem
from jaxgap.model.pauli import converted
from jaxgap.options import Options, OwnOperators, positive
from jaxgap.results.storage import digest
from jaxgap.results.studies.instance import Instance
from jaxgap.results.studies.result import StudyResult
from jaxgap.runtime.checkpoint import Checkpoint
from jaxgap.runtime.engine import Engine, Task
from jaxgap.runtime.machine import Machine
from jaxgap.runtime.progress import Progress
from jaxgap.samplers.registry import share_shapes, system_for
from jaxgap.samplers.system import System
from jaxgap.workflows.gap import fingerprint, gap_task
from jaxgap.workflows.points import Points
from jaxgap.workflows.scan import checked_values, scan_task, schedule_systems

Source = AnyProblem | Hamiltonian | str | os.PathLike


def _is_folder(source: Any) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(source, str | os.PathLike) and os.path.isdir(source)


def _named(sources: Iterable[Source] | Mapping[Any, Source]) -> list[tuple[str, Source]]:
    if isinstance(sources, Mapping):
        return [(str(name), source) for name, source in sources.items()]
    if isinstance(sources, Source):
        sources = [sources]
    sources = [each for source in sources for each in (problem_files(source) if _is_folder(source) else [source])]
    return [
        (os.fspath(source) if isinstance(source, str | os.PathLike) else f"instance {index}", source)
        for index, source in enumerate(sources)
    ]


class _Ready(NamedTuple):
    problem: Any
    systems: Sequence[System]
    values: list[float] | None  # of a grid
    fingerprint: str


def _prepared(problem: Any, s: Any, is_scan: bool, options: Options) -> _Ready:
    if is_scan:
        problem, values = checked_values(problem, s)
        systems = schedule_systems(problem, values, options)
        return _Ready(problem, systems, values, fingerprint(systems))
    if isinstance(problem, Hamiltonian) and s not in (None, problem.s):
        raise InputError("this is a Hamiltonian, whose s is fixed already: leave out s")
    systems = [system_for(problem if isinstance(problem, Hamiltonian) else problem.at(s), options)]
    return _Ready(problem, systems, None, fingerprint(systems))


def _share(part: Any, count: int) -> range:
    """Dealt in turn, so that each share has some of every size."""
    if part is None:
        return range(count)
    if not isinstance(part, tuple | list) or len(part) != 2:
        raise InputError(f"part must be (K, N), for the Kth of N shares, not {part!r:.40}")
    number, shares = (integer(own, "each number of part", least=1) for own in part)
    if not number <= shares <= count:
        raise InputError(f"there is no share {number} of {shares} in a study of {count} instances: they count from 1")
    return range(number - 1, count, shares)


def _keys(ready: dict[int, _Ready]) -> dict[int, str]:
    """An instance's jobs are named after its physics, so that they are found again wherever it stands in the list."""
    seen, keys = Counter[str](), {}
    for index, own in ready.items():
        seen[own.fingerprint] += 1
        keys[index] = f"{own.fingerprint[:16]}.{seen[own.fingerprint]}"
    return keys


def _take_up(saved: Checkpoint, ready: dict[int, _Ready], keys: dict[int, str]) -> dict[str, float]:
    """The seconds spent so far on each instance. Formats 1 and 2 name jobs by place, and know only the whole list."""
    seconds, listed = (
        dict(saved.found.get("seconds", {})),
        [{"index": n, "problem": own.fingerprint} for n, own in ready.items()],
    )
    if "problem" in saved.found:
        count = next((n for n in range(len(listed), 0, -1) if digest(listed[:n]) == saved.found["problem"]), 0)
        saved.rename({str(index): keys[index] for index in [*keys][:count]})
        seconds = dict.fromkeys([*keys.values()][:count], 0.0)
    if saved.found and not seconds.keys() & keys.values():
        raise InputError(
            f"the checkpoint {saved.path} belongs to another problem: repeat that run, or use another path"
        )
    saved.identity["seconds"] = seconds = dict.fromkeys(keys.values(), 0.0) | seconds
    return seconds


def _instance_task(task: Task) -> Task:
    """A run that cannot start, as for lack of memory, loses only itself."""
    try:
        return (yield from task), None
    except InputError as error:
        return None, str(error)


def study(
    instances: Iterable[Source] | Mapping[Any, Source],
    s: float | Sequence[float] | None = None,
    *,
    min_gap: bool = False,
    format: str | None = None,
    maximise: bool = False,
    reader: Callable[[Any], AnyProblem] | None = None,
    beta: float | None = None,
    rtol: float = 0.02,
    max_time: float | None = None,
    seed: int = 0,
    chains: int | None = None,
    operators: str | OwnOperators = "auto",
    sector: str = "any",
    level: int = 1,
    part: tuple[int, int] | None = None,
    instance_time: float | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> StudyResult:
    """The gap of each instance at `s`, or with `min_gap` its minimum over s, and their statistics.

    `instances` are problems, Hamiltonians, paths, files or folders, in a list or in a dict by name. A bad file or an
    unreliable run is listed and does not stop the rest. `format` and `maximise` are as in `read`, and apply to files.
    For its other options give a `reader`, such as `lambda path: read(path, model="xxz")`.
    With a list for `s`, each is scanned there, and their sizes give a critical point.
    `part` is (K, N), for the Kth of N shares, which `merge` joins.
    `max_time` is for the whole study, and `instance_time` for each instance. The other arguments are those of `gap`.
    """
    given = dict(locals())
    options, machine = Options(beta, rtol, max_time, seed, chains, operators, sector, level=level), Machine.detect()
    if min_gap and s is not None:
        raise InputError("a study takes either s or min-gap, not both")
    is_scan, limit = (
        min_gap or np.iterable(s),
        None if instance_time is None else positive(instance_time, "instance-time"),
    )
    s = None if s is None else finite_array(s, "s").tolist() if is_scan else finite(s, "s")
    given["instances"] = instances if isinstance(instances, Mapping | Source) else [*instances]
    named, read = _named(given["instances"]), reader or Reader(format, maximise)
    if not named:
        raise InputError("a study needs at least one instance")

    found: dict[int, Instance] = {}
    ready: dict[int, _Ready] = {}
    for index in _share(part, len(named)):
        (name, source), spins = named[index], None
        try:
            problem = read(source) if isinstance(source, str | os.PathLike) else converted(source)
            if not isinstance(problem, AnyProblem | Hamiltonian):
                raise InputError(f"expected a Problem or a path, not a {type(problem).__name__}")
            spins = problem.spins
            ready[index] = _prepared(problem, s, is_scan, options)
        except InputError as error:
            found[index] = Instance(name, spins, None, str(error), place=index)
    if not ready and part is None:
        raise InputError(f"no instance can be run; the first, {found[0].file}, fails so: {found[0].failure}")

    def task(place: int) -> Task:
        problem, (system, *_), values, _ = ready[index := order[place]]
        if not is_scan:
            return _instance_task(gap_task(keys[index], system, machine, (index,)))
        points = Points(problem, system, machine, None, index, stored=saved.names, key=keys[index])
        return _instance_task(scan_task(points, values))

    # Instances of one shape run side by side.
    shapes, keys = dict(zip(ready, share_shapes([own.systems[0] for own in ready.values()]), strict=True)), _keys(ready)
    order, identity = sorted(ready, key=shapes.__getitem__), {"s": s, "min-gap": min_gap} | options.identity()
    with Checkpoint(checkpoint if ready else None, {"command": "study"} | identity) as saved:
        given["checkpoint"], seconds = saved, _take_up(saved, ready, keys)
        sizes = [ready[index].problem.spins for index in order]
        engine = Engine(machine, saved, Progress(progress, sizes), options.max_time)
        before = [seconds[keys[index]] for index in order]
        engine.on_end = lambda place: seconds.update({keys[order[place]]: before[place] + engine.seconds[place]})
        outcomes = engine.run([*map(task, range(len(order)))], task, limit)
    for index, (own, failure) in zip(order, outcomes, strict=True):
        found[index] = Instance(
            named[index][0],
            ready[index].problem.spins,
            own,
            failure,
            seconds[keys[index]],
            ready[index].fingerprint,
            index,
        )
    settings = identity | {"rtol": options.rtol} | getattr(read, "settings", {})
    whole = {"name": digest([os.path.basename(name) for name, _ in named]), "count": len(named)}
    result = StudyResult._of([found[index] for index in sorted(found)], min_gap, settings, whole)
    return result._refinable(partial(study, **given))
