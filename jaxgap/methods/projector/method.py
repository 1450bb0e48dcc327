"""The gap from projector (PIGS) paths between trial states: candidates, their screening, then umbrella windows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from jaxgap.methods.evidence import Evidence
from jaxgap.methods.method import Streams
from jaxgap.methods.projector.candidates.stage import FIRST_SWEEPS, Search, Searching
from jaxgap.methods.projector.estimate import ProjectorEstimate, estimate_of, homes
from jaxgap.methods.projector.screening.stage import Screening
from jaxgap.methods.projector.screening.state import Screen
from jaxgap.methods.projector.setting import Goal, Setting
from jaxgap.methods.projector.windows.stage import WindowSampling
from jaxgap.methods.projector.windows.state import Windows
from jaxgap.methods.stage import Stage, StagedMethod
from jaxgap.runtime.job import Status
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.projector.system import PACK, PathSystem
from jaxgap.samplers.system import System


class Point(NamedTuple):
    """The three parts, for one Hamiltonian."""

    search: Search
    screen: Screen
    windows: Windows

    @property
    def is_screened(self) -> bool:
        return self.screen.screened is not None

    def begin_screening(self) -> Stage | None:
        if self.search.setting.goal.kind != "gap":
            return None
        if not self.is_screened and (self.search.candidates is None or self.search.seen is not None):
            self.search.extend(0 if self.search.candidates else FIRST_SWEEPS)
        return Screening.begin(self.screen)

    def begin_windows(self) -> Stage | None:
        return WindowSampling.begin(self.windows) if self.is_screened else None


class Projector(StagedMethod):
    """It has a point for each system that its sampler takes. For a gap, it is first done once it has candidates."""

    stages = (Searching, Screening, WindowSampling)

    def __init__(self, systems: Mapping[int, System], machine: Machine, streams: Streams, goal: Goal) -> None:
        self.goal, self._streams, self._rtol = goal, streams, next(iter(systems.values())).options.rtol
        self.points: dict[int, Point] = {}
        for index, system in systems.items():
            if PathSystem.takes(system) and system.options.wave is None:
                screen = Screen(search := Search(Setting(PathSystem(system), machine, streams, goal)))
                self.points[index] = Point(search, screen, Windows(screen))
        self._index = 0  # of the point that the stage works on
        self.stage, self.done = Searching(), not self.points
        if goal.screened:
            self.resume()

    @property
    def _state(self) -> Any:
        if isinstance(self.stage, Searching):
            return [point.search for point in self.points.values()]
        point = self.points[self._index]
        return point.screen if isinstance(self.stage, Screening) else point.windows

    def _following(self) -> Stage | None:
        return None if isinstance(self.stage, Searching) else self._needed()

    def _needed(self) -> Stage | None:
        self.suggest({index: point.search.setting.evidence.means for index, point in self.points.items()})
        for begin in (Point.begin_screening, Point.begin_windows):
            for index, point in self.points.items():
                if stage := begin(point):
                    self._index = index
                    return stage
        return None

    def suggest(self, means: Any) -> None:
        """Where thermal chains have sat, as their mean bits: [chain, spin] for each point."""
        for index, point in self.points.items():
            if not point.is_screened:
                point.search.suggest(means[index])

    def consider(self, evidence: Mapping[int, Evidence]) -> None:
        for index, point in self.points.items():
            point.search.setting.evidence = evidence[index]

    def resume(self) -> None:
        """Measure any basin that could hold a level below what that evidence shows."""
        self._go_on(self._needed())

    @property
    def has_searched(self) -> bool:
        return all(point.search.candidates or point.is_screened for point in self.points.values())

    def homes(self, beta: float) -> Any:
        """[state, spin]: the basins that hold the first point's ground state at β, if it has others; or None."""
        return next((homes(point.windows, beta) for point in self.points.values()), None)

    def estimate(self, index: int) -> ProjectorEstimate:
        return estimate_of(self.points[index].windows)

    def estimates(self) -> dict[int, ProjectorEstimate]:
        return {index: self.estimate(index) for index in self.points}

    def status(self) -> Status:
        parts = [part for point in self.points.values() for part in point]
        chains = max((own.packing.chains for part in parts for own in part.chains.values()), default=PACK)
        beta = self._state.beta if isinstance(self.stage, WindowSampling) else getattr(self.stage, "beta", 0.0)
        return self.stage.status(beta, self._rtol, chains, sum(part.sweeps for part in parts))

    def stored(self) -> dict[str, Any]:
        points = {str(n): {name: part.stored() for name, part in p._asdict().items()} for n, p in self.points.items()}
        return super().stored() | {"index": self._index, "points": points}

    def restore(self, stored: dict[str, Any]) -> None:
        super().restore(stored)
        self._index = stored["index"]
        for index, point in self.points.items():
            for name, part in point._asdict().items():
                part.restore(stored["points"][str(index)][name])
