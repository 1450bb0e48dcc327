"""The host loop: blocks of sampling for many jobs, with the clock, checkpoints and progress."""

import math
import signal
import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax

from jaxgap.runtime.blocks import Block, run_blocks
from jaxgap.runtime.checkpoint import Checkpoint
from jaxgap.runtime.job import Job, Status
from jaxgap.runtime.machine import Machine, from_first_host, on_any_host
from jaxgap.runtime.progress import Progress
from jaxgap.runtime.supervision import SUPERVISION, Supervision
from jaxgap.stats.host import serial_linear_algebra

# A task yields jobs to run to their end, with their share of its remaining time, and returns its result.
# It is replayed from the start on resuming; the jobs that a checkpoint holds finished then take no time.
Task = Generator[tuple[Sequence[Job], float], None, Any]

WINDING_UP = 0.5  # seconds left for the last fit
GRACE = 3.0  # seconds past --max-time for work under way
LAST_WAIT = 10.0  # seconds after Ctrl-C for a first estimate
POLL = 0.25
FIRST_TURN = 3.0  # times its equal share of the time: what a task may take before the others have had theirs
LATE_TURNS = 2  # that a task may take after its time, to ask for the jobs whose results it gives


class Overtime(Exception):
    """Thrown into a task that keeps asking for jobs after its time is up. It is to give what it has."""


@dataclass
class _Running:
    index: int
    task: Task
    deadline: float
    jobs: Sequence[Job] = ()
    stage_deadline: float = math.inf
    stage_began: float = 0.0
    share: float = 1.0
    late_turns: int = 0
    began: float = 0.0
    was_cut: bool = False  # a job of it was left unfinished


def _room_for_first_error(status: Status) -> int:
    """The measurements before the next decision, in a stage that measures and has no error yet."""
    return status.planned - status.made - 1 if math.isnan(status.relative_error or 0) else 0


