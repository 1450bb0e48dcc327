"""Candidates for the basins of a Hamiltonian, with rough energies.

Classically the first excited state is a local minimum or one flip from the ground state. A field adds basins
of its own, and melts others. So the candidates are annealed states, quenches and states annealed in the field,
each relaxed in mean field; each connected part by which these differ from the lowest; and flips of weakly
driven spins.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from jaxgap.methods.projector.candidates.annealing import annealed
from jaxgap.methods.projector.candidates.landscape import Floats, Landscape

LEAST_KEPT, MOST_KEPT = 32, 96
SURE_HITS = 4
WORK = 40_000  # entries of the terms × states, in one array operation
RELAXING_STEPS = 60
APART = 0.3  # in some spin's chance: states nearer than this are one basin
RARE = 0.03  # a ground state this seldom in a region does not show it to the correlators


@dataclass
class Candidates:
    """Product states by rising mean-field energy. Under flip symmetry each stands for its mirror image too."""

    trials: Floats  # [candidate, spin]: log of the amplitude of bit 1 over that of bit 0
    energies: Floats
    slack: Floats  # by how much less than the first's its true energy may exceed the mean field's
    held: Any  # [candidate, spin]: spins kept from falling back
    classical: Floats  # [state, spin]: distinct classical states, lowest first
    unseen: float  # how low above the first candidate a basin may lie that the annealing missed
    most: int  # that there was room for

    @property
    def chances(self) -> Floats:
        return scipy.special.expit(2 * self.trials)

    @property
    def floors(self) -> Floats:
        """The lowest level above the first candidate that each could hold."""
        return self.energies - self.energies[0] - self.slack


def searched_states(spins: int) -> int:
    """How many classical states a thorough search anneals, and keeps. Basins grow in number with the problem."""
    return 32 + 4 * math.isqrt(spins)


def folded(states: Floats, reference: Floats, symmetric: bool) -> Floats:
    """Of each state and its mirror image, the one nearer to `reference`."""
    return np.where(symmetric & ((reference - 0.5) @ (states - 0.5) < 0), 1 - states, states)


def distinct(states: Floats, energies: Floats, symmetric: bool, most: int) -> tuple[list[int], Any]:
    """The lowest state of each of the lowest basins, and for every state its basin or −1."""
    basin = np.full(len(energies), -1)
    firsts: list[int] = []
    while len(firsts) < most and len(left := np.flatnonzero(basin < 0)):
        first = left[np.argmin(energies[left])]
        rest = folded(states[:, left], states[:, first], symmetric)
        basin[left[np.abs(rest - states[:, [first]]).max(axis=0) < APART]] = len(firsts)
        firsts.append(int(first))
    return firsts, basin


def _parts(landscape: Landscape, base: Floats, states: Floats) -> Floats:
    """`base` with each connected set of spins in which some state differs from it taken from that state."""
    differing = np.unique(np.abs(states - base[:, None]) > APART, axis=1, return_index=True)[1]
    states = states[:, differing]
    spin, state = np.nonzero(np.abs(states - base[:, None]) > APART)
    # One graph for all states: each differing spin is joined to its terms.
    links = landscape.incidence[spin].tocoo()
    term = np.unique(state[links.row] * links.shape[1] + links.col, return_inverse=True)[1]
    size = len(spin) + term.max(initial=0) + 1
    graph = scipy.sparse.coo_array((links.data, (links.row, len(spin) + term)), (size, size))
    part = np.unique(scipy.sparse.csgraph.connected_components(graph)[1][: len(spin)], return_inverse=True)[1]
    # Equal parts have equal sums of random numbers over their spins.
    marks = np.bincount(part, np.random.default_rng(0).random(len(base))[spin])
    chosen = np.unique(marks, return_index=True)[1][: max(8 * WORK // landscape.entries, 8)]
    column = np.full(len(marks), -1)
    column[chosen] = np.arange(len(chosen))
    mixed, taken = np.repeat(base[:, None], len(chosen), axis=1), column[part] >= 0
    mixed[spin[taken], column[part[taken]]] = states[spin[taken], state[taken]]
    return mixed


def _single_flips(landscape: Landscape, base: Floats, most: int) -> Floats:
    """The cheapest flips among the spins that `base` all but fixes."""
    splittings = np.hypot(landscape.cost_and_slopes(base[:, None])[1], 2 * landscape.fields)[:, 0]
    fixed = np.flatnonzero(np.minimum(base, 1 - base) < RARE)
    spins = fixed[np.argsort(splittings[fixed], kind="stable")[:most]]
    return np.where(np.arange(len(base))[:, None] == spins, 1 - base[:, None], base[:, None])


def _excitations(landscape: Landscape, base: Floats, others: Floats, most: int) -> tuple[Floats, Any]:
    """States near `base`, relaxed; and which of their spins had to be held, as mean field would melt them."""
    states = np.hstack([_parts(landscape, base, others), _single_flips(landscape, base, most)])
    states = states[:, np.argsort(landscape.energy(states), kind="stable")[: 2 * most]]
    held = (states > 0.5) != (base > 0.5)[:, None]
    rare = np.where(held, np.minimum(base, 1 - base)[:, None], 1).prod(axis=0) < RARE
    free = landscape.relaxed(states, RELAXING_STEPS)
    melted = rare & (np.abs(free - base[:, None]).max(axis=0) < APART)
    kept = landscape.relaxed(states[:, melted], RELAXING_STEPS, held[:, melted])
    return np.hstack([free, kept]), np.hstack([np.zeros_like(held), held[:, melted]])


def _slack(landscape: Landscape, states: Floats, symmetric: bool) -> Floats:
    """Mean field misses correlations, which grow with the transverse moment, and hops between equal states."""
    moments = 2 * landscape.fields * np.sqrt(states * (1 - states))
    differing = np.abs(folded(states, states[:, 0], symmetric) - states[:, :1]) > APART
    return 0.5 * np.abs(moments - moments[:, :1]).sum(axis=0) + 0.5 * (landscape.fields * differing).max(axis=0)


def _unseen(landscape: Landscape, classical: Floats, hits: int, ground: float) -> float:
    """Annealing that keeps finding its best state, or one that costs nothing, has hardly missed a better one.

    Otherwise a missed state may lie as far below the best as the typical one lies above it.
    """
    costs, slopes = landscape.cost_and_slopes(classical)
    if hits >= SURE_HITS or costs[0] <= 0:
        return np.inf
    lowering = (np.hypot(slopes, 2 * landscape.fields) - np.abs(slopes)).sum(axis=0) / 2
    weight = landscape.scale * np.median(landscape.terms.weights)
    return float(max(costs[0] - max(np.median(costs) - costs[0], weight), 0) - np.median(lowering) - ground)


def search(
    landscape: Landscape,
    classes: Sequence[Sequence[int]],
    symmetric: bool,
    entropy: Any,
    sweeps: int,
    seen: Floats,
    known: Candidates | None = None,
) -> Candidates:
    """Add to the `known` candidates, by annealing for `sweeps` and from the states `seen`, [state, spin].

    Mean field is dear, so it relaxes only as many as `WORK` allows. Later passes anneal more, the larger the problem.
    """
    generator, count = np.random.default_rng(entropy), int(np.clip(WORK // landscape.entries, 4, MOST_KEPT))
    runs = max(count, searched_states(landscape.spins)) if known else count
    classical = np.hstack(
        [
            np.zeros((landscape.spins, 0)),
            *(annealed(landscape, classes, runs, n, generator) for n in (sweeps, 4) if sweeps),
        ]
    )
    found, exact = classical.shape[1], np.isin(seen, (0, 1)).all(axis=1)
    classical = np.hstack([classical, seen[exact].T, *([known.classical.T] if known else [])])
    firsts, basin = distinct(classical, landscape.cost_and_slopes(classical)[0], symmetric, max(runs, LEAST_KEPT))
    every, hits = classical[:, firsts], int((basin[:found] == 0).sum())
    classical, driven = every[:, :count], generator.uniform(0.3, 0.7, (landscape.spins, max(count // 3, 2)))
    starts = np.hstack([seen[~exact].T, classical, landscape.relaxed(driven, 16, driving=np.geomspace(3, 1, 16))])
    states = landscape.relaxed(starts, RELAXING_STEPS)
    held, fresh = np.zeros(states.shape, bool), np.hstack([states, classical[:, : count // 2], seen[~exact].T])
    if known:
        states, held = np.hstack([known.chances.T, states]), np.hstack([known.held.T, held])
    base_energy = np.inf
    for turn in range(5):  # a part may itself lie lower, and is then the base
        energies = landscape.energy(states)
        firsts = distinct(states, energies, symmetric, max(count, LEAST_KEPT))[0]
        states, held, energies = states[:, firsts], held[:, firsts], energies[firsts]
        if turn == 4 or energies[0] > base_energy - 1e-3 * landscape.fields.min() - 1e-9 * abs(energies[0]):
            break
        base, base_energy = states[:, 0], energies[0]
        others = folded(np.hstack([fresh, states[:, 1:]]) if turn else fresh, base, symmetric)
        more, more_held = _excitations(landscape, base, others, max(count // 3, 4))
        states, held = np.hstack([states, more]), np.hstack([held, more_held])
    unseen = _unseen(landscape, every, hits, energies[0]) if sweeps or not known else known.unseen
    trials, slack = landscape.log_amplitudes(states, held).T, _slack(landscape, states, symmetric)
    return Candidates(trials, energies, slack, held.T, every.T.astype(np.uint8), unseen, max(count, LEAST_KEPT))
