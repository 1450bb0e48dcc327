"""The result of a study of many instances."""

import math
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxgap.plots import panels
from jaxgap.results.doubts import Code
from jaxgap.results.gap import JSON_KEYS, GapResult
from jaxgap.results.report import Report, field_values, strict, with_error, write_csv
from jaxgap.results.scan import ScanResult
from jaxgap.results.studies.instance import Instance
from jaxgap.results.studies.series import alike, series_doubts, series_of, series_tables, summary

MOST_ALIKE = 3  # warnings that are listed singly

SCAN_KEYS = ("s_min", "s_min_error", "gap_min", "gap_min_error")


def _gathered(instances: list[Instance]) -> list[str]:
    """Instances with the same doubts share a line, which gives the first one's reasons."""
    groups = defaultdict(list)
    for instance in instances:
        if not (row := instance.row())["reliable"]:
            reason = row["warnings"].removeprefix(instance.file).lstrip(":, ")
            groups[row["doubts"] if instance.result else re.sub(r"\d+", "", reason)].append((instance.file, reason))
    lines: list[str] = []
    for own in groups.values():
        (file, reason), *others = own
        lines += (
            [f"{file} and {len(others):,} more like it: {reason}"] if len(own) > MOST_ALIKE else map(": ".join, own)
        )
    return lines


