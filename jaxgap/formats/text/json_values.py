"""Parsing JSON, and checking the values that its formats share."""

import json
from collections.abc import Hashable
from typing import Any

from jaxgap.errors import InputError
from jaxgap.formats.text.source import LineError
from jaxgap.model.checks import finite, spin_count


def parsed(text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_without_repeated_keys)
    except json.JSONDecodeError as error:
        raise LineError(error.lineno, f"invalid JSON at column {error.colno}: {error.msg}") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except ValueError as error:
        raise InputError(f"invalid JSON: {error}") from None


def _without_repeated_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if result.setdefault(key, value) is not value:
            raise ValueError(f"the key {key!r:.40} occurs twice")
    return result


def list_at(model: dict[str, Any], key: str, length: int | None = None) -> list[Any]:
    if not isinstance(model.get(key), list):
        raise InputError(f"the model needs a list called {key}")
    if length not in (None, len(model[key])):
        raise InputError(f"{key} has {len(model[key])} entries, where {length} are expected")
    return model[key]


def labels_at(model: dict[str, Any], key: str) -> list[Hashable]:
    labels = [as_label(label) for label in list_at(model, key)]
    if len(set(labels)) < len(labels):
        raise InputError(f"{key} holds a label twice")
    spin_count(len(labels))
    return labels


def as_number(value: Any, what: str) -> float:
    if isinstance(value, bool):
        raise InputError(f"{what} must be a real number, not {value}")
    return finite(value, what)


def as_label(label: Any, depth: int = 0) -> Hashable:
    """JSON turns a tuple into a list."""
    if isinstance(label, dict) or depth > 10:
        raise InputError("a label must be a string, a number or a list of those")
    return tuple(as_label(part, depth + 1) for part in label) if isinstance(label, list) else label
