"""What each command does, and its exit status."""

import argparse
import io
import os
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from jaxgap.cli import doctor, process
from jaxgap.cli.arguments import parser
from jaxgap.cli.outputs import BAD_INPUT, INTERRUPTED, NOT_RELIABLE, RELIABLE, check_outputs, deliver, print_result
from jaxgap.cli.set_up import OutOfTime, supervised
from jaxgap.diagonalise.exact_scan import exact_scan
from jaxgap.diagonalise.lanczos import exact
from jaxgap.errors import InputError
from jaxgap.examples import example
from jaxgap.formats import Reader, write_ensemble
from jaxgap.formats.recognition import problem_files
from jaxgap.model.facts import fact_rows, facts
from jaxgap.model.origin import summary_rows
from jaxgap.options import positive
from jaxgap.results.loading import is_checkpoint, load
from jaxgap.results.report import as_text, level_rows, write_csv
from jaxgap.results.unfinished import Unfinished
from jaxgap.runtime.supervision import Supervision
from jaxgap.workflows.gap import gap
from jaxgap.workflows.scan import scan
from jaxgap.workflows.study import study


def _reader(arguments: argparse.Namespace) -> Callable[[Any], Any]:
    reader = Reader(**{option.name: getattr(arguments, option.name) for option in fields(Reader)})

    def read(path: str) -> Any:
        if not path.startswith("example:") or os.path.exists(path):
            return reader(path)
        if reader.model:
            raise InputError(f"{path} is 1-in-3SAT, and cannot be read as {reader.model}")
        return reader.adjusted(example(path.removeprefix("example:")))

    return read


def _files(arguments: argparse.Namespace) -> list[str]:
    """With each folder's files in its place, but for a schedule that lies among them."""
    schedule = arguments.schedule and os.path.realpath(arguments.schedule)
    lists = [problem_files(path) if os.path.isdir(path) else [path] for path in arguments.files]
    return [path for paths in lists for path in paths if os.path.realpath(path) != schedule]


def _workflow(arguments: argparse.Namespace, models: list[Any]) -> Callable[..., Any]:
    """`models` gains each problem as it is read."""
    reader = _reader(arguments)

    def read(path: str) -> Any:
        models.append(reader(path))
        return models[-1]

    if arguments.command == "gap":
        return partial(gap, read(arguments.file).at(arguments.s), known=arguments.known)
    if arguments.command == "scan":
        return partial(scan, read(arguments.file), arguments.s, exchange=arguments.exchange, known=arguments.known)
    return partial(study, _files(arguments), arguments.s, min_gap=arguments.min_gap, reader=read)


def _sample(arguments: argparse.Namespace, supervision: Supervision) -> int:
    if arguments.distributed:
        process.join_other_processes()
        supervision.may_abandon = False  # the processes must keep in step
    process.use_compilation_cache()
    check_outputs(arguments)
    shared = {
        name: getattr(arguments, name)
        for name in ("beta", "rtol", "seed", "chains", "operators", "sector", "checkpoint")
    }
    if arguments.max_time is not None:
        supervision.deadline = time.monotonic() - process.seconds_running() + positive(arguments.max_time, "max-time")
    models: list[Any] = []
    try:
        with supervised(supervision, arguments.quiet):
            result = _workflow(arguments, models)(**shared, max_time=arguments.max_time, progress=not arguments.quiet)
    except OutOfTime:
        return deliver(arguments, Unfinished.before_sampling(arguments.command, models), writes_files=False)
    if not supervision.interrupted:
        return deliver(arguments, result)
    result.warnings.append("Ctrl-C ended the run, as --max-time would have: this is the estimate so far.")
    deliver(arguments, result)
    raise KeyboardInterrupt


def _exact(arguments: argparse.Namespace) -> int:
    check_outputs(arguments)
    problem = _reader(arguments)(arguments.file)
    result: Any
    tables: list[Sequence[Sequence[str]]]
    if arguments.min_gap or isinstance(arguments.s, list):
        result = exact_scan(problem, arguments.s, arguments.sector)
        points = result.table()
        rows = [(f"{p['s']:.8g}", f"{p['gap']:.10g}", f"{p['energy']:.10g}", p["sector"] or "") for p in points]
        lowest = [("minimum gap", f"{result.gap_min:.10g}"), ("at s", f"{result.s_min:.8g}")]
        tables = [lowest] if arguments.min_gap else [[("s", "gap", "energy", ""), *rows], lowest]
    else:
        if arguments.s is None and not problem.whole:
            raise InputError("this problem needs a point of its schedule: give --s, from 0 to 1, or --min-gap")
        result = exact(problem.at(arguments.s), arguments.sector)
        points = [
            {"s": arguments.s} | {name: getattr(result, name) for name in ("gap", "energy", "sector", "reliable")}
        ]
        sector = f"  ({result.sector} sector)" if result.sector else ""
        level = level_rows(result.sector, result.sz, result.momentum, result.charge)
        tables = [[("gap", f"{result.gap:.10g}{sector}"), *level, ("energy", f"{result.energy:.10g}")]]
    text = "\n\n".join(map(as_text, [summary_rows(result.problem), *tables]))
    print_result(arguments, result.to_dict(), text, result.warnings)
    if arguments.csv:
        write_csv(arguments.csv, points)
    return RELIABLE if result.reliable else NOT_RELIABLE


def _info(arguments: argparse.Namespace) -> int:
    found = facts(_reader(arguments)(arguments.file))
    text = "\n".join([as_text(fact_rows(found)), *(f"- {warning}" for warning in found["warnings"])])
    print_result(arguments, found, text, found["warnings"] if arguments.json else ())
    return RELIABLE


def _generate(arguments: argparse.Namespace) -> int:
    options = {"clauses_per_spin": arguments.clauses_per_spin, "unique": arguments.unique}
    paths = write_ensemble(
        arguments.ensemble, arguments.spins, arguments.count, arguments.seed, Path(arguments.out), **options
    )
    print_result(arguments, {"files": list(map(str, paths))}, "\n".join(map(str, paths)))
    return RELIABLE


def _show(arguments: argparse.Namespace) -> int:
    if is_checkpoint(arguments.file):
        if arguments.csv or arguments.plot:
            raise InputError(f"--csv and --plot are for a result, and {arguments.file} is a checkpoint")
        return deliver(arguments, Unfinished.in_checkpoint(arguments.file))
    result = load(arguments.file)
    if arguments.csv and not hasattr(result, "to_csv"):
        raise InputError(f"--csv is for the result of a scan or a study, which {arguments.file} is not")
    check_outputs(arguments)
    return deliver(arguments, result)


def _doctor(arguments: argparse.Namespace) -> int:
    process.use_compilation_cache()
    found = doctor.examine()
    print_result(arguments, found, doctor.described(found))
    return RELIABLE if found["healthy"] else NOT_RELIABLE


COMMANDS = {"doctor": _doctor, "exact": _exact, "info": _info, "generate": _generate, "show": _show}


def _status(argv: Sequence[str] | None, supervision: Supervision) -> int:
    try:
        arguments = parser().parse_args(argv)
        if arguments.command in COMMANDS:
            return COMMANDS[arguments.command](arguments)
        return _sample(arguments, supervision)
    except InputError as error:
        print(f"jaxgap: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("jaxgap: interrupted; with --checkpoint, the same command resumes", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the exit would flush it again
        return 141


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every locale has β and ±
    supervision = Supervision(may_abandon=argv is None)
    status = _status(argv, supervision)
    if supervision.abandoned:  # XLA cannot be stopped, and Python would wait for it
        sys.stderr.flush()
        os._exit(status)
    return status
