"""The range of a Hamiltonian's energies, which a finite precision has to span."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.kinds import hamiltonian_of

SINGLE_PRECISION_RANGE = 1e7


def finest_scale(hamiltonian: Hamiltonian) -> float:
    """The energy that must stay resolved: the strongest field or the weakest term, whichever is larger."""
    weights = np.asarray(hamiltonian.terms.weights)
    weakest = float(hamiltonian.problem_scale * weights.min()) if weights.size else 0.0
    return max(float(hamiltonian.driver_scale * np.abs(hamiltonian.fields).max()), weakest)


def is_driven(hamiltonian: Hamiltonian) -> bool:
    """Whether it has a field to sample with."""
    field = hamiltonian.driver_scale * np.abs(hamiltonian.fields).max()
    return bool(SINGLE_PRECISION_RANGE * field > finest_scale(hamiltonian))


def is_classical(model: Any) -> bool:
    """Of a Hamiltonian of any kind, in its basis with no sign problem."""
    return isinstance(model, Hamiltonian) and not is_driven(model)


def without_classical_points(problem: Any, values: list[float]) -> tuple[Any, list[float]]:
    """The values of s at which there is a field to sample with, if any; the problem notes the others."""
    skipped = [s for s in values if is_classical(hamiltonian_of(problem.at(s)))]
    if len(skipped) in (0, len(values)):
        return problem, values
    where = ", ".join(f"{s:g}" for s in skipped)
    skip = f"{problem.origin.parameter} = {where:.100} is skipped"
    note = f"{skip}: nothing decays without a transverse field. `jaxgap exact` gives that gap"
    return replace(problem, notes=(*problem.notes, note)), [s for s in values if s not in skipped]


def too_wide(hamiltonian: Hamiltonian, precision: str) -> str:
    largest = hamiltonian.problem_scale * np.max(hamiltonian.terms.weights, initial=0)
    return (
        f"the range of scales, from {finest_scale(hamiltonian):.3g} to {largest:.3g}, is beyond {precision} precision: "
        "lower the largest weights, such as a WCNF's top, to a few times the sum of the others"
    )
