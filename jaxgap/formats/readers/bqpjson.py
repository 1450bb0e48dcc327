"""BQPJSON, whose cost is scale · (offset + linear terms + quadratic terms), on spins or on bits."""

from jaxgap.errors import InputError
from jaxgap.formats.text.json_values import as_label, as_number, labels_at, list_at, parsed
from jaxgap.formats.text.source import Source
from jaxgap.model.builder import Builder
from jaxgap.model.checks import finite
from jaxgap.model.origin import ISING, QUBO
from jaxgap.model.problem import Problem
from jaxgap.model.quadratic import add_bias

TERMS = {"quadratic_terms": ("id_tail", "id_head"), "linear_terms": ("id",)}


def read_bqpjson(source: Source) -> Problem:
    model = parsed(source.text)
    domain = str(model.get("variable_domain")).lower() if isinstance(model, dict) else None
    if domain not in ("spin", "boolean"):
        raise InputError("a BQPJSON model needs a variable_domain, which is spin or boolean")
    place = {label: i for i, label in enumerate(labels_at(model, "variable_ids"))}
    scale = as_number(model.get("scale", 1.0), "the scale")
    builder = Builder(QUBO if domain == "boolean" else ISING)
    for key, ends in TERMS.items():
        for k, term in enumerate(list_at(model, key)):
            if not isinstance(term, dict) or not term.keys() >= {*ends, "coeff"}:
                raise InputError(f"{key}[{k}] needs {', '.join(ends)} and coeff")
            labels = [as_label(term[end]) for end in ends]
            if not place.keys() >= set(labels) or len(set(labels)) < len(labels):
                raise InputError(f"{key}[{k}] must name different members of variable_ids, not {labels!r:.60}")
            value = finite(scale * as_number(term["coeff"], f"the coeff of {key}[{k}]"), "a scaled coefficient")
            add_bias(builder, [place[label] for label in labels], value, domain == "boolean")
    builder.add_constant(finite(scale * as_number(model.get("offset", 0.0), "the offset"), "the scaled offset"))
    return builder.build(place)
