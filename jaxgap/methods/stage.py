"""A method that works in stages, each of which samples what it has planned and then decides what follows."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np

from jaxgap.methods.method import Method, Streams
from jaxgap.results.trees import as_tree, from_tree
from jaxgap.runtime.blocks import Block
from jaxgap.runtime.job import Status

State = TypeVar("State")  # what a stage works on, and what outlives it


@dataclass
class Stage(Generic[State]):
    """A checkpoint holds its fields. `decide` and `hurry` give the stage to go on with, or None if this has ended."""

    title: ClassVar[str] = "setting up"
    interval: int = 0  # sweeps between measurements
    planned: int = 0  # the value of `made` at the next decision
    first_planned: int = 0
    made: int = 0  # measurements
    made_sweeps: int = 0

    def __post_init__(self) -> None:
        self.first_planned = self.first_planned or self.planned

    def block(self, state: State) -> Block | None:
        return None

    def add(self, state: State, sums: list[dict[str, np.ndarray]], count: int) -> None:
        """Take in each replica's sums over `count` measurements."""
        raise NotImplementedError

    def decide(self, state: State) -> "Stage | None":
        raise NotImplementedError

    def hurry(self, state: State, spent: float) -> "Stage | None":
        return self

    def status(self, beta: float, rtol: float, chains: int, sweeps: int) -> Status:
        error, interval = getattr(self, "relative_error", None), self.made_sweeps / max(self.made, 1)
        return Status(self.title, beta, rtol, error, chains, sweeps, self.made, self.planned, interval)


class StagedMethod(Method):
    stages: ClassVar[tuple[type[Stage], ...]]
    stage: Stage  # once the method is done, its last
    _streams: Streams

    @property
    @abstractmethod
    def _state(self) -> Any:
        """What the present stage works on."""

    @abstractmethod
    def _following(self) -> Stage | None:
        """The stage after one that has ended."""

    def _sums(self, block: Block) -> list[dict[str, np.ndarray]]:
        return [{name: values[index] for name, values in block.sums.items()} for index in range(len(block.models))]

    def _go_on(self, stage: Stage | None) -> None:
        self.stage, self.done = stage or self.stage, stage is None

    def next_block(self) -> Block | None:
        return self.stage.block(self._state)

    def absorb(self, block: Block | None) -> None:
        stage, count = self.stage, block.count if block else 1
        self._streams.blocks += block is not None
        stage.add(self._state, self._sums(block) if block else [], count)
        stage.made += count
        stage.made_sweeps += count * block.interval if block else 0
        if stage.made >= stage.planned:
            self._go_on(stage.decide(self._state) or self._following())

    def hurry(self, spent: float) -> None:
        self._go_on(self.stage.hurry(self._state, spent) or self._following())

    def stored(self) -> dict[str, Any]:
        return {"stage": type(self.stage).__name__, "state": as_tree(self.stage), "done": self.done}

    def restore(self, stored: dict[str, Any]) -> None:
        kind = next((kind for kind in self.stages if kind.__name__ == stored["stage"]), Stage)
        self.stage, self.done = from_tree(kind, stored["state"]), stored["done"]


def growth(factor: float, most: float = 4) -> float:
    """Growth by `factor` with a margin, in steps small enough to correct a poor forecast; 1 if none is needed."""
    return float(np.clip(1.1 * factor, 1.15, most)) if not factor <= 1 else 1.0
