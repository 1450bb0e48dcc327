"""The scales A(s) of the driver and B(s) of the problem."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxgap.errors import InputError
from jaxgap.model.checks import finite, finite_array

Curve = Callable[[float], Any]

# Wide enough for a curve that is computed in single precision, as jax.numpy does by default.
SLOPE_STEP = 1e-3
ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class _Table:
    s: NDArray[np.float64]
    values: NDArray[np.float64]

    def __call__(self, s: float) -> float:
        return float(np.interp(s, self.s, self.values))


def as_curve(curve: Curve | ArrayLike, name: str) -> Curve:
    """A function of s, from one, from rows (s, value), or from values at evenly spaced s."""
    if callable(curve):
        return curve
    table = finite_array(curve, f"the {name} schedule")
    if table.ndim <= 1 and table.size:
        s, values = np.linspace(0, 1, table.size), table.ravel()
    elif table.ndim == 2 and table.shape[1] == 2 and table.size:
        s, values = table.T
        if s[0] > ROUNDING or s[-1] < 1 - ROUNDING or np.any(np.diff(s) <= 0):
            raise InputError(f"s must rise from 0 to 1 in the table of the {name} schedule")
    else:
        raise InputError(f"the {name} schedule must be a function of s, rows (s, value), or a list of values")
    if np.any(values < 0):
        raise InputError(f"the {name} schedule must not be negative")
    return _Table(s, values)


def _value_and_slope(curve: Curve, s: float, name: str) -> tuple[float, float]:
    def at(point: float) -> float:
        return finite(curve(point), f"the {name} schedule at s = {point:g}")

    value = at(s)
    if value < -ROUNDING:
        raise InputError(f"the {name} schedule must not be negative, but is {value:g} at s = {s:g}")
    if SLOPE_STEP <= s <= 1 - SLOPE_STEP:
        slope = (at(s + SLOPE_STEP) - at(s - SLOPE_STEP)) / (2 * SLOPE_STEP)
    else:
        inward = SLOPE_STEP if s < 0.5 else -SLOPE_STEP
        slope = (4 * at(s + inward) - at(s + 2 * inward) - 3 * value) / (2 * inward)
    return max(value, 0.0), slope


class Schedule(NamedTuple):
    """H(s) = driver(s)·H_d + problem(s)·H_p. A curve that is None is linear: 1 − s, or s."""

    driver: Curve | None = None
    problem: Curve | None = None

    def driver_at(self, s: float) -> tuple[float, float]:
        """A(s) and dA/ds."""
        return (1 - s, -1.0) if self.driver is None else _value_and_slope(self.driver, s, "driver")

    def problem_at(self, s: float) -> tuple[float, float]:
        """B(s) and dB/ds."""
        return (s, 1.0) if self.problem is None else _value_and_slope(self.problem, s, "problem")
