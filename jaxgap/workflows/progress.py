"""Progress on standard error: a bar on a terminal or in a notebook, and a line now and then in a log."""

import math
import os
import sys
import time
from typing import Any

from tqdm import tqdm

from jaxgap.files import is_first_host
from jaxgap.protocol.run import Run

LOG_PERIOD = 15.0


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

    def show(self, runs: list[Run], tasks_done: int) -> None:
        if not self._enabled:
            return
        stage, conditions = runs[0].stage, runs[0].sampling.conditions
        phase, error = stage.title, getattr(stage, "relative_error", math.nan)
        parts = [f"{phase}, β = {conditions.beta:.4g}", f"{conditions.sweeps:,} sweeps"]
        if math.isfinite(error):
            parts.append(f"error {error:.2%}")
        if len(runs) > 1:
            parts.insert(0, f"{len(runs)} runs left")
        if self._tasks > 1:
            parts.insert(0, f"{tasks_done} of {self._tasks} instances done")
        text, now = "; ".join(parts), time.monotonic()
        if self._bar is not None:
            self._bar.set_description_str(text, refresh=False)
            self._bar.update(
                (tasks_done / self._tasks if self._tasks > 1 else stage.made / stage.planned) - self._bar.n
            )
        elif now - self._logged_at > LOG_PERIOD or (phase != self._logged_phase and len(runs) == self._tasks == 1):
            print(f"[{now - self._began:4.0f} s] {text}", file=sys.stderr, flush=True)
            self._logged_at, self._logged_phase = now, phase
