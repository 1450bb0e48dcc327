"""How long a job still needs, from its pace and from its error so far."""

import math
import statistics
from collections import deque
from typing import NamedTuple

from jaxgap.runtime.job import Status

UNITS = (("years", 365 * 86_400), ("days", 86_400), ("h", 3600), ("min", 60))


class TimeLeft(NamedTuple):
    seconds: float
    is_lower_bound: bool


def duration(seconds: float) -> str:
    name, size = next(((name, size) for name, size in UNITS if seconds >= 2 * size), ("s", 1))
    return f"{seconds / size:,.0f} {name}" if seconds / size < 1e6 else f"{seconds / size:.0e} {name}"


class Forecast:
    """For one job, which it sees before each block."""

    def __init__(self) -> None:
        self.sweeps = 0  # at every β so far
        self._paces: deque[float] = deque(maxlen=15)  # seconds a sweep; their median leaves out compilations
        self._seen: tuple[float, int] | None = None
        self._error, self._needed = math.nan, 0.0

    def update(self, status: Status, now: float) -> TimeLeft:
        sweeps, rtol, error = status.sweeps, status.rtol, status.relative_error
        then, before = self._seen or (now, 0)
        self.sweeps += sweeps - before if sweeps >= before else sweeps
        if self._seen and sweeps > before:
            self._paces.append((now - then) / (sweeps - before))
        self._seen = (now, sweeps)
        if len(self._paces) < 3:
            return TimeLeft(0.0, True)
        if error is None or not math.isfinite(error):
            # No error is below that of as many independent samples as there are sweeps.
            return TimeLeft(min(self._paces) / status.chains / max(rtol, 1e-100) ** 2, True)
        if error != self._error:
            self._error, self._needed = error, status.made * min(error / rtol, 1e100) ** 2
        measurements = max(self._needed, status.planned) - status.made
        return TimeLeft(measurements * status.interval * statistics.median(self._paces), False)
