"""The basins that a run found."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgap.results.report import with_error
from jaxgap.stats.host import Floats

MOST_ROWS, MOST_NAMED = 5, 8


@dataclass(frozen=True, eq=False)
class BasinTable:
    """By rising energy."""

    magnetisations: Floats  # [basin, spin]: ⟨σᶻ⟩
    energies: Floats
    errors: Floats
    shares: Floats  # of the first level; all zero if the correlators found it
    sampled: Any  # whether the energy was measured, or is that of mean field with its likely error
    mirrored: bool  # each stands for its mirror image too

    @property
    def states(self) -> Any:
        """[basin, spin]: σᶻ. Of two mirror images, the nearer to the first basin."""
        states = np.where(self.magnetisations < 0, -1, 1)
        return states * np.where(self.mirrored & (states @ states[0] < 0), -1, 1)[:, None]

    @property
    def distances(self) -> Any:
        return (self.states != self.states[0]).sum(axis=1)

    @property
    def first_level(self) -> int:
        """Where two basins share both levels, it is the higher."""
        return int(np.argmax(self.shares[1:]) + 1) if self.shares[1:].sum() > 0.25 else 0

    def listed(self, labels: Sequence[Hashable]) -> list[dict[str, Any]]:
        columns = zip(self.states, self.energies, self.errors, self.distances, self.sampled, strict=True)
        return [
            {"state": dict(zip(labels, state.tolist(), strict=True)), "energy": float(energy),
             "energy_error": float(error), "distance": int(distance), "sampled": bool(sampled)}
            for state, energy, error, distance, sampled in columns
        ]  # fmt: skip

    def rows(self, labels: Sequence[Hashable]) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("basin", "energy", "distance", "flipped spins", "")]
        for index, state in enumerate(self.states[:MOST_ROWS]):
            flipped = [str(labels[spin]) for spin in np.flatnonzero(state != self.states[0]).tolist()]
            names = ", ".join(flipped[:MOST_NAMED]) + ", …" * (len(flipped) > MOST_NAMED)
            note = "first level" + " (with its mirror image)" * bool(self.mirrored and not index and self.shares.any())
            energy = with_error(self.energies[index], self.errors[index])
            rows.append((str(index), energy, str(len(flipped)), names, note * (index == self.first_level)))
        return rows
