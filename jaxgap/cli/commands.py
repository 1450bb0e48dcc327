"""What each command does, and its exit status."""

import argparse
import io
import json
import os
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from jaxgap.cli import process
from jaxgap.cli.arguments import parser
from jaxgap.diagonalise.lanczos import exact
from jaxgap.errors import InputError
from jaxgap.examples import example
from jaxgap.files import check_writable, is_first_host
from jaxgap.formats import read, write_ensemble
from jaxgap.model.problem import Problem
from jaxgap.plots.figure import image_format
from jaxgap.protocol.options import positive
from jaxgap.results.loading import load
from jaxgap.results.report import as_text, strict
from jaxgap.results.study import StudyResult
from jaxgap.workflows.gap import gap
from jaxgap.workflows.scan import scan
from jaxgap.workflows.study import study

RELIABLE, BAD_INPUT, NOT_RELIABLE, INTERRUPTED = 0, 2, 3, 130
OUTPUTS = ("checkpoint", "out", "plot", "csv")


def _problem(arguments: argparse.Namespace) -> Problem:
    if arguments.file.startswith("example:") and not os.path.exists(arguments.file):
        problem = example(arguments.file.removeprefix("example:"))
        return problem.maximised() if arguments.maximise else problem
    return read(arguments.file, arguments.format, arguments.maximise)


def _check_outputs(arguments: argparse.Namespace) -> None:
    taken = {os.path.realpath(path): "an input" for path in getattr(arguments, "files", None) or [arguments.file]}
    for name in OUTPUTS:
        if (path := getattr(arguments, name, None)) is None:
            continue
        if (real := os.path.realpath(path)) in taken:
            raise InputError(f"--{name} {path} would overwrite {taken[real]}")
        taken[real] = f"the file of --{name}"
        if is_first_host():
            check_writable(path)
    if arguments.plot:
        image_format(arguments.plot)


def _print(arguments: argparse.Namespace, data: dict[str, Any], text: str) -> None:
    print(json.dumps(strict(data), allow_nan=False, sort_keys=True) if arguments.json else text, flush=True)


def _deliver(arguments: argparse.Namespace, result: Any) -> int:
    """Try every output, so that one that fails does not lose the run."""
    status = RELIABLE if result.reliable else NOT_RELIABLE
    if not is_first_host():
        return status
    for name, method in (("out", "save"), ("csv", "to_csv"), ("plot", "plot")):
        if path := getattr(arguments, name, None):
            try:
                getattr(result, method)(path)
            except InputError as error:
                print(f"jaxgap: {error}", file=sys.stderr)
                status = BAD_INPUT
    _print(arguments, result.to_dict(), str(result))
    for warning in result.warnings if arguments.json else ():
        print(f"warning: {warning}", file=sys.stderr)
    return status


def _sample(arguments: argparse.Namespace) -> int:
    if arguments.distributed:
        process.join_other_processes()
    process.use_compilation_cache()
    _check_outputs(arguments)
    run: Callable[..., Any]
    if arguments.command == "gap":
        run = partial(gap, _problem(arguments).at(arguments.s))
    elif arguments.command == "scan":
        run = partial(scan, _problem(arguments), arguments.s, exchange=arguments.exchange)
    else:
        reading = {"format": arguments.format, "maximise": arguments.maximise}
        run = partial(study, arguments.files, arguments.s, min_gap=arguments.min_gap, **reading)
    max_time = arguments.max_time
    if max_time is not None:
        max_time = max(positive(max_time, "max-time") - process.seconds_running(), 1e-3)
    shared = {
        name: getattr(arguments, name)
        for name in ("beta", "rtol", "seed", "chains", "operators", "sector", "checkpoint")
    }
    return _deliver(arguments, run(**shared, max_time=max_time, progress=not arguments.quiet))


def _exact(arguments: argparse.Namespace) -> int:
    result = exact(_problem(arguments).at(arguments.s), arguments.sector)
    sector = f"  ({result.sector} sector)" if result.sector else ""
    _print(
        arguments,
        result.to_dict(),
        as_text([("gap", f"{result.gap:.10g}{sector}"), ("energy", f"{result.energy:.10g}")]),
    )
    for warning in result.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return RELIABLE if result.reliable else NOT_RELIABLE


def _generate(arguments: argparse.Namespace) -> int:
    paths = write_ensemble(arguments.ensemble, arguments.spins, arguments.count, arguments.seed, Path(arguments.out))
    _print(arguments, {"files": list(map(str, paths))}, "\n".join(map(str, paths)))
    return RELIABLE


def _show(arguments: argparse.Namespace) -> int:
    result = load(arguments.file)
    if arguments.csv and not isinstance(result, StudyResult):
        raise InputError(f"--csv is for the result of a study, which {arguments.file} is not")
    _check_outputs(arguments)
    return _deliver(arguments, result)


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # not every locale has β and ±
    try:
        arguments = parser().parse_args(argv)
        return {"exact": _exact, "generate": _generate, "show": _show}.get(arguments.command, _sample)(arguments)
    except InputError as error:
        print(f"jaxgap: {error}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("jaxgap: interrupted; with --checkpoint, the same command resumes", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the exit would flush it again
        return 141
