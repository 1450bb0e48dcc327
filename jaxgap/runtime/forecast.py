"""How long a run still needs, from its pace and from its error so far."""

import math
import statistics
from collections import deque
from typing import NamedTuple

from jaxgap.methods.run import Run

UNITS = (("years", 365 * 86_400), ("days", 86_400), ("h", 3600), ("min", 60))


class TimeLeft(NamedTuple):
    seconds: float
    is_lower_bound: bool


def duration(seconds: float) -> str:
    name, size = next(((name, size) for name, size in UNITS if seconds >= 2 * size), ("s", 1))
    return f"{seconds / size:,.0f} {name}" if seconds / size < 1e6 else f"{seconds / size:.0e} {name}"


class Forecast:
    """For one run, which it sees before each block."""

    def __init__(self) -> None:
        self.sweeps = 0  # at every β so far
        self._paces: deque[float] = deque(maxlen=15)  # seconds a sweep; their median leaves out compilations
        self._seen: tuple[float, int] | None = None
        self._error, self._needed = math.nan, 0.0

    def update(self, run: Run, now: float) -> TimeLeft:
        stage, rtol = run.stage, run.sampling.options.rtol
        sweeps = run.sampling.conditions.sweeps + sum(rung.far.sweeps for rung in run.sampling.rungs)
        then, before = self._seen or (now, 0)
        self.sweeps += sweeps - before if sweeps >= before else sweeps
        if self._seen and sweeps > before:
            self._paces.append((now - then) / (sweeps - before))
        self._seen = (now, sweeps)
        if len(self._paces) < 3:
            return TimeLeft(0.0, True)
        error = getattr(stage, "relative_error", math.nan)
        if not math.isfinite(error):
            # No error is below that of as many independent samples as there are sweeps.
            chains = run.sampling.packing.chains
            return TimeLeft(min(self._paces) / chains / max(rtol, 1e-100) ** 2, True)
        if error != self._error:
            self._error, self._needed = error, stage.made * min(error / rtol, 1e100) ** 2
        measurements = max(self._needed, stage.planned) - stage.made
        return TimeLeft(measurements * stage.made_sweeps / max(stage.made, 1) * statistics.median(self._paces), False)
