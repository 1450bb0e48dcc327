"""Sums of Pauli products, as Qiskit, OpenFermion and PennyLane hold them. Those are recognised, never imported."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple

import numpy as np

from jaxgap.errors import InputError
from jaxgap.model.builder import Builder
from jaxgap.model.checks import finite, spin_count
from jaxgap.model.labels import as_list, plain, positions
from jaxgap.model.local.constructors import in_words, merged
from jaxgap.model.local.forms import checked
from jaxgap.model.local.hamiltonian import LocalHamiltonian
from jaxgap.model.origin import Origin

Factor = tuple[Hashable, str]  # a spin's label, and X, Y or Z
Term = tuple[Any, tuple[Factor, ...]]
Blame = Callable[[int], AbstractContextManager[Any]]

LABEL = re.compile(r"(-?)([IXYZ]+)")
NUMBERED = re.compile(r"([IXYZ])_?(\d{1,9})[\s*@]*")
IMAGINARY_ROUNDING = 1e-12


class PauliSum(NamedTuple):
    terms: Sequence[Term]
    labels: Sequence[Hashable]

    @classmethod
    def of(cls, terms: Sequence[Term], qubits: int = 0) -> "PauliSum":
        """On that many qubits, and any others that the terms name."""
        return cls(terms, list(positions([*range(qubits), *(label for _, factors in terms for label, _ in factors)])))

    def _placed(self, blame: Blame) -> list[tuple[float, list[tuple[int, str]]]]:
        place, terms = {label: i for i, label in enumerate(self.labels)}, []
        for index, (coefficient, factors) in enumerate(self.terms):
            with blame(index):
                terms.append((real(coefficient), [(place[label], matrix) for label, matrix in factors]))
        return terms

    def model(self, blame: Blame = nullcontext) -> Any:
        """The whole Hamiltonian. `blame` is entered for each term, by its index, to say where a fault lies."""
        terms = self._placed(blame)
        if any(value and _string(placed) != "X" and set(_string(placed)) - {"Z"} for value, placed in terms):
            return checked(self.local(blame))
        builder, fields = (
            Builder("a whole Hamiltonian: products of σᶻ, in transverse fields"),
            np.zeros(len(self.labels)),
        )
        for index, (value, placed) in enumerate(terms):
            with blame(index):
                if _string(placed) == "X":
                    fields[placed[0][0]] -= value
                elif set(_string(placed)) <= {"Z"}:
                    builder.add_z_product([spin for spin, _ in placed], value)
        return builder.build(self.labels, fields)

    def local(self, blame: Blame = nullcontext) -> LocalHamiltonian:
        """With any signs. A product on three sites or more must be diagonal, which fixes the axis z of each."""
        terms, count = self._placed(blame), spin_count(len(self.labels))
        wide, builder, fields, bonds = {}, Builder(), np.zeros((count, 3)), []  # type: ignore[var-annotated]
        for index, (value, placed) in enumerate(terms):
            with blame(index):
                name = " ".join(f"{matrix}({self.labels[spin]})" for spin, matrix in placed)
                if value and len(dict(placed)) < len(placed):
                    raise InputError(f"the term {name:.80} names a spin twice")
                if value and len(placed) > 2 and any(wide.setdefault(*factor) != factor[1] for factor in placed):
                    raise InputError(
                        f"the term {name:.80} is outside the model: it has over two spins, and no basis makes all "
                        "such terms diagonal"
                    )
        # A cyclic permutation of the axes is a rotation.
        axes = [np.roll(np.eye(3), 2 - "XYZ".index(wide.get(spin, "Z")), axis=1) for spin in range(count)]
        for value, placed in terms:
            spins, along = [spin for spin, _ in placed], [2 * axes[i]["XYZ".index(matrix)] for i, matrix in placed]
            if len(placed) == 1:
                fields[spins[0]] += value * along[0]
            elif len(placed) == 2 and value:
                bonds.append((spins[0], spins[1], value * np.outer(*along)))
            else:
                builder.add_z_product(spins, value)
        products, (pairs, couplings) = builder.build(self.labels), merged(bonds, least=0)
        is_magnet = len(pairs) and not (fields.any() or wide or (couplings * (1 - np.eye(3))).any())
        words = in_words(couplings, 0.5) if is_magnet else "a whole Hamiltonian: a sum of Pauli products"
        words += "; its axes permuted to make the wide terms diagonal" * bool({*wide.values()} - {"Z"})
        on_sites = np.ones(count, np.int64), fields, np.zeros(count)
        return LocalHamiltonian(
            *on_sites, pairs, couplings, tuple(self.labels), products.terms, products.offset, origin=Origin(words)
        )


def pauli_sum(operator: Any) -> Any:
    """A whole Hamiltonian from a sum of Pauli products, if some basis frees it of a sign problem.

    `operator` is one of Qiskit, OpenFermion or PennyLane, or a dict or a list of pairs such as
    {"ZZI": 0.5} or {"Z0 Z1": 0.5}. As in Qiskit, the last letter of "ZZI" is spin 0.
    """
    return as_pauli_sum(operator).model()


def converted(model: Any) -> Any:
    """A toolkit's operator as a whole Hamiltonian, and anything else as it is."""
    return pauli_sum(model) if is_operator(model) else model


