"""Choosing the rungs for replica exchange in s."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from jaxgap.run.job import Job
from jaxgap.run.machine import Machine
from jaxgap.run.point import Point
from jaxgap.run.target import Target

MAX_HELPERS = 40
SPACING = 1.4  # standard deviations of the log weight ratio between rungs: about half of all swaps succeed


def _spread(target: Target, beta: float) -> float:
    """About the standard deviation of ∂ log weight / ∂s, which the flips dominate."""
    hamiltonian = target.hamiltonian
    rates = abs(hamiltonian.driver_slope / hamiltonian.driver_scale)
    rates += abs(hamiltonian.problem_slope) / max(hamiltonian.problem_scale, 0.25)
    return rates * np.sqrt(beta * target.fields.sum()) * 0.8


def easy_s(target_at: Callable[[float], Target], start: float) -> float:
    """The first s down from `start` at which the field about matches a typical spin's terms."""
    for s in (start * 0.85**step for step in range(30)):
        target = target_at(s)
        if np.median(target.spin_costs) <= 3 * np.median(target.fields):
            break
    return start if s == start else round(s, 6)


def ladder_job(
    target_at: Callable[[float], Target],
    wanted: Sequence[float],
    span: tuple[float, float],
    beta: float,
    machine: Machine,
) -> Job:
    """The `wanted` points, with rungs between them and out to the ends of `span`, close enough to swap at `beta`."""
    stops = sorted({*wanted, *span})
    steps = np.array([_spread(target_at((a + b) / 2), beta) * (b - a) for a, b in pairwise(stops)])
    spacing = max(SPACING, steps.sum() / MAX_HELPERS)
    rungs = [stops[0]]
    for (first, last), step in zip(pairwise(stops), steps, strict=True):
        rungs += [*np.linspace(first, last, int(np.ceil(step / spacing)) + 1)[1:-1].round(6).tolist(), last]
    points = [Point(target_at(s), wanted=s in wanted) for s in rungs]
    return Job(f"ladder {rungs} {sorted(wanted)}", points, machine, stream=(len(rungs), 1))


def exchange_report(job: Job) -> dict[str, Any]:
    counts, rungs = job.exchange, len(job.points)
    rates = counts["swaps"][:-1] / np.maximum(counts["offers"][:-1], 1) if "swaps" in counts else np.zeros(rungs - 1)
    return {
        "s": np.array([point.target.hamiltonian.s for point in job.points]),
        "rates": rates,
        "round_trips": int(np.sum(counts.get("trips", 0))),
    }