class Engine:
    """Runs a few tasks at a time; one that ends gives its place to the next."""

    def __init__(self, machine: Machine, checkpoint: Checkpoint, progress: Progress, max_time: float | None) -> None:
        self.machine, self.checkpoint, self.progress = machine, checkpoint, progress
        self._began, self._max_time = time.monotonic(), max_time or math.inf
        self._supervision = SUPERVISION.get()
        if self._supervision and max_time:  # the set-up has used some of it
            self._max_time = from_first_host([max(self._supervision.deadline - self._began, 1e-3)])[0]
        self._end = max(self._max_time - WINDING_UP, 0.9 * self._max_time)
        self._patience = self._began + self._max_time + GRACE  # when to leave work behind
        self._threads = ExitStack()
        self._driver = self._threads.enter_context(ThreadPoolExecutor(1))
        self._queue: list[tuple[int, Task]] = []
        self._again: Callable[[int], Task] | None = None
        self._limit, self._returning = math.inf, set[int]()
        self.seconds: dict[int, float] = defaultdict(float)  # that each task has had
        self.on_end: Callable[[int], None] = lambda _: None
        self._results: list[Any] = []
        self._active: list[_Running] = []
        self._started = 0

    def _clock(self) -> tuple[float, bool]:
        elapsed, due = from_first_host([time.monotonic() - self._began, self.checkpoint.due])
        return elapsed, bool(due)

    def _advance(self, running: _Running) -> bool:
        """Move a task on until it has a job to run. False once it has ended."""
        while True:
            now = self._clock()[0]
            if now < running.stage_deadline and not all(job.finished for job in running.jobs):
                return True
            for job in running.jobs:
                self.checkpoint.retire(job)
                running.was_cut |= bool(running.share) and not job.finished
            try:
                running.jobs, running.share = self._turn(running, now)
            except StopIteration as end:
                self._results[running.index] = end.value
                self._ended(running, now)
                return False
            for job in running.jobs:
                self.checkpoint.adopt(job)
            running.stage_began, running.stage_deadline = (
                now,
                now + (running.share and running.share * (running.deadline - now)),
            )

    def _ended(self, running: _Running, now: float) -> None:
        """A task that had to make way goes to the back of the queue, once."""
        index = running.index
        self.seconds[index] += now - running.began
        self.on_end(index)
        has_time = now < self._end and self.seconds[index] < self._limit and running.deadline < self._end - 1e-6
        if self._again and running.was_cut and has_time and index not in self._returning:
            self._returning.add(index)
            self._queue.append((index, self._again(index)))

    def _turn(self, running: _Running, now: float) -> tuple[Sequence[Job], float]:
        """However a task is written, it ends soon after its time. Replaying a checkpoint gets a moment."""
        is_replaying = all(job.finished for job in running.jobs) and now < self._max_time + GRACE
        running.late_turns += now >= running.deadline and not is_replaying
        if running.late_turns <= LATE_TURNS:
            return next(running.task)
        running.task.throw(Overtime())
        raise RuntimeError("a task went on after its time was up")

    def run(
        self, tasks: Sequence[Task], again: Callable[[int], Task] | None = None, limit: float | None = None
    ) -> list[Any]:
        """Each task has at most `limit` seconds. `again` makes one anew, to go on from the checkpoint.

        Under a command's supervision, Ctrl-C ends the tasks as --max-time does, and their results are given.
        """
        self._queue, self._results = [*enumerate(tasks)], [None] * len(tasks)
        self._again, self._limit = again, limit or math.inf
        supervision, is_in_order = self._supervision, False
        try:
            with self._surroundings() as pool:
                self._sample(pool)
                self.checkpoint.save()
                if supervision and (supervision.interrupted or self.checkpoint.signal == signal.SIGINT):
                    self._hasten(pool, supervision)
                is_in_order = True
        except KeyboardInterrupt:
            if not (supervision and is_in_order):
                raise
            supervision.interrupted = True
        self._end = -math.inf
        for running in self._active:
            running.deadline = running.stage_deadline = self._end
        self._fill_places()
        return self._results

    @contextmanager
    def _surroundings(self) -> Iterator[ThreadPoolExecutor]:
        # One thread is spare, for compiling ahead.
        supervision, pool = self._supervision, ThreadPoolExecutor(self.machine.threads + (self.machine.threads > 1))
        with ExitStack() as stack:
            if supervision:
                supervision.sampling.set()
                # A checkpoint holds the signal itself, and processes that share a job must stop together.
                if self.checkpoint.path is None and jax.process_count() == 1:
                    stack.enter_context(supervision.holding_interrupt())
            stack.enter_context(self.checkpoint.catching_signals())
            # Work that was abandoned is not waited for.
            stack.callback(lambda: None if supervision and supervision.abandoned else self._threads.close())
            self._threads.enter_context(pool)
            stack.enter_context(self.progress)
            stack.enter_context(serial_linear_algebra())
            yield pool

    def _share_of_rest(self, index: int, turns: int) -> float:
        """Of the time that is left, with `turns` still to come. A task that can come back takes more at first."""
        if index in self._returning or turns == 1:
            return 1.0
        return min(FIRST_TURN / turns, 0.5) if self._again else 1 / turns

    def _fill_places(self) -> None:
        self._active = [running for running in self._active if self._advance(running)]
        places = self.machine.lanes.runs
        while self._queue and len(self._active) < places:
            now, turns = self._clock()[0], math.ceil(len(self._queue) / places)
            index, task = self._queue.pop(0)
            if index in self._returning and now >= self._end:
                continue
            share = self._share_of_rest(index, turns)
            running = _Running(
                index, task, now + min((self._end - now) * share, self._limit - self.seconds[index]), began=now
            )
            self._started += index not in self._returning
            if self._advance(running):
                self._active.append(running)

    def _sample(self, pool: ThreadPoolExecutor) -> None:
        while True:
            self._fill_places()
            if on_any_host(self.checkpoint.signal is not None):
                self.checkpoint.signal = self.checkpoint.signal or signal.SIGTERM
                return
            if not self._active or (
                self._supervision and (self._supervision.interrupted or self._supervision.abandoned)
            ):
                return
            self._step(pool)

    def _step(self, pool: ThreadPoolExecutor) -> None:
        now, due = self._clock()
        if due:
            self.checkpoint.save()
        jobs = []
        for running in self._active:
            for job in running.jobs:
                job.hurry((now - running.stage_began) / (running.stage_deadline - running.stage_began))
                if not job.finished:
                    jobs.append(job)
        are_last = all(running.share == 1 for running in self._active)
        self.progress.show(jobs, self._started - len(self._active), self._max_time - now, are_last)
        self._absorb(pool, jobs, [job.next_block() for job in jobs])

    def _hasten(self, pool: ThreadPoolExecutor, supervision: Supervision) -> None:
        """Jobs that could measure but have not yet get a moment to, short of a decision that might start them again."""
        self._patience = min(self._patience, time.monotonic() + LAST_WAIT)
        supervision.interrupted = True
        jobs = [job for running in self._active for job in running.jobs]
        while not supervision.abandoned and jax.process_count() == 1 and time.monotonic() < self._patience:
            for job in jobs:
                if not job.finished and job.status().relative_error is None:
                    job.hurry(1.0)
            room = {job.name: _room_for_first_error(job.status()) for job in jobs if not job.finished}
            if not (jobs := [job for job in jobs if room.get(job.name, 0) > 0]):
                return
            blocks = [job.next_block() for job in jobs]
            for job, block in zip(jobs, blocks, strict=True):
                if block:
                    block.count = min(block.count, room[job.name])
            self._absorb(pool, jobs, blocks)

    def _absorb(self, pool: ThreadPoolExecutor, jobs: list[Job], blocks: list[Block | None]) -> None:
        if self._has_run(partial(run_blocks, self.machine, pool, [block for block in blocks if block])):
            for job, block in zip(jobs, blocks, strict=True):
                job.absorb(block)

    def _has_run(self, work: Callable[[], None]) -> bool:
        """False if the work was left behind, because it compiles or samples for longer than the user will wait."""
        supervision = self._supervision
        if not (supervision and supervision.may_abandon):
            work()
            return True
        supervision.abandoned = True  # as it is if a second Ctrl-C ends the wait
        future = self._driver.submit(work)
        while not wait([future], POLL).done:
            if supervision.interrupted:
                self._patience = min(self._patience, time.monotonic() + LAST_WAIT)
            if time.monotonic() > self._patience:
                return False
        supervision.abandoned = False
        future.result()
        return True
