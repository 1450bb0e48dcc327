"""The command line's grammar and help."""

import argparse
import re
from fractions import Fraction
from typing import Any, NoReturn

import numpy as np

from jaxgap.errors import InputError
from jaxgap.formats import FORMATS, MODELS
from jaxgap.formats.reading import canonical
from jaxgap.model.ensembles import ENSEMBLES
from jaxgap.options import OPERATORS, SECTORS
from jaxgap.results.report import versions
from jaxgap.workflows.points import MAX_POINTS

STATUSES = "exit status: 0 for a reliable result, 2 for bad input, 3 for a doubtful result"
EXAMPLES = {
    "doctor": "--json",
    "gap": "example:locked16 --s 0.5 --rtol 0.01 --plot gap.png",
    "exact": "example:locked16 --min-gap",
    "info": "square:16,periodic --model xxz",
    "scan": "example:locked16 --s 0.3:0.5:5 --out scan.h5",
    "study": "instances --min-gap --checkpoint study.ckpt --csv study.csv",
    "generate": "locked-1in3 --spins 16 --count 50 --seed 1 --out instances",
    "merge": "share-*.h5 --csv study.csv",
    "show": "scan.h5 --plot scan.png",
}
FILE_HELP = "a problem file; - for standard input; a lattice such as square:16,periodic; or example:locked16"
SECONDS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
DURATION = re.compile(r"(\d+\.?\d*|\.\d+)\s*(d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?)\s*")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see {self.prog} --help)")


def _range_of_s(text: str) -> list[float]:
    try:
        if ":" not in text:
            return [float(part) for part in text.split(",")]
        start, stop, count = text.split(":")
        if not 1 <= int(count) <= MAX_POINTS or not np.isfinite([float(start), float(stop)]).all():
            raise ValueError
        return np.linspace(float(start), float(stop), int(count)).tolist()
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected START:STOP:COUNT, such as 0.4:0.6:5, with COUNT from 1 to {MAX_POINTS}, not {text!r}"
        ) from None


def _one_or_many_s(text: str) -> float | list[float]:
    values = _range_of_s(text)
    return values if ":" in text or "," in text else values[0]


def _varied(text: str) -> tuple[str, float, float, list[float] | None]:
    """The name, the range, and the values unless it is to be searched."""
    name, _, numbers = text.partition("=")
    is_range = numbers.count(":") == 1
    try:
        values = _range_of_s(f"{numbers}:2" if is_range else numbers)
    except argparse.ArgumentTypeError:
        values = []
    if not np.isfinite(values).all() or len(set(values)) < 2:
        form = "NAME=START:STOP:COUNT, such as field=2.9:3.2:5, or NAME=START:STOP to search"
        raise argparse.ArgumentTypeError(f"expected {form}, with two values or more, not {text!r}")
    values = np.round(values, 12).tolist()
    return name.strip().lstrip("-").lower(), min(values), max(values), None if is_range else values


def _part(text: str) -> tuple[int, int]:
    if not (match := re.fullmatch(r"(\d{1,9})/(\d{1,9})", text.strip())):
        raise argparse.ArgumentTypeError(f"expected K/N, such as 2/8 for the second of eight shares, not {text!r}")
    return int(match[1]), int(match[2])


def _sizes(text: str) -> list[int]:
    try:
        return [int(size) for size in text.strip(",").split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected whole numbers, such as 16,24,32, not {text!r}") from None


def _seconds(text: str) -> float:
    """From 90, 1h30m or 1:30:00."""
    if clock := re.fullmatch(r"(\d{1,9}):(\d\d):(\d\d)", text):
        return sum(int(part) * size for part, size in zip(clock.groups(), (3600, 60, 1), strict=True))
    if text and not DURATION.sub("", text.lower()):
        return sum(float(amount) * SECONDS[unit[0]] for amount, unit in DURATION.findall(text.lower()))
    try:
        return float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected seconds, or a time such as 20m, 1h30m or 1:30:00, not {text!r}"
        ) from None


def _spin(text: str) -> float:
    try:
        return float(Fraction(text.replace("½", "1/2")))
    except (ValueError, ZeroDivisionError, OverflowError):
        raise argparse.ArgumentTypeError(f"expected a multiple of 1/2, such as 1.5 or 3/2, not {text!r}") from None


