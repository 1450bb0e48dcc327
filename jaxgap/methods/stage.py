"""What a stage of the method is. Its rules depend on the data and the options, and only `hurry` on the clock."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from jaxgap.methods.correlator.sampling import Sampling
from jaxgap.runtime.blocks import Block
from jaxgap.samplers.system import System


@dataclass
class Stage:
    """A stage's fields are its whole state, which a checkpoint holds.

    A method that gives a stage gives the one to go on with, or None for the next in the list.
    """

    title: ClassVar[str]
    serves: ClassVar[type] = System  # runs of any other kind of system skip the stage
    interval: int  # sweeps between measurements
    planned: int  # the value of `made` at the next decision
    first_planned: int = 0
    made: int = 0  # measurements
    made_sweeps: int = 0

    def __post_init__(self) -> None:
        self.first_planned = self.first_planned or self.planned

    @classmethod
    def begin(cls, sampling: Sampling, previous: "Stage") -> "Stage | None":
        raise NotImplementedError

    def block(self, sampling: Sampling) -> Block | None:
        """What to sample next, or None for a step on the host."""
        raise NotImplementedError

    def add(self, sampling: Sampling, sums: list[dict[str, np.ndarray]], count: int) -> None:
        """Take in each rung's sums over `count` measurements."""
        raise NotImplementedError

    def decide(self, sampling: Sampling) -> "Stage | None":
        """Called once all that was planned is made."""
        raise NotImplementedError

    def sampled_beta(self, sampling: Sampling) -> float:
        return sampling.conditions.beta

    def invites_detours(self, sampling: Sampling) -> bool:
        """Whether, once this stage has ended, other basins may be looked into."""
        return False

    def resume(self, sampling: Sampling) -> "Stage | None":
        """Called after those detours, unless they have settled the gap."""
        return None

    def hurry(self, sampling: Sampling, spent: float) -> "Stage | None":
        """Told before each block which share of the time allowed has passed."""
        return self


def growth(factor: float, most: float = 4) -> float:
    """Growth by `factor` with a margin, in steps small enough to correct a poor forecast; 1 if none is needed."""
    return float(np.clip(1.1 * factor, 1.15, most)) if not factor <= 1 else 1.0
