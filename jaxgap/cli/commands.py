"""What each command does, and its exit status."""

import argparse
import io
import os
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from jaxgap.cli import doctor, process
from jaxgap.cli.arguments import parser
from jaxgap.cli.cache import use_compilation_cache
from jaxgap.cli.outputs import BAD_INPUT, INTERRUPTED, NOT_RELIABLE, RELIABLE, check_outputs, deliver, print_result
from jaxgap.cli.problems import Problems, study_files
from jaxgap.cli.set_up import OutOfTime, supervised
from jaxgap.diagonalise.lanczos import exact
from jaxgap.errors import InputError
from jaxgap.formats import write_ensemble
from jaxgap.model.facts import fact_rows, facts
from jaxgap.model.origin import summary_rows
from jaxgap.options import positive
from jaxgap.results.loading import is_checkpoint, load
from jaxgap.results.report import as_text, level_rows, write_csv
from jaxgap.results.unfinished import Unfinished
from jaxgap.runtime.supervision import Supervision
from jaxgap.workflows.exact_scan import exact_scan
from jaxgap.workflows.gap import gap
from jaxgap.workflows.merge import merge
from jaxgap.workflows.scan import scan
from jaxgap.workflows.study import study


def _workflow(arguments: argparse.Namespace, problems: Problems) -> Callable[..., Any]:
    if arguments.command == "study":
        is_search = arguments.min_gap or bool(arguments.vary and problems.s is None)
        own = {"min_gap": is_search, "part": arguments.part, "instance_time": arguments.instance_time}
        return partial(study, study_files(arguments), problems.s, reader=problems, **own)
    problem = problems(arguments.file)
    if arguments.command == "gap":
        return partial(gap, problem.at(arguments.s), known=arguments.known, dispersion=arguments.dispersion)
    return partial(scan, problem, problems.s, exchange=arguments.exchange, known=arguments.known)


def _sample(arguments: argparse.Namespace, supervision: Supervision) -> int:
    if arguments.distributed:
        process.join_other_processes()
        supervision.may_abandon = False  # the processes must keep in step
    use_compilation_cache()
    check_outputs(arguments)
    shared = {
        name: getattr(arguments, name)
        for name in ("beta", "rtol", "seed", "chains", "operators", "sector", "level", "checkpoint")
    }
    if arguments.max_time is not None:
        supervision.deadline = time.monotonic() - process.seconds_running() + positive(arguments.max_time, "max-time")
    problems = Problems(arguments)
    try:
        with supervised(supervision, arguments.quiet):
            result = _workflow(arguments, problems)(**shared, max_time=arguments.max_time, progress=not arguments.quiet)
    except OutOfTime:
        return deliver(arguments, Unfinished.before_sampling(arguments.command, problems.read), writes_files=False)
    if not supervision.interrupted:
        return deliver(arguments, result)
    result.warnings.append("Ctrl-C ended the run, as --max-time would have: this is the estimate so far.")
    deliver(arguments, result)
    raise KeyboardInterrupt


def _exact(arguments: argparse.Namespace) -> int:
    check_outputs(arguments)
    problem, options = (problems := Problems(arguments))(arguments.file), {"level": arguments.level}
    if arguments.min_gap or arguments.vary or isinstance(arguments.s, list):
        return deliver(arguments, exact_scan(problem, problems.s, arguments.sector, **options))
    if arguments.s is None and not problem.whole:
        raise InputError("this problem needs a point of its schedule: give --s, from 0 to 1, or --min-gap")
    if arguments.out or arguments.plot:
        raise InputError("--out and --plot are for a range: give --s START:STOP:COUNT, --vary or --min-gap")
    result = exact(problem.at(arguments.s), arguments.sector, **options)
    rows: list[tuple[str, ...]] = [("gap", f"{result.gap:.10g}" + f"  ({result.sector} sector)" * bool(result.sector))]
    rows += [*level_rows(result.sector, result.sz, result.momentum, result.charge), ("energy", f"{result.energy:.10g}")]
    if result.matrix_element is not None:
        rows.append((f"|⟨{arguments.level}|dH/ds|0⟩|", f"{result.matrix_element:.8g}"))
    text = "\n\n".join(map(as_text, [summary_rows(result.problem), rows]))
    print_result(arguments, result.to_dict(), text, result.warnings)
    if arguments.csv:
        names = ("gap", "energy", "sector", "reliable", "matrix_element")
        write_csv(arguments.csv, [{"s": arguments.s} | {name: getattr(result, name) for name in names}])
    return RELIABLE if result.reliable else NOT_RELIABLE


def _info(arguments: argparse.Namespace) -> int:
    found = facts(Problems(arguments)(arguments.file))
    text = "\n".join([as_text(fact_rows(found)), *(f"- {warning}" for warning in found["warnings"])])
    print_result(arguments, found, text, found["warnings"] if arguments.json else ())
    return RELIABLE


def _generate(arguments: argparse.Namespace) -> int:
    options = {"clauses_per_spin": arguments.clauses_per_spin, "unique": arguments.unique}
    rest = arguments.count, arguments.seed, Path(arguments.out)
    sizes = dict.fromkeys(arguments.spins)
    paths = [path for size in sizes for path in write_ensemble(arguments.ensemble, size, *rest, **options)]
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


def _merge(arguments: argparse.Namespace) -> int:
    check_outputs(arguments)
    return deliver(arguments, merge(arguments.files))


def _doctor(arguments: argparse.Namespace) -> int:
    use_compilation_cache()
    found = doctor.examine()
    print_result(arguments, found, doctor.described(found))
    return RELIABLE if found["healthy"] else NOT_RELIABLE


COMMANDS = {"doctor": _doctor, "exact": _exact, "info": _info, "generate": _generate, "show": _show, "merge": _merge}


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
