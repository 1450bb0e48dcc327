"""Writes random instances as files that `read` gives back unchanged."""

from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path

from jaxgap.errors import InputError
from jaxgap.files import write_atomically
from jaxgap.model.checks import integer
from jaxgap.model.ensembles import ensemble_name, generate
from jaxgap.model.problem import Problem

MAX_COUNT = 1_000_000


def _clauses(problem: Problem) -> Iterator[tuple[str, bool]]:
    """Each term's literals, and whether it costs its weight when none is true."""
    for spins, negated, penalised, _ in zip(*problem.terms, strict=True):
        literals = [-(spin + 1) if minus else spin + 1 for spin, minus in zip(spins, negated, strict=True)]
        yield " ".join(map(str, literals)), bool(penalised & 1)


def _dimacs(kind: str, problem: Problem, title: str, clauses: list[str]) -> list[str]:
    return [f"c {title}", f"p {kind} {problem.spins} {len(clauses)}", *(f"{clause} 0" for clause in clauses)]


def _one_in_three(problem: Problem, title: str) -> list[str]:
    return _dimacs("1in3", problem, title, [literals for literals, _ in _clauses(problem)])


def _cnf(problem: Problem, title: str) -> list[str]:
    return _dimacs("cnf", problem, title, [literals for literals, _ in _clauses(problem)])


def _xor(problem: Problem, title: str) -> list[str]:
    clauses = [f"x{literals}" if is_odd else f"x-{literals}" for literals, is_odd in _clauses(problem)]
    return _dimacs("cnf", problem, title, clauses)


def _gset(problem: Problem, title: str) -> list[str]:
    edges = [f"{ends} 1" for ends, _ in _clauses(problem)]
    return [f"# {title}", f"{problem.spins} {len(edges)}", *edges]


def _coo(problem: Problem, title: str) -> list[str]:
    rows = [
        f"{i} {j} {float(weight / 2 if penalised & 1 else -weight / 2)!r}"
        for (i, j), _, penalised, weight in zip(*problem.terms, strict=True)
    ]
    return ["# vartype=SPIN", f"# {title}", *rows]


LAYOUTS: dict[str, tuple[str, Callable[[Problem, str], list[str]]]] = {
    "locked-1in3": ("1in3", _one_in_three),
    "exact-cover": ("1in3", _one_in_three),
    "3sat": ("cnf", _cnf),
    "3xorsat": ("cnf", _xor),
    "maxcut": ("txt", _gset),
    "sk": ("coo", _coo),
}


def write_ensemble(
    ensemble: str,
    spins: int,
    count: int,
    seed: int,
    folder: str | PathLike[str],
    *,
    clauses_per_spin: float | None = None,
    unique: bool | None = None,
) -> list[Path]:
    """Write the first `count` instances that `generate` gives for this seed, and return their paths.

    A file that already holds the same instance is left as it is. One that differs is an error.
    """
    name = ensemble_name(ensemble)
    if integer(count, "the number of instances", least=1) > MAX_COUNT:
        raise InputError(f"{count:,} instances are more than the limit of {MAX_COUNT:,}")
    suffix, lay_out = LAYOUTS[name]
    paths = []
    variant = "" if clauses_per_spin is None else f"-r{clauses_per_spin:g}"
    variant += "-any" * (unique is False)
    for index in range(count):
        problem = generate(name, spins, seed, index, clauses_per_spin=clauses_per_spin, unique=unique)
        lines = lay_out(problem, f"{name}, {spins} spins, seed {seed}, instance {index}")
        paths.append(Path(folder) / f"{name}-n{spins}{variant}-seed{seed}-{index:04d}.{suffix}")
        _write_new(paths[-1], "\n".join([*lines, ""]).encode())
    return paths


def _write_new(path: Path, content: bytes) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.exists():
            if path.read_bytes() != content:
                raise InputError(f"{path} exists and holds something else: remove it, or choose another folder")
            return
        write_atomically(path, content)
    except FileExistsError:
        raise InputError(f"cannot write to {path.parent}: it is not a folder") from None
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