def _as_spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell such as =A1, and turn 007 or 1-2 into a number or a date."""
    risky = text[:1] in tuple("=+-@\t\r") or (
        text[:1].isdigit() and not any(c.isalpha() and c not in "eE" for c in text)
    )
    return f"./{text}" if risky else text


@dataclass(frozen=True, eq=False, repr=False)
class StudyResult(Report):
    """Gaps of many instances, in the order given, with their statistics."""

    instances: list[Instance]
    min_gap: bool  # whether each gap is a minimum over s
    median: float  # over all sizes, if the instances are alike
    median_error: float
    sizes: list[dict[str, Any]]  # for each number of spins: counts, and the quartiles with their errors
    fits: dict[str, dict[str, float]]  # "exponential": exp(−rate·N); "power_law": N^(−rate)
    reliable: bool
    doubts: list[str]
    warnings: list[str]
    series: list[dict[str, Any]] = field(default_factory=list)  # for each kind: "sizes", "fits", "limit", "critical"
    settings: dict[str, Any] = field(default_factory=dict)
    whole: dict[str, Any] = field(default_factory=dict)  # the "name" and "count" of the list that this is a share of

    @classmethod
    def _of(
        cls,
        instances: list[Instance],
        min_gap: bool,
        settings: Any = None,
        whole: Any = None,
        remarks: Sequence[str] = (),
    ) -> "StudyResult":
        is_varied, groups = isinstance((settings or {}).get("s"), list), alike(instances)
        series = [series_of(kind, own, is_varied) for kind, own in groups.items()]
        rows = [instance.row() for own in groups.values() for instance in own]
        overall = (
            summary(rows) if len(series) == 1 and not is_varied else {"median": math.nan, "median_error": math.nan}
        )
        of_fits = [doubt for own in series for doubt in series_doubts(own)]
        warnings = [*_gathered(instances), *of_fits, *remarks]
        if len(series) > 1:
            warnings.append(f"The instances are of {len(series)} kinds, which are not pooled: see `series`.")
        if (unreliable := sum(not row["reliable"] for row in rows)) and not is_varied:
            warnings.append(
                f"{unreliable} unreliable instances rank below all others in the quartiles, "
                "whose errors also cover their ranking above, or at their upper limits."
            )
        doubts = [
            *dict.fromkeys(code for own in instances for code in own.doubts),
            *[Code.POOR_FIT.value] * bool(of_fits),
        ]
        sizes = [size | {"series": n} for n, own in enumerate(series) for size in own["sizes"]]
        reliable = all(own.result and own.result.reliable for own in instances) and not of_fits
        pooled = overall["median"], overall["median_error"], sizes, series[0]["fits"] if len(series) == 1 else {}
        return cls(instances, min_gap, *pooled, reliable, doubts, warnings, series, settings or {}, whole or {})

    @property
    def limit(self) -> dict[str, float] | None:
        """The "gap" as the size grows, with its "error", from three sizes or more of one kind."""
        return self.series[0]["limit"] if len(self.series) == 1 else None

    @property
    def critical(self) -> dict[str, float] | None:
        """The critical "point", "z" and "nu", each with its "_error", from scans of three sizes or more."""
        return self.series[0]["critical"] if len(self.series) == 1 else None

    @property
    def _is_scanned(self) -> bool:
        return self.min_gap or isinstance(self.settings.get("s"), list)

    @property
    def _parameter(self) -> str:
        return next((model.origin.parameter for model in self._hamiltonians()), "s")

    def _settings(self) -> dict[str, Any]:
        """Formats 1 and 2 did not store them, but their runs hold most."""
        results = [own.result for own in self.instances if own.result]
        runs = [run for own in results for run in (own.points if isinstance(own, ScanResult) else [own])]
        names = ("seed", "operators") if self.min_gap else ("s", "rtol", "seed", "operators")
        return self.settings or {"min-gap": self.min_gap} | {
            name: getattr(run, name) for run in runs[:1] for name in names
        }

    def table(self) -> list[dict[str, Any]]:
        """A row for each instance: `pandas.DataFrame(result.table())`."""
        return [instance.row() for instance in self.instances]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `table`. A name that a spreadsheet would not keep as text gets a leading ./"""
        texts = ("file", "warnings")
        write_csv(path, [row | {name: _as_spreadsheet_text(row[name]) for name in texts} for row in self.table()])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        blank: dict[str, Any] = (
            dict.fromkeys(SCAN_KEYS) | {"points": []} if self._is_scanned else dict.fromkeys(JSON_KEYS)
        )
        instances = [
            (item.result.to_dict() if item.result else blank | {"reliable": False, "warnings": [item.failure]})
            | {"file": item.file, "spins": item.spins, "doubts": item.doubts}
            for item in self.instances
        ]
        return strict(field_values(self) | {"instances": instances, "limit": self.limit, "critical": self.critical})

    def _hamiltonians(self) -> list[Any]:
        return [model for item in self.instances if item.result for model in item.result._hamiltonians()]

    def _tree(self) -> dict[str, Any]:
        instances = [field_values(item) | {"result": item.result and item.result._tree()} for item in self.instances]
        return field_values(self) | {"instances": instances}

    @classmethod
    def _from_tree(cls, tree: dict[str, Any]) -> "StudyResult":
        kind = ScanResult if tree["min_gap"] or isinstance(tree.get("settings", {}).get("s"), list) else GapResult
        instances = [
            Instance(**item | {"result": item["result"] and kind._from_tree(item["result"])})
            for item in tree["instances"]
        ]
        tree = tree | {"instances": instances}
        return cls(**{name: tree[name] for name in cls.__dataclass_fields__ if name in tree})

    def _all_series(self) -> list[dict[str, Any]]:
        blank = {"model": "", "limit": None, "critical": None, "curves": ()}
        return self.series or [blank | {"sizes": self.sizes, "fits": self.fits}] * bool(self.sizes)

    def _draw_main(self, axes: Any) -> None:
        groups = [*alike(self.instances).values()] if self.series else [self.instances]
        for series, instances in zip(self._all_series(), groups, strict=False):
            if len(series["curves"]):
                panels.crossings(axes, series["curves"], series["critical"] or {}, self._parameter)
                continue
            rows = [instance.row() for instance in instances]
            spins, gaps, reliable = [np.array([row[name] for row in rows]) for name in ("spins", "gap", "reliable")]
            panels.gaps_by_size(
                axes, spins, gaps, reliable, series["sizes"], series["fits"], "minimum gap" if self.min_gap else "gap"
            )

    def _draw(self, figure: Any) -> str:
        fit = None if self.min_gap else self.limit
        main, *others = figure.subplots(1, 1 + bool(fit), squeeze=False)[0]
        self._draw_main(main)
        if fit:
            figure.set_figwidth(10)
            lengths, gaps, errors = (
                np.array([size[name] for size in self.sizes]) for name in ("length", "median", "median_error")
            )
            panels.limit(others[0], lengths, gaps, errors, fit["gap"], fit["error"])
        if fit := self.critical:
            point, z = (with_error(fit[name], fit[f"{name}_error"]) for name in ("point", "z"))
            return f"critical {self._parameter} = {point}, z = {z}"
        values = {model.s for model in self._hamiltonians()} - {None}
        place = f" at {self._parameter} = {values.pop():g}" if len(values) == 1 and not self._is_scanned else ""
        return f"{sum(row['reliable'] for row in self.table())} of {len(self.instances)} instances resolved{place}"

    def _tables(self) -> list[list[tuple[str, ...]]]:
        tables: list[list[tuple[str, ...]]] = [[("file", "spins", self._parameter, "gap", "seconds", "route", "")]]
        for row in self.table():
            s = with_error(row["s"], row["s_error"]) if row["s"] is not None else ""
            seconds, verdict = f"{row['seconds']:.0f}".replace("nan", ""), f"not reliable: {row['doubts']}"
            cells = s, with_error(row["gap"], row["error"]), seconds, row["route"], verdict * (not row["reliable"])
            tables[0].append((row["file"], str(row["spins"] or ""), *cells))
        for series in self._all_series():
            tables += [[("kind", series["model"])]] if len(self.series) > 1 else []
            tables += series_tables(series, self._parameter)
        return tables
