"""Results as plain data: for JSON, for files, and for people."""

import ast
import html
import math
import os
import platform
from collections.abc import Hashable, Sequence
from dataclasses import fields
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from jaxgap.files import is_first_host
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.terms import Terms
from jaxgap.plots.figure import draw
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


def hamiltonian_tree(hamiltonian: Hamiltonian) -> dict[str, Any]:
    return field_values(hamiltonian) | {
        "terms": {name: np.asarray(part) for name, part in hamiltonian.terms._asdict().items()},
        "fields": np.asarray(hamiltonian.fields),
        "labels": [repr(label) for label in hamiltonian.labels],
    }


def _label(text: str) -> Hashable:
    """Numbers, strings and tuples of them come back as they were, and anything else as its text."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def hamiltonian_from(tree: dict[str, Any]) -> Hamiltonian:
    parts: dict[str, Any] = {
        "terms": Terms(**tree["terms"]),
        "labels": tuple(map(_label, tree["labels"])),
        "notes": tuple(tree["notes"]),
    }
    return Hamiltonian(**tree | parts)


def with_error(value: float, error: float) -> str:
    """To two digits of the error."""
    if not math.isfinite(value):
        return "unknown"
    if not (math.isfinite(error) and error > 0):
        return f"{value:.6g}"
    decimals = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def as_text(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def as_html(rows: Sequence[Sequence[str]]) -> str:
    cells = ("".join(f'<td style="text-align:left">{html.escape(cell)}</td>' for cell in row) for row in rows)
    return "<table>" + "".join(f"<tr>{row}</tr>" for row in cells) + "</table>"


class Report:
    """Printing, display in a notebook, saving and plotting, for each kind of result."""

    reliable: bool
    warnings: list[str]

    def _tables(self) -> list[list[tuple[str, ...]]]:
        raise NotImplementedError

    def _draw(self, figure: Any) -> str:
        """Fill the figure, and give its title."""
        raise NotImplementedError

    def _tree(self) -> dict[str, Any]:
        raise NotImplementedError

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one HDF5 file, which `jaxgap.load` and `jaxgap show` read. With several hosts, the first writes."""
        if is_first_host():
            save_tree(path, "result", self._tree() | {"type": type(self).__name__})

    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """A Matplotlib figure, also written to `path` if one is given."""
        return draw(self._draw, self.reliable, path)

    def _verdict(self) -> str:
        return "reliable" if self.reliable else "NOT RELIABLE"

    def __str__(self) -> str:
        return "\n\n".join(
            [*map(as_text, self._tables()), "\n".join([self._verdict(), *(f"- {w}" for w in self.warnings)])]
        )

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        warnings = "".join(f"<li>{html.escape(warning)}</li>" for warning in self.warnings)
        return "".join(map(as_html, self._tables())) + f"<p><b>{self._verdict()}</b></p><ul>{warnings}</ul>"
