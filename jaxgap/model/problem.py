"""A diagonal cost with its transverse fields and schedule."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxgap.errors import InputError
from jaxgap.model.checks import by_label, finite
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.origin import MAXIMISED, Origin, counted
from jaxgap.model.schedule import Curve, Schedule, as_curve
from jaxgap.model.terms import NO_SPIN, Terms

DEFAULT_FIELD = 0.5
IDLE = "in no term: an unused spin has its own gap"


@dataclass(frozen=True, eq=False)
class Problem:
    """H(s) = B(s)·(offset + Σ terms) − A(s)·Σ fields[i] σˣ[i], with A = 1 − s and B = s by default.

    A whole problem, such as a lattice or a Pauli file, has A = B = 1 and takes no s. Problems come
    from `jaxgap.read`, `jaxgap.generate` and the constructors in `jaxgap.model`.
    """

    terms: Terms
    offset: float
    fields: NDArray[np.float64]  # [spin]; either sign, or zero
    labels: tuple[Hashable, ...] = ()  # the user's name for each spin; 0, 1, … if none are given
    notes: tuple[str, ...] = ()  # remarks on the input, repeated among a result's warnings
    schedule: Schedule = field(default_factory=Schedule)
    whole: bool = False
    origin: Origin = field(default_factory=Origin)

    def __post_init__(self) -> None:
        if not self.labels:
            object.__setattr__(self, "labels", tuple(range(self.spins)))

    def __repr__(self) -> str:
        return f"Problem(spins={self.spins}, terms={self.term_count}, whole={self.whole})"

    @property
    def spins(self) -> int:
        """The number of spins."""
        return len(self.fields)

    @property
    def term_count(self) -> int:
        """The number of diagonal terms, once equal ones are merged."""
        return len(self.terms.weights)

    def at(self, s: float | None = None) -> Hamiltonian:
        """The Hamiltonian at the point `s` of the schedule; a whole problem takes no `s`."""
        if self.whole:
            if s is not None:
                raise InputError("this is a whole Hamiltonian, which has no schedule: leave out s")
            return Hamiltonian(
                self.terms, self.offset, self.fields, labels=self.labels, notes=self.notes, origin=self.origin
            )
        if s is None:
            raise InputError(
                "this problem needs a point s of its schedule, from 0 to 1: give --s, or call problem.at(s)"
            )
        s = finite(s, "s")
        if not 0 <= s <= 1:
            raise InputError(f"s must lie between 0 and 1, not {s:g}")
        problem_scale, problem_slope = self.schedule.problem_at(s)
        driver_scale, driver_slope = self.schedule.driver_at(s)
        return Hamiltonian(
            self.terms,
            self.offset,
            self.fields,
            problem_scale=problem_scale,
            driver_scale=driver_scale,
            s=s,
            problem_slope=problem_slope,
            driver_slope=driver_slope,
            labels=self.labels,
            notes=self.notes,
            origin=self.origin,
        )

    def with_fields(self, fields: ArrayLike | Mapping[Any, float]) -> "Problem":
        """Other transverse fields: one for all spins, one for each, or a dict of changes by label."""
        values = by_label(fields, self.labels, self.fields, "transverse fields")
        words = f"transverse field {values[0]:g}" if np.ptp(values) == 0 else "transverse fields by spin"
        return replace(self, fields=values, origin=self.origin.amended(words))

    def with_schedule(
        self, *, driver: Curve | ArrayLike | None = None, problem: Curve | ArrayLike | None = None
    ) -> "Problem":
        """The problem under H(s) = driver(s)·H_d + problem(s)·H_p, even if it was whole.

        Each curve is a function of s, a table of rows (s, value), or values at evenly spaced s from
        0 to 1. Tables are interpolated linearly. A curve that is left out stays as it was.
        """
        schedule = Schedule(
            self.schedule.driver if driver is None else as_curve(driver, "driver"),
            self.schedule.problem if problem is None else as_curve(problem, "problem"),
        )
        origin = self.origin._replace(schedule="H = A(s)·H_d + B(s)·H_p with given curves", units=None)
        return replace(self, schedule=schedule, whole=False, origin=origin)

    def maximised(self) -> "Problem":
        """The problem with its cost negated, whose ground state maximises the original cost."""
        every_count = ((2 << self.terms.sizes.astype(np.int64)) - 1).astype(np.uint32)
        terms = self.terms._replace(penalised=self.terms.penalised ^ every_count)
        offset = -self.offset - float(terms.weights.sum())
        return replace(self, terms=terms, offset=offset, origin=self.origin.amended(MAXIMISED))

    def without_idle_spins(self) -> "Problem":
        """The problem on the spins that are in some term. An idle spin only adds a gap of its own."""
        used = np.setdiff1d(self.terms.spins, NO_SPIN)
        if len(used) == self.spins:
            return self
        if not len(used):
            raise InputError("every spin is idle, so none would be left")
        spins = np.where(self.terms.spins == NO_SPIN, NO_SPIN, np.searchsorted(used, self.terms.spins))
        return replace(
            self,
            terms=self.terms._replace(spins=spins.astype(np.int32)),
            fields=self.fields[used],
            labels=tuple(self.labels[i] for i in used),
            notes=tuple(note for note in self.notes if IDLE not in note),
            origin=self.origin.amended(f"{counted(self.spins - len(used), 'idle spin')} dropped"),
        )

    def energy(self, bits: ArrayLike | Mapping[Any, int]) -> NDArray[np.float64]:
        """The cost H_p of the states `bits`, [..., spin], or of one state as a dict by label."""
        if isinstance(bits, Mapping):
            bits = [bits.get(label, -1) for label in self.labels]
        states = np.asarray(bits)
        if states.shape[-1:] != (self.spins,) or not np.isin(states, (0, 1)).all():
            raise InputError(f"a state needs a bit, 0 or 1, for each of the {self.spins} spins")
        return self.offset + self.terms.violated(states) @ self.terms.weights


def as_hamiltonian(model: Hamiltonian | Problem) -> Hamiltonian:
    """`model` itself, or the Hamiltonian of a whole problem."""
    if isinstance(model, Hamiltonian):
        return model
    if isinstance(model, Problem):
        return model.at()
    raise InputError(f"expected a Hamiltonian, such as jaxgap.read(path).at(s=0.5), not a {type(model).__name__}")
