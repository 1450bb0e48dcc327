"""Choosing the rungs for replica exchange in s."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from jaxgap.methods.correlator.sampling import Rung
from jaxgap.methods.run import Run
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.ising.system import TransverseField

MAX_HELPERS = 40
SPACING = 1.4  # standard deviations of the log weight ratio between rungs: about half of all swaps succeed


def _spread(system: TransverseField, beta: float) -> float:
    """About the standard deviation of ∂ log weight / ∂s, which the flips dominate."""
    hamiltonian = system.hamiltonian
    rates = abs(hamiltonian.driver_slope / hamiltonian.driver_scale)
    rates += abs(hamiltonian.problem_slope) / max(hamiltonian.problem_scale, 0.25)
    return rates * np.sqrt(beta * system.fields.sum()) * 0.8


def easy_s(system_at: Callable[[float], TransverseField], start: float) -> float:
    """The first s down from `start` at which the field about matches a typical spin's terms."""
    for s in (start * 0.85**step for step in range(30)):
        system = system_at(s)
        if np.median(system.spin_costs) <= 3 * np.median(system.fields):
            break
    return start if s == start else round(s, 6)


def ladder_run(
    system_at: Callable[[float], TransverseField],
    wanted: Sequence[float],
    span: tuple[float, float],
    beta: float,
    machine: Machine,
    stream: tuple[int, int],
) -> Run:
    """The `wanted` points, with rungs between them and out to the ends of `span`, close enough to swap at `beta`."""
    stops = sorted({*wanted, *span})
    steps = np.array([_spread(system_at((a + b) / 2), beta) * (b - a) for a, b in pairwise(stops)])
    spacing = max(SPACING, steps.sum() / MAX_HELPERS)
    rungs = [stops[0]]
    for (first, last), step in zip(pairwise(stops), steps, strict=True):
        rungs += [*np.linspace(first, last, int(np.ceil(step / spacing)) + 1)[1:-1].round(6).tolist(), last]
    name = f"{stream[0]} {stream[1]} ladder {rungs} {sorted(wanted)}"
    return Run(name, [Rung(system_at(s), wanted=s in wanted) for s in rungs], machine, (len(rungs), 1, *stream))


def exchange_report(run: Run) -> dict[str, Any]:
    counts, rungs = run.sampling.exchange, len(run.sampling.rungs)
    rates = counts["swaps"][:-1] / np.maximum(counts["offers"][:-1], 1) if "swaps" in counts else np.zeros(rungs - 1)
    return {
        "s": np.array([rung.system.hamiltonian.s for rung in run.sampling.rungs]),
        "rates": rates,
        "round_trips": int(np.sum(counts.get("trips", 0))),
    }
