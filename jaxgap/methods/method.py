"""What a method is: one way from Hamiltonians to their gaps."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgap.results.doubts import Doubt
from jaxgap.runtime.blocks import Block
from jaxgap.runtime.job import Status

MAX_RELATIVE_ERROR = 0.15  # beyond it an estimate is not linear in its data, and its error bar not Gaussian


@dataclass(frozen=True)
class Estimate:
    value: float  # NaN if there is none yet
    errors: dict[str, float]  # independent parts by name, among them "statistical"
    doubts: list[Doubt]  # the warnings that make it unreliable
    remarks: list[str]  # and those that do not
    limit: str  # what keeps the error from shrinking; empty if the error says nothing
    details: Callable[[], dict[str, Any]]  # the fields of a `GapResult` that the method measures

    @property
    def error(self) -> float:
        return math.hypot(*self.errors.values())

    @property
    def relative_error(self) -> float:
        return self.error / self.value if self.value > 0 and self.error >= 0 else math.inf


@dataclass
class Streams:
    """The random numbers of a run, on which all its methods draw."""

    key: tuple[int, ...]
    blocks: int = 0  # sampled so far

    @property
    def entropy(self) -> tuple[int, ...]:
        return *self.key, self.blocks

    def generator(self) -> np.random.Generator:
        return np.random.default_rng((*self.entropy, 0))


class Method(ABC):
    """Its state is its own. Its rules depend on the data and the options, and only `hurry` on the clock."""

    done: bool  # it has nothing to sample, unless the chooser sets it going again

    @abstractmethod
    def next_block(self) -> Block | None:
        """What to sample next, or None for a step on the host."""

    @abstractmethod
    def absorb(self, block: Block | None) -> None:
        """Take in that block's sums."""

    @abstractmethod
    def hurry(self, spent: float) -> None:
        """Told before each block which share of the time allowed has passed."""

    @abstractmethod
    def estimates(self) -> Mapping[int, Estimate]:
        """From whatever has been measured so far, by each Hamiltonian's place in the run."""

    @abstractmethod
    def status(self) -> Status: ...

    @abstractmethod
    def stored(self) -> dict[str, Any]: ...

    @abstractmethod
    def restore(self, stored: dict[str, Any]) -> None: ...