def _string(factors: Iterable[Factor]) -> str:
    return "".join(matrix for _, matrix in factors)


def real(coefficient: Any) -> float:
    if isinstance(coefficient, np.generic) or getattr(coefficient, "shape", None) == ():
        coefficient = coefficient.item()
    if isinstance(coefficient, complex) and abs(coefficient.imag) <= IMAGINARY_ROUNDING * max(
        abs(coefficient.real), 1e-3
    ):
        coefficient = coefficient.real
    return finite(coefficient, "a coefficient")


def label_factors(label: str) -> tuple[Factor, ...]:
    return tuple((qubit, matrix) for qubit, matrix in enumerate(reversed(label)) if matrix != "I")


def label_width(lengths: set[int]) -> int:
    if len(lengths) > 1:
        raise InputError(f"the Pauli strings must have one length, not {min(lengths):,} and {max(lengths):,}")
    return spin_count(max(lengths)) if lengths else 0


def is_operator(source: Any) -> bool:
    """Whether it is an object of one of the toolkits."""
    has_method = any(hasattr(source, name) for name in ("pauli_rep", "to_sparse_list", "to_label", "paulis"))
    has_list = hasattr(source, "to_list") and not hasattr(source, "index")  # pandas has both
    return has_method or has_list or isinstance(getattr(source, "terms", None), Mapping)


def _entries(source: Any) -> list[Any]:
    if hasattr(source, "pauli_rep"):
        if (source := source.pauli_rep) is None:
            raise InputError("the PennyLane operator is not a sum of Pauli products")
    elif hasattr(source, "to_list"):
        source = source.to_list()
    elif hasattr(source, "to_sparse_list"):
        source = source.to_sparse_list()
    elif hasattr(source, "to_label"):
        source = [(source.to_label(), 1.0)]
    elif isinstance(getattr(source, "terms", None), Mapping):
        source = source.terms
    return list(source.items()) if isinstance(source, Mapping) else as_list(source, "the terms")


def key_factors(key: Any) -> list[tuple[Any, Any]] | None:
    """The factors of "Z0 Z1", of OpenFermion's ((0, "Z"), (1, "Z")) or of PennyLane's {0: "Z", 1: "Z"}."""
    if isinstance(key, str):
        return None if NUMBERED.sub("", key).strip() else [(int(q), matrix) for matrix, q in NUMBERED.findall(key)]
    pairs = list(key.items()) if isinstance(key, Mapping) else key
    if not isinstance(pairs, tuple | list):
        return None
    are_factors = all(isinstance(p, tuple | list) and len(p) == 2 and p[1] in ("I", "X", "Y", "Z") for p in pairs)
    return list(pairs) if are_factors else None


def as_pauli_sum(source: Any) -> PauliSum:
    terms, lengths = [], set()
    for entry in _entries(source):
        if not isinstance(entry, tuple | list) or len(entry) not in (2, 3):
            raise InputError(f"each term must be a pair (Pauli string, coefficient), not {entry!r:.60}")
        key, value = entry[0], entry[-1]
        if len(entry) == 3:  # Qiskit's ("ZZ", [0, 1], coefficient)
            qubits = as_list(entry[1], "a term's qubits")
            key = list(zip(qubits, key, strict=True)) if isinstance(key, str) and len(key) == len(qubits) else entry
        if isinstance(key, str) and (label := LABEL.fullmatch(key)):
            lengths |= set() if label[2] == "I" else {len(label[2])}
            terms.append((-real(value) if label[1] else value, label_factors(label[2])))
        elif (factors := key_factors(key)) is not None:
            terms.append((value, tuple((plain(spin), matrix) for spin, matrix in factors if matrix != "I")))
        else:
            raise InputError(f"{key!r:.60} is no product of Pauli matrices, such as 'ZZI' or 'Z0 Z1'")
    return PauliSum.of(terms, label_width(lengths))
