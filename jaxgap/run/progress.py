"""Progress on standard error: a bar on a terminal or in a notebook, and a line now and then in a log."""

import math
import os
import sys
import time
from typing import Any

from tqdm import tqdm

from jaxgap.run.job import Job
from jaxgap.run.machine import is_first_host

LOG_PERIOD = 15.0
PHASES = {"anneal": "starting", "burn": "burn-in", "extend": "phase one", "choose": "phase one", "measure": "phase two"}


def _bar_size() -> dict[str, Any]:
    """Some terminals, as in a container, report a size of zero, and tqdm would then draw nothing."""
    try:
        if not all(os.get_terminal_size(sys.stderr.fileno())):
            return {"ncols": 80, "nrows": 24}
    except OSError:  # a notebook
        pass
    return {"dynamic_ncols": True}


class Progress:
    def __init__(self, enabled: bool, tasks: int = 1) -> None:
        self._enabled, self._tasks = enabled and is_first_host(), tasks
        self._bar: Any = None
        self._began, self._logged_at, self._logged_phase = time.monotonic(), -math.inf, ""

    def __enter__(self) -> None:
        if self._enabled and (sys.stderr.isatty() or "ipykernel" in sys.modules):
            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}"
            self._bar = tqdm(total=1.0, bar_format=layout, leave=False, mininterval=0.5, miniters=0, **_bar_size())

    def __exit__(self, *_: Any) -> None:
        if self._bar is not None:
            self._bar.close()

    def show(self, jobs: list[Job], tasks_done: int) -> None:
        if not self._enabled:
            return
        status = jobs[0].status
        phase = PHASES[status.phase]
        parts = [f"{phase}, β = {status.beta:.4g}", f"{status.sweeps:,} sweeps"]
        if math.isfinite(status.relative_error):
            parts.append(f"error {status.relative_error:.2%}")
        if len(jobs) > 1:
            parts.insert(0, f"{len(jobs)} runs left")
        if self._tasks > 1:
            parts.insert(0, f"{tasks_done} of {self._tasks} instances done")
        text, now = "; ".join(parts), time.monotonic()
        if self._bar is not None:
            self._bar.set_description_str(text, refresh=False)
            self._bar.update(
                (tasks_done / self._tasks if self._tasks > 1 else status.made / status.planned) - self._bar.n
            )
        elif now - self._logged_at > LOG_PERIOD or (phase != self._logged_phase and len(jobs) == self._tasks == 1):
            print(f"[{now - self._began:4.0f} s] {text}", file=sys.stderr, flush=True)
            self._logged_at, self._logged_phase = now, phase
