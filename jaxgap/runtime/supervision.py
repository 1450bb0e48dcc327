"""What a command, but not a call from Python, may ask of the engine: to stop early and still give its results."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

ECHO = 0.5  # seconds within which a second SIGINT is the first again, as `timeout` sends it


@dataclass
class Supervision:
    may_abandon: bool = False  # a block under way, which only a process that will exit at once can afford
    deadline: float = math.inf  # on the monotonic clock
    interrupted: bool = False
    abandoned: bool = False
    sampling: threading.Event = field(default_factory=threading.Event)  # set once the set-up is over

    @contextmanager
    def holding_interrupt(self) -> Iterator[None]:
        """Note a first Ctrl-C in `interrupted`. A second acts at once."""
        first = 0.0

        def hold(*_: Any) -> None:
            nonlocal first
            if first and time.monotonic() - first > ECHO:
                raise KeyboardInterrupt
            self.interrupted, first = True, first or time.monotonic()

        if threading.current_thread() is not threading.main_thread():
            yield
            return
        previous = signal.signal(signal.SIGINT, hold)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, previous)


SUPERVISION: ContextVar[Supervision | None] = ContextVar("supervision", default=None)
