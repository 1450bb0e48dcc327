"""A problem at one point of its schedule, as a pytree."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from jaxgap.model.origin import Origin
from jaxgap.model.terms import Terms


@jax.tree_util.register_pytree_node_class
@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H = problem_scale · (offset + Σ terms) − driver_scale · Σ fields[i] σˣ[i].

    Every number is a leaf. `labels`, `notes` and `origin` stay on the host and do not pass through
    JAX transformations, so they never cause a compilation.
    """

    terms: Terms
    offset: float
    fields: NDArray[np.float64]  # [spin]; either sign, or zero
    problem_scale: float = 1.0  # not negative
    driver_scale: float = 1.0  # not negative
    s: float | None = None  # None for a whole Hamiltonian, which has no schedule
    problem_slope: float = 0.0  # d(problem_scale)/ds
    driver_slope: float = 0.0  # d(driver_scale)/ds
    labels: tuple[Hashable, ...] = ()  # the user's name for each spin
    notes: tuple[str, ...] = ()  # remarks on the input, repeated among a result's warnings
    origin: Origin = field(default_factory=Origin)
    slopes: NDArray[np.float64] | None = None  # of each field and then each weight, where they change out of step

    @property
    def spins(self) -> int:
        """The number of spins."""
        return self.fields.shape[-1]

    @property
    def term_count(self) -> int:
        """The number of diagonal terms, once equal ones are merged."""
        return self.terms.weights.shape[-1]

    def tree_flatten(self) -> tuple[tuple[Any, ...], None]:
        scales = (self.problem_scale, self.driver_scale, self.s, self.problem_slope, self.driver_slope)
        return (self.terms, self.offset, self.fields, *scales), None

    @classmethod
    def tree_unflatten(cls, _: None, leaves: tuple[Any, ...]) -> "Hamiltonian":
        return cls(*leaves)
