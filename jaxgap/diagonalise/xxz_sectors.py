"""The lowest levels of an XXZ model, one sector of total Sᶻ at a time."""

from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from jaxgap.errors import InputError
from jaxgap.model.local.xxz import XXZ

MAX_SPINS = {0.5: 24, 1.0: 15}
MAX_DENSE_STATES = 400
TOLERANCE = 1e-11  # relative to the norm of H


class State(NamedTuple):
    energy: float
    sz: float
    parity: int  # under a flip of all spins; 0 unless Sᶻ = 0
    overlaps: Any  # with its translates, on a periodic lattice


class Sector:
    """The states of one total Sᶻ. A state's code has a digit for each spin, m + S."""

    def __init__(self, model: XXZ, sz: float, digit_sums: NDArray[np.int8]) -> None:
        self.model, self.sz, base = model, sz, round(2 * model.spin + 1)
        self.codes = np.flatnonzero(digit_sums == round(sz + model.spins * model.spin))
        self.places = base ** np.arange(model.spins)
        self.digits = [(self.codes // place % base).astype(np.int8) for place in self.places]
        self.index = np.zeros(len(digit_sums), np.int32)
        self.index[self.codes] = np.arange(len(self.codes))

    def matrix(self) -> Any:
        model, size = self.model, len(self.codes)
        diagonal, rows, columns, values = np.zeros(size), [], [], []
        for (i, j), xy, zz in zip(model.pairs, model.xy, model.zz, strict=True):
            diagonal += zz * (self.digits[i] - model.spin) * (self.digits[j] - model.spin)
            sources = np.flatnonzero((self.digits[i] < 2 * model.spin) & (self.digits[j] > 0)).astype(np.int32)
            columns.append(sources)
            rows.append(self.index[self.codes[sources] + self.places[i] - self.places[j]])
            values.append(np.full(len(sources), xy * model.spin))  # S⁺S⁻/2 has only this element, up to spin 1
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        hops = scipy.sparse.csr_array(entries, shape=(size, size))
        return hops + hops.T + scipy.sparse.diags_array(diagonal)

    def lowest(self, count: int, norm: float) -> list[State]:
        """`count` states, or that many of each parity if Sᶻ = 0."""
        matrix, size = self.matrix() / norm, len(self.codes)
        translations = self.model.translations
        steps = [self._translated(step) for step in translations.spins] if translations else []
        states = []
        for parity in (0,) if self.sz else (1, -1):
            basis = parity_basis(size, parity) if parity else scipy.sparse.eye_array(size)
            for energy, vector in lowest_states(basis.T @ matrix @ basis if parity else matrix, count):
                overlaps = translations.overlaps(basis @ vector, steps) if translations else None
                states.append(State(energy * norm, self.sz, parity, overlaps))
        return states

    def _translated(self, step: NDArray[np.int64]) -> NDArray[Any]:
        return self.index[sum(place * digits for place, digits in zip(self.places[step], self.digits, strict=True))]


def parity_basis(size: int, parity: int) -> Any:
    """[state, combination]. A flip of all spins reverses the order of the codes."""
    identity = scipy.sparse.eye_array(size, format="csr")
    columns = (identity + parity * identity[::-1])[:, : (size + (parity > 0)) // 2]
    return columns @ scipy.sparse.diags_array(1 / np.sqrt(columns.power(2).sum(axis=0)))


def lowest_states(matrix: Any, count: int) -> list[tuple[float, NDArray[np.float64]]]:
    """For a matrix of norm at most 1. Each state is lifted away once found, since Lanczos sees no multiplicity."""
    size = matrix.shape[0]
    if size <= MAX_DENSE_STATES:
        energies, vectors = np.linalg.eigh(matrix.toarray())
        return list(zip(energies[:count], vectors.T[:count], strict=True))
    found: list[tuple[float, NDArray[np.float64]]] = []

    def shifted(vector: NDArray[np.float64]) -> NDArray[np.float64]:
        # The shift keeps the level away from 0, where ARPACK's relative tolerance cannot be met.
        return matrix @ vector - 2 * vector + sum(2 * (state * vector).sum() * state for _, state in found)

    operator = scipy.sparse.linalg.LinearOperator(matrix.shape, shifted, dtype=float)
    for seed in range(count):
        start = np.random.default_rng(seed).standard_normal(size)
        try:
            energies, vectors = scipy.sparse.linalg.eigsh(
                operator, 1, which="SA", v0=start, tol=TOLERANCE, maxiter=3000
            )
        except scipy.sparse.linalg.ArpackNoConvergence:
            raise InputError("Lanczos did not converge: the couplings span too wide a range of scales") from None
        found.append((energies[0] + 2, vectors[:, 0]))
    return found


def exact_fields(model: XXZ, sector: str) -> dict[str, Any]:
    """The fields of an `ExactResult`."""
    if model.spins > (most := MAX_SPINS[model.spin]):
        raise InputError(f"exact diagonalisation takes up to {most} spins of size {model.spin:g}, not {model.spins}")
    digit_sums = np.zeros(1, np.int8)
    for _ in range(model.spins):
        digit_sums = np.add.outer(np.arange(2 * model.spin + 1).astype(np.int8), digit_sums).ravel()
    norm = float((2 * np.abs(model.xy) + np.abs(model.zz)).sum() * model.spin**2)
    largest = model.spins * model.spin
    # With no easy axis the loops' transverse correlator bounds all others, so no larger moment lies lower.
    moments = np.arange(largest % 1, (largest if model.has_easy_axis else 1) + 0.1).tolist()
    states = [state for sz in moments for state in Sector(model, sz, digit_sums).lowest(1 if sz else 2, norm)]
    resolution = 4 * TOLERANCE * norm
    lowest = min(state.energy for state in states)
    ground = max((state for state in states if state.energy <= lowest + resolution), key=lambda state: state.sz)
    # A state with a moment has a mirror image.
    others = [state for state in states if state is not ground or state.sz]
    if sector == "even":
        others = [state for state in others if state.parity == ground.parity]
        if ground.sz or not others:
            raise InputError("sector 'even' needs a ground state with Sᶻ = 0, and another level of its parity")
    energy = min(state.energy for state in others)
    excited = max((state for state in others if state.energy <= energy + resolution), key=lambda state: state.sz)
    fields = {"gap": float(energy - lowest), "energy": float(lowest + model.offset), "warnings": model.notes}
    if energy - lowest <= resolution:
        reason = model.degeneracy or (f"it has Sᶻ = ±{ground.sz:g}" if ground.sz else f"to within {resolution:.1g}")
        warning = f"the ground state is degenerate ({reason}): the gap is that between two of its copies"
        return fields | {"gap": 0.0, "sector": None, "warnings": (*model.notes, warning)}
    translations = model.translations
    return fields | {
        "sector": model.sector_name(excited.sz, excited.parity == ground.parity),
        "sz": round(excited.sz),
        "momentum": translations and translations.momentum(excited.overlaps * ground.overlaps),
    }
