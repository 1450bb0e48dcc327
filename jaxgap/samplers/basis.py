"""The basic operators of a run, among whose combinations the best is sought."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxgap.errors import InputError
from jaxgap.model.checks import finite_array
from jaxgap.model.terms import Terms
from jaxgap.stats.host import Floats

MAX_DENSE = 1024  # more basic operators than this are searched in a subspace


@dataclass(frozen=True, eq=False)
class Basis:
    """Basic operators are the features themselves, or the rows of `mixing` applied to them.

    A feature is a diagonal term. That of a σᶻ product is the product plus 1, which changes no
    connected correlation. Without `features` they are the paper's bond operators.
    """

    names: tuple[str, ...]
    features: Terms | None
    odd_features: NDArray[np.bool_]  # reversed by a flip of all spins, in a model that has this symmetry
    conserved: Floats  # [quantity, operator]
    mixing: Floats | None = None  # [operator, feature]

    @property
    def odd(self) -> NDArray[np.bool_]:
        return self.odd_features if self.mixing is None else (self.mixing != 0) @ self.odd_features

    @property
    def sectors(self) -> NDArray[np.int64]:
        """[operator]: operators of different sectors have no correlation. The even ones have sector 0."""
        return self.odd.astype(np.int64)


def _without(basis: Basis, projector: Floats) -> Basis:
    """With every direction that `projector` keeps projected out."""
    return replace(basis, conserved=np.vstack([basis.conserved, np.where(np.abs(projector) > 1e-9, projector, 0)]))


def within(basis: Basis, rows: Floats) -> Basis:
    """Only the combinations of these rows of coefficients."""
    return _without(basis, np.eye(rows.shape[1]) - np.linalg.pinv(rows) @ rows)


def at_wave(basis: Basis, steps: Sequence[Any], periods: Sequence[int], wave: Sequence[int]) -> Basis:
    """Only the combinations of momentum ±k. `steps` say where each translation takes each operator."""
    if len(basis.names) > MAX_DENSE:
        raise InputError(f"a dispersion takes up to {MAX_DENSE:,} operators, and this model has {len(basis.names):,}")
    projector = np.eye(len(basis.names), dtype=complex)
    for step, period, number in zip(steps, periods, wave, strict=True):
        moved, projector = projector, 0 * projector
        for _ in range(period):
            moved = moved[step] * np.exp(2j * np.pi * number / period)
            projector += moved / period
    is_own_mirror = all(2 * number % period == 0 for number, period in zip(wave, periods, strict=True))
    return _without(basis, np.eye(len(projector)) - projector.real * (1 if is_own_mirror else 2))


def with_conserved(basis: Basis, conserved: Any) -> Basis:
    """Add quantities to project out: dicts by operator name, or rows of coefficients."""
    rows = []
    for quantity in [conserved] if isinstance(conserved, Mapping) else conserved:
        if isinstance(quantity, Mapping):
            named = {str(name): value for name, value in quantity.items()}
            if unknown := set(named) - set(basis.names):
                raise InputError(
                    f"conserved names {min(unknown)!r}, but the operators are named like {basis.names[0]!r}"
                )
            quantity = [named.get(name, 0.0) for name in basis.names]
        rows.append(finite_array(quantity, "a conserved quantity's coefficients"))
        if rows[-1].shape != (len(basis.names),):
            raise InputError(f"each conserved quantity needs {len(basis.names)} coefficients, one for each operator")
    return replace(basis, conserved=np.vstack([basis.conserved, *rows]))
