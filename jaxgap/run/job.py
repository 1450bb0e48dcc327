"""One run from start to finish, as a state machine that a checkpoint can hold.

    anneal → burn → (extend) → (choose) → measure

`burn` finds β and mixes the chains, in rounds of growing length; its last round, extended if α
needs it, is phase one. `choose` is phase one for operators other than the automatic ones. Only
`hurry` depends on the clock.
"""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from jaxgap.run import policy
from jaxgap.run.blocks import Block
from jaxgap.run.chains import Chains
from jaxgap.run.conclusion import Circumstances, Conclusion
from jaxgap.run.machine import Machine, Packing
from jaxgap.run.memory import refuse_if_too_large, shortfall
from jaxgap.run.point import Point
from jaxgap.run.starts import ANNEALING_STEPS, ANNEALING_SWEEPS, annealing_model, by_energy, starting_bits
from jaxgap.run.stretches import Stretches, lags_for
from jaxgap.run.survey import Survey

EXCHANGE_COUNTS = ("offers", "swaps", "trips")


@dataclass
class Status:
    beta: float
    phase: str = "anneal"
    blocks: int = 0
    sweeps: int = 0  # of each chain, at this β
    rounds: int = 0  # of burn-in, at this β
    interval: int = ANNEALING_SWEEPS  # sweeps between measurements
    made: int = 0  # measurements in this round or phase
    made_sweeps: int = 0
    halfway: int = 0
    planned: int = ANNEALING_STEPS  # the value of `made` at the next decision
    first_planned: int = 0
    grid: int = policy.SURVEY_GRID
    time: float = 0.5  # of autocorrelation, in sweeps
    rhat: float = math.nan
    surveyed: float = 0.0  # independent samples behind the scout's bound on the gap
    replaced: int = 0  # chains moved out of a local minimum
    failure: str = ""  # why burn-in gave up
    closed_at: float = math.inf  # the rtol for which the run ended
    relative_error: float = math.nan
    precise_looks: int = 0  # at which the error was within rtol


