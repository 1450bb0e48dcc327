"""Gaps, or minimum gaps, of many instances."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeGuard

from jaxgap.errors import InputError
from jaxgap.formats import Reader
from jaxgap.formats.recognition import problem_files
from jaxgap.model.checks import finite
from jaxgap.model.kinds import AnyProblem
from jaxgap.options import Options, OwnOperators
from jaxgap.results.storage import digest
from jaxgap.results.study import Instance, StudyResult
from jaxgap.runtime.checkpoint import Checkpoint
from jaxgap.runtime.engine import Engine, Task
from jaxgap.runtime.machine import Machine
from jaxgap.runtime.progress import Progress
from jaxgap.samplers.registry import share_shapes, system_for
from jaxgap.samplers.system import System
from jaxgap.workflows.gap import fingerprint, gap_task
from jaxgap.workflows.points import CHECKED_POINTS, Points
from jaxgap.workflows.scan import scan_task, schedule_systems

Source = AnyProblem | str | os.PathLike[str]


def _is_folder(source: Any) -> TypeGuard[str | os.PathLike[str]]:
    return isinstance(source, str | os.PathLike) and os.path.isdir(source)


def _named(sources: Iterable[Source] | Mapping[Any, Source]) -> list[tuple[str, Source]]:
    if isinstance(sources, Mapping):
        return [(str(name), source) for name, source in sources.items()]
    if isinstance(sources, AnyProblem | str | os.PathLike):
        sources = [sources]
    sources = [each for source in sources for each in (problem_files(source) if _is_folder(source) else [source])]
    return [
        (os.fspath(source) if isinstance(source, str | os.PathLike) else f"instance {index}", source)
        for index, source in enumerate(sources)
    ]


def _instance_task(name: str, spins: int, task: Task) -> Task:
    """A run that cannot start, as for lack of memory, loses only itself."""
    try:
        return Instance(name, spins, (yield from task))
    except InputError as error:
        return Instance(name, spins, None, str(error))


def study(
    instances: Iterable[Source] | Mapping[Any, Source],
    s: float | None = None,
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
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> StudyResult:
    """The gap of each instance at `s`, or with `min_gap` its minimum over s, and their statistics.

    `instances` are problems, files or folders, in a list or in a dict by name. A bad file or an unreliable run
    is listed and does not stop the rest. `format` and `maximise` are as in `read`, and apply to paths.
    For its other options give a `reader`, such as `lambda path: read(path, model="xxz")`.
    `max_time` is for the whole study. The other arguments are those of `gap`.
    """
    options, machine = Options(beta, rtol, max_time, seed, chains, operators, sector), Machine.detect()
    if min_gap and s is not None:
        raise InputError("a study takes either s or min-gap, not both")
    if s is not None and not 0 <= (s := finite(s, "s")) <= 1:
        raise InputError(f"s must lie between 0 and 1, not {s:g}")
    named, read = _named(instances), reader or Reader(format, maximise)
    if not named:
        raise InputError("a study needs at least one instance")

    found: dict[int, Instance] = {}
    ready: dict[int, tuple[Any, Sequence[System]]] = {}
    for index, (name, source) in enumerate(named):
        spins = None
        try:
            problem = read(source) if isinstance(source, str | os.PathLike) else source
            if not isinstance(problem, AnyProblem):
                raise InputError(f"expected a Problem or a path, not a {type(problem).__name__}")
            spins = problem.spins
            systems = schedule_systems(problem, CHECKED_POINTS, options) if min_gap else None
            ready[index] = problem, systems or [system_for(problem.at(s), options)]
        except InputError as error:
            found[index] = Instance(name, spins, None, str(error))
    if not ready:
        raise InputError(f"no instance can be run; the first, {found[0].file}, fails so: {found[0].failure}")

    shapes = dict(zip(ready, share_shapes([systems[0] for _, systems in ready.values()]), strict=True))
    problems = digest([{"index": index, "problem": fingerprint(systems)} for index, (_, systems) in ready.items()])
    identity = {"command": "study", "s": s, "min-gap": min_gap} | options.identity() | {"problem": problems}
    saved = Checkpoint(checkpoint, identity)
    # Instances of one shape run side by side.
    order, tasks = sorted(ready, key=shapes.__getitem__), []
    for index in order:
        problem, (system, *_) = ready[index]
        task = (
            scan_task(Points(problem, system, machine, None, index, stored=saved.names))
            if min_gap
            else gap_task(str(index), system, machine, (index,))
        )
        tasks.append(_instance_task(named[index][0], problem.spins, task))
    engine = Engine(machine, saved, Progress(progress, len(tasks)), options.max_time)
    found |= zip(order, engine.run(tasks), strict=True)
    return StudyResult._of([found[index] for index in range(len(named))], min_gap)
