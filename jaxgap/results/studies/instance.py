"""One input of a study, and what makes two alike."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgap.results.doubts import Code
from jaxgap.results.gap import GapResult
from jaxgap.results.scan import ScanResult

COLUMNS = (
    "file", "spins", "s", "s_error", "gap", "error", "energy", "energy_error", "beta", "reliable", "warnings",
    "upper_limit", "seconds", "route", "doubts",
)  # fmt: skip
UNFINISHED = (Code.OUT_OF_TIME, Code.MINIMUM_BEYOND, Code.MINIMUM_NARROW)
RANGE = re.compile(r"from \S+ to [^\s,;]+")


def _uniform(name: str, values: Any) -> list[str]:
    sizes = np.abs(values)
    return [f"{name} {sizes[0]:.6g}"] if len(sizes) and np.ptp(sizes) <= 1e-9 * sizes[0] else []


@dataclass(frozen=True, eq=False)
class Instance:
    """A bad one has no `result`, and `failure` says why."""

    file: str
    spins: int | None
    result: GapResult | ScanResult | None
    failure: str | None = None
    seconds: float = math.nan
    key: str | None = None  # of its physics
    place: int | None = None  # in the whole study, of which this may be a share

    @property
    def doubts(self) -> list[str]:
        return self.result.doubts if self.result else [Code.BAD_INPUT.value]

    @property
    def hamiltonian(self) -> Any:
        return next(iter(self.result._hamiltonians()), None) if self.result else None

    @property
    def kind(self) -> str | None:
        """Its model in words, with every parameter that is neither random nor its size. None if that is not known."""
        if (model := self.hamiltonian) is None:
            return None
        origin, is_scan = model.origin, isinstance(self.result, ScanResult)
        words = [RANGE.sub("random", origin.model), origin.schedule]
        if origin.format == "lattice":
            words.append(re.sub(r":[\dx×]+", "", "".join(origin.file.lower().split())))
        if model.s is not None and not is_scan:
            words.append(f"{origin.parameter} = {model.s:g}")
        if hasattr(model, "driver_scale"):
            words += _uniform("field", model.fields)
            words += _uniform("weight", model.terms.weights) if model.s is None and origin.format != "lattice" else []
        return "; ".join(filter(None, words))

    def row(self) -> dict[str, Any]:
        row: dict[str, Any] = dict.fromkeys(COLUMNS, math.nan) | {"file": self.file, "spins": self.spins}
        row |= {"seconds": round(self.seconds, 1), "route": "", "doubts": " ".join(self.doubts)}
        if (result := self.result) is None:
            return row | {"reliable": False, "warnings": self.failure}
        if isinstance(result, GapResult):
            names = ("s", "gap", "error", "energy", "energy_error", "beta", "route")
            row |= {name: getattr(result, name) for name in names}
        elif result.points and math.isfinite(result.s_min_error) and not {*UNFINISHED} & {*result.doubts}:
            row |= {"s": result.s_min, "s_error": result.s_min_error, "gap": result.gap_min}
            row |= {"error": result.gap_min_error, "route": result.nearest.route}
        return row | {
            "upper_limit": result.upper_limit,
            "reliable": result.reliable,
            "warnings": " | ".join(result.warnings),
        }
