"""The exact gap, by the Lanczos method with deflation."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxgap.diagonalise.local_sectors import local_fields
from jaxgap.diagonalise.matrix_free import Floats, ProjectedOperator, SpinOperator, costs
from jaxgap.diagonalise.xxz_sectors import exact_fields
from jaxgap.errors import InputError
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.kinds import AnyProblem, hamiltonian_of
from jaxgap.model.local.forms import as_local
from jaxgap.model.local.xxz import XXZ
from jaxgap.model.origin import summary
from jaxgap.model.scales import finest_scale, too_wide
from jaxgap.model.symmetry import is_flip_symmetric
from jaxgap.options import checked_level

MAX_SPINS = 24
MAX_DENSE_STATES = 256
MAX_STEPS = 20_000
RESIDUAL_TOLERANCE = 1e-11  # relative to the norm of H
DENSE_TOLERANCE = 1e-14
ROUNDING = 1e-15
# In units of the finest scale. States this far up shift the low levels less than rounding would with them kept.
DENSE_CEILING, LANCZOS_CEILING = 1e8, 1e6
WORST_RESOLUTION = 1e-3


@dataclass(frozen=True)
class ExactResult:
    """The ground state and one level above it. Levels count with their multiplicity."""

    gap: float
    energy: float  # of the ground state
    sector: str | None  # of the excited state: "even" is the ground state's; None without flip symmetry
    warnings: tuple[str, ...] = ()
    reliable: bool = True  # False if Lanczos did not converge
    sz: int | None = None  # of an XXZ model's excited state, as in `GapResult`
    momentum: list[float] | None = None
    problem: dict[str, Any] = field(default_factory=dict, compare=False)  # what was read
    charge: float | None = None
    matrix_element: float | None = None  # |⟨level|dH/ds|0⟩|

    @property
    def doubts(self) -> list[str]:
        return [] if self.reliable else ["not_converged"]

    def to_dict(self) -> dict[str, Any]:
        """The result in plain types, ready for JSON."""
        return asdict(self) | {"doubts": self.doubts, "warnings": list(self.warnings)}


class _Level(NamedTuple):
    energy: float
    uncertainty: float
    converged: bool = True
    vector: Any = None
    is_odd: bool = False


def exact(hamiltonian: Hamiltonian | AnyProblem, sector: str = "any", *, level: int = 1) -> ExactResult:
    """The gap E₁ − E₀, or that of a higher `level`, and the ground-state energy of up to 24 spins.

    A degenerate ground state has gap 0. With `sector="even"` the gap is that inside the ground
    state's own sector under a flip of all spins.
    """
    if sector not in ("any", "even"):
        raise InputError(f"sector must be 'any' or 'even', not {sector!r}")
    model, level = hamiltonian_of(hamiltonian), checked_level(level)
    if isinstance(model, XXZ) and level == 1 and model.spin <= 1:
        return ExactResult(**exact_fields(model, sector), problem=summary(model))
    if not isinstance(model, Hamiltonian):
        return ExactResult(**local_fields(as_local(model), sector, level), problem=summary(model))
    if not 1 <= model.spins <= MAX_SPINS:
        raise InputError(f"exact diagonalisation takes 1 to {MAX_SPINS} spins, not {model.spins}")
    symmetric = is_flip_symmetric(model.terms)
    if sector == "even" and not symmetric:
        raise InputError("sector 'even' needs a problem that a flip of all spins leaves unchanged")
    if sector == "even" and model.spins == 1:
        raise InputError("the even sector of a single spin has one level, and so no gap")

    # Conjugation by σᶻ turns a field's sign. With none negative, some ground state has no negative
    # amplitude, and so is even.
    fields = np.abs(float(model.driver_scale) * np.asarray(model.fields, dtype=np.float64))
    diagonal = costs(model.terms, model.spins - symmetric)
    least_cost = diagonal.min()
    diagonal -= least_cost
    diagonal *= float(model.problem_scale)

    finest = finest_scale(model)
    kept, shift = _low_states(diagonal, fields, finest)

    def operator(parity: int | None, diagonal: Floats = diagonal, fields: Floats = fields) -> SpinOperator:
        return (
            SpinOperator(diagonal, fields, parity)
            if kept is None
            else ProjectedOperator(diagonal, fields, parity, kept)
        )

    ground, *others = _lowest(operator(1 if symmetric else None), level + 1)
    if symmetric and sector == "any":
        others += [own._replace(is_odd=True) for own in _lowest(operator(-1), level, is_positive=False)]
    if len(others) < level:
        raise InputError(
            f"there is no level {level}: the {'model' if sector == 'any' else 'sector'} has too few states"
        )
    excited = sorted(others, key=lambda own: own.energy - own.is_odd * own.uncertainty)[level - 1]

    gap = max(excited.energy - ground.energy, 0.0)
    energy = ground.energy + float(model.problem_scale) * (float(model.offset) + least_cost)
    levels = [ground, *others]
    converged = all(level.converged for level in levels)
    # A large cost that no state avoids rounds the small ones away.
    rounding = ROUNDING * float(model.problem_scale) * least_cost
    resolution = 2 * max(level.uncertainty for level in levels) + shift + rounding
    if converged and resolution > WORST_RESOLUTION * finest:
        raise InputError(too_wide(model, "double"))
    warnings, element = (*model.notes, *_warnings(gap, resolution, converged)), None
    if model.s is not None and gap > resolution:
        moved = np.zeros_like(ground.vector)
        operator(1 if symmetric else None, *_slope(model, symmetric)).accumulate(ground.vector, moved)
        element = 0.0 if excited.is_odd else abs(_dot(excited.vector, moved))
    values = float(gap), float(energy), ("odd" if excited.is_odd else "even") if symmetric else None
    return ExactResult(*values, warnings, converged, problem=summary(model), matrix_element=element)


def _slope(model: Hamiltonian, symmetric: bool) -> tuple[Floats, Floats]:
    """The diagonal and the fields of dH/ds, with the signs of the fields turned as in H."""
    slopes = model.slopes
    if slopes is None:
        slopes = np.concatenate([model.driver_slope * model.fields, model.problem_slope * model.terms.weights])
    diagonal = costs(model.terms._replace(weights=slopes[model.spins :]), model.spins - symmetric)
    return diagonal, np.where(model.fields < 0, -1, 1) * slopes[: model.spins]


def _low_states(diagonal: Floats, fields: Floats, finest: float) -> tuple[Any, float]:
    """Which states to keep, or None for all; and a bound on the shift of a level that the rest would cause."""
    ceiling = finest * (DENSE_CEILING if len(diagonal) <= MAX_DENSE_STATES else LANCZOS_CEILING)
    if not fields.any() or diagonal.max() <= ceiling or (kept := diagonal <= ceiling).sum() < 2:
        return None, 0.0
    return kept, float(fields.sum() ** 2 / diagonal[~kept].min())


def _warnings(gap: float, resolution: float, converged: bool) -> list[str]:
    if not converged:
        return [f"Lanczos did not converge in {MAX_STEPS} steps: the gap may be off by {resolution:.1g}"]
    if gap <= resolution:
        within = f" to within {resolution:.1g}" if resolution else ""
        return [f"the ground state is degenerate{within}: the gap is that between two of its copies"]
    return []


def _lowest(operator: SpinOperator, count: int, is_positive: bool = True) -> list[_Level]:
    """The lowest levels. If the operator has no positive element off its diagonal, its ground state `is_positive`."""
    if operator.is_diagonal:
        lowest = np.argpartition(operator.diagonal, range(min(count, operator.size)))[:count]
        units = (np.eye(1, operator.size, state)[0] for state in lowest)
        return [_Level(e, ROUNDING * e, True, unit) for e, unit in zip(operator.diagonal[lowest], units, strict=True)]
    if operator.size <= MAX_DENSE_STATES:
        found = zip(*(part.T[:count] for part in np.linalg.eigh(operator.dense())), strict=True)
        return [_Level(energy, DENSE_TOLERANCE * operator.norm, True, vector) for energy, vector in found]
    levels: list[_Level] = []
    # One Krylov space holds one state of a degenerate level, so each level needs a space of its own.
    for seed in range(count):
        is_first, deflated = is_positive and not levels, [own.vector for own in levels]
        start = np.ones(operator.size) if is_first else np.random.default_rng(seed).standard_normal(operator.size)
        (level, coefficients), vector = _converge(operator, start.copy(), deflated), np.zeros(operator.size)
        # The Krylov vectors are made a second time, because keeping them would take gigabytes.
        for coefficient, step in zip(coefficients, _krylov(operator, start, deflated), strict=False):
            for tile in operator.tiles():
                vector[tile] += coefficient * step.vector[tile]
        vector /= np.sqrt(_dot(vector, vector))
        levels.append(level._replace(vector=vector))
    return sorted(levels, key=lambda own: own.energy)


def _converge(operator: SpinOperator, start: Floats, deflated: list[Floats]) -> tuple[_Level, Floats]:
    """The lowest level orthogonal to `deflated`, and its coefficients on the Krylov vectors."""
    tolerance = RESIDUAL_TOLERANCE * operator.norm
    diagonal, couplings = [], []
    for count, step in enumerate(islice(_krylov(operator, start, deflated), MAX_STEPS), start=1):
        diagonal.append(step.energy)
        couplings.append(step.coupling)
        if count % (1 + count // 100) and step.coupling > tolerance and count < MAX_STEPS:
            continue
        energies, vectors = scipy.linalg.eigh_tridiagonal(diagonal, couplings[:-1], select="i", select_range=(0, 0))
        # The energy's change would not do as a test: it stalls between two close levels.
        residual = step.coupling * abs(vectors[-1, 0])
        if residual <= tolerance:
            break
    return _Level(energies[0], max(residual, tolerance), residual <= tolerance), vectors[:, 0]


class _Step(NamedTuple):
    vector: Floats  # overwritten by the next step
    energy: float
    coupling: float  # to the next vector


def _krylov(operator: SpinOperator, start: Floats, deflated: list[Floats]) -> Iterator[_Step]:
    """The three-term recurrence, in two vectors, of which `start` is one.

    Orthogonality is lost only along levels that have converged, which does no harm to the lowest.
    """
    vector, following = start, np.zeros_like(start)
    vector /= _remove(operator, vector, deflated)
    while True:
        operator.accumulate(vector, following)
        energy = _dot(vector, following)
        for tile in operator.tiles():
            following[tile] -= energy * vector[tile]
        coupling = _remove(operator, following, deflated)
        yield _Step(vector, energy, coupling)
        vector *= -coupling
        following *= 1 / coupling
        vector, following = following, vector


def _remove(operator: SpinOperator, vector: Floats, units: list[Floats]) -> float:
    """Take the components along `units` out of `vector`, and give the length of what is left."""
    for unit in units:
        overlap = _dot(unit, vector)
        for tile in operator.tiles():
            vector[tile] -= overlap * unit[tile]
    return float(np.sqrt(_dot(vector, vector)))


def _dot(left: Floats, right: Floats) -> float:
    # In short rows BLAS starts no threads, which stall on a busy machine, and rounding errors stay small.
    shape = (-1, min(len(left), 4096))
    return float(np.vecdot(left.reshape(shape), right.reshape(shape)).sum())
