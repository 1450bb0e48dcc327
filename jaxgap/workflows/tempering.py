"""Choosing the replicas for parallel tempering in s."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from jaxgap.methods.chooser import Run
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.system import System

MAX_HELPERS = 40
SPACING = 1.4  # standard deviations of the log weight ratio between replicas: about half of all swaps succeed


def easy_s(system_at: Callable[[float], System], start: float) -> float:
    """The first s down from `start` at which the field about matches a typical spin's terms."""
    for s in (start * 0.85**step for step in range(30)):
        if system_at(s).mixes_easily():
            break
    return start if s == start else round(s, 6)


def tempering_run(
    system_at: Callable[[float], System],
    wanted: Sequence[float],
    span: tuple[float, float],
    beta: float,
    machine: Machine,
    stream: tuple[int, int],
) -> tuple[Run, list[float]]:
    """The `wanted` points, with replicas between them and out to the ends of `span`, close enough to swap at `beta`."""
    stops = sorted({*wanted, *span})
    steps = np.array([system_at((a + b) / 2).score_spread(beta) * (b - a) for a, b in pairwise(stops)])
    spacing = max(SPACING, steps.sum() / MAX_HELPERS)
    replicas = [stops[0]]
    for (first, last), step in zip(pairwise(stops), steps, strict=True):
        replicas += [*np.linspace(first, last, int(np.ceil(step / spacing)) + 1)[1:-1].round(6).tolist(), last]
    name = f"{stream[0]} {stream[1]} tempering {replicas} {sorted(wanted)}"
    places = [index for index, s in enumerate(replicas) if s in wanted]
    return Run(name, list(map(system_at, replicas)), machine, (len(replicas), 1, *stream), places), replicas


def exchange_report(run: Run, replicas: list[float]) -> dict[str, Any]:
    counts = run.correlator.swap_counts()
    rates = counts["swaps"] / np.maximum(counts["offers"], 1) if "swaps" in counts else np.zeros(len(replicas))
    return {"s": np.array(replicas), "rates": rates[:-1], "round_trips": int(np.sum(counts.get("trips", 0)))}
