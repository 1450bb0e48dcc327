"""The lowest levels of a general Hamiltonian, one sector of its conserved quanta at a time."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxgap.diagonalise.xxz_sectors import TOLERANCE, lowest_states, parity_basis
from jaxgap.errors import InputError
from jaxgap.model.local.hamiltonian import LocalHamiltonian, X, Z
from jaxgap.model.terms import NO_SPIN

MOST_STATES, MOST_CONSERVING_STATES = 2**21, 2**24
CUT_OFF_RTOL = 1e-4


class Sector:
    """A state's code has a digit for each site, its quanta."""

    def __init__(self, model: LocalHamiltonian, inside: Any) -> None:
        self.model, self.codes, self.index = model, np.flatnonzero(inside), inside.cumsum(dtype=np.int32) - 1
        self.places = np.cumprod([1, *model.tops[:-1] + 1])
        self.digits = [
            (self.codes // p % (top + 1)).astype(np.int8) for p, top in zip(self.places, model.tops, strict=True)
        ]

    def _diagonal(self, model: LocalHamiltonian) -> Any:
        digits, values = self.digits, model.values
        found = sum(potential[own] for potential, own in zip(model.potentials, digits, strict=True))
        for (i, j), zz in zip(model.pairs, model.couplings[:, Z, Z], strict=True):
            found += zz * values[i, digits[i]] * values[j, digits[j]]
        for sites, negated, penalised, weight in zip(*model.terms, strict=True):
            count = sum(digits[i] ^ sign for i, sign in zip(sites, negated, strict=True) if i != NO_SPIN)
            found += weight * (int(penalised) >> np.asarray(count, np.int64) & 1)
        return found

    def _hops(self, model: LocalHamiltonian) -> Iterator[tuple[Any, int]]:
        """Half of them: each one's element from every state, and what it adds to the code."""
        digits, places, ladders = self.digits, self.places, model.ladders
        fields = {i: model.fields[i, X] for i in np.flatnonzero(model.fields[:, X])}
        for (i, j), exchange, pairing, both in zip(
            model.pairs, model.exchange, model.pairing, model.assisted, strict=True
        ):
            if exchange:
                yield exchange * ladders[i, digits[i]] * np.roll(ladders[j], 1)[digits[j]], places[i] - places[j]
            if pairing:
                yield pairing * ladders[i, digits[i]] * ladders[j, digits[j]], places[i] + places[j]
            for own, other, coupling in ((i, j, both[0]), (j, i, both[1])) if both.any() else ():
                fields[own] = fields.get(own, 0) + coupling * model.values[other, digits[other]]
        yield from ((field * ladders[i, digits[i]] / 2, places[i]) for i, field in fields.items())

    def matrix(self, model: LocalHamiltonian) -> Any:
        """Of the model or of its slope, with no offset and no element that leaves the sector."""
        size, entries = len(self.codes), [(np.zeros(0), np.zeros(0, np.int32), np.zeros(0, np.int32))]
        for elements, step in self._hops(model):
            sources = np.flatnonzero(elements).astype(np.int32)
            targets = self.index[self.codes[sources] + step]
            stays = self.codes[targets] == self.codes[sources] + step
            entries.append((elements[sources][stays], targets[stays], sources[stays]))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        hops = scipy.sparse.csr_array((values, (rows, columns)), shape=(size, size))
        return hops + hops.T + scipy.sparse.diags_array(self._diagonal(model))

    def translated(self, step: Any) -> Any:
        return self.index[
            sum(place * own.astype(np.int64) for place, own in zip(self.places[step], self.digits, strict=True))
        ]


class State(NamedTuple):
    energy: float
    quanta: int  # or their parity, or 0, as far as they are conserved
    parity: int  # under a flip of all spins; 0 if that is no symmetry of its sector
    sector: Sector
    vector: Any


def _states(model: LocalHamiltonian, count: int) -> tuple[list[State], float]:
    """The lowest of each sector, and the resolution."""
    most = MOST_CONSERVING_STATES if model.keeps_number else MOST_STATES
    if (bits := np.log2(model.tops + 1.0).sum()) > math.log2(most) + 1e-9:
        raise InputError(f"exact diagonalisation takes up to {most:,} states, and this model has 2^{bits:.4g}")
    totals = np.zeros(1, np.int16)
    for top in model.tops:
        totals = np.add.outer(np.arange(top + 1, dtype=np.int16), totals).ravel()
    totals = totals if model.keeps_number else totals % 2 * model.keeps_parity
    states, norms = [], []
    for quanta in range(totals.max() + 1):
        sector = Sector(model, totals == quanta)
        matrix, size = sector.matrix(model), len(sector.codes)
        norms.append(norm := float(abs(matrix).sum(axis=1).max()) or 1.0)
        for parity in (1, -1) if model.is_flip_symmetric and totals[::-1][sector.codes[0]] == quanta else (0,):
            basis = parity_basis(size, parity) if parity else scipy.sparse.eye_array(size, format="csr")
            found = lowest_states(basis.T @ matrix @ basis / norm, count) if basis.shape[1] else []
            states += [State(energy * norm, quanta, parity, sector, basis @ vector) for energy, vector in found]
    return sorted(states, key=lambda state: state.energy), 4 * TOLERANCE * max(norms)


def local_fields(model: LocalHamiltonian, sector: str, level: int = 1) -> dict[str, Any]:
    """The fields of an `ExactResult`."""
    if sector == "even" and not (model.keeps_parity or model.is_flip_symmetric):
        raise InputError("sector 'even' needs a flip of all spins about x or z to leave the model unchanged")
    (ground, *others), resolution = _states(model, level + 1)
    others = [state for state in others if sector == "any" or state[1:3] == ground[1:3]]
    if len(others) < level:
        raise InputError(
            f"there is no level {level}: the {'model' if sector == 'any' else 'sector'} has too few states"
        )
    copies = [state for state in others if abs(state.energy - others[level - 1].energy) <= resolution]
    excited = max(copies, key=lambda state: abs(state.quanta - ground.quanta))
    gap, warnings = float(excited.energy - ground.energy), model.notes
    near_top = max(
        ground.vector**2 @ (own >= top - 1) for own, top in zip(ground.sector.digits, model.tops, strict=True)
    )
    if warning := model.cut_off_warning(near_top, CUT_OFF_RTOL * gap):
        warnings = (*warnings, warning)
    fields = {"gap": gap, "energy": float(ground.energy + model.offset), "warnings": warnings}
    if gap <= resolution:
        warning = (
            f"the ground state is degenerate to within {resolution:.1g}: the gap is that between two of its copies"
        )
        return fields | {"gap": 0.0, "sector": None, "warnings": (*warnings, warning)}
    if model.slope:
        moved = ground.sector.matrix(model.slope) @ ground.vector
        fields["matrix_element"] = math.hypot(*(own.vector @ moved for own in copies if own.quanta == ground.quanta))
    if translations := model.translations:
        overlaps = [
            translations.overlaps(state.vector, [state.sector.translated(step) for step in translations.spins])
            for state in (ground, excited)
        ]
        fields["momentum"] = translations.momentum(overlaps[0] * overlaps[1])
    change = excited.quanta - ground.quanta
    name = model.sector_name(change, excited.parity != ground.parity)
    return fields | {"sector": name} | model.quantum_numbers(ground.quanta, change)
