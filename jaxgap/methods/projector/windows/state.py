"""What the sampling in windows keeps."""

import math
from typing import Any

import numpy as np

from jaxgap.methods.projector.screening.state import Screen, Screened
from jaxgap.methods.projector.setting import Part
from jaxgap.methods.projector.windows.elements import Elements
from jaxgap.methods.projector.windows.ensemble import Ensemble, EnsembleSampler
from jaxgap.stats.overlaps import with_images

NEAR = 32  # flips, within which tunnelling may shift a level. Beyond, it matters only between basins that are level


class Windows(Part):
    """The third part: the levels that the screened basins make together."""

    ensembles: list[Ensemble]  # at β/2 and β
    earlier: list[Ensemble]  # that pair as it was before β last doubled
    halved: bool = False  # β has come down, and does not go up again
    closed_at: float = math.inf  # the rtol for which sampling ended
    effort: float = 0.0  # in seconds of a core, by `PathSystem.effort`
    pilot: Any = None  # at a crossing, the `TwoLevels` of the first and shorter paths, as a list
    looked_at: int = -1  # in sweeps
    inherited: Any = None  # what a checkpoint of format 2 had measured, as `GapResult.to_dict` gave it

    def __init__(self, screen: Screen) -> None:
        super().__init__(screen.setting)
        self.screen, self.ensembles, self.earlier = screen, [], []
        self._elements: dict[tuple[int, ...], Elements] = {}

    @property
    def screened(self) -> Screened:
        assert self.screen.screened
        return self.screen.screened

    @property
    def beta(self) -> float:
        return self.ensembles[-1].beta if self.ensembles else self.screened.beta

    @property
    def seeks_minimum(self) -> bool:
        return self.setting.goal.kind == "crossing"

    @property
    def looked(self) -> bool:
        """Whether the last block ended with a look at the gap."""
        return self.looked_at == self.sweeps

    def open(self) -> None:
        self.ensembles = [self.ensemble_at(share * self.screened.beta) for share in (0.5, 1)]

    def restore(self, stored: dict[str, Any]) -> None:
        super().restore(stored)
        self._elements = {}
        if stored.get("reopens") or (self.inherited and not self.ensembles and self.closed_at == math.inf):
            self.open()

    def ensemble_at(self, beta: float) -> Ensemble:
        """With a ladder for each pair of basins whose tunnelling can matter."""
        screened = self.screened
        count, basins = screened.coupled, screened.basins
        images = np.tanh(with_images(basins.trials[:count], self.system.symmetric))
        is_level = (basins.levels - 2 * basins.errors) * screened.beta < 1.5
        is_level |= self.seeks_minimum

        def matters(near: int, far: int) -> bool:
            flips = ((images[near] - images[far]) ** 2).sum() / 4
            return near != far and (flips <= NEAR or (is_level[near] and is_level[far % count]))

        pairs = [(near, far) for near in range(count) for far in range(len(images)) if matters(near, far)]
        return Ensemble(beta, basins.trials[:count], np.array(pairs, int).reshape(-1, 2), self.seeks_minimum)

    def elements(self, ensemble: Ensemble) -> Elements:
        """Many parts of a run ask for the estimate between two blocks, so the jackknife is kept."""
        version = id(ensemble), ensemble.pinned.made, ensemble.ladders.made, len(ensemble.pairs), ensemble.retunings
        if version not in self._elements:
            live = {id(own) for own in (*self.ensembles, *self.earlier)} - {id(ensemble)}
            self._elements = {key: own for key, own in self._elements.items() if key[0] in live}
            self._elements[version] = Elements(EnsembleSampler(self.paths, ensemble), self.seeks_minimum)
        return self._elements[version]
