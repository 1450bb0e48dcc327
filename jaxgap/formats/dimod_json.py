"""dimod's JSON for a binary quadratic model (schema 3), as `to_serializable` gives it."""

import json
from collections.abc import Hashable
from typing import Any

from jaxgap.errors import InputError
from jaxgap.formats.source import LineError, Source
from jaxgap.model.builder import Builder
from jaxgap.model.checks import finite, spin_count
from jaxgap.model.origin import ISING, QUBO
from jaxgap.model.problem import Problem
from jaxgap.model.quadratic import add_bias


def read_dimod_json(source: Source) -> Problem:
    model = _parse(source.text)
    _check_schema(model)
    labels = [_label(label) for label in _list(model, "variable_labels")]
    if len(set(labels)) < len(labels):
        raise InputError("variable_labels holds a label twice")
    spins = spin_count(len(labels))
    binary = str(model["variable_type"]).upper() == "BINARY"
    biases = _list(model, "quadratic_biases")
    heads, tails = (_positions(model, key, len(biases), spins) for key in ("quadratic_head", "quadratic_tail"))
    builder = Builder(QUBO if binary else ISING)
    for k, (i, j, bias) in enumerate(zip(heads, tails, biases, strict=True)):
        if i == j:
            raise InputError(f"interaction {k} couples the variable {labels[i]!r} to itself")
        add_bias(builder, i, j, _number(bias, f"quadratic_biases[{k}]"), binary)
    for i, bias in enumerate(_list(model, "linear_biases", spins)):
        add_bias(builder, i, i, _number(bias, f"linear_biases[{i}]"), binary)
    builder.add_constant(_number(model.get("offset", 0.0), "the offset"))
    return builder.build(labels)


def _parse(text: str) -> Any:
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


def _check_schema(model: Any) -> None:
    if not isinstance(model, dict) or "variable_type" not in model:
        raise InputError("this JSON is not a dimod model: save one with json.dump(bqm.to_serializable(), file)")
    version = model.get("version")
    schema = version.get("bqm_schema") if isinstance(version, dict) else version
    if schema is not None and not str(schema).startswith("3."):
        raise InputError(f"bqm_schema is {schema!r:.40}, not 3.0.0: save the model again with a recent dimod")
    if model.get("use_bytes"):
        raise InputError("the biases are stored as bytes: save the model with use_bytes=False")
    if str(model["variable_type"]).upper() not in ("SPIN", "BINARY"):
        raise InputError(f"variable_type must be SPIN or BINARY, not {model['variable_type']!r:.40}")


def _list(model: dict[str, Any], key: str, length: int | None = None) -> list[Any]:
    if not isinstance(model.get(key), list):
        raise InputError(f"the model needs a list called {key}")
    if length not in (None, len(model[key])):
        raise InputError(f"{key} has {len(model[key])} entries, where {length} are expected")
    return model[key]


def _positions(model: dict[str, Any], key: str, length: int, spins: int) -> list[int]:
    indices = _list(model, key, length)
    for k, index in enumerate(indices):
        if isinstance(index, bool) or not isinstance(index, int | float) or index % 1 != 0:
            raise InputError(f"{key}[{k}] must be a whole number, not {index!r:.40}")
        if not 0 <= index < spins:
            raise InputError(f"{key}[{k}] is {index!r:.40}, which is out of range for {spins} variables")
    return [int(index) for index in indices]


def _number(value: Any, what: str) -> float:
    if isinstance(value, bool):
        raise InputError(f"{what} must be a real number, not {value}")
    return finite(value, what)


def _label(label: Any, depth: int = 0) -> Hashable:
    """JSON turns a tuple into a list."""
    if isinstance(label, dict) or depth > 10:
        raise InputError("a label must be a string, a number or a list of those")
    return tuple(_label(part, depth + 1) for part in label) if isinstance(label, list) else label
