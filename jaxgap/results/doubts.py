"""Reasons not to trust a result."""

from enum import StrEnum
from typing import NamedTuple

# Scripts test these, in lower case, so none is ever renamed. `docs/results.md` explains each.
Code = StrEnum(
    "Code",
    "FROZEN SLOW_BURN_IN CHAINS_DISAGREE DEGENERATE FLAT LOW_BETA ODD_LEVEL NO_FIELD NO_SIGNAL FEW_SAMPLES POOR_FIT "
    "ABOVE_BOUND ABOVE_BASIN HIDDEN_LEVEL OUT_OF_TIME MINIMUM_AT_END MINIMUM_BEYOND MINIMUM_NARROW BAD_INPUT "
    "BETAS_DISAGREE PROJECTORS_DISAGREE UNRESOLVED NEAR_LEVELS_UNKNOWN SEARCH_INCOMPLETE "
    "OTHER_CROSSING POOR_OVERLAP UNRELAXED CUT_OFF LEVELS_MISSING",
)
LONGER = "Run longer, with a larger --max-time"


class Doubt(NamedTuple):
    code: Code
    message: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.message}. {self.remedy}."