def _add_reading_options(parser: Any) -> None:
    """One for each field of `Reader`."""
    add = parser.add_argument_group("the problem").add_argument
    add(
        "--format",
        type=canonical,
        choices=FORMATS,
        metavar="NAME",
        help=f"where the content leaves it open: {', '.join(FORMATS)}",
    )
    add(
        "--model",
        type=canonical,
        choices=MODELS,
        metavar="NAME",
        help=f"what edges, a matrix or a lattice stand for: {', '.join(MODELS)}",
    )
    add("--spin", type=_spin, metavar="S", help="of the model xxz: a multiple of 1/2 up to 4 (default 1/2)")
    add("--anisotropy", type=float, metavar="DELTA", help="of the model xxz (default 1)")
    add("--single-ion", type=float, metavar="D", help="in the model xxz, adds D sum Sz^2")
    add("--z-field", type=float, metavar="H", help="in the model xxz, adds -H sum Sz")
    add("--interaction", type=float, metavar="U", help="of the model bose-hubbard, whose edges are the hoppings t")
    add("--mu", type=float, metavar="MU", help="its chemical potential")
    add("--max-occupation", type=int, metavar="N", help="its cut-off (default: three above the filling)")
    add("--rabi", type=float, metavar="OMEGA", help="of the model rydberg, whose rows are positions")
    add("--detuning", type=float, metavar="DELTA", help="its detuning")
    add("--c6", type=float, metavar="C", help="its interaction, C n n / r^6")
    add("--penalty", type=float, metavar="P", help="in the model mis, for an edge inside the set (default 2)")
    add("--maximise", "--maximize", action="store_true", help="seek the highest cost, not the lowest")
    add("--field", type=float, metavar="H", help="H_d = -H sum X (default 0.5; on a lattice, 1)")
    add("--driver", metavar="FILE", help="H_d as a Pauli sum, which may flip pairs")
    add("--schedule", metavar="TABLE.csv", help="columns s, A, B for H = A H_d + B H_p; or D-Wave's table, in GHz")
    add("--drop-idle", action="store_true", help="leave out the spins that are in no term")


def _add_problem_options(parser: Any) -> None:
    _add_reading_options(parser)
    parser.add_argument(
        "--sector",
        choices=SECTORS,
        default="any",
        help="even: the gap within the ground state's sector under a flip of all spins",
    )
    parser.add_argument("--level", type=int, default=1, metavar="K", help="E_K - E_0, for K up to 8 (default 1)")


