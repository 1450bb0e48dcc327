"""One run: which method samples next, and how their estimates make one gap.

The projector method first finds starting states. The correlator method then pauses after burn-in and after measuring,
and each time the projector method measures any basin that could hold a lower level. That may settle the gap.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxgap.methods.correlator.higher_levels import Outside
from jaxgap.methods.correlator.method import Correlator
from jaxgap.methods.correlator.sampling import Advice
from jaxgap.methods.correlator.verdict import LEAST_BETA_GAP, CorrelatorEstimate
from jaxgap.methods.method import MAX_RELATIVE_ERROR, Estimate, Method, Streams
from jaxgap.methods.projector.candidates.search import RARE
from jaxgap.methods.projector.estimate import ProjectorEstimate
from jaxgap.methods.projector.method import Projector
from jaxgap.methods.projector.setting import GAP, Goal
from jaxgap.options import Options
from jaxgap.results.doubts import LONGER, Code, Doubt
from jaxgap.results.gap import GapResult, unmeasured
from jaxgap.results.report import versions
from jaxgap.runtime.blocks import Block
from jaxgap.runtime.job import Status
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.system import System
from jaxgap.stats.host import serial_linear_algebra


class Run:
    """The runtime's `Job`. Several systems are the replicas of parallel tempering, of which only some are `wanted`."""

    def __init__(
        self,
        name: str,
        systems: Sequence[System],
        machine: Machine,
        stream: tuple[int, ...] = (),
        wanted: Sequence[int] = (0,),
        goal: Goal = GAP,
        **settings: Any,
    ) -> None:
        """The `goal` is the projector method's, and the `settings` are the correlator method's."""
        self.name, self.machine, self.options = name, machine, systems[0].options
        self.systems = {index: systems[index] for index in wanted}
        self._is_tempering, self._streams = len(systems) > 1, Streams((self.options.seed, *stream))
        self.correlator = Correlator(systems, wanted, machine, self._streams, **settings)
        self.projector = Projector(self.systems, machine, self._streams, goal)
        self._methods: dict[str, Method] = {"correlator": self.correlator, "projector": self.projector}
        self._turn = "projector"
        self._closed_at = math.inf  # the rtol for which the run ended
        self._choose()

    @property
    def method(self) -> Method:
        """The one that samples now, or did last."""
        return self._methods[self._turn]

    @property
    def finished(self) -> bool:
        return self._closed_at <= self.options.rtol

    def _choose(self, consult: bool = False) -> None:
        """Called after each step of a method."""
        for means in self.correlator.take_abandoned_states():
            self.projector.suggest(means)
        if not self.method.done:
            return
        if (consult or self.method is self.correlator) and self.projector.points:
            self.projector.consider(self.correlator.evidence())
            self.projector.resume()
        self._advise()
        if not self.projector.done:
            self._turn = "projector"
        elif not self._is_settled():
            self._turn = "correlator"
            self.correlator.resume(partial(self.projector.homes, self.correlator.status().beta))
        if self.method.done:
            self._closed_at = self.options.rtol

    def _advise(self) -> None:
        def review(index: int, near: CorrelatorEstimate) -> CorrelatorEstimate:
            return reviewed(near, self.projector.estimate(index), self.options)

        for index, point in self.projector.points.items():
            advice = Advice(point.search.starts(), point.search.has_basins, point.is_screened, partial(review, index))
            self.correlator.advise(index, advice)

    def _is_settled(self) -> bool:
        if self.projector.goal.kind in ("crossing", "candidates"):
            return True
        far = None if self._is_tempering or self.options.level > 1 else self.projector.estimates().get(0)
        return bool(far and far.is_measured and settles(self.correlator.estimates()[0], far))

    def next_block(self) -> Block | None:
        return self.method.next_block()

    def absorb(self, block: Block | None) -> None:
        if block is None or block.sums:  # otherwise the strings grew, and the same block comes again
            self.method.absorb(block)
            self._choose()

    def hurry(self, spent: float) -> None:
        if not self.finished:
            self.method.hurry(spent)
            self._choose()

    def status(self) -> Status:
        own, thermal, paths = self.method.status(), self.correlator.status(), self.projector.status()
        return own._replace(beta=own.beta or thermal.beta, sweeps=thermal.sweeps + paths.sweeps)

    @serial_linear_algebra()
    def results(self) -> list[GapResult]:
        """For each wanted system, from whatever has been measured so far."""
        self._advise()
        nears, fars = self.correlator.estimates(), self.projector.estimates()
        return [self._result(system, nears[index], fars.get(index)) for index, system in self.systems.items()]

    def _result(self, system: System, near: CorrelatorEstimate, far: ProjectorEstimate | None) -> GapResult:
        estimate, rtol = combined(system, near, far) if far else near, self.options.rtol
        fields, doubts, remarks = unmeasured() | estimate.details(), estimate.doubts, estimate.remarks
        if far and not fields["_basins"]:
            fields["_basins"] = far.basins(fields["energy"], fields["energy_error"])
        errors = np.resize(fields["level_errors"], len(fields["levels"]))
        fields["level_errors"] = np.where(np.arange(len(errors)) == self.options.level - 1, estimate.error, errors)
        if rtol < estimate.relative_error < math.inf and estimate.limit and not (self.finished and doubts):
            cause = estimate.limit if self.finished else "Ctrl-C or --max-time stopped the run"
            short = f"The relative error is {estimate.relative_error:.2%}, short of rtol = {rtol:.2%}: {cause}."
            remarks = [short, *remarks]
        return GapResult(
            gap=max(estimate.value, 0.0),
            error=estimate.error,
            statistical_error=estimate.errors["statistical"],
            s=system.hamiltonian.s,
            reliable=not doubts,
            doubts=[doubt.code.value for doubt in doubts],
            warnings=[*map(str, doubts), *remarks, *system.hamiltonian.notes],
            operators=self.options.operators_name,
            operator_names=list(system.basis.names),
            rtol=rtol,
            level=self.options.level,
            reached_rtol=estimate.relative_error <= rtol,
            seed=self.options.seed,
            versions=versions(),
            hamiltonian=system.hamiltonian,
            device=self.machine.description,
            **fields,
        )

    def stored(self) -> dict[str, Any]:
        own = {"turn": self._turn, "closed_at": self._closed_at, "blocks": self._streams.blocks}
        return own | {name: method.stored() for name, method in self._methods.items()}

    def restore(self, stored: dict[str, Any]) -> None:
        """A run that had ended goes on if it now has more time, a tighter rtol, or has never looked for basins."""
        self._turn, self._closed_at, self._streams.blocks = stored["turn"], stored["closed_at"], stored["blocks"]
        for name, method in self._methods.items():
            method.restore(stored[name])
        self._advise()
        if not self.projector.done:
            self.projector.consider(self.correlator.evidence())
        if self.method is self.correlator and self.correlator.retry():
            self._closed_at = math.inf
            self._choose()
        elif self._closed_at < math.inf and not (self.finished and self.projector.has_searched):
            if not self.finished:
                self.correlator.tighten()
            self._closed_at = math.inf
            self._choose(consult=True)


