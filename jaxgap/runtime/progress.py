"""Progress on standard error: a bar on a terminal or in a notebook, and a line now and then in a log."""

import math
import os
import sys
import threading
import time
from collections.abc import Sequence
from typing import Any

from tqdm import tqdm

from jaxgap.files import is_first_host
from jaxgap.runtime.forecast import Forecast, TimeLeft, duration
from jaxgap.runtime.job import Job

LOG_PERIOD = 15.0
HEARTBEAT = 1.0
HOPELESS = 7 * 86_400  # seconds


def _bar_size() -> dict[str, Any]:
    """Some terminals, as in a container, report a size of zero, and tqdm would then draw nothing."""
    try:
        if not all(os.get_terminal_size(sys.stderr.fileno())):
            return {"ncols": 80, "nrows": 24}
    except OSError:  # a notebook
        pass
    return {"dynamic_ncols": True}


class Progress:
    """The share done only rises: each second takes its part of what the forecast leaves."""

    def __init__(self, enabled: bool, sizes: Sequence[int] = (1,)) -> None:
        """`sizes` are the spins of each task, in the order in which they run."""
        self._enabled, self._sizes, self._tasks = enabled and is_first_host(), sizes, len(sizes)
        self._bar: Any = None
        self._began = self._shown_at = time.monotonic()
        self._logged_at, self._logged_news = self._began, ("", False)
        self._forecasts: dict[str, Forecast] = {}
        self._done, self._text, self._has_warned = 0.0, "setting up", False
        self._ended, self._lock = threading.Event(), threading.Lock()
        self._heart = threading.Thread(target=self._beat, daemon=True)

    def __enter__(self) -> None:
        if self._enabled and (sys.stderr.isatty() or "ipykernel" in sys.modules):
            layout = "{percentage:3.0f}%|{bar:10}| {elapsed} {desc}"
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, mininterval=0.5, miniters=0, **_bar_size())
        if self._enabled:
            self._heart.start()

    def __exit__(self, *_: Any) -> None:
        self._ended.set()
        if self._enabled:
            self._heart.join()
        if self._bar is not None:
            self._bar.close()

    def _beat(self) -> None:
        """A compilation or one block of a large problem can take minutes."""
        while not self._ended.wait(HEARTBEAT):
            self._emit(is_news=False)

    def _emit(self, is_news: bool) -> None:
        with self._lock:
            now = time.monotonic()
            if self._bar is not None:
                self._bar.set_description_str(self._text, refresh=False)
                self._bar.update(self._done - self._bar.n)
            elif is_news or now - self._logged_at > LOG_PERIOD:
                percent = math.floor(100 * self._done)
                print(f"[{now - self._began:4.0f} s] {percent:2d}%; {self._text}", file=sys.stderr, flush=True)
                self._logged_at = now

    def show(self, jobs: list[Job], tasks_done: int, allowed: float = math.inf, are_last: bool = True) -> None:
        """`allowed` is what --max-time leaves, and `are_last` says that no jobs of their tasks follow these."""
        if not self._enabled or not jobs:
            return
        now = time.monotonic()
        self._forecasts = {job.name: self._forecasts.get(job.name) or Forecast() for job in jobs}
        own, slowest = max((self._forecasts[job.name].update(job.status(), now), k) for k, job in enumerate(jobs))
        job, status = jobs[slowest], jobs[slowest].status()
        self._warn_if_hopeless(own, status.rtol, allowed)
        left = self._of_all_tasks(own._replace(is_lower_bound=own.is_lower_bound or not are_last), tasks_done, now)
        expected = max(left.seconds, 3 * (now - self._began), 30) if left.is_lower_bound else left.seconds
        step, self._shown_at = now - self._shown_at, now
        self._done = min(self._done + (1 - self._done) * step / (step + max(min(expected, allowed), 0.1)), 0.99)

        error = math.nan if status.relative_error is None else status.relative_error
        parts = [
            _in_words(left, allowed),
            f"{tasks_done} of {self._tasks} instances done" * (self._tasks > 1),
            f"{len(jobs)} runs" * (len(jobs) > 1),
            f"{status.stage}, β = {status.beta:.4g}",
            f"error {error:.2%}" * math.isfinite(error),
            f"{self._forecasts[job.name].sweeps:,} sweeps" * (len(jobs) == self._tasks == 1 and are_last),
        ]
        self._text = "; ".join(filter(None, parts))
        news, before = (status.stage, left.is_lower_bound), self._logged_news
        self._logged_news = news
        self._emit(is_news=not before[0] or (news != before and len(jobs) == self._tasks == 1))

    def _of_all_tasks(self, own: TimeLeft, tasks_done: int, now: float) -> TimeLeft:
        """The cost of a task rises at least in proportion to its size."""
        seen = self._sizes[: max(tasks_done, 1)]
        ratio, will_grow = sum(self._sizes) / sum(seen), max(self._sizes) > max(seen)
        if not tasks_done:
            return TimeLeft(own.seconds * (own.is_lower_bound or ratio), own.is_lower_bound or will_grow)
        return TimeLeft(max((now - self._began) * (ratio - 1), own.seconds), will_grow)

    def _warn_if_hopeless(self, left: TimeLeft, rtol: float, allowed: float) -> None:
        if left.seconds > HOPELESS and not self._has_warned:
            self._has_warned = True
            remedy = "--max-time will stop it short" if allowed < left.seconds else "raise --rtol, or give --max-time"
            need = _in_words(left, math.inf).removesuffix(" left")
            tqdm.write(f"rtol = {rtol:g} is out of reach: it needs {need}; {remedy}", sys.stderr)


def _in_words(left: TimeLeft, allowed: float) -> str:
    if allowed < left.seconds or (left.is_lower_bound and allowed < math.inf):
        return f"at most {duration(max(allowed, 0))} left"
    if left.is_lower_bound:
        return f"over {duration(left.seconds)} left" if left.seconds >= 10 else "time left not yet known"
    return f"about {duration(max(left.seconds, 1))} left"
