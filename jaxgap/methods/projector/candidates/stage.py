"""The search for basins, whose states start some of the chains."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgap.methods.correlator.sampling import Rung, Sampling
from jaxgap.methods.projector.candidates.landscape import Landscape
from jaxgap.methods.projector.candidates.search import search, spanning_states
from jaxgap.methods.stage import Stage
from jaxgap.samplers.ising.colouring import colour_classes
from jaxgap.samplers.ising.system import TransverseField

FIRST_SWEEPS, MOST_SWEEPS = 48, 12_288


def search_basins(sampling: Sampling, rung: Rung, sweeps: int) -> None:
    """Add to a rung's candidates: by annealing for that many sweeps, and from where its chains have sat."""
    system, far = rung.system, rung.far
    assert isinstance(system, TransverseField)
    known = [states for states in (far.seen, spanning_states(system.layout.form)) if states is not None]
    classes = system.layout.classes if system.layout.moves != "clusters" else colour_classes(system.layout.neighbours)
    states = np.concatenate([np.zeros((0, system.hamiltonian.spins)), *known])
    entropy = (*sampling.stream, sweeps)
    far.candidates = search(
        Landscape(system.hamiltonian), classes, system.symmetric, entropy, sweeps, states, far.candidates
    )
    far.seen = None


@dataclass
class Searching(Stage):
    """Annealing grows longer while its best state may not be the best there is, and that could matter."""

    title = "basin search"
    serves = TransverseField
    interval: int = FIRST_SWEEPS
    planned: int = 1

    @classmethod
    def begin(cls, sampling: Sampling, previous: Stage) -> Stage:
        return cls()

    def block(self, sampling: Sampling) -> None:
        return None

    def add(self, sampling: Sampling, sums: list[dict[str, Any]], count: int) -> None:
        for rung in sampling.wanted:
            search_basins(sampling, rung, self.interval)

    def decide(self, sampling: Sampling) -> Stage | None:
        unsure = any(
            rung.far.unseen < (math.inf if rung.far.goal == "candidates" else rung.system.flip_rate)
            for rung in sampling.wanted
        )
        hamiltonian = sampling.system.hamiltonian
        affordable = 4 * self.interval <= MOST_SWEEPS / max(hamiltonian.terms.sizes.sum() / 10_000, 1)
        return Searching(4 * self.interval) if unsure and affordable else None

    def invites_detours(self, sampling: Sampling) -> bool:
        return sampling.wanted[0].far.goal != "gap"

    def hurry(self, sampling: Sampling, spent: float) -> Stage | None:
        return None if spent > 0.1 and self.interval > FIRST_SWEEPS else self
