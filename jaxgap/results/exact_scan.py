"""Exact levels along a path."""

import math
import os
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from jaxgap.diagonalise.lanczos import ExactResult
from jaxgap.model.origin import summary_rows
from jaxgap.plots import panels
from jaxgap.results.report import Report, field_values, strict, write_csv
from jaxgap.stats.host import Floats


@dataclass(frozen=True, repr=False)
class ExactScan(Report):
    """Exact levels by rising s. The minimum is the lowest of the given points, or else the one searched for."""

    s: list[float]
    points: list[ExactResult]
    s_min: float
    gap_min: float
    warnings: list[str]
    problem: dict[str, Any]  # what was read
    is_search: bool = False

    @property
    def reliable(self) -> bool:  # type: ignore[override]
        return all(point.reliable for point in self.points)

    @property
    def parameter(self) -> str:
        """The name of `s`."""
        return self.problem["parameter"]

    @property
    def gaps(self) -> Floats:
        return np.array([point.gap for point in self.points])

    @property
    def matrix_element(self) -> float:
        """|⟨1|dH/ds|0⟩| at the minimum."""
        found = self.points[self.s.index(self.s_min)].matrix_element
        return math.nan if found is None else found

    @property
    def adiabatic_time(self) -> float:
        """As in `ScanResult`."""
        return self.matrix_element / self.gap_min**2 if self.gap_min else math.nan

    def table(self) -> list[dict[str, Any]]:
        """A row for each s."""
        names, points = ("gap", "energy", "sector", "reliable", "matrix_element"), zip(self.s, self.points, strict=True)
        return [{self.parameter: s} | {name: getattr(point, name) for name in names} for s, point in points]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `table`."""
        write_csv(path, self.table())

    def to_dict(self) -> dict[str, Any]:
        """The result in plain types, ready for JSON."""
        names = ("s_min", "gap_min", "matrix_element", "adiabatic_time", "reliable", "warnings", "problem")
        return strict({"points": self.table()} | {name: getattr(self, name) for name in names})

    def _hamiltonians(self) -> list[Any]:
        return []

    def _tree(self) -> dict[str, Any]:
        return field_values(self) | {"points": [asdict(own) | {"warnings": [*own.warnings]} for own in self.points]}

    @classmethod
    def _from_tree(cls, tree: dict[str, Any]) -> "ExactScan":
        tree = tree | {"points": [ExactResult(**own | {"warnings": (*own["warnings"],)}) for own in tree["points"]]}
        return cls(**{name: tree[name] for name in cls.__dataclass_fields__})

    def _draw_main(self, axes: Any) -> None:
        panels.exact_curve(axes, self.s, self.gaps, (self.s_min, self.gap_min), self.parameter)

    def _draw(self, figure: Any) -> str:
        self._draw_main(figure.subplots())
        return f"exact minimum {self.gap_min:.6g} at {self.parameter} = {self.s_min:.6g}"

    def _tables(self) -> list[list[tuple[str, ...]]]:
        rows: list[tuple[str, ...]] = [(self.parameter, "gap", "energy", "")]
        rows += [
            (f"{s:.8g}", f"{p.gap:.10g}", f"{p.energy:.10g}", p.sector or "")
            for s, p in zip(self.s, self.points, strict=True)
        ]
        lowest: list[tuple[str, ...]] = [
            ("minimum gap", f"{self.gap_min:.10g}"),
            (f"at {self.parameter}", f"{self.s_min:.8g}"),
        ]
        if math.isfinite(self.adiabatic_time):
            lowest += [
                ("matrix element", f"{self.matrix_element:.8g}"),
                ("adiabatic time", f"{self.adiabatic_time:.8g}"),
            ]
        return [summary_rows(self.problem), *[rows] * (not self.is_search), lowest]
