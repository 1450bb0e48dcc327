"""Bosons on a graph, and Rydberg atoms at given positions."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np
import scipy

from jaxgap.errors import InputError
from jaxgap.model.builder import Builder
from jaxgap.model.checks import MAX_TERMS, by_label, finite, finite_array, integer, spin_count
from jaxgap.model.local.bases import sign_free
from jaxgap.model.local.constructors import edges_and_labels, merged, span
from jaxgap.model.local.hamiltonian import LocalHamiltonian
from jaxgap.model.origin import Origin
from jaxgap.model.problem import Problem

MOST_BOSONS = 15  # on a site
NEGLIGIBLE = 1e-5  # of the Rabi frequency: the sum of the couplings that one atom may lose


def bose_hubbard(
    graph: Any,
    interaction: Any,
    mu: Any,
    max_occupation: int | None = None,
    *,
    labels: Iterable[Hashable] | None = None,
) -> LocalHamiltonian:
    """H = −Σ t (b†b + h.c.) + (U/2) Σ n(n − 1) − μ Σ n. Its gap is over all numbers of particles.

    Args:
        graph: the hoppings t, in any form that `xxz` takes.
        interaction, mu: U and μ, each one number, one for each site, or a dict by site with 0 for the others.
        max_occupation: the cut-off in n. By default it is three more than the mean-field filling.
        labels: all the sites, in order; by default those that the graph has.
    """
    edges, position = edges_and_labels(graph, labels)
    names, none = tuple(position), np.zeros(len(position))
    repulsion, potential = by_label(interaction, names, none, "the interactions"), by_label(mu, names, none, "the μ")
    pairs, couplings = merged([(position[u], position[v], -2 * t * np.diag([1.0, 1, 0])) for u, v, t in edges])
    if max_occupation is None:
        if (repulsion <= 0).any():
            raise InputError("bosons with no repulsion on a site have no ground state: give a max-occupation")
        hopping = np.bincount(pairs.ravel(), np.repeat(np.abs(couplings[:, 0, 0]) / 2, 2), len(names))
        top = 3 + math.ceil(
            max(((potential + hopping) / repulsion).max(), 0) + math.sqrt((hopping / repulsion).max()) / 2
        )
    else:
        top = integer(max_occupation, "max-occupation", least=1)
    if top > MOST_BOSONS:
        raise InputError(f"a site takes at most {MOST_BOSONS} bosons, and this model needs {top}: lower max-occupation")
    words = f"t {span(-couplings[:, 0, 0] / 2)}, U {span(repulsion)}, μ {span(potential)}, n ≤ {top}"
    origin = Origin(f"Bose-Hubbard model, −Σ t (b†b + h.c.) + (U/2) Σ n(n − 1) − μ Σ n, {words}")
    on_sites = np.full(len(names), top), np.outer(-potential - repulsion / 2, [0, 0, 1]) + 0, repulsion / 2
    model = LocalHamiltonian(
        *on_sites, pairs, couplings, names, bosons=True, is_cut_by_default=max_occupation is None, origin=origin
    )
    sign_free(model)
    return model


def rydberg(positions: Any, rabi: Any, detuning: Any, c6: float) -> Problem:
    """H = (Ω/2) Σ σˣ − δ Σ n + Σ C₆ n n / r⁶, as a whole problem. Bit 1 is the Rydberg state.

    Args:
        positions: a row of one to three coordinates for each atom, or a dict of them by label.
        rabi, detuning: Ω and δ, each one number, one for each atom, or a dict by label with 0 for the others.
        c6: C₆, in the units of Ω and of the positions.
    """
    places = finite_array([*positions.values()] if isinstance(positions, Mapping) else positions, "the positions")
    if places.ndim not in (1, 2) or not places.size or places.size > 3 * len(places):
        raise InputError(f"each atom needs a row of one to three coordinates, and these have shape {places.shape}")
    count = spin_count(len(places))
    if count * (count - 1) // 2 > MAX_TERMS:
        raise InputError(f"{count:,} atoms have more than the limit of {MAX_TERMS:,} pairs")
    names, none = tuple(positions) if isinstance(positions, Mapping) else tuple(range(count)), np.zeros(count)
    drive, offsets = (
        by_label(rabi, names, none, "the Rabi frequencies"),
        by_label(detuning, names, none, "the detunings"),
    )
    distances = scipy.spatial.distance.squareform(scipy.spatial.distance.pdist(places.reshape(count, -1)))
    np.fill_diagonal(distances, np.inf)
    if len(clash := np.argwhere(distances < 1e-12 * np.abs(places).max() + 1e-15)):
        raise InputError(f"atoms {names[clash[0, 0]]!r} and {names[clash[0, 1]]!r} are at the same place")
    couplings = finite(c6, "C₆") / distances**6
    rising = np.sort(np.abs(couplings), axis=1)
    least = np.where(rising.cumsum(axis=1) > NEGLIGIBLE * np.abs(drive).max(), rising, np.inf).min()
    words = f"Ω {span(drive)}, δ {span(offsets)}, C₆ = {c6:g}"
    builder = Builder(f"Rydberg atoms, (Ω/2) Σ σˣ − δ Σ n + Σ C₆ n n / r⁶, {words}")
    for i, j in np.argwhere(np.triu(np.abs(couplings) >= least)).tolist():
        builder.add_state([i, j], [True, True], couplings[i, j])
    if ((couplings != 0) & (np.abs(couplings) < least)).any():
        builder.notes.append(f"the farthest pairs are left out, whose couplings add to under {NEGLIGIBLE:g} Ω an atom")
    for atom, offset in enumerate(offsets.tolist()):
        builder.add_bit_product(atom, atom, -offset)
    return builder.build(names, -drive / 2)
