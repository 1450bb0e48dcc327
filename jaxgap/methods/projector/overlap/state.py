"""What overlap sampling keeps."""

import math
from dataclasses import dataclass
from typing import Any

from jaxgap.methods.projector.screening.state import Screen, Screened
from jaxgap.methods.projector.setting import Part
from jaxgap.stats.binning import BinnedSums
from jaxgap.stats.host import Floats


@dataclass
class Ensemble:
    """The channels between basins at one β, their biases and their sums."""

    beta: float
    channels: Any  # [channel, 2]: from and to. Mirror images are numbered after the basins
    biases: Floats  # [channel, bin]
    sums: BinnedSums  # a block is one measurement
    sides: Any = None  # [chain]: the end that each touched last
    trips: Any = None  # [channel]: round trips since the start
    step: float = 0.0  # in s, between reweightings
    centre: float = 0.0  # of ∂H/∂s, taken out of their weights
    frozen: bool = False
    length: float = 1.0  # blocks in the present round of learning


class Overlaps(Part):
    """The third part: the levels that the screened basins make together."""

    ensembles: list[Ensemble]  # at β/2 and β
    earlier: list[Ensemble]  # that pair as it was before β last doubled
    halved: bool = False  # β has come down, and does not go up again
    closed_at: float = math.inf  # the rtol for which sampling ended
    effort: float = 0.0  # in seconds of a core, by `PathSystem.effort`

    def __init__(self, screen: Screen) -> None:
        super().__init__(screen.setting)
        self.screen, self.ensembles, self.earlier = screen, [], []

    @property
    def screened(self) -> Screened:
        assert self.screen.screened
        return self.screen.screened

    @property
    def trials(self) -> Floats:
        return self.screened.basins.trials[: self.screened.coupled]

    @property
    def beta(self) -> float:
        return self.ensembles[-1].beta

    @property
    def seeks_crossing(self) -> bool:
        return self.setting.goal.target is not None

    @property
    def is_ready(self) -> bool:
        return bool(self.ensembles) and all(own.frozen and own.sums.in_use >= 2 for own in self.ensembles)