class Job:
    """Several points form a ladder: they share β, step together and exchange replicas."""

    def __init__(
        self, name: str, points: list[Point], machine: Machine, stream: tuple[int, ...] = (), patient: bool = True
    ) -> None:
        self.name, self.points, self.machine, self.patient = name, points, machine, patient
        self.wanted = [point for point in points if point.wanted]
        self.options = self.wanted[0].target.options
        self.costliest = max(points, key=lambda point: point.target.fields.max())
        self.target = self.costliest.target
        self.stream = (self.options.seed, *stream)
        self.status = Status(self.options.beta or policy.first_beta([point.target for point in self.wanted]))
        refuse_if_too_large(self.target, machine, self.status.beta, len(points))
        self.chains: Chains | None = None
        self.annealed: Any = None
        self.exchange: dict[str, Any] = {}
        self._models: dict[float, list[Any]] = {}
        self._conclusions: list[Conclusion] = []

    @property
    def finished(self) -> bool:
        return self.status.closed_at <= self.options.rtol

    @property
    def packing(self) -> Packing:
        return (
            self.chains.packing
            if self.chains
            else self.machine.packing(self.target, self.status.beta, self.status.time)
        )

    def _survey_of(self, point: Point) -> Survey:
        return point.scout if self.status.phase in ("burn", "extend") else point.survey

    def next_block(self) -> Block:
        status, packing = self.status, self.packing
        if self.chains is None:
            bits = starting_bits(self.target, packing, self.annealed, (*self.stream, status.blocks))
            self.chains = Chains.starting_at(self.machine, packing, bits, len(self.points))
            self.exchange = {"heading": np.zeros((len(self.points), len(bits)), np.int32)}
        if status.beta not in self._models:
            targets = [point.target for point in self.points]
            self._models = {status.beta: [t.layout.model(t.hamiltonian, status.beta, t.shape) for t in targets]}
        models, entropy = self._models[status.beta], (*self.stream, status.blocks)
        if status.phase == "anneal":
            models = [annealing_model(model, status.made) for model in models]
            return Block(self.chains, entropy, models, [], ("state", 0, 0), status.interval, 1)

        measuring, stretches = status.phase == "measure", self.points[0].stretches
        probes = [
            self._survey_of(point).probe(status.beta, lags_for(status.grid), point.choice if measuring else None)
            for point in self.points
        ]
        room = max(policy.bond_room(p.target, status.beta, packing) for p in self.points) * (not probes[0].terms)
        boundary = status.halfway if status.made < status.halfway else status.planned
        effort = self._effort() * len(models) * max(packing.chains / 256, 1)
        count = min(policy.block_length(effort, status.interval), boundary - status.made)
        if measuring and stretches:
            count = min(count, stretches.room)
        estimator = ("correlate" if measuring else "survey", status.grid, room)
        headings = self.exchange["heading"] if len(models) > 1 else None
        return Block(self.chains, entropy, models, probes, estimator, status.interval, count, headings)

    def _effort(self) -> float:
        return self.target.sweep_effort(self.status.beta)

    def absorb(self, block: Block) -> None:
        status, sums = self.status, dict(block.sums)
        if not sums:  # the strings grew, and the same block comes again
            return
        if block.headings is not None:
            self.exchange["heading"] = sums.pop("heading")
            for name in EXCHANGE_COUNTS:
                self.exchange[name] = self.exchange.get(name, 0) + sums.pop(name).sum(axis=1, dtype=np.int64)
        for rung, point in enumerate(self.points):
            own = {name: values[rung] for name, values in sums.items()}
            if status.phase == "measure" and point.stretches:
                point.stretches.add(own, block.count)
            elif status.phase != "anneal":
                self._survey_of(point).add(own, block.count, int(status.made >= status.halfway))
        status.blocks += 1
        status.made += block.count
        status.sweeps += block.count * block.interval
        status.made_sweeps += block.count * block.interval
        self._conclusions = []
        if status.made < status.planned:
            return
        if status.phase == "anneal":
            self.annealed = by_energy(self.target, sums["bits"][0])
            self.restart_at(status.beta, policy.FIRST_HALF)
        elif status.phase == "burn":
            self._end_round()
        elif status.phase == "measure":
            self._look()
        else:
            self._end_survey()

    def begin(self, phase: str, interval: int, planned: int) -> None:
        status = self.status
        status.phase, status.interval, status.made, status.made_sweeps = phase, interval, 0, 0
        status.planned = status.first_planned = planned
        status.halfway = planned // 2

    def _begin_round(self, half: float) -> None:
        interval = policy.interval(self.target, half / 5)
        self.begin("burn", interval, 2 * math.ceil(half / interval))

    def restart_at(self, beta: float, half: float) -> None:
        self.status = Status(beta, blocks=self.status.blocks, time=self.status.time)
        self.chains = None
        for point in self.points:
            point.scout.forget()
            point.restore({"scout": point.scout.state, "basin_gap": point.basin_gap})
        self._begin_round(half)

    def _raise_beta(self, gap: float, half: float) -> bool:
        beta = policy.higher_beta(self.target, self.status.beta, gap)
        if beta is None or shortfall(self.target, self.machine, beta, len(self.points)):
            return False
        self.restart_at(beta, half)
        return True

    def _free_stragglers(self, half: float) -> bool:
        """Note any basin in which chains linger; and if they are few, and it has no weight, move them out."""
        status, point = self.status, self.points[0]
        point.basin_gap = min(point.basin_gap, point.scout.basin_gap(status.beta))
        stuck, excess = point.scout.outliers()
        if not (self.chains and point.scouted and policy.may_replace(status, half, stuck, excess)):
            return False
        self.chains.replace(stuck)
        point.basin_gap = min(point.basin_gap, excess)
        status.replaced += int(stuck.sum())
        point.scout.restart(point.scouted)
        self._begin_round(half / 2)
        return True

    def _end_round(self) -> None:
        status = self.status
        mixings = [point.scout.mixing() for point in self.points]
        half, time_before = status.made_sweeps / 2, status.time
        status.time = max(mixing.time for mixing in mixings) * status.made_sweeps / status.made
        status.rhat, status.rounds = max(mixing.rhat for mixing in mixings), status.rounds + 1
        for point in self.points:
            point.scouted = point.scout.choose(self.packing, status.beta)
        if half >= policy.METASTABLE_HALF and len(self.points) == 1 and self._free_stragglers(half):
            return
        choices = [point.scouted for point in self.wanted if point.scouted]
        verdict = policy.judge_round(self.costliest, status, half, max(m.disagreement for m in mixings), self.patient)
        last = verdict == "mixed" or verdict in policy.FAILURES
        if not last:
            for point in self.points:
                point.scout.restart(point.scouted)  # type: ignore[arg-type]
        lowest = min(choice.lowest_bound for choice in choices)
        too_warm = verdict in ("rough", "mixed") and status.beta * lowest < policy.LEAST_BETA_GAP
        if too_warm and not self.options.beta and self._raise_beta(lowest, max(half / 2, policy.FIRST_HALF)):
            return
        if last:
            status.phase, status.failure = "extend", verdict if verdict in policy.FAILURES else ""
            self._end_survey()
            return
        status.grid = policy.survey_grid(status.beta * max(choice.gap_bound for choice in choices))
        self._begin_round(policy.next_half(half, status, time_before))

    def hurry(self, spent: float) -> None:
        """Once phase one has had its share of the time allowed, go on with the operators found so far."""
        status = self.status
        if spent > policy.TIME_SHARES.get(status.phase, math.inf) and status.made >= status.first_planned:
            self._end_survey(hurried=True)

    def _end_survey(self, hurried: bool = False) -> None:
        status, scouting = self.status, self.status.phase == "extend"
        for point in self.points:
            if not scouting or status.made > status.first_planned:
                point.choice = self._survey_of(point).choose(self.packing, status.beta)
            if scouting:
                point.choice = point.scouted = point.choice or point.scouted
        if not scouting and not hurried and self.points[0].survey.is_narrowing:
            for point in self.points:
                point.survey.restart(point.choice)  # type: ignore[arg-type]
            self.begin("choose", status.interval, policy.FIRST_CHOICE)
            return
        samples = self.packing.chains * status.made_sweeps / (2 * status.time)
        status.surveyed = samples if scouting else status.surveyed
        factor = max(policy.survey_factor(point, status, samples, self.packing.chains) for point in self.wanted)
        if factor > 1 and not hurried and not status.failure:
            status.planned = math.ceil(status.made * factor)
            status.halfway = (status.made + status.planned) // 2
        elif scouting and self.points[0].survey is not self.points[0].scout:
            self.begin("choose", policy.measuring_interval(self.target, status.time), policy.FIRST_CHOICE)
        else:
            self._begin_measuring()

    def _begin_measuring(self) -> None:
        status, chains = self.status, self.packing.packs * self.packing.pack
        interval = policy.measuring_interval(self.target, status.time)
        self.begin("measure", interval, policy.first_look(status, interval, chains))
        bound = max(point.scouted.gap_bound for point in self.wanted if point.scouted)
        status.grid, status.halfway = policy.measuring_grid(self.target, status.beta * bound), 0
        for point in self.points:
            point.stretches = Stretches.empty(chains, status.planned)
            point.scout.forget()
            point.survey.forget()

    def _look(self) -> None:
        status, conclusions = self.status, self.conclusions()
        error_before, status.relative_error = status.relative_error, max(c.relative_error for c in conclusions)
        gap = min(policy.gap_needing_higher_beta(conclusion, self.options) for conclusion in conclusions)
        if gap < math.inf and self._raise_beta(gap, max(4 * status.time, policy.FIRST_HALF)):
            return
        status.precise_looks += status.relative_error <= self.options.rtol
        effort = self._effort() * (status.made_sweeps + 2 * status.made)
        factor = max(policy.measuring_factor(c, self.options, status, effort, error_before) for c in conclusions)
        if factor > 1:
            status.planned = math.ceil(status.made * factor)
        else:
            status.closed_at = self.options.rtol

    def conclusions(self) -> list[Conclusion]:
        """For each wanted point, from whatever has been measured so far."""
        if not self._conclusions:
            status = self.status
            circumstances = Circumstances(
                beta=status.beta,
                grid=status.grid,
                chains=self.packing.packs * self.packing.pack,
                sweeps=status.sweeps,
                interval=status.made_sweeps / max(status.made, 1),
                failure=status.failure,
                burn_in_rhat=status.rhat,
                surveyed=status.surveyed,
                replaced=status.replaced,
            )
            self._conclusions = [Conclusion(point, circumstances) for point in self.wanted]
        return self._conclusions

    def stored(self) -> dict[str, Any]:
        return {
            "status": asdict(self.status),
            "annealed": self.annealed,
            "exchange": self.exchange,
            "packing": self.chains and self.chains.packing._asdict(),
            "strings": self.chains and self.chains.stored(),
            "points": [point.stored() for point in self.points],
        }

    def restore(self, stored: dict[str, Any]) -> None:
        self.status, self.annealed, self.exchange = Status(**stored["status"]), stored["annealed"], stored["exchange"]
        if stored["packing"]:
            self.chains = Chains.restored(self.machine, Packing(**stored["packing"]), stored["strings"])
        for point, state in zip(self.points, stored["points"], strict=True):
            point.restore(state)
        status = self.status
        if status.failure == "slow" and self.options.max_time and self.patient:
            self.restart_at(status.beta, status.sweeps / 2)
        elif status.closed_at < math.inf and not self.finished:
            status.closed_at, status.precise_looks = math.inf, 0
            self._look()
