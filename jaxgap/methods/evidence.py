"""What thermal chains have shown of one Hamiltonian, for another method to plan by."""

import math
from typing import Any, NamedTuple


class Evidence(NamedTuple):
    """The defaults are for chains that have not run."""

    ceiling: float = math.inf  # the most that the gap can be
    is_fitted: bool = False  # that comes from a fit, and no rough bound should replace it
    is_mixed: bool = True  # burn-in has not failed
    sees_well: bool = False  # the levels that the chains visit can be left to them
    lingering_gap: float = math.inf  # how high a state lay in which some chains lingered
    raised_beta: float = 0.0  # β, if the run itself has raised it
    means: Any = ()  # [chain, spin]: each chain's mean bits
    states: Any = None  # [sample, spin]
