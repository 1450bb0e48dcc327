"""One round of screening as a job of its own: the basins at one s, for a search over s to plan by."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxgap.methods.method import Streams
from jaxgap.methods.projector.candidates.landscape import Landscape
from jaxgap.methods.projector.candidates.search import distinct, search
from jaxgap.methods.projector.screening.readout import MOST_RECORDS, appended, homes_of, quartered_means, relaxation
from jaxgap.methods.projector.screening.state import Basins
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.results.trees import as_tree, from_tree
from jaxgap.runtime.blocks import Block
from jaxgap.runtime.chains import Chains
from jaxgap.runtime.job import Status
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.ising.system import TransverseField
from jaxgap.samplers.projector.step import SWEEPS_PER_RECORD
from jaxgap.samplers.projector.system import MOST_TRIALS, SAMPLER, PathSystem, unpacked
from jaxgap.samplers.system import System
from jaxgap.stats.control_variates import Blend
from jaxgap.stats.host import Floats
from jaxgap.stats.overlaps import SUREST, measured_trials, separations, with_images

BURN_IN = 16  # records, or a quarter of those kept
MOST_RATES = 4
MERGED, POOLED = 0.7, 0.85  # overlaps from which two candidates are one basin, and from which their paths are pooled


@dataclass
class Probed:
    s: float
    beta: float
    basins: Basins
    slope_errors: Floats  # [basin]
    overlaps: Floats  # [basin, basin]
    relaxations: Floats  # [basin, 2]: the least and the most that the gap within each of the first few can be
    energy: float = math.nan
    energy_error: float = math.nan

    @property
    def shared(self) -> Floats:
        """[basin]: its overlap with the first."""
        return self.overlaps[0]


def _exact(s: float, trials: Floats, levels: Floats, within: float) -> Probed:
    none = np.zeros(len(trials))
    basins = Basins(trials, levels, none, none, none, none, none > 0)
    return Probed(s, math.inf, basins, none, np.eye(len(trials)), np.full((1, 2), within))


def classical_basins(hamiltonian: Hamiltonian, states: Any, symmetric: bool) -> Probed:
    """The lowest of these `states` at s = 1, where each is a basin of its own; and of the flips of the first."""
    landscape, best = Landscape(hamiltonian), states[0].astype(float)
    cheapest = np.argsort(landscape.cost_and_slopes(best[:, None])[1][:, 0] * (1 - 2 * best))[:MOST_TRIALS]
    states = np.vstack([states, states[0] ^ (np.arange(len(best)) == cheapest[:, None])])
    costs = landscape.cost_and_slopes(states.T.astype(float))[0]
    lowest = distinct(states.T.astype(float), costs, symmetric, MOST_TRIALS)[0]
    return _exact(1.0, SUREST * (2.0 * states[lowest] - 1), costs[lowest] - costs[lowest[0]], math.inf)


def paramagnet(hamiltonian: Hamiltonian) -> Probed:
    """At s = 0, where the gap is that of the weakest field."""
    gap = 2 * float(np.abs(hamiltonian.fields).min() * hamiltonian.driver_scale)
    return _exact(0.0, np.zeros((1, hamiltonian.spins)), np.zeros(1), gap)


def _read(records: dict[str, Any], trials: Floats, beta: float, system: TransverseField) -> Probed:
    """Candidates are compared by where their paths went, and not by where they began: some come from a distant s."""
    estimators = records["energy"], records["local"]
    energies, own_errors, errors = quartered_means(Blend.fitted(*estimators, system.spin_costs.max()).of(*estimators))
    slopes, _, slope_errors = quartered_means(records["slope"])
    states = unpacked(records["states"][:, :, :: math.ceil(records["states"].shape[2] / MOST_RECORDS)])
    middles = states[:, :, :, 2].astype(np.float32) - 0.5
    count, images = len(trials), np.concatenate([middles, -middles][: 1 + system.symmetric], axis=1)
    overlap = separations(images)[:count].reshape(count, -1, count)
    # A poor trial state has a noisy energy, which must not make it the one that stands for its basin.
    kept: list[int] = []
    for candidate in np.argsort(energies + 2 * np.median(errors, axis=1)).tolist():
        kept += [candidate] * bool(overlap[candidate][:, kept].max(initial=0) < MERGED)
    kept.sort(key=energies.__getitem__)

    members = overlap[:, 0, kept].argmax(axis=1) - (overlap[:, 0, kept].max(axis=1) < POOLED) * count
    own = [np.concatenate(states[:, members == basin]) for basin in range(len(kept))]
    rough = np.array(
        [
            measured_trials(paths[:, :, 1:4].reshape(-1, trials.shape[1]), trials[c])
            for paths, c in zip(own, kept, strict=True)
        ]
    )
    mirrored = overlap[kept, -1, kept]
    others = with_images(rough, system.symmetric)[
        np.concatenate([mirrored >= 0, mirrored < MERGED][: 1 + system.symmetric])
    ]
    inside = [homes_of(paths, others) == basin for basin, paths in enumerate(own)]
    fitted = [
        measured_trials(paths[mine][:, 1:4].reshape(-1, trials.shape[1]), first)
        for paths, mine, first in zip(own, inside, rough, strict=True)
    ]
    rates = np.array([relaxation(*each, beta, faint=False) for each in zip(own[:MOST_RATES], inside, strict=False)])

    ground, none = kept[0], np.zeros(len(kept))
    levels = energies[kept] - energies[ground], errors[kept, ground], slopes[kept] - slopes[ground]
    basins = Basins(np.array(fitted), *levels, none, mirrored, none > 0)
    known = (
        slope_errors[kept, ground],
        overlap[kept][..., kept].max(axis=1),
        rates,
        energies[ground],
        own_errors[ground],
    )
    return Probed(system.hamiltonian.s or 0.0, beta, basins, *known)


class Probe:
    """The runtime's `Job`. It samples the `trials`, and as many candidates as fit from any `classical` states."""

    def __init__(
        self,
        name: str,
        system: System,
        machine: Machine,
        stream: tuple[int, ...],
        beta: float,
        records: int,
        trials: Floats,
        classical: Any = None,
        packs: int = 0,
    ) -> None:
        assert PathSystem.takes(system)
        self._paths = paths = PathSystem(system)
        self.name, self._machine, self._beta, self._packs = name, machine, beta or paths.cheap_beta, packs
        self._streams, self._trials, self._classical = Streams((paths.system.options.seed, *stream)), trials, classical
        self._burn_in = max(BURN_IN, records // 4)
        self._planned = self._burn_in + records
        self._chains: Chains | None = None
        self._kept: dict[str, Any] = {}
        self.found: Probed | None = None

    @property
    def finished(self) -> bool:
        return self.found is not None

    @property
    def _made(self) -> int:
        return self._streams.blocks * self._paths.records(self._beta)

    def next_block(self) -> Block:
        paths = self._paths
        if not self._chains:
            if self._classical is not None:
                landscape, symmetric = Landscape(paths.hamiltonian), paths.system.symmetric
                candidates = search(landscape, (), symmetric, self._streams.key, 0, self._classical).trials
                self._trials = np.concatenate([self._trials, candidates])[:MOST_TRIALS]
            self._chains = paths.pinned(self._machine, self._streams.generator(), self._beta, self._trials, self._packs)
        return paths.block(self._chains, self._streams.entropy, self._beta)

    def absorb(self, block: Block | None) -> None:
        if not block or not block.sums:
            return
        pack, system = block.chains.packing.pack, self._paths.system
        if self._made >= self._burn_in:
            sums = {name: values[0] for name, values in block.sums.items()}
            self._kept = appended(self._kept, self._paths.read(sums, self._beta, pack), len(self._trials), pack)
        self._streams.blocks += 1
        if self._made >= self._planned and self._kept:
            self.found = _read(self._kept, self._trials, self._beta, system)
            self._chains, self._kept = None, {}

    def hurry(self, spent: float) -> None:
        """It is short, and has nothing to give before its end."""

    def status(self) -> Status:
        rtol, sweeps = self._paths.system.options.rtol, self._made * SWEEPS_PER_RECORD
        chains = self._chains.packing.chains if self._chains else 1
        return Status("following the basins", self._beta, rtol, None, chains, sweeps, self._made, self._planned, 2)

    def results(self) -> list[Any]:
        return []

    def stored(self) -> dict[str, Any]:
        own = {"found": self.found, "trials": self._trials, "kept": self._kept, "blocks": self._streams.blocks}
        return as_tree(own) | {"chains": self._chains and self._chains.tree()}

    def restore(self, stored: dict[str, Any]) -> None:
        self.found, self._trials, self._kept = from_tree(Probed, stored["found"]), stored["trials"], stored["kept"]
        self._chains = stored["chains"] and Chains.from_tree(self._machine, SAMPLER, stored["chains"])
        self._streams.blocks = stored["blocks"]
