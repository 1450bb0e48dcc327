"""The host loop: blocks of sampling for many runs, with the clock, checkpoints and progress."""

import math
import signal
import time
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from jaxgap.devices.blocks import run_blocks
from jaxgap.devices.machine import Machine, from_first_host, on_any_host
from jaxgap.protocol.run import Run
from jaxgap.workflows.checkpoint import Checkpoint
from jaxgap.workflows.progress import Progress
from jaxgap.workflows.warm_up import warming_up

# A task yields runs to run to their end, with their share of its remaining time, and returns its result.
# It is replayed from the start on resuming; the runs that a checkpoint holds finished then take no time.
Task = Generator[tuple[list[Run], float], None, Any]

WINDING_UP = 0.5  # seconds left for the last fit


@dataclass
class _Running:
    index: int
    task: Task
    deadline: float
    runs: list[Run] = field(default_factory=list)
    stage_deadline: float = math.inf
    stage_began: float = 0.0


class Engine:
    """Runs a few tasks at a time; one that ends gives its place to the next."""

    def __init__(self, machine: Machine, checkpoint: Checkpoint, progress: Progress, max_time: float | None) -> None:
        self.machine, self.checkpoint, self.progress = machine, checkpoint, progress
        self._began, self._max_time = time.monotonic(), max_time or math.inf

    def _clock(self) -> tuple[float, bool]:
        elapsed, due = from_first_host([time.monotonic() - self._began, self.checkpoint.due])
        return elapsed, bool(due)

    def _advance(self, running: _Running, results: list[Any]) -> bool:
        """Move a task on until it has a run to run. False once it has ended."""
        while True:
            now = self._clock()[0]
            if now < running.stage_deadline and not all(run.finished for run in running.runs):
                return True
            for run in running.runs:
                self.checkpoint.retire(run)
            try:
                running.runs, share = next(running.task)
            except StopIteration as end:
                results[running.index] = end.value
                return False
            for run in running.runs:
                self.checkpoint.adopt(run)
            running.stage_began, running.stage_deadline = now, now + share * (running.deadline - now)

    def run(self, tasks: Sequence[Task]) -> list[Any]:
        results: list[Any] = [None] * len(tasks)
        active: list[_Running] = []
        started, places = 0, self.machine.lanes.runs
        end = max(self._max_time - WINDING_UP, 0.9 * self._max_time)
        with (
            self.checkpoint.catching_signals(),
            ThreadPoolExecutor(self.machine.threads) as pool,
            warming_up(self._max_time),
            self.progress,
        ):
            while True:
                active = [running for running in active if self._advance(running, results)]
                while started < len(tasks) and len(active) < places:
                    now, turns = self._clock()[0], math.ceil((len(tasks) - started) / places)
                    running = _Running(started, tasks[started], now + (end - now) / turns)
                    started += 1
                    if self._advance(running, results):
                        active.append(running)
                if on_any_host(self.checkpoint.signal is not None):
                    self.checkpoint.signal = self.checkpoint.signal or signal.SIGTERM
                    break
                if not active:
                    break
                self._step(active, pool, started - len(active))
            self.checkpoint.save()
        return results

    def _step(self, active: list[_Running], pool: ThreadPoolExecutor, tasks_done: int) -> None:
        now, due = self._clock()
        if due:
            self.checkpoint.save()
        runs = []
        for running in active:
            for run in running.runs:
                run.hurry((now - running.stage_began) / (running.stage_deadline - running.stage_began))
                if not run.finished:
                    runs.append(run)
        self.progress.show(runs, tasks_done)
        blocks = [run.next_block() for run in runs]
        run_blocks(self.machine, pool, [block for block in blocks if block])
        for run, block in zip(runs, blocks, strict=True):
            run.absorb(block)
