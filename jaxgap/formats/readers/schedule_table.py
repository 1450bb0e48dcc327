"""Tables of a schedule, with columns s, A and B: plain, or as D-Wave publishes them."""

import re
from dataclasses import replace
from os import PathLike, fspath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxgap.errors import InputError
from jaxgap.formats.containers.opening import open_source
from jaxgap.formats.text.entries import cell_value
from jaxgap.formats.text.source import Line, LineError, Source, blame, is_number, naming
from jaxgap.formats.text.table import Row, has_hidden_corner, is_comment_among_rows, split_row, split_rows
from jaxgap.model.problem import Problem
from jaxgap.model.schedule import as_curve

COLUMN = re.compile(r"([sab])\s*(?:\(s\))?\s*(?:/\s*h\b)?[\s_/]*(?:[(\[]?\s*([a-z ]+?)\s*[)\]]?)?", re.IGNORECASE)
SPACED_UNIT = re.compile(r"\s+(?=[(\[])")
ANNEALER = "H = −(A/2) Σ σˣ + (B/2) H_p"


class ScheduleTable(NamedTuple):
    name: str
    rows: NDArray[np.float64]  # [row, s or A or B]
    is_annealers: bool
    notes: list[str]

    def applied(self, problem: Problem) -> Problem:
        """A whole problem's fields are in units of σˣ, and any other's already hold the factor ½."""
        s, driver, cost = self.rows.T
        if self.is_annealers:
            driver, cost = driver / 2 if problem.whole else driver, cost / 2
        problem = problem.with_schedule(driver=np.column_stack([s, driver]), problem=np.column_stack([s, cost]))
        words = f"{ANNEALER if self.is_annealers else 'H = A·H_d + B·H_p'}, from {self.name}"
        origin = problem.origin._replace(schedule=words, units="GHz" if self.is_annealers else None)
        return replace(problem, origin=origin, notes=(*problem.notes, *(f"{self.name}: {note}" for note in self.notes)))


def _named_columns(row: Row) -> dict[str, tuple[int, str]] | None:
    """The place and the unit of s, A and B, if the row names them."""
    cells = row.cells if len(row.cells) != len(row.line.words) else SPACED_UNIT.sub("", row.line.text).split()
    for spelling in (cells, row.cells):
        matches = [(k, m) for k, cell in enumerate(spelling) if (m := COLUMN.fullmatch(cell)) and _has_plain_unit(m)]
        found = {match[1].lower(): (k, (match[2] or "").lower()) for k, match in matches}
        if len(found) == len(matches) == 3:
            return found
    return None


def _has_plain_unit(match: re.Match[str]) -> bool:
    """So that a word such as `step` is not s in the unit `tep`."""
    return not match[2] or match.start(2) > 1


def _header(source: Source) -> tuple[int, dict[str, tuple[int, str]]] | None:
    """Its line's number, and its columns. NumPy writes it as a comment."""
    for number in range(1, 30):
        if (line := source.uncommented(number)) and (columns := _named_columns(split_row(line))):
            return number, columns
    return None


def _schedules(sheets: dict[str, Source]) -> list[str]:
    names = [name for name, sheet in sheets.items() if _header(sheet)]
    return [name for name in names if "standard" in name.lower()] or names


def read_schedule(path: str | PathLike[str]) -> ScheduleTable:
    with naming(fspath(path)):
        source = open_source(fspath(path), _schedules)
        top, columns = _header(source) or (0, {name: (k, "") for k, name in enumerate("sab")})
        rows = split_rows(
            [line for line in source.filled_lines if line.number > top and not is_comment_among_rows(line)]
        )
        if not top and rows and (len(rows[0].cells) != 3 or not is_number(rows[0].cells[0].replace(",", "."))):
            raise LineError(rows[0].line.number, "a schedule has columns named s, A and B, or just those three")
        if len(rows) < 2:
            raise InputError("a schedule needs rows for s = 0 and s = 1 at least")
        units = {columns[name][1] for name in "ab"}
        if len(units) > 1 or not units <= {"", "ghz"}:
            raise LineError(top, "A and B must both be in GHz, as D-Wave gives them, or both have no unit")
        shift = has_hidden_corner(source, Line(top, ""), rows[0].line)
        table = _numbers(rows, [columns[name][0] + shift for name in "sab"])
        for column, name in ((1, "driver"), (2, "problem")):
            as_curve(table[:, [0, column]], name)
        return ScheduleTable(fspath(path), table, units == {"ghz"}, source.notes)


def _numbers(rows: list[Row], places: list[int]) -> NDArray[np.float64]:
    by_s: dict[float, list[float]] = {}
    for line, cells in rows:
        if not any(cells[place] for place in places if place < len(cells)):
            continue
        with blame(line):
            if len(cells) <= max(places):
                raise InputError(f"the row has {len(cells)} values, where s, A and B need {max(places) + 1}")
            values = [cell_value(cells[place], name) for place, name in zip(places, "sAB", strict=True)]
            if min(values) < 0 or values[0] > 1:
                raise InputError("s runs from 0 to 1, and A and B cannot be negative")
            if by_s.setdefault(values[0], values) != values:
                raise InputError(f"s = {values[0]:g} occurs earlier too, with other values")
    return np.reshape(sorted(by_s.values()), (-1, 3))
