"""dimod's JSON for a binary quadratic model (schema 3), as `to_serializable` gives it."""

from typing import Any

from jaxgap.errors import InputError
from jaxgap.formats.text.json_values import as_number, labels_at, list_at, parsed
from jaxgap.formats.text.source import Source
from jaxgap.model.builder import Builder
from jaxgap.model.origin import ISING, QUBO
from jaxgap.model.problem import Problem
from jaxgap.model.quadratic import add_bias


def read_dimod_json(source: Source) -> Problem:
    model = parsed(source.text)
    _check_schema(model)
    labels = labels_at(model, "variable_labels")
    spins = len(labels)
    binary = str(model["variable_type"]).upper() == "BINARY"
    biases = list_at(model, "quadratic_biases")
    heads, tails = (_positions(model, key, len(biases), spins) for key in ("quadratic_head", "quadratic_tail"))
    builder = Builder(QUBO if binary else ISING)
    for k, (i, j, bias) in enumerate(zip(heads, tails, biases, strict=True)):
        if i == j:
            raise InputError(f"interaction {k} couples the variable {labels[i]!r} to itself")
        add_bias(builder, (i, j), as_number(bias, f"quadratic_biases[{k}]"), binary)
    for i, bias in enumerate(list_at(model, "linear_biases", spins)):
        add_bias(builder, (i,), as_number(bias, f"linear_biases[{i}]"), binary)
    builder.add_constant(as_number(model.get("offset", 0.0), "the offset"))
    return builder.build(labels)


def _check_schema(model: Any) -> None:
    if not isinstance(model, dict) or "variable_type" not in model:
        raise InputError(
            "this JSON is not a dimod model, BQPJSON, a matrix or Pauli strings: "
            "save one with json.dump(bqm.to_serializable(), file)"
        )
    version = model.get("version")
    schema = version.get("bqm_schema") if isinstance(version, dict) else version
    if schema is not None and not str(schema).startswith("3."):
        raise InputError(f"bqm_schema is {schema!r:.40}, not 3.0.0: save the model again with a recent dimod")
    if model.get("use_bytes"):
        raise InputError("the biases are stored as bytes: save the model with use_bytes=False")
    if str(model["variable_type"]).upper() not in ("SPIN", "BINARY"):
        raise InputError(f"variable_type must be SPIN or BINARY, not {model['variable_type']!r:.40}")


def _positions(model: dict[str, Any], key: str, length: int, spins: int) -> list[int]:
    indices = list_at(model, key, length)
    for k, index in enumerate(indices):
        if isinstance(index, bool) or not isinstance(index, int | float) or index % 1 != 0:
            raise InputError(f"{key}[{k}] must be a whole number, not {index!r:.40}")
        if not 0 <= index < spins:
            raise InputError(f"{key}[{k}] is {index!r:.40}, which is out of range for {spins} variables")
    return [int(index) for index in indices]
