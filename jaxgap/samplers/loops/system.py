"""An XXZ model, as a `System`."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxgap.errors import InputError
from jaxgap.model.local.xxz import XXZ
from jaxgap.options import Options
from jaxgap.results.doubts import Code, Doubt
from jaxgap.runtime.chains import Sampler, Stored
from jaxgap.runtime.machine import Machine, Packing
from jaxgap.samplers.basis import Basis, with_conserved
from jaxgap.samplers.loops import strings
from jaxgap.samplers.loops.basis import EVEN, TRANSVERSE, SpinBasis, asked_of, spin_basis
from jaxgap.samplers.loops.estimators import POOLED, correlate, pilot_moments
from jaxgap.samplers.loops.observables import Features
from jaxgap.samplers.loops.search import SpinSearch
from jaxgap.samplers.loops.step import sweep
from jaxgap.samplers.loops.vertices import Model, Vertices
from jaxgap.samplers.operator_search import MAX_DENSE, Choice
from jaxgap.samplers.system import Estimators, System
from jaxgap.stats.levels import Level, Spectrum
from jaxgap.stats.samples import Samples

SAMPLERS = {
    frozen: Sampler(partial(sweep, frozen=frozen), None, strings.compact, strings.padded) for frozen in (False, True)
}
COUPLING_RANGE = 1e12
LEAST_SLOTS, MAX_SLOTS = 2048, 2**24  # small runs share their compiled code; large ones keep legs within int32
PACK_SLOTS = 2**26
COSTLY_SWEEP = 1e-3  # seconds; past this, fewer chains save burn-in
TYPICAL_ROWS = 256
BOUND_PAIRS = (
    "Bonds with JΔ < −|J| can bind flipped spins into a level with |Sᶻ| ≥ 2, which no operator reaches. "
    "The thermal moment would show one well below this gap, but not one just below it."
)


def slots_for(vertices: float) -> int:
    least = max(vertices + 5 * math.sqrt(vertices), LEAST_SLOTS)
    return 64 * math.ceil(2 ** (math.ceil(3 * math.log2(least)) / 3) / 64)


class Magnet(System):
    hamiltonian: XXZ
    basis: SpinBasis
    estimators = Estimators(pilot_moments, correlate, POOLED)
    symmetric = False  # its sectors are its own
    longest_interval = 4

    def __init__(self, hamiltonian: XXZ, options: Options) -> None:
        if (hamiltonian.zz < -np.abs(hamiltonian.xy)).any() and not hamiltonian.degeneracy:
            hamiltonian = replace(hamiltonian, notes=(*hamiltonian.notes, BOUND_PAIRS))
        self.hamiltonian, self.options, self.degeneracy = hamiltonian, options, hamiltonian.degeneracy
        self._strengths = np.maximum(np.abs(hamiltonian.xy), np.abs(hamiltonian.zz))
        self._refuse_what_cannot_be_measured()
        self.vertices = Vertices(hamiltonian)
        self.shape = self.vertices.shape
        self.sampler = SAMPLERS[self.shape.frozen]
        # With total spin conserved, Sˣ would only repeat Sᶻ. Bond energies alone would miss the even levels of spin 2.
        products = options.sector == "even" and options.operators == "auto"
        self.features = Features(self.shape, not hamiltonian.is_isotropic, products)
        basis: Any = spin_basis(hamiltonian, self.features)
        if options.conserved is not None:
            basis = with_conserved(basis, options.conserved)
        self.pilot, self.basis = basis, asked_of(basis, hamiltonian, options)

    @staticmethod
    def takes(hamiltonian: Any) -> bool:
        return isinstance(hamiltonian, XXZ)

    def _refuse_what_cannot_be_measured(self) -> None:
        model, options = self.hamiltonian, self.options
        if options.operators_name not in ("auto", "bond", "own"):
            raise InputError(
                f"an XXZ model takes the operators 'auto', 'bond' or your own, not {options.operators_name!r}"
            )
        if options.gradients:
            raise InputError("gradients are measured only for models in a transverse field")
        if options.operators == "bond" and options.sector == "any":
            raise InputError(
                "the 'bond' operators are even and keep the total spin, so they cannot reach a triplet or change Sᶻ: "
                "use operators 'auto', or sector 'even' for the lowest singlet"
            )
        if options.sector == "even" and model.degeneracy:
            raise InputError(f"sector 'even' needs one ground state, but {model.degeneracy}")
        if options.sector == "even" and model.spins * model.spin == 1:
            raise InputError("the even sector of two spins ½ has one level, and so no gap")
        if not model.xy.any():
            raise InputError("no bond has an XY coupling, so every Sᶻ is conserved and no correlation decays")
        if not 1 / COUPLING_RANGE < self._strengths.max() < COUPLING_RANGE:
            raise InputError(
                f"the sampler needs the largest coupling between {1 / COUPLING_RANGE:g} and {COUPLING_RANGE:g}: "
                "rescale the Hamiltonian"
            )

    @property
    def flip_rate(self) -> float:
        return float(self._strengths.max() * self.hamiltonian.spin)

    @property
    def spin_flip_energy(self) -> float:
        model = self.hamiltonian
        costs = np.bincount(model.pairs.ravel(), np.repeat(self._strengths, 2)) * model.spin
        return float(max(costs[costs > 0].min(), self.flip_rate / 8) / 2)

    def _most_vertices(self, beta: float) -> float:
        return self.vertices.most_density * beta + self.shape.symmetrisers

    def sweep_effort(self, beta: float) -> float:
        return 2e-5 + 1e-6 * self.shape.sites + self._most_vertices(beta) * (4e-7 if self.shape.frozen else 1.2e-7)

    def packing(self, machine: Machine, beta: float, time: float = 0.0) -> Packing:
        slots = slots_for(self._most_vertices(beta))
        chains = min(machine.lanes.chains * max(machine.workers, 2), 4096)
        chains = self.options.chains or chains // (2 if self.sweep_effort(beta) > COSTLY_SWEEP else 1)
        return machine.packing(chains, max(PACK_SLOTS // max(slots, self._grid_words), 1), 1, slots)

    @property
    def _grid_words(self) -> int:
        """What a measurement holds for each chain."""
        shape = self.shape
        return TYPICAL_ROWS * (shape.sites + shape.bonds) + 2 * shape.sites**2 * self.features.by_worms

    def shortfall(self, machine: Machine, beta: float, replicas: int) -> str | None:
        packing, operators = self.packing(machine, beta), len(self.basis.names)
        if packing.slots > MAX_SLOTS:
            return f"needs {self._most_vertices(beta):.2g} vertices in a string, more than the sampler can address"
        # On a CPU only one chain of a pack is being worked on.
        working = (16 * packing.slots + 4 * self._grid_words) * (1 if machine.on_cpu else packing.pack)
        working += 2 * packing.pack * self._grid_words + 4 * operators**2
        words = 9 * packing.slots * packing.packs * packing.pack + working * min(machine.workers, packing.packs)
        return machine.lack_of_memory(8 * 60 * min(operators, MAX_DENSE) ** 2, 4 * words)

    def model(self, beta: float) -> Model:
        return self.vertices.model(beta)

    def first_chains(self, generator: np.random.Generator, packing: Packing, replicas: int, chances: Any) -> Stored:
        """Odd chains are random, and even ones ordered."""
        bits = generator.integers(2, size=(packing.packs * packing.pack, self.shape.sites), dtype=np.uint8)
        ordered = np.repeat(self.hamiltonian.gauge < 0, self.shape.halves)
        bits[::2, : len(ordered)] = ordered
        return strings.classical(self.shape, bits.reshape(packing.packs, 1, packing.pack, -1))

    def multiplicity(self, alpha: Any) -> int:
        kind = self.basis.kinds[np.abs(alpha).argmax()]
        return 1 if kind == EVEN else 3 if self.hamiltonian.is_isotropic else 1 + int(kind == TRANSVERSE)

    def search(self, basis: Any) -> SpinSearch:
        return SpinSearch(basis, self.options, self.features.by_worms)

    def estimator_sizes(self, basis: Basis, beta: float, packing: Packing) -> tuple[Any, ...]:
        return (self.features,)

    def energy_centre(self, choice: Choice, beta: float) -> float:
        return self.vertices.constant - (float(np.float32(choice.score_centres[0])) - self.shape.symmetrisers) / beta

    def level_fields(self, spectrum: Spectrum, level: Level, choice: Choice) -> dict[str, Any]:
        model, alpha = self.hamiltonian, level.vector @ choice.leading
        kind, translations = self.basis.kinds[np.abs(alpha).argmax()], model.translations
        sz = int(kind == TRANSVERSE or (model.is_isotropic and kind != EVEN))
        return {
            "sector": model.sector_name(sz, even=kind == EVEN),
            "sz": sz,
            "momentum": translations and translations.momentum(translations.overlaps(alpha, self.basis.steps)),
        }

    def reach_doubts(self, samples: Samples | None, gap: float) -> Iterator[Doubt]:
        model = self.hamiltonian
        if (apart := model.conserving_parts != model.parts).any():
            spin = int(apart.argmax())
            message = (
                f"No XY coupling joins spins {model.labels[model.parts[spin]]!r} and {model.labels[spin]!r}, "
                "so the Sᶻ of each one's part is conserved, and no operator reaches a level in which two parts differ: "
                "the true gap may be lower"
            )
            yield Doubt(Code.NO_FIELD, message, "Give a bond between them a small XY coupling")
        if samples is None or not math.isfinite(gap) or self.options.sector == "even":
            return
        # Whatever the operators reach, every level with a moment shows in the thermal ⟨(total Sᶻ)²⟩.
        squares = samples.observables["sz_squared"]
        moment, allowed = float(samples.mean(squares)), 4 * model.spins * math.exp(-samples.beta * gap)
        if moment - 4 * samples.error(squares) > allowed:
            seen = f"⟨(total Sᶻ)²⟩ is {moment:.2g}, more than levels above the fitted one can give"
            if moment > 0.5:
                yield Doubt(
                    Code.DEGENERATE, f"The ground state is degenerate or nearly so: {seen}", "Try a larger --beta"
                )
            else:
                yield Doubt(Code.HIDDEN_LEVEL, f"A lower level has a moment: {seen}", "Take the gap as an upper bound")

    def operators_identity(self) -> dict[str, Any]:
        return {"conserved": self.basis.conserved}
