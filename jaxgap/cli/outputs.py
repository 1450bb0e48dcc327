"""Where a command's result goes, and the checks that come before any work."""

import argparse
import json
import os
import sys
from collections.abc import Sequence
from typing import Any

from jaxgap.errors import InputError
from jaxgap.files import check_writable, is_first_host
from jaxgap.formats.containers.opening import split_sheet
from jaxgap.formats.recognition import may_be_problem
from jaxgap.plots.figure import image_format
from jaxgap.results.report import strict

RELIABLE, BAD_INPUT, NOT_RELIABLE, INTERRUPTED = 0, 2, 3, 130
WRITERS = {"out": "save", "csv": "to_csv", "plot": "plot"}


def check_outputs(arguments: argparse.Namespace) -> None:
    """`--csv *.cnf`, with the table's name forgotten, must not cost the first of those files."""
    inputs = [
        *(getattr(arguments, "files", None) or [arguments.file]),
        *(getattr(arguments, name, None) for name in ("schedule", "driver", "known")),
    ]
    taken = {os.path.realpath(split_sheet(path)[0]): "an input" for path in inputs if path}
    for name in ("checkpoint", *WRITERS):
        if (path := getattr(arguments, name, None)) is None:
            continue
        if (real := os.path.realpath(path)) in taken:
            raise InputError(f"--{name} {path} would overwrite {taken[real]}")
        if name in WRITERS and may_be_problem(path):
            raise InputError(f"--{name} {path} would overwrite what looks like a problem file: choose another name")
        taken[real] = f"the file of --{name}"
        if is_first_host():
            check_writable(path)
    if getattr(arguments, "plot", None):
        image_format(arguments.plot)


def print_result(arguments: argparse.Namespace, data: dict[str, Any], text: str, warnings: Sequence[str] = ()) -> None:
    print(json.dumps(strict(data), allow_nan=False, sort_keys=True) if arguments.json else text, flush=True)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def deliver(arguments: argparse.Namespace, result: Any, writes_files: bool = True) -> int:
    """Try every output, so that one that fails does not lose the run."""
    status = RELIABLE if result.reliable else NOT_RELIABLE
    if not is_first_host():
        return status
    for name, method in WRITERS.items() if writes_files else ():
        if path := getattr(arguments, name, None):
            try:
                getattr(result, method)(path)
            except InputError as error:
                print(f"jaxgap: {error}", file=sys.stderr)
                status = BAD_INPUT
    print_result(arguments, result.to_dict(), str(result), result.warnings if arguments.json else ())
    return status
