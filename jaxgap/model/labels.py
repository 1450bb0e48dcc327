"""Positions for the names that users give their spins."""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from jaxgap.errors import InputError
from jaxgap.model.checks import is_integer


def plain(label: Any) -> Hashable:
    """The label without NumPy's or JAX's scalar types, so that it prints and saves as it was typed."""
    if isinstance(label, np.generic) or getattr(label, "shape", None) == ():
        return label.item()
    try:
        hash(label)
    except TypeError:
        raise InputError(f"{label!r:.40} cannot be the label of a spin") from None
    return label


def positions(labels: Iterable[Hashable]) -> dict[Hashable, int]:
    """Each distinct label's position: by size if all are integers, else by first appearance."""
    distinct: list[Any] = list(dict.fromkeys(labels))
    if all(is_integer(label) for label in distinct):
        distinct.sort()
    return {label: i for i, label in enumerate(distinct)}


def as_list(items: Any, what: str) -> list[Any]:
    """The members of a list, an array or any other collection."""
    if hasattr(items, "__array__"):
        items = np.asarray(items).tolist()
    if isinstance(items, str | bytes) or not isinstance(items, Iterable):
        raise InputError(f"{what} must be a list, not {items!r:.40}")
    return list(items)