def _add_output_options(parser: Any, plot: bool = True) -> None:
    if plot:
        parser.add_argument("--plot", metavar="FIGURE.png", help="draw the result")
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def _add_run_options(parser: Any) -> None:
    _add_problem_options(parser)
    sampling = parser.add_argument_group("sampling")
    sampling.add_argument(
        "--rtol", type=float, default=0.02, metavar="R", help="the relative error to reach (default 0.02)"
    )
    sampling.add_argument(
        "--max-time", type=_seconds, metavar="TIME", help="stop then, with what there is: seconds, or as in 20m or 1h"
    )
    sampling.add_argument(
        "--beta", type=float, metavar="B", help="inverse temperature (default: raised until beta * gap is about 10)"
    )
    sampling.add_argument("--seed", type=int, default=0, metavar="N", help="of the random numbers (default 0)")
    sampling.add_argument("--chains", type=int, metavar="N", help="independent chains (default: to suit the devices)")
    sampling.add_argument(
        "--operators",
        choices=OPERATORS,
        default="auto",
        help="auto is the best; bond, partial and random are the paper's; pairs adds all ZZ",
    )
    sampling.add_argument("--distributed", action="store_true", help="join the other processes of a Slurm or MPI job")
    parser.add_argument("--checkpoint", metavar="PATH", help="save here as the run goes; the same command resumes")
    parser.add_argument("--out", metavar="RESULT.h5", help="save the result, for jaxgap show")
    _add_output_options(parser)
    parser.add_argument("--quiet", action="store_true", help="report no progress")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="jaxgap", description="Excitation gaps of spin Hamiltonians by quantum Monte Carlo.", epilog=STATUSES
    )
    top.add_argument("--version", action="version", version=f"jaxgap {versions()['jaxgap']}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> Any:
        return commands.add_parser(
            name,
            help=purpose,
            description=purpose[0].upper() + purpose[1:] + ".",
            epilog=f"example:\n  jaxgap {name} {EXAMPLES[name]}\n\n{STATUSES}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )

    gap, exact = command("gap", "the gap at one s"), command("exact", "the exact gap, for up to 24 spins")
    info = command("info", "what a file is read as, with its scales and symmetries")
    for one in (gap, exact, info):
        one.add_argument("file", metavar="FILE", help=FILE_HELP)
    gap.add_argument("--s", type=float, help="H = s H_p + (1 - s) H_d; a whole Hamiltonian takes none")
    where = exact.add_mutually_exclusive_group()
    where.add_argument("--s", type=_one_or_many_s, help="one value, a list, or START:STOP:COUNT")
    where.add_argument("--min-gap", action="store_true", help="the minimum of the gap over s")
    _add_reading_options(info)
    _add_output_options(info, plot=False)
    _add_run_options(gap)
    _add_problem_options(exact)
    exact.add_argument("--out", metavar="RESULT.h5", help="save the result of a range, for jaxgap show")
    _add_output_options(exact)
    gap.add_argument("--dispersion", action="store_true", help="also the lowest level at each momentum")

    scan = command("scan", "the gap at many s, or its minimum")
    scan.add_argument("file", metavar="FILE", help=FILE_HELP)
    scan.add_argument(
        "--s",
        type=_range_of_s,
        metavar="START:STOP:COUNT",
        help="or a list, such as 0.4,0.45; without it, find the minimum",
    )
    scan.add_argument(
        "--exchange",
        action=argparse.BooleanOptionalAction,
        help="parallel tempering in s (default: where plain chains disagree)",
    )
    for one in (gap, scan):
        one.add_argument(
            "--known",
            metavar="STATES",
            help="rows of bits, or a SAT solver's output: states that the search must consider",
        )
    _add_run_options(scan)

    study = command("study", "gaps of many instances, and their median by size")
    study.add_argument("files", nargs="+", metavar="FILE", help="problem files, or folders of them")
    where = study.add_mutually_exclusive_group()
    where.add_argument("--s", type=float, help="the gap at this s")
    where.add_argument("--min-gap", action="store_true", help="the minimum of the gap over s")
    study.add_argument("--part", type=_part, metavar="K/N", help="only the Kth of N shares, for jaxgap merge")
    study.add_argument("--instance-time", type=_seconds, metavar="TIME", help="the most that one instance may take")
    _add_run_options(study)
    for varied in (exact, scan, study):
        purpose = "a model's option, such as field or single-ion, in place of s; with no COUNT, find the minimum"
        varied.add_argument("--vary", type=_varied, metavar="NAME=START:STOP:COUNT", help=purpose)

    merge = command("merge", "join the saved shares of a study")
    merge.add_argument("files", nargs="+", metavar="RESULT.h5", help="as study --out wrote them")
    merge.add_argument("--out", metavar="RESULT.h5", help="save the whole")
    _add_output_options(merge)

    generate = command("generate", "write random instances")
    generate.add_argument("ensemble", metavar="ENSEMBLE", help=", ".join(ENSEMBLES))
    generate.add_argument(
        "--spins", type=_sizes, required=True, metavar="N", help="in each instance; or a list, such as 16,24,32"
    )
    generate.add_argument("--count", type=int, default=1, metavar="K", help="how many instances (default 1)")
    generate.add_argument("--seed", type=int, default=0, metavar="N", help="of the random numbers (default 0)")
    generate.add_argument("--clauses-per-spin", type=float, metavar="RATIO", help="of 3sat (default 4.5)")
    generate.add_argument(
        "--unique", action=argparse.BooleanOptionalAction, help="whether 3sat has exactly one solution (default: yes)"
    )
    generate.add_argument("--out", required=True, metavar="FOLDER", help="where to write them; no file is overwritten")
    _add_output_options(generate, plot=False)

    show = command("show", "print a saved result, or the estimates in a checkpoint")
    show.add_argument("file", metavar="RESULT.h5", help="as --out or --checkpoint wrote it")
    _add_output_options(show)
    doctor = command("doctor", "this machine's devices and versions, a check against an exact gap, and its speed")
    _add_output_options(doctor, plot=False)
    for tabular in (exact, scan, study, merge, show):
        tabular.add_argument("--csv", metavar="TABLE.csv", help="write a table, with a row for each s or instance")
    return top
