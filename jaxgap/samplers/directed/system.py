"""Any Hamiltonian with no sign problem, as a `System`."""

import math
from collections.abc import Iterator
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from jaxgap.errors import InputError
from jaxgap.model.local.hamiltonian import LocalHamiltonian, X, Z
from jaxgap.options import Options
from jaxgap.results.doubts import Code, Doubt
from jaxgap.runtime.chains import Sampler, Stored
from jaxgap.runtime.machine import Machine, Packing
from jaxgap.samplers.basis import Basis, with_conserved
from jaxgap.samplers.directed import strings
from jaxgap.samplers.directed.basis import ADDING, REMOVING, LocalSearch, features_of, floors_of, local_basis
from jaxgap.samplers.directed.estimators import correlate, pilot_moments
from jaxgap.samplers.directed.step import sweep
from jaxgap.samplers.directed.vertices import Model, Shape, Vertices
from jaxgap.samplers.loops.basis import LONGITUDINAL, SpinBasis, asked_of
from jaxgap.samplers.loops.estimators import POOLED
from jaxgap.samplers.loops.system import COSTLY_SWEEP, COUPLING_RANGE, MAX_SLOTS, PACK_SLOTS, TYPICAL_ROWS, slots_for
from jaxgap.samplers.operator_search import LEADING, MAX_DENSE, Choice
from jaxgap.samplers.system import Estimators, System
from jaxgap.stats.levels import Level, Spectrum
from jaxgap.stats.samples import Samples

LEAST_CHAINS = 8
UPPER_LIMIT = "Take the gap as an upper limit"


@cache
def _sampler(shape: Shape) -> Sampler:
    return Sampler(partial(sweep, shape=shape), None, strings.compact, strings.padded)


