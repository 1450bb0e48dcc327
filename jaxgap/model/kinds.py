"""The kinds of model, for code that takes any of them; and their stored form."""

import ast
from collections.abc import Hashable
from dataclasses import fields
from typing import Any

import numpy as np

from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.local.forms import simplest
from jaxgap.model.local.hamiltonian import LocalHamiltonian
from jaxgap.model.local.xxz import XXZ
from jaxgap.model.origin import Origin
from jaxgap.model.path import Path
from jaxgap.model.pauli import converted
from jaxgap.model.problem import Problem, as_hamiltonian
from jaxgap.model.terms import Terms

AnyProblem = Problem | XXZ | LocalHamiltonian | Path  # with `spins`, `whole` and `at`
AnyHamiltonian = Hamiltonian | XXZ | LocalHamiltonian  # with `spins`, `labels`, `notes`, `origin` and `s`


def hamiltonian_of(model: Any) -> AnyHamiltonian:
    """Of a whole problem or a toolkit's operator, in a basis with no sign problem and as its simplest type."""
    model = converted(model)
    if isinstance(model, LocalHamiltonian | Path):
        return simplest(model.at())
    return model if isinstance(model, XXZ) else as_hamiltonian(model)


def hamiltonian_tree(hamiltonian: AnyHamiltonian) -> dict[str, Any]:
    tree = {field.name: getattr(hamiltonian, field.name) for field in fields(hamiltonian)}
    if not isinstance(hamiltonian, XXZ):
        tree["terms"] = {name: np.asarray(part) for name, part in hamiltonian.terms._asdict().items()}
        tree["fields"] = np.asarray(hamiltonian.fields)
    if "slope" in tree:
        tree["slope"] = None
    if tree.get("slopes", 0) is None:  # a checkpoint knows its problem by this tree
        del tree["slopes"]
    return tree | {"labels": [repr(label) for label in hamiltonian.labels], "origin": hamiltonian.origin._asdict()}


def _label(text: str) -> Hashable:
    """Numbers, strings and tuples of them come back as they were, and anything else as its text."""
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def hamiltonian_from(tree: dict[str, Any]) -> AnyHamiltonian:
    labels, origin = tuple(map(_label, tree["labels"])), Origin(**tree.get("origin", {}))
    tree = tree | {"labels": labels, "notes": tuple(tree["notes"]), "origin": origin}
    tree |= {"terms": Terms(**tree["terms"])} if "terms" in tree else {}
    return (LocalHamiltonian if "tops" in tree else Hamiltonian if "terms" in tree else XXZ)(**tree)
