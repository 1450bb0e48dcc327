"""All that the engine, the checkpoint and the progress report know of a piece of work."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

from jaxgap.runtime.blocks import Block


class Status(NamedTuple):
    stage: str  # in words
    beta: float
    rtol: float
    relative_error: float | None  # NaN until the stage has one; None in a stage that only prepares
    chains: int
    sweeps: int  # of each chain; the count may start again
    made: int  # measurements in this stage
    planned: int  # the value of `made` at its next decision
    interval: float  # sweeps a measurement, so far


class Job(Protocol):
    name: str  # unique within a command, and the same when that is resumed

    @property
    def finished(self) -> bool: ...

    def next_block(self) -> Block | None:
        """What to sample next, or None for a step on the host."""

    def absorb(self, block: Block | None) -> None:
        """Take in that block, perhaps shortened. One with no sums overflowed, and is to be asked for again."""

    def hurry(self, spent: float) -> None:
        """Told before each block which share of the time allowed has passed."""

    def status(self) -> Status: ...

    def results(self) -> Sequence[Any]:
        """From whatever has been measured so far, each with `to_dict`."""

    def stored(self) -> dict[str, Any]:
        """Its whole state, as nested dicts of arrays and plain values."""

    def restore(self, stored: dict[str, Any]) -> None: ...


class Until:
    """A job, as one that has finished once `is_enough` says so. The job itself can be taken further afterwards."""

    def __init__(self, job: Any, is_enough: Callable[[Any], bool]) -> None:
        self._job, self._is_enough = job, is_enough

    @property
    def finished(self) -> bool:
        return self._job.finished or self._is_enough(self._job)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._job, name)
