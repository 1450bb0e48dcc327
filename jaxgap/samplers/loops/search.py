"""The search for the optimal operator of an XXZ model."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxgap.options import Options
from jaxgap.runtime.machine import Packing
from jaxgap.samplers.loops.basis import LONGITUDINAL, TRANSVERSE, SpinBasis
from jaxgap.samplers.loops.estimators import Probe
from jaxgap.samplers.operator_search import Choice, OperatorSearch
from jaxgap.stats.host import Floats
from jaxgap.stats.modes import Batches, Modes, solve_modes


class SpinSearch(OperatorSearch):
    basis: SpinBasis

    def __init__(self, basis: SpinBasis, options: Options, by_worms: bool) -> None:
        super().__init__(basis, options, np.arange(len(basis.names)), len(basis.names), statistics=1)
        self.state.centres = np.zeros(len(basis.names))
        self._gram_kinds = [LONGITUDINAL] if by_worms else [LONGITUDINAL, TRANSVERSE]

    def probe(self, beta: float, lags: Any, choice: Choice | None = None) -> Probe:
        source, mixing = choice or self.state, None if choice else self.state.subspace
        kinds = self.basis.kinds[np.abs(source.leading).argmax(axis=1)]
        return Probe(
            centres=source.centres.astype(np.float32),
            mixing=None if mixing is None else mixing.astype(np.float32),
            leading=source.leading.astype(np.float32),
            alike=np.equal.outer(kinds, kinds).astype(np.float32),
            lags=lags,
            length=np.float32(source.score_centres[0]),
        )

    @cached_property
    def _orbits(self) -> Any:
        """For each entry of a matrix, the first one that a translation takes it to."""
        orbits = np.arange(self._size**2).reshape(self._size, -1)
        for step in self.basis.steps:
            for _ in range(self._size.bit_length()):
                orbits, step = np.minimum(orbits, orbits[np.ix_(step, step)]), step[step]
        return orbits.ravel()

    def _batches(self, packing: Packing, beta: float, odd: Any) -> tuple[Batches, Floats, Floats]:
        """Averaged over translations, so that every mode has one momentum and no noise mixes two."""
        batches, means, lengths = super()._batches(packing, beta, odd)
        if self.basis.steps and self.state.subspace is None:
            sizes = np.bincount(self._orbits)[self._orbits]
            for matrix in (*batches.eta, *batches.chi):
                matrix.flat = np.bincount(self._orbits, matrix.ravel())[self._orbits] / sizes
        return batches, means, lengths

    def _solve(self, batches: Batches, chosen: Any, conserved: Floats, beta: float) -> Modes:
        """Within the sector's own block, which costs far less than the whole matrix."""
        first = chosen.argmax() if self.state.subspace is None else np.abs(self.state.subspace[chosen][0]).argmax()
        block = batches._replace(eta=batches.eta[:, chosen][..., chosen], chi=batches.chi[:, chosen][..., chosen])
        gram = self.basis.kinds[first] in self._gram_kinds
        modes = solve_modes(block, chosen[chosen], conserved[:, chosen], beta, gram)
        embedding = np.eye(len(chosen))[:, chosen]
        embedded = {name: embedding @ getattr(modes.solution, name) for name in ("alpha", "vectors", "dropped")}
        return modes._replace(solution=modes.solution._replace(**embedded))

    def _ranked(self, sectors: dict[int, Modes]) -> list[tuple[Any, int, int]]:
        """Every sector's slowest mode is followed, since any may hold the lowest level."""
        firsts = [(-modes.solution.ratios[0], kind, 0) for kind, modes in sectors.items() if modes.solution.kept]
        others = [mode for mode in super()._ranked(sectors) if mode[2]]
        return sorted([*firsts, *others][: len(self.state.odd)])
