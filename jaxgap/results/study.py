"""The result of a study of many instances."""

import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgap.plots import panels
from jaxgap.results.doubts import Code
from jaxgap.results.gap import JSON_KEYS, GapResult
from jaxgap.results.report import Report, field_values, strict, with_error, write_csv
from jaxgap.results.scan import ScanResult
from jaxgap.stats.scaling import decay_fit, quartiles

COLUMNS = (
    "file", "spins", "s", "s_error", "gap", "error", "energy", "energy_error", "beta", "reliable", "warnings",
    "upper_limit",
)  # fmt: skip
SCAN_KEYS = ("s_min", "s_min_error", "gap_min", "gap_min_error")


@dataclass(frozen=True, eq=False)
class Instance:
    """One input of a study. A bad one has no `result`, and `failure` says why."""

    file: str
    spins: int | None
    result: GapResult | ScanResult | None
    failure: str | None = None

    @property
    def doubts(self) -> list[str]:
        return self.result.doubts if self.result else [Code.BAD_INPUT.value]

    def row(self) -> dict[str, Any]:
        row: dict[str, Any] = dict.fromkeys(COLUMNS, math.nan) | {"file": self.file, "spins": self.spins}
        result = self.result
        if result is None:
            return row | {"reliable": False, "warnings": self.failure}
        if isinstance(result, ScanResult):
            row |= {
                "s": result.s_min,
                "s_error": result.s_min_error,
                "gap": result.gap_min,
                "error": result.gap_min_error,
            }
        else:
            row |= {name: getattr(result, name) for name in ("s", "gap", "error", "energy", "energy_error", "beta")}
        return row | {
            "upper_limit": result.upper_limit,
            "reliable": result.reliable,
            "warnings": " | ".join(result.warnings),
        }


def _summary(rows: list[dict[str, Any]]) -> dict[str, Any]:
    gaps, errors, known = (np.array([row[name] for row in rows]) for name in ("gap", "error", "reliable"))
    found = quartiles(gaps, errors, known, np.array([row["upper_limit"] for row in rows]))
    summary: dict[str, Any] = {"count": len(rows), "unreliable": sum(not row["reliable"] for row in rows)}
    for name, value, error in zip(
        ("lower_quartile", "median", "upper_quartile"), found.values, found.errors, strict=True
    ):
        summary |= {name: float(value), f"{name}_error": float(error)}
    return summary | {"median_range": list(found.median_range)}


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
    median: float  # over all sizes
    median_error: float
    sizes: list[dict[str, Any]]  # for each number of spins: counts, and the quartiles with their errors
    fits: dict[str, dict[str, float]]  # "exponential": exp(−rate·N); "power_law": N^(−rate)
    reliable: bool
    doubts: list[str]
    warnings: list[str]

    @classmethod
    def _of(cls, instances: list[Instance], min_gap: bool) -> "StudyResult":
        rows = [instance.row() for instance in instances]
        # A file that is no problem at all says nothing about the ensemble; every other instance counts.
        ranked = [row for row in rows if row["spins"]]
        sizes = [
            {"spins": spins} | _summary([row for row in ranked if row["spins"] == spins])
            for spins in sorted({row["spins"] for row in ranked})
        ]
        fitted = np.array(
            [(size["spins"], size["median"], size["median_error"]) for size in sizes if size["median"] > 0]
        )
        fits = {}
        if len(fitted) > 1:
            spins, *medians = fitted.T
            fits = {"exponential": decay_fit(spins, *medians), "power_law": decay_fit(np.log(spins), *medians)}
        warnings = [
            f"{row['file']}: {row['warnings'].removeprefix(row['file']).lstrip(':, ')}"
            for row in rows
            if not row["reliable"]
        ]
        overall = _summary(ranked)
        if overall["unreliable"]:
            warnings.append(
                f"{overall['unreliable']} unreliable instances rank below all others in the quartiles, "
                "whose errors also cover their ranking above, or at their upper limits."
            )
        doubts = list(dict.fromkeys(code for instance in instances for code in instance.doubts))
        median, reliable = (overall["median"], overall["median_error"]), all(row["reliable"] for row in rows)
        return cls(instances, min_gap, *median, sizes, fits, reliable, doubts, warnings)

    def table(self) -> list[dict[str, Any]]:
        """A row for each instance: `pandas.DataFrame(result.table())`."""
        return [instance.row() for instance in self.instances]

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write `table`. A name that a spreadsheet would not keep as text gets a leading ./"""
        texts = ("file", "warnings")
        write_csv(path, [row | {name: _as_spreadsheet_text(row[name]) for name in texts} for row in self.table()])

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        blank: dict[str, Any] = dict.fromkeys(SCAN_KEYS) | {"points": []} if self.min_gap else dict.fromkeys(JSON_KEYS)
        instances = [
            (item.result.to_dict() if item.result else blank | {"reliable": False, "warnings": [item.failure]})
            | {"file": item.file, "spins": item.spins, "doubts": item.doubts}
            for item in self.instances
        ]
        return strict(field_values(self) | {"instances": instances})

    def _hamiltonians(self) -> list[Any]:
        return [model for item in self.instances if item.result for model in item.result._hamiltonians()]

    def _tree(self) -> dict[str, Any]:
        instances = [field_values(item) | {"result": item.result and item.result._tree()} for item in self.instances]
        return field_values(self) | {"instances": instances}

    @classmethod
    def _from_tree(cls, tree: dict[str, Any]) -> "StudyResult":
        kind = ScanResult if tree["min_gap"] else GapResult
        instances = [
            Instance(**item | {"result": item["result"] and kind._from_tree(item["result"])})
            for item in tree["instances"]
        ]
        tree = tree | {"instances": instances}
        return cls(**{name: tree[name] for name in cls.__dataclass_fields__})

    def _draw(self, figure: Any) -> str:
        spins, gaps, reliable = (np.array([row[n] for row in self.table()]) for n in ("spins", "gap", "reliable"))
        label = "minimum gap" if self.min_gap else "gap"
        panels.gaps_by_size(figure.subplots(), spins, gaps, reliable, self.sizes, self.fits, label)
        values = {model.s for model in self._hamiltonians()} - {None}
        place = f" at s = {values.pop():g}" if values and not self.min_gap else ""
        return f"{reliable.sum()} of {len(reliable)} instances resolved{place}"

    def _tables(self) -> list[list[tuple[str, ...]]]:
        instances: list[tuple[str, ...]] = [("file", "spins", "s", "gap", "")]
        for row in self.table():
            s, gap = (
                with_error(row["s"], row["s_error"]) if row["s"] is not None else "",
                with_error(row["gap"], row["error"]),
            )
            instances.append((row["file"], str(row["spins"] or ""), s, gap, "" if row["reliable"] else "not reliable"))
        names = ("lower_quartile", "median", "upper_quartile")
        sizes: list[tuple[str, ...]] = [("spins", "instances", *(name.replace("_", " ") for name in names))]
        for size in self.sizes:
            sizes.append(
                (str(size["spins"]), str(size["count"]), *(with_error(size[n], size[f"{n}_error"]) for n in names))
            )
        forms = {"exponential": "exp(−rate·N)", "power_law": "N^(−rate)"}
        fits: list[tuple[str, ...]] = [
            (
                f"median ∝ {forms[name]}",
                f"rate {with_error(fit['rate'], fit['rate_error'])}",
                f"χ²/dof = {fit['chi2']:.1f}/{fit['dof']}",
            )
            for name, fit in sorted(self.fits.items())
        ]
        return [table for table in (instances, sizes, fits) if table]
