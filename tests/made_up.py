"""Made-up gap curves, and jobs that measure them with noise but no sampling. The clock counts their steps."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from support import TESTS

import jaxgap as jg
from jaxgap.methods.projector.probe import Probed
from jaxgap.methods.projector.screening.state import Basins
from jaxgap.methods.projector.windows.two_levels import TwoLevels
from jaxgap.options import Options
from jaxgap.runtime.checkpoint import Checkpoint
from jaxgap.runtime.engine import Engine
from jaxgap.runtime.job import Status
from jaxgap.runtime.machine import Machine
from jaxgap.runtime.progress import Progress
from jaxgap.workflows import crossing, minimum_search
from jaxgap.workflows.classical_end import ClassicalEnd
from jaxgap.workflows.points import Points

SPINS, BETA = 16, 32.0
POINT = replace(jg.load(TESTS / "fixtures" / "v2" / "correlator.h5"), warnings=[])


class Curve:
    """Basins that take over from one another at `places`, and a gap within them that has smooth `valleys`."""

    def __init__(self, places=(), slopes=(), tunnellings=(), valleys=((0.4, 0.3, 2.0),), rate=-20.0):
        self.places, self.slopes, self.tunnellings = np.array(places), np.array(slopes), tunnellings
        self.valleys, self.rate = valleys, rate
        self.trials = np.array([np.where(np.arange(SPINS) // 4 < n, 2.0, -2.0) for n in range(len(places) + 1)])

    @classmethod
    def drawn(cls, generator):
        count = generator.integers(4)
        places = np.sort(generator.choice([0.2, 0.45, 0.7, 0.93], count, replace=False)) + generator.uniform(
            0, 0.06, count
        )
        valleys = [
            (generator.uniform(0.1, 0.9), generator.uniform(0.2, 0.6), generator.uniform(1, 4)) for _ in range(2)
        ]
        return cls(places, 10 ** generator.uniform(0, 1.5, count), 10 ** generator.uniform(-9, -2.3, count), valleys)

    def energies(self, s):
        return np.cumsum([0, *self.slopes * (self.places - s)]), np.cumsum([0, *-self.slopes])

    def within(self, s):
        """The gap and its slope."""
        return min((gap := math.hypot(depth, k * (s - at)), k**2 * (s - at) / gap) for at, depth, k in self.valleys)

    def pair(self, n, s):
        t = self.tunnellings[n] * math.exp(self.rate * (s - self.places[n]))
        return TwoLevels(self.slopes[n] * (s - self.places[n]), t, self.slopes[n], self.rate * t)

    def gap(self, s):
        """With its slope."""
        pairs = [self.pair(n, s) for n in range(len(self.places))]
        return min([self.within(s), *((own.gap, own.gap_slope) for own in pairs)])

    def minimum(self):
        crossings = [(*self.pair(n, s).minimum(), s) for n, s in enumerate(self.places)]
        return min([(gap, s + shift) for gap, shift, s in crossings] + [(depth, at) for at, depth, _ in self.valleys])


class Job:
    def __init__(self, points, steps):
        self.name, self.points, self.made, self.steps = str(points.jobs), points, 0, steps
        points.jobs += 1

    finished = property(lambda self: self.made >= self.steps)

    def next_block(self):
        return None

    def absorb(self, _):
        self.made, self.points.clock = self.made + 1, self.points.clock + 1

    def hurry(self, _):
        pass

    def stored(self):
        return {}

    def restore(self, _):
        pass

    def status(self):
        return Status("", BETA, 0.1, None, 1, 0, 0, 0, 1)


class CrossingRun(Job):
    """It stands for its `Windows` too."""

    looked, beta = True, BETA

    def __init__(self, points, s, trials):
        self.number = int(min((trials[:2] > 0).sum(axis=1)) // 4)
        super().__init__(points, math.inf if self.number in points.slow_crossings else 100)
        self.s, self.model, self.noise = s, points.curve_.pair(self.number, s), points.noise()

    pilot = property(lambda self: self.model if self.made >= 2 else None)

    @property
    def conclusion(self):
        if self.made < 4 or self.steps == math.inf or self.number in self.points.merging:
            return None
        (gap, shift), share = self.model.minimum(), 0.8 / math.sqrt(self.made)
        figures = SimpleNamespace(tunnelling=self.model.tunnelling), SimpleNamespace(tunnelling=0.0)
        return SimpleNamespace(
            gap=gap * math.exp(share * self.noise), error=share * gap, relative_error=share, shift=shift, beta=BETA,
            is_far_off=abs(shift) > self.model.straight(0.1), is_mixed=True, is_whole=True,
            is_relaxed=True, doubts=tuple,
            reading=SimpleNamespace(values=figures[0], errors=figures[1], error=lambda _: 1e-4),
            system=SimpleNamespace(flip_rate=(1 - self.s) / 2, hamiltonian=SimpleNamespace(s=self.s)),
        )  # fmt: skip

    def results(self):
        return [replace(POINT, gap=self.conclusion.gap, error=self.conclusion.error, route="tunnelling")]


class MadeUpPoints(Points):
    """Every noise is `wildness` times its error. The correlators never finish within the span `slow`."""

    merging = ()  # the crossings whose two states the windows cannot tell apart
    slope_scale = 1.0  # slopes are as noisy as a difference of gaps over this much of s

    def __init__(self, curve, seed=0, wildness=1.0, slow=(2, 2), slow_crossings=()):
        model = SimpleNamespace(options=Options(rtol=0.1), symmetric=False)
        super().__init__(jg.example(), model, Machine.detect(), False)
        self.curve_, self.slow, self.slow_crossings, self.clock = curve, slow, slow_crossings, 0
        self.generator, self.wildness, self.jobs = np.random.default_rng(seed), wildness, 0

    def noise(self, count=None):
        return self.wildness * self.generator.normal(size=count)

    def probed(self, s, error, beta=BETA):
        (energies, slopes), within = self.curve_.energies(s), self.curve_.within(s)[0]
        energies, none = energies + error * self.noise(len(energies)) / 2**0.5, np.zeros(len(energies))
        order = np.argsort(energies)
        levels, slopes, errors = energies[order] - energies.min(), slopes[order] - slopes[order[0]], none + error
        basins = Basins(self.curve_.trials[order], levels, errors * (levels > 0), slopes, none, none, none > 0)
        return Probed(s, beta, basins, 10 * errors, np.eye(len(order)), np.array([[0.9 * within, 1.2 * within]]))

    def probe(self, seeds, records, beta=0.0, owner=0, **_):
        jobs = {s: Job(self, 1) for s in seeds}
        yield list(jobs.values()), 1.0
        return {s: self.probed(s, 0.01 / records**0.5, beta or BETA) for s, job in jobs.items() if job.finished}

    def run(self, s, goal, owner):
        return CrossingRun(self, s, goal.screened.basins.trials)

    def measure(self, values, rtol, share, rough=False, among=None, **_):
        self.stages += 1
        jobs = {s: Job(self, math.inf if self.slow[0] < s < self.slow[1] else 3) for s in values}
        yield list(jobs.values()), share
        for s, job in jobs.items():
            gap, slope = self.curve_.gap(s)
            errors = 0.6 * rtol * gap, 2 * rtol * gap / self.slope_scale
            gap, slope = np.array([gap, slope]) + self.noise(2) * errors
            verdict = {} if job.finished else {"reliable": False, "doubts": ["out_of_time"], "warnings": ["No time."]}
            values = {"gap": abs(gap), "error": errors[0], "dgap_ds": slope, "dgap_ds_error": errors[1]}
            self.results[s] = replace(POINT, s=s, **values | verdict)


def searched(points, monkeypatch, max_time=None, is_thorough=True):
    def end(_):
        yield [Job(points, 1)], 1.0
        return ClassicalEnd(None, is_thorough, points.probed(1.0, 0.0, math.inf), None)

    monkeypatch.setattr(minimum_search, "classical_end", end)
    monkeypatch.setattr(crossing, "_windows", lambda run: run)
    monkeypatch.setattr(crossing, "best_conclusion", lambda run: run.conclusion)
    monkeypatch.setattr(Engine, "_clock", lambda _: (points.clock, False))
    engine = Engine(points.machine, Checkpoint(None, {}), Progress(False), max_time)
    return engine.run([minimum_search.MinimumSearch(points).task()])[0]
