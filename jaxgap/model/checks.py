"""Limits on a model, and checks of the numbers that users pass."""

import math
from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxgap.errors import InputError

MAX_SPINS = 100_000
MAX_TERMS = 1_000_000
MAX_MAGNITUDE = 1e100  # sums and squares of such numbers stay finite


def finite(value: Any, what: str) -> float:
    """`value` as a float, if it is a real number of ordinary size."""
    try:
        if isinstance(value, str | bytes) or (isinstance(value, complex) and value.imag):
            raise TypeError
        number = float(value.real if isinstance(value, complex) else value)
    except OverflowError:
        number = math.inf
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a real number, not {value!r:.40}") from None
    if not abs(number) <= MAX_MAGNITUDE:
        raise InputError(f"{what} must be finite and at most {MAX_MAGNITUDE:g} in size, not {number:g}")
    return number


def finite_array(values: Any, what: str) -> NDArray[np.float64]:
    """A copy of `values` as an array of real numbers of ordinary size."""
    try:
        array = np.array(values)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be real numbers in a regular array") from None
    if not np.all(np.abs(array) <= MAX_MAGNITUDE):
        raise InputError(f"{what} must be finite and at most {MAX_MAGNITUDE:g} in size")
    return array


def is_integer(value: Any) -> bool:
    """True for Python's and NumPy's integers, but not for truth values."""
    return type(value) is int or (isinstance(value, Integral) and not isinstance(value, bool))


def integer(value: Any, what: str, least: int = 0) -> int:
    """`value` as an int, if it is a whole number from `least` up."""
    if not is_integer(value) or value < least:
        raise InputError(f"{what} must be a whole number, at least {least}, not {value!r:.40}")
    return int(value)


def spin_count(value: Any) -> int:
    """`value`, if a model can have that many spins."""
    count = integer(value, "the number of spins", least=1)
    if count > MAX_SPINS:
        raise InputError(f"{count:,} spins are more than the limit of {MAX_SPINS:,}")
    return count


def one_each(values: Any, count: int, what: str) -> NDArray[np.float64]:
    """`count` numbers, from that many or from one for all."""
    array = finite_array(values, what)
    if array.ndim == 0:
        return np.full(count, array)
    if array.size != count:
        raise InputError(f"{what} must be one number or {count} of them, not {array.size}")
    return array.ravel()


def by_label(values: Any, labels: Sequence[Hashable], default: NDArray[np.float64], what: str) -> NDArray[np.float64]:
    """A number for each spin; a dict changes only the spins that it names."""
    if not isinstance(values, Mapping):
        return one_each(values, len(labels), what)
    position = {label: i for i, label in enumerate(labels)}
    result = default.copy()
    for label, value in values.items():
        if label not in position:
            raise InputError(f"{what} name the spin {label!r}, which the problem does not have")
        result[position[label]] = finite(value, f"each of the {what}")
    return result
