"""A Hamiltonian that depends on one parameter, as a sum of parts with their own coefficients."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from jaxgap.errors import InputError
from jaxgap.model.checks import finite, finite_array
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.labels import as_list
from jaxgap.model.local.forms import aligned, as_local, combined
from jaxgap.model.local.hamiltonian import LocalHamiltonian, X
from jaxgap.model.local.xxz import XXZ
from jaxgap.model.origin import Origin
from jaxgap.model.pauli import as_pauli_sum
from jaxgap.model.problem import Problem
from jaxgap.model.schedule import SLOPE_STEP

RESERVED = ("gap", "error", "energy", "beta", "reliable", "doubts", "warnings", "spins", "file", "level", "points")


@dataclass(frozen=True, eq=False)
class Path:
    """H(x) = Σ curves[k](x) · parts[k] for x within `span`. It comes from `path`."""

    curves: tuple[Callable[[float], Any], ...]
    parts: tuple[LocalHamiltonian, ...]  # aligned
    span: tuple[float, float]
    origin: Origin
    notes: tuple[str, ...] = ()

    whole: ClassVar[bool] = False

    def __repr__(self) -> str:
        return (
            f"Path(sites={self.spins}, parts={len(self.parts)}, {self.name} from {self.span[0]:g} to {self.span[1]:g})"
        )

    @property
    def name(self) -> str:
        """Of the parameter."""
        return self.origin.parameter

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The user's name for each site."""
        return self.parts[0].labels

    @property
    def spins(self) -> int:
        """The number of sites."""
        return len(self.labels)

    @property
    def term_count(self) -> int:
        """The number of bonds and of other terms on several sites."""
        return self.parts[0].term_count

    def _factors(self, x: float) -> Any:
        return np.array([finite(curve(x), f"a coefficient at {self.name} = {x:g}") for curve in self.curves])

    def at(self, s: float | None = None) -> LocalHamiltonian:
        """The Hamiltonian where the parameter is `s`."""
        (low, high), name = self.span, self.name
        if s is None:
            raise InputError(
                f"this path needs a value of {name}, from {low:g} to {high:g}: give --s, or call path.at(s)"
            )
        if not low <= (s := finite(s, name)) <= high:
            raise InputError(f"{name} must lie between {low:g} and {high:g}, not {s:g}")
        # A parabola through three points within the span.
        step = SLOPE_STEP * (high - low)
        middle = min(max(s, low + step), high - step)
        before, centre, after = (self._factors(min(max(middle + k * step, low), high)) for k in (-1, 0, 1))
        slopes = (after - before) / (2 * step) + (s - middle) * (after - 2 * centre + before) / step**2
        slope = combined(self.parts, np.where(np.abs(slopes) > 1e-9 * np.abs(slopes).max(), slopes, 0))
        return replace(combined(self.parts, self._factors(s)), s=s, slope=slope, origin=self.origin, notes=self.notes)


def _part(model: Any) -> LocalHamiltonian:
    if isinstance(model, Problem):
        model = (
            model.at()
            if model.whole
            else Hamiltonian(
                model.terms, model.offset, 0 * model.fields, labels=model.labels, notes=model.notes, origin=model.origin
            )
        )
    if isinstance(model, Hamiltonian | XXZ | LocalHamiltonian):
        return as_local(model)
    return as_pauli_sum(model).local()


def path(parts: Any, *, name: str = "s", span: Sequence[float] = (0, 1)) -> Path:
    """H(x) = Σ fₖ(x) Hₖ, for `scan`. Only the sum need be free of a sign problem.

    Args:
        parts: pairs (fₖ, Hₖ). fₖ is a function of x or a number. Hₖ is any model or Pauli sum; a problem with a
            schedule stands for its cost H_p. Sites are matched by label.
        name: of x, in tables and plots.
        span: the least and the largest x.
    """
    pairs, ends = as_list(parts, "the parts"), finite_array(span, "the span")
    if not pairs or any(not isinstance(pair, tuple | list) or len(pair) != 2 for pair in pairs):
        raise InputError("a path needs a list of pairs (coefficient, Hamiltonian)")
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise InputError(f"the span must be two rising numbers, not {span!r:.40}")
    if not isinstance(name, str) or not name or name in RESERVED:
        raise InputError(f"{name!r} cannot name a parameter: it must be a word that no column of a result has")

    def as_curve(given: Any) -> Callable[[float], Any]:
        value = None if callable(given) else finite(given, "a coefficient, unless it is a function,")
        return given if value is None else lambda _: value

    models = aligned([_part(model) for _, model in pairs])
    origin = Origin(f"a path of {len(models)} parts in {name}", parameter=name)
    return Path(tuple(as_curve(curve) for curve, _ in pairs), tuple(models), (float(ends[0]), float(ends[1])), origin)


def straight(name: str, ends: Mapping[float, Any]) -> Path:
    """The line between two models, each given by its value of the parameter."""
    (low, first), (high, last) = sorted(ends.items())
    parts = [(lambda x: (high - x) / (high - low), first), (lambda x: (x - low) / (high - low), last)]
    origin = first.origin._replace(model=_varied(first.origin.model, last.origin.model), parameter=name)
    return replace(path(parts, name=name, span=(low, high)), origin=origin, notes=last.notes)


def _varied(first: str, last: str) -> str:
    """The two descriptions as one, with a range wherever their numbers differ."""
    words = first.split(" "), last.split(" ")
    if len(words[0]) != len(words[1]):
        return max(first, last, key=len).split(" = ")[0].rpartition(",")[0] or last
    return " ".join(a if a == b else f"{a.rstrip(',;')} to {b}" for a, b in zip(*words, strict=True))


def driven(problem: Problem, driver: LocalHamiltonian) -> Problem | Path:
    """The problem with that H_d. If it has only single flips, the result is a `Problem` again."""
    notes = (*problem.notes, *driver.notes)
    if not set(driver.labels) <= set(problem.labels):
        if driver.spins != problem.spins:
            stranger = next(label for label in driver.labels if label not in problem.labels)
            raise InputError(f"the driver acts on spin {stranger!r}, which the problem does not have")
        pairing = f"its spin {driver.labels[0]!r} is the problem's {problem.labels[0]!r}"
        notes = (*notes, f"the driver names its spins otherwise, so they are matched in order: {pairing}")
        driver = replace(driver, labels=problem.labels)
    cost, driver = aligned([_part(replace(problem, whole=False)), driver])
    origin = problem.origin.amended("with a given driver")
    if not (driver.couplings.any() or driver.fields[:, X + 1 :].any() or driver.terms.weights.any() or driver.offset):
        return replace(problem, fields=-driver.fields[:, X] / 2, notes=notes, origin=origin)
    curves = (lambda s: problem.schedule.problem_at(s)[0], lambda s: problem.schedule.driver_at(s)[0])
    return Path(curves, (cost, driver), (0.0, 1.0), origin, notes)
