"""The options that `gap`, `scan` and `study` share, checked once."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

from jaxgap.errors import InputError
from jaxgap.model.checks import finite, integer

PAPER_OPERATORS = ("bond", "partial", "random")
OPERATORS = ("auto", *PAPER_OPERATORS, "pairs")
SECTORS = ("any", "even")
HIGHEST_LEVEL = 8

# By name, each a sum of σᶻ products: {spin labels: coefficient}.
OwnOperators = Mapping[Hashable, Mapping[Any, float]]


def positive(value: Any, what: str) -> float:
    number = finite(value, what)
    if number <= 0:
        raise InputError(f"{what} must be positive, not {number:g}")
    return number


def checked_level(level: Any) -> int:
    if (level := integer(level, "the level", least=1)) > HIGHEST_LEVEL:
        raise InputError(f"the level must be from 1 to {HIGHEST_LEVEL}, not {level}")
    return level


@dataclass(frozen=True)
class Options:
    beta: float | None = None
    rtol: float = 0.02
    max_time: float | None = None
    seed: int = 0
    chains: int | None = None
    operators: str | OwnOperators = "auto"
    sector: str = "any"
    conserved: Any = None
    gradients: bool = False
    level: int = 1
    wave: tuple[int, ...] | None = None  # only levels of this momentum, in steps of 2π over each period

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"rtol": positive(self.rtol, "rtol"), "seed": integer(self.seed, "seed")}
        checked["level"] = checked_level(self.level)
        for name in ("beta", "max_time"):
            if getattr(self, name) is not None:
                checked[name] = positive(getattr(self, name), name.replace("_", "-"))
        if self.chains is not None:
            checked["chains"] = integer(self.chains, "chains", least=2)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.rtol >= 1:
            raise InputError(f"rtol is a relative error, such as 0.02 for 2%, and must be below 1, not {self.rtol:g}")
        if self.sector not in SECTORS:
            raise InputError(f"sector must be 'any' or 'even', not {self.sector!r}")
        if not isinstance(self.operators, Mapping) and not (
            isinstance(self.operators, str) and self.operators in OPERATORS
        ):
            raise InputError(
                f"operators must be one of {', '.join(OPERATORS)}, or a dict of your own, not {self.operators!r:.60}"
            )

        if self.level > 1 and self.operators_name in PAPER_OPERATORS:
            raise InputError(f"the {self.operators!r} operators follow one level: for a higher one use 'auto'")

    @property
    def seeks_first_level(self) -> bool:
        return self.level == 1 and self.wave is None

    @property
    def operators_name(self) -> str:
        return self.operators if isinstance(self.operators, str) else "own"

    def identity(self) -> dict[str, Any]:
        """What must agree for one run to continue another: all but how long to run."""
        names = ("beta", "seed", "chains", "sector", "gradients")
        added = {"operators": self.operators_name, "level": None if self.level == 1 else self.level}
        return {name: getattr(self, name) for name in names} | added
