"""Results as plain data: for JSON, for files, and for people."""

import csv
import html
import io
import math
import os
import platform
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import fields
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any, Self

import numpy as np

from jaxgap.errors import InputError
from jaxgap.files import is_first_host, write_atomically
from jaxgap.model.origin import counted, summary, summary_rows
from jaxgap.plots.figure import draw, written
from jaxgap.results.storage import save_tree


@cache
def versions() -> dict[str, str]:
    found = {"python": platform.python_version()}
    for package in ("jaxgap", "jax", "jaxlib", "numpy", "scipy", "optax"):
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            found[package] = "unknown"
    return found


def strict(value: Any) -> Any:
    """`value` in JSON's types, with None for a number that is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def field_values(record: Any) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record)}


def with_error(value: float, error: float) -> str:
    """To two digits of the error. Very small and very large numbers share a power of ten."""
    if not math.isfinite(value):
        return "unknown"
    if not (math.isfinite(error) and error > 0):
        return f"{value:.6g}"
    if not 1e-4 <= (size := max(abs(value), error)) < 1e9:
        power = math.floor(math.log10(size))
        return f"({_to_two_digits(value / 10.0**power, error / 10.0**power)})e{power:+03d}"
    return _to_two_digits(value, error)


def _to_two_digits(value: float, error: float) -> str:
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def as_text(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def as_html(rows: Sequence[Sequence[str]]) -> str:
    cells = ("".join(f'<td style="text-align:left">{html.escape(cell)}</td>' for cell in row) for row in rows)
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"


def write_csv(path: str | os.PathLike[str], rows: list[dict[str, Any]]) -> None:
    """With a byte-order mark, by which spreadsheets know UTF-8."""
    text = io.StringIO()
    writer = csv.DictWriter(text, rows[0] if rows else ())
    writer.writeheader()
    writer.writerows(strict(rows))
    if is_first_host():
        write_atomically(path, text.getvalue().encode("utf-8-sig", "backslashreplace"))


def level_rows(sector: str | None, sz: int | None, momentum: Any, charge: float | None) -> list[tuple[str, ...]]:
    """The quantum numbers of a result's level, for people."""
    if sz is None and charge is None:
        return []
    text = "Sᶻ = 0, ±1" if sector == "triplet" else f"Sᶻ = ±{sz}" if sz else "Sᶻ = 0"
    if charge is not None and sector in ("neutral", "particle", "hole", "raised", "lowered"):
        change = {"particle": "more", "hole": "fewer"}.get(sector, "as many")
        text = f"{change} particles" if sz is None else f"Sᶻ = {charge + sz:g}"
        text += f"; the ground state has {charge:g}"
    return [("level", f"{text}; momentum {in_pi(momentum)}" if momentum else text)]


def in_pi(momentum: Sequence[float]) -> str:
    return "(" + ", ".join({0.0: "0", 1.0: "π"}.get(k / np.pi, f"{k / np.pi:.4g}π") for k in momentum) + ")"


def rows_of_kind(problems: list[dict[str, Any]]) -> list[tuple[str, ...]]:
    if len(problems) == 1:
        return summary_rows(problems[0])
    spans = []
    for name in ("spins", "terms"):
        least, most = (pick(problem[name] for problem in problems) for pick in (min, max))
        spans.append(f"{least:,} to " * (least < most) + f"{most:,} {name}")
    rows = summary_rows(problems[0] | {"file": counted(len(problems), "file")})
    return [(name, ", ".join(spans) if name == "size" else text) for name, text in rows]


class Report:
    """Printing, display in a notebook, saving and plotting, for each kind of result."""

    reliable: bool
    warnings: list[str]

    def _tables(self) -> list[list[tuple[str, ...]]]:
        raise NotImplementedError

    def _hamiltonians(self) -> list[Any]:
        """One for each problem that the result is about."""
        raise NotImplementedError

    def _problem(self) -> dict[str, Any]:
        """What was read, as an entry for `to_dict`."""
        models = self._hamiltonians()
        return {"problem": summary(models[0])} if models and models[0].origin.model else {}

    def _all_tables(self) -> list[list[tuple[str, ...]]]:
        """What was read, with a table for each kind of problem, and then what was found."""
        kinds = defaultdict(list)
        for model in self._hamiltonians():
            kinds[model.origin._replace(file=None)].append(summary(model))
        return [*map(rows_of_kind, kinds.values()), *self._tables()]

    def _titled(self, figure: Any) -> str:
        title, models = self._draw(figure), self._hamiltonians()
        if len(models) != 1:
            return title
        name = os.path.basename(models[0].origin.file or "").replace("$", r"\$")
        units = f" ({models[0].origin.units})" if models[0].origin.units else ""
        return f"{name}\n{title}{units}".lstrip()

    def _draw(self, figure: Any) -> str:
        """Fill the figure, and give its title."""
        raise NotImplementedError

    def _draw_main(self, axes: Any) -> None:
        raise NotImplementedError

    def _tree(self) -> dict[str, Any]:
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one HDF5 file, which `jaxgap.load` and `jaxgap show` read. With several hosts, the first writes."""
        if is_first_host():
            save_tree(path, "result", self._tree() | {"type": type(self).__name__})

    def plot(self, path: str | os.PathLike[str] | None = None, *, ax: Any = None) -> Any:
        """A Matplotlib figure, also written to `path` if one is given. Given axes `ax`, the main panel goes there."""
        if ax is None:
            return draw(self._titled, self.reliable, path)
        self._draw_main(ax)
        return written(ax.figure, path)

    def refine(self, rtol: float, *, max_time: float | None = None, progress: bool = True) -> Self:
        """A new result that goes on from this one's samples, to a smaller `rtol` or with more time."""
        if (again := vars(self).get("_again")) is None:
            raise InputError("a saved or exact result has no chains to go on with: repeat the run, with its checkpoint")
        return again(rtol=rtol, max_time=max_time, progress=progress)

    def _refinable(self, again: Callable[..., Any]) -> Self:
        vars(self)["_again"] = again
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_again"}

    def _verdict(self) -> str:
        return "reliable" if self.reliable else "NOT RELIABLE"

    def __str__(self) -> str:
        return "\n\n".join(
            [*map(as_text, self._all_tables()), "\n".join([self._verdict(), *(f"- {w}" for w in self.warnings)])]
        )

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        warnings = "".join(f"<li>{html.escape(warning)}</li>" for warning in self.warnings)
        return "".join(map(as_html, self._all_tables())) + f"<p><b>{self._verdict()}</b></p><ul>{warnings}</ul>"
