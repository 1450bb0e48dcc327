"""The basic operators of a general Hamiltonian, in sectors that have no correlation with each other."""

from typing import Any

import numpy as np

from jaxgap.model.local.hamiltonian import LocalHamiltonian, X
from jaxgap.options import Options
from jaxgap.samplers.directed.estimators import Features
from jaxgap.samplers.directed.vertices import Vertices
from jaxgap.samplers.loops.basis import EVEN, LONGITUDINAL, TRANSVERSE, SpinBasis
from jaxgap.samplers.loops.estimators import Probe
from jaxgap.samplers.loops.search import SpinSearch
from jaxgap.samplers.operator_search import Choice

ADDING, REMOVING = TRANSVERSE, TRANSVERSE + 1
# A field under this share of the largest hop changes the quanta too seldom for diagonal operators to see those levels.
WEAK_FIELD = 0.2
# An operator that annihilates the ground state varies only thermally, and would then pass for slow. So these are added
# to each variance. The second is for a† and a, for each state of their site.
DIAGONAL_FLOOR, LADDER_FLOOR = 1e-4, 0.02


def features_of(model: LocalHamiltonian, vertices: Vertices) -> Features:
    strongest = np.zeros(model.spins)
    np.maximum.at(strongest, model.hopping_parts, np.abs(model.fields[:, X]))
    ladders = int(strongest[model.hopping_parts].min() < WEAK_FIELD * vertices.largest_hop)
    # Where the quanta are conserved or nearly so, Sˣ would mix the levels with one more and one fewer.
    is_faint = np.abs(model.pairing).max(initial=0) <= WEAK_FIELD * np.abs(model.exchange).max(initial=0)
    ladders *= 1 + bool(is_faint and not model.is_flip_symmetric)
    counts = len(model.pairs), len(model.terms.weights)
    return Features(vertices.shape, model.states > 2, *counts, ladders, model.slope is not None)


def floors_of(model: LocalHamiltonian, features: Features) -> Any:
    ladders = np.tile(LADDER_FLOOR * model.tops * (features.ladders == 2), features.ladders)
    return np.concatenate([np.full(features.diagonal, DIAGONAL_FLOOR), ladders])


def local_basis(model: LocalHamiltonian, features: Features) -> SpinBasis:
    """The quanta of each part that conserves them are projected out."""
    sites = [str(label) for label in model.labels]
    bonds = [f"{sites[i]}, {sites[j]}" for i, j in model.pairs.tolist()]
    z, ladders = ("n", ("b†", "b")) if model.bosons else ("Sz", ("S-", "S+"))
    blocks = [
        (LONGITUDINAL if model.is_flip_symmetric else EVEN, z, sites),
        *[(EVEN, f"{z}²", sites)] * features.squares,
        (EVEN, z + z, bonds),
        (EVEN, "term", [*map(str, range(features.terms))]),
        *[(TRANSVERSE, "Sx", sites)] * (features.ladders == 1),
        *[(ADDING, ladders[0], sites), (REMOVING if model.keeps_number else ADDING, ladders[1], sites)]
        * (features.ladders == 2),
    ]
    names = tuple(f"{symbol}({place})" for _, symbol, places in blocks for place in places)
    kinds = np.concatenate([np.full(len(places), kind) for kind, _, places in blocks])
    parts = np.unique(model.hopping_parts)[: model.spins * model.keeps_number, None]
    conserved = np.pad((model.hopping_parts == parts).astype(float), [(0, 0), (0, len(names) - model.spins)])
    starts, steps = np.cumsum([0] + [len(places) for _, _, places in blocks[:-1]]), []
    for moves in zip(model.translations.spins, model.translations.bonds, strict=True) if model.translations else ():
        moved = [start + moves[own is bonds] for start, (_, _, own) in zip(starts, blocks, strict=True) if own]
        steps.append(np.concatenate(moved))
    have_no_mean = (kinds == LONGITUDINAL) | ((kinds >= TRANSVERSE) & model.keeps_parity)
    return SpinBasis(names, None, have_no_mean, conserved, kinds=kinds, steps=tuple(steps))


class LocalSearch(SpinSearch):
    dense_factor = 2  # its sectors are solved apart

    def __init__(self, basis: SpinBasis, options: Options) -> None:
        super().__init__(basis, options, by_worms=True)
        self.state.score_centres, self._gram_kinds = np.zeros(3), [EVEN, LONGITUDINAL]

    def probe(self, beta: float, lags: Any, choice: Choice | None = None) -> Probe:
        return (
            super().probe(beta, lags, choice)._replace(length=(choice or self.state).score_centres.astype(np.float32))
        )