def settles(near: CorrelatorEstimate, far: ProjectorEstimate) -> bool:
    """Whether the projector method's level is known to be the first, with no fit to a correlator."""
    return far.is_first or near.least > far.value + 2 * far.error > 0


def _is_lower(far: ProjectorEstimate, near: CorrelatorEstimate) -> bool:
    """Both methods may have measured one level. Then the sharper stands, since the lower of two is biased."""
    if not far.is_measured or settles(near, far) or not near.is_fitted:
        return far.is_measured
    sharper = far.error < near.error and far.is_relaxed and not far.doubts
    return near.value - far.value > (-1 if sharper else 1.5) * math.hypot(near.error, far.error)


def _with_basin(near: CorrelatorEstimate, far: ProjectorEstimate, options: Options) -> Estimate | None:
    """A higher level, if one of those up to it is that of a basin which the thermal chains hardly visit."""
    if not (near.besides and far.is_measured and far.floor < far.value < far.floor + 3 * far.error):
        return None
    outside = Outside(far.value, far.error, RARE)
    below, above = (near.besides(outside, rank) for rank in (options.level - 1, options.level))
    top = max(below, far, key=lambda own: own.value)
    if below.doubts or not above.value - 2 * above.error > top.value - top.error:
        return None
    # Nothing measures a second such basin, or this one's own excitations.
    if top.value > min(far.next_floor, far.value + below.levels[0][0] / 2):
        return None
    levels, errors = np.array(sorted([*below.levels, (far.value, far.error)])).T
    doubts = [*far.doubts, *far.search_doubts(top.value)]
    return replace(top, doubts=doubts, details=lambda: top.details() | {"levels": levels, "level_errors": errors})


def reviewed(near: CorrelatorEstimate, far: ProjectorEstimate, options: Options) -> CorrelatorEstimate:
    """The correlators' estimate, allowing for the basins that their chains do not visit."""
    if near.besides:
        top, suffices = _with_basin(near, far, options), False
        if top and not top.doubts:
            suffices = top.details()["level_errors"].max() <= max(options.rtol * top.value, far.error)
    else:  # the correlators need only not undercut a sound level
        is_clear = near.value - 3 * near.error > far.value or near.relative_error <= 2.5 * options.rtol
        suffices = is_clear and _is_lower(far, near) and not far.doubts
    covering, passing = (near.value - far.floor) / 3, []
    # Paths that agree with the fit, but less sharply, may have found a level just below it.
    if near.error < covering <= min(far.error, MAX_RELATIVE_ERROR * near.value) and far.is_measured:
        errors = near.errors | {"other basins": math.sqrt(covering**2 - near.error**2)}
        near = replace(near, errors=errors, limit=near.limit and "another basin may hold a level just below this one")
    elif near.error < covering:
        message = f"The fitted level may not be the lowest: another basin may lie as low as {max(far.floor, 0):.3g}"
        passing.append(Doubt(Code.ABOVE_BASIN, message, LONGER))
    return replace(near, suffices=suffices).doubted([*far.search_doubts(near.value)], passing)


def _own_basin_doubts(near: CorrelatorEstimate, far: ProjectorEstimate) -> Iterator[Doubt]:
    seen = near.is_fitted and near.beta * far.value > LEAST_BETA_GAP / 2
    if not settles(near, far) and not (seen and far.value - 3 * far.error < near.most < math.inf):
        message = "A level within the ground state's own basin may lie lower, for all that the correlators showed"
        yield Doubt(Code.NEAR_LEVELS_UNKNOWN, message, LONGER)


def combined(system: System, near: CorrelatorEstimate, far: ProjectorEstimate) -> Estimate:
    """The lower level, with the doubts that the other method casts on it."""
    if near.besides:
        return _with_basin(near, far, system.options) or reviewed(near, far, system.options)
    if not _is_lower(far, near):
        return reviewed(near, far, system.options)
    more = [*_own_basin_doubts(near, far), *far.search_doubts(far.value), *system.reach_doubts(None, far.value)]
    return replace(far, doubts=far.doubts + more)
