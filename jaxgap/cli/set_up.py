"""Reading and laying out a large problem takes a while, which shows as progress and counts against --max-time."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jaxgap.runtime.engine import GRACE
from jaxgap.runtime.progress import LOG_PERIOD
from jaxgap.runtime.supervision import SUPERVISION, Supervision

FIRST_WORD = 2.0  # seconds


class OutOfTime(BaseException):
    """Like an interrupt, it must pass through code that catches errors."""


@contextmanager
def supervised(supervision: Supervision, quiet: bool) -> Iterator[None]:
    began = time.monotonic()

    def report() -> None:
        pause = FIRST_WORD
        while not supervision.sampling.wait(pause):
            print(f"[{time.monotonic() - began:4.0f} s] reading and setting up", file=sys.stderr, flush=True)
            pause = LOG_PERIOD

    def give_up(*_: Any) -> None:
        if not supervision.sampling.is_set():
            raise OutOfTime

    if not quiet:
        threading.Thread(target=report, daemon=True).start()
    has_alarm = supervision.deadline < math.inf and supervision.may_abandon and hasattr(signal, "setitimer")
    if has_alarm:
        signal.signal(signal.SIGALRM, give_up)
        signal.setitimer(signal.ITIMER_REAL, min(max(supervision.deadline - began, 0) + GRACE, 1e8))
    token = SUPERVISION.set(supervision)
    try:
        yield
    finally:
        supervision.sampling.set()
        SUPERVISION.reset(token)
        if has_alarm:
            signal.setitimer(signal.ITIMER_REAL, 0)
