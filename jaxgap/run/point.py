"""All that a run learns about one Hamiltonian."""

import math
from typing import Any

from jaxgap.run.stretches import Stretches
from jaxgap.run.survey import Choice, Survey
from jaxgap.run.target import Target


class Point:
    """A point that is not `wanted` is only a rung for replicas to climb."""

    def __init__(self, target: Target, wanted: bool = True) -> None:
        self.target, self.wanted = target, wanted
        self.restore({})

    def restore(self, stored: dict[str, Any]) -> None:
        target = self.target
        self.scout = self.survey = Survey(target, target.scout, stored.get("scout"))
        if target.basis is not target.scout:
            self.survey = Survey(target, target.basis, stored.get("survey"))
        self.scouted, self.choice = (
            Choice(**stored[name]) if stored.get(name) else None for name in ("scouted", "choice")
        )
        self.basin_gap: float = stored.get("basin_gap", math.inf)
        self.stretches = Stretches(stored["stretches"]) if stored.get("stretches") else None

    def stored(self) -> dict[str, Any]:
        return {
            "scout": self.scout.state,
            "survey": None if self.survey is self.scout else self.survey.state,
            "scouted": self.scouted and vars(self.scouted),
            "choice": self.choice and vars(self.choice),
            "basin_gap": self.basin_gap,
            "stretches": self.stretches and self.stretches.state,
        }
