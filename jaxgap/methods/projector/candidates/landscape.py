"""A Hamiltonian's energy over classical states and product states, many at once.

Arrays of states are [spin, state]. A product state has each spin's chance of bit 1.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.terms import NO_SPIN

Floats = NDArray[np.float64]
HARDEST = 30.0  # of a log-amplitude


class _Group(NamedTuple):
    """The terms of one size."""

    spins: NDArray[np.int32]  # [member, term]
    negated: NDArray[np.bool_]  # [member, term, 1]
    costs: Floats  # [true literals, term, 1]
    onto_spins: Any  # sparse [spin, member × term]: +1, or −1 for a negated literal


class Landscape:
    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self.terms = terms = hamiltonian.terms.on_host()
        self.spins, self.scale = hamiltonian.spins, float(hamiltonian.problem_scale)
        self.fields = np.abs(np.asarray(hamiltonian.fields, float))[:, None] * float(hamiltonian.driver_scale)
        self._groups = [self._group(size) for size in np.unique(terms.sizes[terms.sizes > 0]).tolist()]
        term, member = np.nonzero(terms.spins != NO_SPIN)
        self.entries = len(term) + self.spins  # what one state costs to evaluate
        shape = (self.spins, len(terms.weights))
        self.incidence = scipy.sparse.csr_array((np.ones(len(term)), (terms.spins[term, member], term)), shape)

    def _group(self, size: int) -> _Group:
        terms, chosen = self.terms, self.terms.sizes == size
        spins, negated = terms.spins[chosen, :size].T, terms.negated[chosen, :size].T
        costs = self.scale * terms.weights[chosen] * (terms.penalised[chosen] >> np.arange(size + 1)[:, None] & 1)
        entries = (np.where(negated, -1.0, 1.0).ravel(), (spins.ravel(), np.arange(spins.size)))
        onto_spins = scipy.sparse.csr_array(entries, (self.spins, spins.size))
        return _Group(spins, negated[..., None], costs[..., None], onto_spins)

    def cost_and_slopes(self, chances: Floats) -> tuple[Floats, Floats]:
        """The mean diagonal energy, without the offset, and what bit 1 of each spin costs over bit 0."""
        cost, slopes = np.zeros(chances.shape[1]), np.zeros(chances.shape)
        for group in self._groups:
            true = np.where(group.negated, 1 - chances[group.spins], chances[group.spins])
            # Averaging out one literal at a time leaves the cost by the count among the rest.
            costs = group.costs
            rises: list[Floats] = []
            for literal in true:
                rise = np.diff(costs, axis=0)
                rises = [old[:-1] + literal * np.diff(old, axis=0) for old in rises] + [rise]
                costs = costs[:-1] + literal * rise
            cost += costs[0].sum(axis=0)
            slopes += group.onto_spins @ np.concatenate([np.broadcast_to(r[0], true[0].shape) for r in rises])
        return cost, slopes

    def energy(self, chances: Floats) -> Floats:
        return self.cost_and_slopes(chances)[0] - (2 * self.fields * np.sqrt(chances * (1 - chances))).sum(axis=0)

    def settled(self, slopes: Floats, driving: float = 1.0) -> Floats:
        """Each spin's ground state in its mean field. The rarer bit keeps its precision however weak the field."""
        fields = 2 * driving * self.fields
        splitting = np.hypot(slopes, fields) + 1e-150
        rarer = np.where(slopes == 0, 0.5, fields**2 / (2 * splitting * (splitting + np.abs(slopes))))
        return np.where(slopes > 0, rarer, 1 - rarer)

    def log_amplitudes(self, chances: Floats, held: Any = False) -> Floats:
        """The log of each spin's amplitude of bit 1 over that of bit 0, in its mean field."""
        slopes = self.cost_and_slopes(chances)[1]
        slopes = np.where(held, np.where(chances > 0.5, -1, 1) * np.abs(slopes), slopes)
        return np.clip(-np.arcsinh(slopes / np.maximum(2 * self.fields, 1e-100)), -HARDEST, HARDEST)

    def relaxed(self, chances: Floats, steps: int, held: Any = None, driving: Any = None) -> Floats:
        """Descend in mean-field energy. A `held` spin keeps to its side, as in its own excited state.

        `driving` scales the field at each step. Half of the spins move at a time, or neighbours would swap forever.
        """
        chances, upper, turns = chances.astype(float), chances > 0.5, np.random.default_rng(0)
        active = np.arange(chances.shape[1])
        for step in range(steps if len(active) else 0):
            now = chances[:, active]
            slopes = self.cost_and_slopes(now)[1]
            if held is not None:
                slopes = np.where(held[:, active], np.where(upper[:, active], -1, 1) * np.abs(slopes), slopes)
            change = self.settled(slopes, 1.0 if driving is None else driving[step]) - now
            done = (np.abs(change).max(axis=0) < 2e-3) & (driving is None)
            chances[:, active] = now + np.where(done, 1, 0.9 * (turns.random(now.shape) < 0.6)) * change
            if not len(active := active[~done]):
                break
        return np.clip(chances, 0, 1)
