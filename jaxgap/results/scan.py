"""The result of a scan over s."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgap.plots import panels
from jaxgap.results.gap import GapResult
from jaxgap.results.report import Report, field_values, strict, with_error, write_csv
from jaxgap.stats.host import Floats

COLUMNS = (
    "gap",
    "error",
    "dgap_ds",
    "dgap_ds_error",
    "energy",
    "energy_error",
    "beta",
    "reliable",
    "matrix_element",
    "matrix_element_error",
)


@dataclass(frozen=True, eq=False, repr=False)
class ScanResult(Report):
    """Gaps along the schedule, and their minimum."""

    points: list[GapResult]  # by rising s
    s_min: float
    s_min_error: float
    gap_min: float
    gap_min_error: float
    reliable: bool
    doubts: list[str]
    warnings: list[str]
    exchange: list[dict[str, Any]]  # for each tempering run: its replicas' "s", swap "rates", "round_trips"
    upper_limit: float = math.nan  # on a minimum that was not resolved
    matrix_element: float = math.nan  # |⟨1|dH/ds|0⟩| at the minimum
    matrix_element_error: float = math.nan

    @property
    def parameter(self) -> str:
        """The name of `s`."""
        return self.points[0].parameter if self.points else "s"

    @property
    def nearest(self) -> GapResult:
        """The point nearest to the minimum."""
        return self.points[int(np.abs(self.s - np.nan_to_num(self.s_min)).argmin())]

    @property
    def adiabatic_time(self) -> float:
        """|⟨1|dH/ds|0⟩|/Δ² at the minimum, with ħ = 1. A steady sweep of one unit of s must take much longer."""
        return self.matrix_element / self.gap_min**2 if self.gap_min else math.nan

    @property
    def adiabatic_time_error(self) -> float:
        """The two parts may be fully correlated."""
        if not self.gap_min:
            return math.nan
        return self.matrix_element_error / self.gap_min**2 + 2 * self.adiabatic_time * self.gap_min_error / self.gap_min

    @property
    def s(self) -> Floats:
        return np.array([point.s for point in self.points])

    @property
    def gaps(self) -> Floats:
        return np.array([point.gap for point in self.points])

    @property
    def errors(self) -> Floats:
        return np.array([point.error for point in self.points])

    def table(self) -> list[dict[str, Any]]:
        """A row for each s: `pandas.DataFrame(result.table())`."""
        return [
            {p.parameter: p.s} | {name: getattr(p, name) for name in COLUMNS} | {"doubts": " ".join(p.doubts)}
            for p in self.points
        ]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `table`."""
        write_csv(path, self.table())

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        added = {name: getattr(self, name) for name in ("parameter", "adiabatic_time", "adiabatic_time_error")}
        added |= {f"{self.parameter}_min": self.s_min, f"{self.parameter}_min_error": self.s_min_error}
        return strict(
            field_values(self) | added | {"points": [point.to_dict() for point in self.points]} | self._problem()
        )

    def _hamiltonians(self) -> list[Any]:
        return [point.hamiltonian for point in self.points[:1]]

    def _tree(self) -> dict[str, Any]:
        return field_values(self) | {"points": [point._tree() for point in self.points]}

    @classmethod
    def _from_tree(cls, tree: dict[str, Any]) -> "ScanResult":
        tree = tree | {"points": [GapResult._from_tree(point) for point in tree["points"]]}
        return cls(**{name: tree[name] for name in cls.__dataclass_fields__ if name in tree})

    def _draw_main(self, axes: Any) -> None:
        slopes, reliable = np.array([p.dgap_ds for p in self.points]), np.array([p.reliable for p in self.points], bool)
        minimum = (self.s_min, self.gap_min, self.gap_min_error, self.s_min_error)
        panels.gap_curve(axes, self.s, self.gaps, self.errors, slopes, reliable, minimum, self.parameter)

    def _draw(self, figure: Any) -> str:
        barriers = [point.barrier for point in self.points if point.s == self.s_min and len(point.barrier)]
        figure.set_figwidth(figure.get_figwidth() * (1 + 0.7 * len(barriers)))
        curve, *others = figure.subplots(1, 1 + len(barriers), squeeze=False)[0]
        for axes, barrier in zip(others, barriers, strict=True):
            panels.barrier(axes, barrier)
        self._draw_main(curve)
        gap, s = with_error(self.gap_min, self.gap_min_error), with_error(self.s_min, self.s_min_error)
        return f"minimum {gap} at {self.parameter} = {s}"

    def _tables(self) -> list[list[tuple[str, ...]]]:
        points: list[tuple[str, ...]] = [(self.parameter, "gap", f"dΔ/d{self.parameter}", "β", "")]
        for point in self.points:
            gap, slope = with_error(point.gap, point.error), with_error(point.dgap_ds, point.dgap_ds_error)
            points.append((f"{point.s:.5g}", gap, slope, f"{point.beta:.3g}", "" if point.reliable else "not reliable"))
        summary: list[tuple[str, ...]] = [
            ("minimum gap", with_error(self.gap_min, self.gap_min_error)),
            (f"at {self.parameter}", with_error(self.s_min, self.s_min_error)),
        ]
        summary += [("upper limit", f"{self.upper_limit:.2g}")] * math.isfinite(self.upper_limit)
        if math.isfinite(self.matrix_element):
            summary.append(("matrix element", with_error(self.matrix_element, self.matrix_element_error)))
            summary.append(("adiabatic time", with_error(self.adiabatic_time, self.adiabatic_time_error)))
        for run in self.exchange:
            rates = f"swap rates {run['rates'].min():.0%} to {run['rates'].max():.0%}"
            summary.append(("tempering", f"{len(run['s'])} replicas; {rates}; {run['round_trips']:,} round trips"))
        return [points, summary] if self.points else [summary]
