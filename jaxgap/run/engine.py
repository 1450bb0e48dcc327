"""The host loop: blocks of sampling for many jobs, with the clock, checkpoints and progress."""

import math
import signal
import time
from collections.abc import Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

from jaxgap.run.blocks import run_blocks
from jaxgap.run.checkpoint import Checkpoint
from jaxgap.run.job import Job
from jaxgap.run.machine import Machine, from_first_host, on_any_host
from jaxgap.run.progress import Progress
from jaxgap.run.warm_up import warming_up

# A task yields jobs to run to their end, with their share of its remaining time, and returns its result.
# It is replayed from the start on resuming; the jobs that a checkpoint holds finished then take no time.
Task = Generator[tuple[list[Job], float], None, Any]

WINDING_UP = 0.5  # seconds left for the last fit


@dataclass
class _Running:
    index: int
    task: Task
    deadline: float
    jobs: list[Job] = field(default_factory=list)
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
        """Move a task on until it has a job to run. False once it has ended."""
        while True:
            now = self._clock()[0]
            if now < running.stage_deadline and not all(job.finished for job in running.jobs):
                return True
            for job in running.jobs:
                self.checkpoint.retire(job)
            try:
                running.jobs, share = next(running.task)
            except StopIteration as end:
                results[running.index] = end.value
                return False
            for job in running.jobs:
                self.checkpoint.adopt(job)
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
        jobs = []
        for running in active:
            for job in running.jobs:
                job.hurry((now - running.stage_began) / (running.stage_deadline - running.stage_began))
                if not job.finished:
                    jobs.append(job)
        self.progress.show(jobs, tasks_done)
        blocks = [job.next_block() for job in jobs]
        run_blocks(self.machine, pool, blocks)
        for job, block in zip(jobs, blocks, strict=True):
            job.absorb(block)
