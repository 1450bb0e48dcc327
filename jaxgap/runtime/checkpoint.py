"""The state of every job of a command, kept in one file."""

import json
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from copy import deepcopy
from pathlib import Path
from typing import Any

from jaxgap.errors import InputError
from jaxgap.files import check_writable, is_first_host, locked
from jaxgap.results.storage import load_tree, save_tree
from jaxgap.runtime.job import Job

PERIOD = 10.0
MAX_COST = 0.05
ECHO = 0.05  # seconds within which a launcher passes on a Ctrl-C that its process has had too


def _stored(job: Job) -> dict[str, Any]:
    """With the estimates so far, which `show` prints without the problem."""
    state = {"stage": job.status().stage, "finished": job.finished}
    estimates = json.dumps([result.to_dict() | state for result in job.results()])
    return job.stored() | {"name": job.name, "estimates": estimates}


class Checkpoint:
    """`identity` is what must agree for a file to be resumed. While it is entered, no other run can use its path.

    With no path the jobs are kept in memory, from where another checkpoint can take them up.
    """

    def __init__(self, path: "str | os.PathLike[str] | Checkpoint | None", identity: dict[str, Any]) -> None:
        earlier = path if isinstance(path, Checkpoint) else None
        self.path: Any = earlier.path if earlier else path
        self.identity = identity
        self.found: dict[str, Any] = {}  # the identity that was stored
        self.signal: int | None = None
        self._signalled = 0.0
        self._stored: dict[str, dict[str, Any]] = {}
        self._live: dict[str, Job] = {}
        self._next, self._lock = time.monotonic() + PERIOD, ExitStack()
        if earlier and self.path is None:
            self._stored, self.found = dict(earlier._stored), earlier.identity

    def __enter__(self) -> "Checkpoint":
        if (path := self.path) is None:
            return self
        with ExitStack() as stack:
            if is_first_host():
                check_writable(path)
                stack.enter_context(locked(path))
            # An empty file, as `mktemp` makes, holds nothing to lose.
            if Path(path).exists() and Path(path).stat().st_size:
                tree = load_tree(path, "checkpoint")
                self._check_identity(tree["identity"])
                self._stored, self.found = {job["name"]: job for job in tree["jobs"]}, tree["identity"]
            self._lock = stack.pop_all()
        return self

    def __exit__(self, *_: Any) -> None:
        self._lock.close()
        if self.path is not None:
            self._stored = {}

    def rename(self, keys: dict[str, str]) -> None:
        """Change the first word of the stored jobs' names."""
        jobs = [
            job | {"name": " ".join([keys.get(name.split()[0], name.split()[0]), *name.split()[1:]])}
            for name, job in self._stored.items()
        ]
        self._stored = {job["name"]: job for job in jobs}

    def _check_identity(self, stored: dict[str, Any]) -> None:
        for name, value in self.identity.items():
            if stored.get(name) != value:
                what = "another problem" if name == "problem" else f"a run with {name} {stored.get(name)}, not {value}"
                raise InputError(f"the checkpoint {self.path} belongs to {what}: repeat that run, or use another path")

    @property
    def names(self) -> list[str]:
        return list(self._stored)

    def adopt(self, job: Job) -> None:
        if job.name in self._stored:
            job.restore(deepcopy(self._stored[job.name]))
        self._live[job.name] = job

    def retire(self, job: Job) -> None:
        """The job will not change again, so its chains can leave the devices."""
        self._stored[job.name] = job.stored() | {"name": job.name} if self.path is None else _stored(job)
        del self._live[job.name]

    @property
    def due(self) -> bool:
        return self.path is not None and time.monotonic() >= self._next

    def save(self) -> None:
        if self.path is None:
            return
        began = time.monotonic()
        jobs = self._stored | {name: _stored(job) for name, job in self._live.items()}
        if is_first_host():
            save_tree(self.path, "checkpoint", {"identity": self.identity, "jobs": list(jobs.values())})
        now = time.monotonic()
        self._next = now + max(PERIOD, (now - began) / MAX_COST)

    @contextmanager
    def catching_signals(self) -> Iterator[None]:
        """Hold SIGINT and SIGTERM in `signal` until the caller has saved, then let them act.

        A second Ctrl-C acts at once. A second SIGTERM does not: `timeout` and launchers send it twice.
        """
        if self.path is None or threading.current_thread() is not threading.main_thread():
            yield
            return

        def restore() -> None:
            for number, handler in previous.items():
                signal.signal(number, signal.SIG_DFL if handler is None else handler)

        def hold(number: int, _: Any) -> None:
            now = time.monotonic()
            if self.signal is None or number == signal.SIGTERM:
                self.signal, self._signalled = number, now
            elif now > self._signalled + ECHO:
                restore()
                signal.raise_signal(number)

        previous = {number: signal.signal(number, hold) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            restore()
        if self.signal is not None:
            self._lock.close()  # or its file would be left behind
            signal.raise_signal(self.signal)
            raise KeyboardInterrupt  # the signal's own handler let the program go on
