"""What is known of a command that has not ended: the estimates in its checkpoint, or none at all."""

import json
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from jaxgap.results.doubts import Code
from jaxgap.results.gap import JSON_KEYS
from jaxgap.results.report import Report, rows_of_kind, with_error
from jaxgap.results.storage import load_tree
from jaxgap.results.studies.result import SCAN_KEYS

BLANK: dict[str, Any] = dict.fromkeys(JSON_KEYS) | {"reliable": False, "doubts": [Code.OUT_OF_TIME.value]}


@dataclass(frozen=True, eq=False, repr=False)
class Unfinished(Report):
    command: str
    runs: list[dict[str, Any]]  # each as `GapResult.to_dict`, with its "stage" and whether it has "finished"
    reliable: bool
    warnings: list[str]
    models: Sequence[Any] = ()  # that were read, where no run has begun

    @classmethod
    def before_sampling(cls, command: str, models: Sequence[Any]) -> "Unfinished":
        warning = "The time ran out while the problem was set up. Give a larger --max-time."
        return cls(command, [], False, [warning], models)

    @classmethod
    def in_checkpoint(cls, path: str | os.PathLike[str]) -> "Unfinished":
        tree = load_tree(path, "checkpoint")
        command, runs = tree["identity"]["command"], [row for run in tree["jobs"] for row in _estimates(run)]
        going = sum(not run["finished"] for run in runs)
        state = f"{going} of {len(runs)} runs have not finished" if going else "its runs have finished"
        warnings = [f"This is a checkpoint of `{command}`, and {state}. The same command goes on from it."]
        warnings += runs[0]["warnings"] if len(runs) == 1 else []
        # Other runs may be yet to start, so only the checkpoint of one gap can hold a whole result.
        return cls(command, runs, command == "gap" and len(runs) == 1 and runs[0]["reliable"], warnings)

    def to_dict(self) -> dict[str, Any]:
        """With the keys of the command's own result."""
        shapes: dict[str, dict[str, Any]] = {
            "gap": self.runs[0] if self.runs else BLANK,
            "scan": dict.fromkeys(SCAN_KEYS) | {"points": self.runs},
            "study": {"median": None, "median_error": None, "instances": self.runs},
        }
        verdict = {"reliable": self.reliable, "warnings": self.warnings}
        return {"doubts": BLANK["doubts"]} | self._problem() | shapes[self.command] | verdict

    def _hamiltonians(self) -> list[Any]:
        return list(self.models)

    def _tables(self) -> list[list[tuple[str, ...]]]:
        if not self.runs:
            return [[("gap", "unknown")]]
        problems = list({str(run["problem"]): run["problem"] for run in self.runs if "problem" in run}.values())
        rows: list[tuple[str, ...]] = [("file", "s", "gap", "β", "sweeps", "stage", "")]
        for run in self.runs:
            gap = with_error(*(math.nan if run[name] is None else run[name] for name in ("gap", "error")))
            s, stage = "" if run["s"] is None else f"{run['s']:g}", "finished" if run["finished"] else run["stage"]
            doubt = "" if run["reliable"] else "not reliable"
            file = run.get("problem", {}).get("file") or ""
            rows.append((file, s, gap, f"{run['beta']:.4g}", f"{run['sweeps']:,}", stage, doubt))
        shown = [row[len(problems) < 2 :] for row in rows]
        return [rows_of_kind(problems), shown] if problems else [shown]


def _estimates(run: dict[str, Any]) -> list[dict[str, Any]]:
    """Those that were migrated lack most keys."""
    return [BLANK | row for row in json.loads(run["estimates"])]