class DirectedLoops(System):
    hamiltonian: LocalHamiltonian
    basis: SpinBasis
    estimators = Estimators(pilot_moments, correlate, POOLED)
    symmetric = False  # its sectors are its own
    longest_interval = 16

    def __init__(self, hamiltonian: LocalHamiltonian, options: Options) -> None:
        self.hamiltonian, self.options, self.vertices = hamiltonian, options, Vertices(hamiltonian)
        self.features, self.sampler = features_of(hamiltonian, self.vertices), _sampler(self.vertices.shape)
        self.is_one_sided = self.features.ladders == 2
        self._refuse_what_cannot_be_measured()
        basis: Any = local_basis(hamiltonian, self.features)
        basis = basis if options.conserved is None else with_conserved(basis, options.conserved)
        self.pilot, self.basis = basis, asked_of(basis, hamiltonian, options)

    @staticmethod
    def takes(hamiltonian: Any) -> bool:
        return isinstance(hamiltonian, LocalHamiltonian)

    def _refuse_what_cannot_be_measured(self) -> None:
        model, options = self.hamiltonian, self.options
        if options.operators_name not in ("auto", "own"):
            raise InputError(
                f"a model with hops on two sites takes 'auto' or your own operators, not {options.operators_name!r}"
            )
        if options.gradients:
            raise InputError("gradients are measured only for models in a transverse field")
        if options.sector == "even" and not (
            model.keeps_parity or (model.is_flip_symmetric and not self.features.ladders)
        ):
            raise InputError("sector 'even' needs a flip of all spins about x or z to leave the model unchanged")
        if not self.flip_rate:
            raise InputError("no term is off-diagonal, so every Sᶻ is conserved and no correlation decays")
        if not 1 / COUPLING_RANGE < self.flip_rate < COUPLING_RANGE:
            bounds = f"{1 / COUPLING_RANGE:g} and {COUPLING_RANGE:g}"
            raise InputError(f"the sampler needs the largest hop between {bounds}: rescale the Hamiltonian")

    @property
    def flip_rate(self) -> float:
        return self.vertices.largest_hop

    @property
    def spin_flip_energy(self) -> float:
        model = self.hamiltonian
        return max(self.vertices.most_density / model.spins, self.flip_rate) / (model.states - 1)

    def sweep_effort(self, beta: float) -> float:
        return 2e-5 + 1e-6 * self.hamiltonian.spins + 4e-7 * self.vertices.most_density * beta

    def packing(self, machine: Machine, beta: float, time: float = 0.0) -> Packing:
        """Burn-in is paid for each chain, so costly sweeps get fewer."""
        slots, chains = slots_for(self.vertices.most_density * beta), machine.lanes.chains * max(machine.workers, 2)
        halvings = max(math.ceil(math.log(self.sweep_effort(beta) / COSTLY_SWEEP, 4)), 0) * machine.on_cpu
        chains = self.options.chains or max(min(chains, 4096) >> halvings, LEAST_CHAINS, machine.workers)
        return machine.packing(chains, max(PACK_SLOTS // max(slots, self._grid_words), 1), 1, slots)

    @property
    def _grid_words(self) -> int:
        """What a measurement holds for each chain."""
        sites, ladders = self.hamiltonian.spins, self.features.ladders
        return TYPICAL_ROWS * (self.features.diagonal + 2 * LEADING * ladders * sites) + 2 * (ladders * sites) ** 2

    def shortfall(self, machine: Machine, beta: float, replicas: int) -> str | None:
        packing, operators, members = self.packing(machine, beta), len(self.basis.names), self.features.shape.members
        if packing.slots * members > 2 * MAX_SLOTS or self.vertices.rows > 2**27:
            return f"needs {packing.slots:.2g} vertices in a string, more than the sampler can address"
        working = ((12 + 3 * members) * packing.slots + 4 * self._grid_words) * (1 if machine.on_cpu else packing.pack)
        working += 2 * packing.pack * self._grid_words + 4 * operators**2 + 12 * self.vertices.rows
        words = 9 * packing.slots * packing.packs * packing.pack + working * min(machine.workers, packing.packs)
        return machine.lack_of_memory(8 * 60 * min(operators, MAX_DENSE * LocalSearch.dense_factor) ** 2, 4 * words)

    @cached_property
    def _tables(self) -> Model:
        return self.vertices.tables(floors_of(self.hamiltonian, self.features))

    def model(self, beta: float) -> Model:
        return self._tables._replace(beta=np.float32(beta))

    def first_chains(self, generator: np.random.Generator, packing: Packing, replicas: int, chances: Any) -> Stored:
        """Odd chains are random, and even ones empty or full, so that a sector that traps them shows."""
        tops = self.hamiltonian.tops
        quanta = generator.integers(tops + 1, size=(packing.packs * packing.pack, len(tops)))
        quanta[::4], quanta[2::4] = 0, tops
        return strings.classical(quanta.reshape(packing.packs, 1, packing.pack, -1))

    def carried_chains(self, earlier: Stored, growth: float, fresh: Stored, packing: Packing) -> tuple[Stored, Packing]:
        stored = strings.carried(earlier, max(int(growth + 0.25), 1), fresh)
        return stored, packing._replace(slots=max(packing.slots, slots_for(int(stored["length"].max()))))

    def multiplicity(self, alpha: Any) -> int:
        is_ladder = self.basis.kinds[np.abs(alpha).argmax()] == ADDING
        return 1 + int(is_ladder and self.hamiltonian.keeps_number and not self.is_one_sided)

    def search(self, basis: Any) -> LocalSearch:
        return LocalSearch(basis, self.options)

    def estimator_sizes(self, basis: Basis, beta: float, packing: Packing) -> tuple[Any, ...]:
        return (self.features,)

    def energy_centre(self, choice: Choice, beta: float) -> float:
        return self.vertices.constant - float(np.float32(choice.score_centres[0])) / beta

    def level_fields(self, spectrum: Spectrum, level: Level, choice: Choice) -> dict[str, Any]:
        model, alpha = self.hamiltonian, level.vector @ choice.leading
        kind, translations = int(self.basis.kinds[np.abs(alpha).argmax()]), model.translations
        change = {ADDING: 1, REMOVING: -1}.get(kind, int(kind == LONGITUDINAL and model.is_isotropic))
        fields = model.quantum_numbers(round(choice.score_centres[1]), change) | {
            "sector": model.sector_name(change, kind == LONGITUDINAL),
            "momentum": translations and translations.momentum(translations.overlaps(alpha, self.basis.steps)),
        }
        if self.features.scored:
            slopes, errors = spectrum.derivatives(level)
            fields |= {"dgap_ds": float(slopes[0]), "dgap_ds_error": float(errors[0])}
        if kind >= ADDING and self.features.scored:
            fields |= dict.fromkeys(("matrix_element", "matrix_element_error"), 0.0 if model.keeps_parity else math.nan)
        return fields

    def _cut_off(self, samples: Samples | None, gap: float) -> str | None:
        share = samples.mean(samples.observables["near_top"]) if samples else 0.0
        return self.hamiltonian.cut_off_warning(float(share), self.options.rtol * gap / 4)

    def remarks(self, samples: Samples | None, gap: float) -> list[str]:
        warning = not self.hamiltonian.is_cut_by_default and self._cut_off(samples, gap)
        return [f"{warning}. The gap is that of the model as it was given."] if warning else []

    def reach_doubts(self, samples: Samples | None, gap: float) -> Iterator[Doubt]:
        model, parts = self.hamiltonian, self.hamiltonian.hopping_parts
        if model.is_cut_by_default and (warning := self._cut_off(samples, gap)):
            yield Doubt(Code.CUT_OFF, warning, "Give a larger --max-occupation")
        if self.options.sector == "even":
            return
        is_closed = ~np.isin(parts, parts[model.fields[:, X] != 0])[model.links]
        if len(apart := model.links[(np.ptp(parts[model.links], axis=1) > 0) & is_closed.all(axis=1)]):
            first, second = (model.labels[site] for site in apart[0])
            message = (
                f"No hop joins sites {first!r} and {second!r}, so each one's part keeps its own quantum number, "
                "and no operator reaches a level in which both differ"
            )
            yield Doubt(Code.NO_FIELD, message, "Give a bond between them a small hop")
        attracts = (model.couplings[:, Z, Z] < -np.abs(model.couplings[:, X, X])).any() or (model.squares < 0).any()
        if model.keeps_number and (attracts or len(model.terms.weights)):
            message = "The diagonal terms may bind two quanta into a lower level, which no operator reaches"
            yield Doubt(Code.HIDDEN_LEVEL, message, UPPER_LIMIT)
        elif model.keeps_number and samples and math.isfinite(gap):
            # Whatever the operators reach, every level of another sector shows in the variance of the quanta.
            changes, squares = samples.watched[..., -2], samples.watched_squares[..., -2]
            deviations = squares - 2 * samples.mean(changes) * changes + samples.mean(changes) ** 2
            variance = float(samples.mean(deviations))
            if variance - 4 * samples.error(deviations) > 4 * model.spins * math.exp(-samples.beta * gap) + 1e-6:
                message = f"A lower level lies in another sector: the quanta have a thermal variance of {variance:.2g}"
                yield Doubt(Code.HIDDEN_LEVEL, message, UPPER_LIMIT)

    def operators_identity(self) -> dict[str, Any]:
        return {"conserved": self.basis.conserved}
