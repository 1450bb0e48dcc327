"""A diagonal problem in transverse fields, as a `System`."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from jaxgap.errors import InputError
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.periodicity import translations_of
from jaxgap.model.scales import SINGLE_PRECISION_RANGE, finest_scale, too_wide
from jaxgap.model.symmetry import is_flip_symmetric
from jaxgap.model.terms import NO_SPIN
from jaxgap.options import PAPER_OPERATORS, Options
from jaxgap.results.doubts import Code, Doubt
from jaxgap.runtime.chains import Sampler, Stored
from jaxgap.runtime.machine import Machine, Packing
from jaxgap.samplers.basis import Basis, at_wave, with_conserved
from jaxgap.samplers.ising import paths, sizing
from jaxgap.samplers.ising.basis import MAX_PAIRS, automatic_basis, bond_basis, own_basis, steps_of
from jaxgap.samplers.ising.estimators import POOLED, correlate, pilot_moments
from jaxgap.samplers.ising.exchange import exchange
from jaxgap.samplers.ising.layout import Layout, common_shape, rounded_up
from jaxgap.samplers.ising.model import Model
from jaxgap.samplers.ising.moves.step import sweep
from jaxgap.samplers.ising.search import FieldSearch
from jaxgap.samplers.operator_search import Choice
from jaxgap.samplers.system import Estimators, System
from jaxgap.stats.host import Floats
from jaxgap.stats.levels import Level, Spectrum
from jaxgap.stats.samples import Samples

FLOAT32_RANGE = 1e12
SAMPLED_TIMES = 16
MOST_PAIRED = 32  # spins, up to which a higher level gets all pairs for operators
MAX_PADDING = 2.0  # of a sweep's cost


class TransverseField(System):
    """`shape` and `padded_features` may be raised, so that several systems share compiled code."""

    hamiltonian: Hamiltonian
    estimators = Estimators(pilot_moments, correlate, POOLED)
    sampler = Sampler(sweep, exchange, paths.compact, paths.padded)

    def __init__(self, hamiltonian: Hamiltonian, options: Options, layout: Layout | None = None) -> None:
        self.hamiltonian = hamiltonian = replace(
            hamiltonian,
            terms=hamiltonian.terms.on_host(),
            fields=np.asarray(hamiltonian.fields, np.float64),
            labels=hamiltonian.labels or tuple(range(hamiltonian.spins)),
        )
        self.options = options
        self.fields = np.abs(hamiltonian.fields) * float(hamiltonian.driver_scale)
        self.symmetric = is_flip_symmetric(hamiltonian.terms)
        self._refuse_what_cannot_be_measured()
        self.layout = layout or Layout(hamiltonian.terms, hamiltonian.spins)
        self.shape = self.layout.shape
        self.longest_interval = 8 if self.shape.couplings else 32
        even = options.sector == "even"
        self.pilot = automatic_basis(hamiltonian, self.layout.neighbours, self.symmetric, even)
        self.basis = self._chosen_basis()
        if options.level > 1 and options.operators == "auto" and options.conserved is None:
            self.pilot = self.basis
        if even and self.basis.odd.all():
            raise InputError("none of the operators is even under a flip of all spins, as sector 'even' needs")
        self.padded_features = rounded_up(len(self.pilot.names), 4)

    @staticmethod
    def takes(hamiltonian: Any) -> bool:
        return isinstance(hamiltonian, Hamiltonian)

    @classmethod
    def share_shapes(cls, systems: Sequence["TransverseField"]) -> list[Any]:
        """Those of equal size, moves and like cost get one shape."""
        groups: dict[Any, list[list[TransverseField]]] = {}
        for system in sorted(systems, key=_cost):
            alike = groups.setdefault((system.shape.spins, system.layout.moves), [])
            if not alike or _cost(system) > MAX_PADDING * _cost(alike[-1][0]):
                alike.append([])
            alike[-1].append(system)
        for group in (group for alike in groups.values() for group in alike):
            shape, features = common_shape(t.shape for t in group), max(t.padded_features for t in group)
            for system in group:
                system.shape, system.padded_features = shape, features
        return [system.shape for system in systems]

    def alike(self, hamiltonian: Hamiltonian, options: Options) -> "TransverseField":
        system = TransverseField(hamiltonian, options, self.layout)
        system.shape, system.padded_features = self.shape, self.padded_features
        return system

    def score_spread(self, beta: float) -> float:
        hamiltonian = self.hamiltonian
        rates = abs(hamiltonian.driver_slope / hamiltonian.driver_scale)
        rates += abs(hamiltonian.problem_slope) / max(hamiltonian.problem_scale, 0.25)
        return rates * np.sqrt(beta * self.fields.sum()) * 0.8  # the flips dominate it

    def mixes_easily(self) -> bool:
        return bool(np.median(self.spin_costs) <= 3 * np.median(self.fields))

    def _refuse_what_cannot_be_measured(self) -> None:
        hamiltonian, options = self.hamiltonian, self.options
        if not self.fields.any():
            raise InputError(
                "there is no transverse field here, as at s = 1, so every σᶻ is conserved and no correlation "
                "decays: use `jaxgap exact` for the classical gap, or an s below 1"
            )
        heaviest = hamiltonian.problem_scale * hamiltonian.terms.weights.max(initial=0)
        if heaviest > SINGLE_PRECISION_RANGE * finest_scale(hamiltonian):
            raise InputError(too_wide(hamiltonian, "the sampler's single"))
        if self.fields.max() < 1 / FLOAT32_RANGE or max(self.fields.max(), heaviest) > FLOAT32_RANGE:
            raise InputError(
                f"the sampler needs fields above {1 / FLOAT32_RANGE:g} and energies below {FLOAT32_RANGE:g}: "
                "rescale the Hamiltonian"
            )
        if options.sector == "even" and not self.symmetric:
            raise InputError("sector 'even' needs a problem that a flip of all spins leaves unchanged")
        if options.sector == "even" and hamiltonian.spins == 1:
            raise InputError("the even sector of a single spin has one level, and so no gap")
        if self.symmetric and options.sector == "any" and options.operators_name in PAPER_OPERATORS:
            raise InputError(
                f"this problem has spin-flip symmetry, and the {options.operators_name!r} operators are even, so they "
                "cannot reach its odd levels: use operators 'auto', or sector 'even'"
            )

    def _chosen_basis(self) -> Basis:
        operators, basis = self.options.operators, self.pilot
        if not isinstance(operators, str):
            basis = own_basis(self.hamiltonian, operators, self.symmetric)
        elif operators in PAPER_OPERATORS:
            basis = bond_basis(self.hamiltonian)
        elif operators == "pairs" or (self.options.level > 1 and self.hamiltonian.spins <= MOST_PAIRED):
            basis = automatic_basis(self.hamiltonian, self.layout.neighbours, self.symmetric, True, True)
            self.quanta_reached = 1 + (math.comb(self.hamiltonian.spins, 2) <= MAX_PAIRS)
        if self.options.wave is not None and (translations := translations_of(self.hamiltonian)):
            basis = at_wave(basis, steps_of(basis, translations), translations.periods, self.options.wave)
        return basis if self.options.conserved is None else with_conserved(basis, self.options.conserved)

    def model(self, beta: float) -> Model:
        return self.layout.model(self.hamiltonian, beta, self.shape)

    @cached_property
    def spin_costs(self) -> Floats:
        """[spin]: the energy of all the terms that a spin is in."""
        terms = self.hamiltonian.terms
        present = terms.spins != NO_SPIN
        weights = np.broadcast_to(terms.weights[:, None], present.shape)[present]
        costs = np.bincount(terms.spins[present], weights, len(self.fields)).astype(np.float64)
        return costs * float(self.hamiltonian.problem_scale)

    @property
    def flip_rate(self) -> float:
        return float(self.fields.max())

    @property
    def spin_flip_energy(self) -> float:
        return float(np.hypot(2 * self.fields, self.spin_costs)[self.fields > 0].min())

    def sweep_effort(self, beta: float) -> float:
        shape, operators = self.shape, self.fields.max() * beta + 8
        sites = shape.colours * shape.width
        per_event = 6 + 0.4 * (shape.neighbours + shape.terms_of_site * (1 + shape.neighbours // 32))
        segments = shape.spins * (2 + 0.7 * shape.neighbours) * per_event if shape.neighbours else 0
        clusters = 90 * (sites + shape.couplings) if shape.couplings else 0
        return 2e-5 + 1e-9 * operators * (segments + clusters / 8 if segments else clusters)

    def scores(self) -> Floats:
        """[score, site + term]: ∂ log weight / ∂s, then if asked ∂/∂ each field and each term's weight.

        The columns for terms are for β = 1.
        """
        hamiltonian, shape = self.hamiltonian, self.shape
        sites, spins, terms = shape.colours * shape.width, hamiltonian.spins, len(hamiltonian.terms.weights)
        scores = np.zeros((1 + (spins + terms) * self.options.gradients, sites + shape.terms))
        scores[0, :sites] = hamiltonian.driver_slope / hamiltonian.driver_scale
        scores[0, sites:] = -hamiltonian.problem_slope
        fields = np.where(hamiltonian.fields == 0, np.inf, hamiltonian.fields)
        if hamiltonian.slopes is not None:
            scores[0, self.layout.site_of_spin(shape)] = hamiltonian.slopes[:spins] / fields
            scores[0, sites : sites + terms] = -hamiltonian.slopes[spins:] / hamiltonian.terms.weights
        if self.options.gradients:
            scores[1 + np.arange(spins), self.layout.site_of_spin(shape)] = 1 / fields
            scores[1 + spins + np.arange(terms), sites + np.arange(terms)] = (
                -hamiltonian.problem_scale / hamiltonian.terms.weights
            )
        return scores

    def _slope_weights(self) -> Any:
        """[term]: its factor in a diagonal V that differs from dH/ds by a multiple of H; None if there is none."""
        hamiltonian, scores = self.hamiltonian, self.scores()[0]
        rates = scores[self.layout.site_of_spin(self.shape)][self.fields > 0]
        if hamiltonian.s is None or np.ptp(rates) > 1e-6 * np.abs(rates).max():
            return None
        return -scores[-self.shape.terms :] - rates[0] * hamiltonian.problem_scale

    def packing(self, machine: Machine, beta: float, time: float = 0.0) -> Packing:
        return sizing.packing_for(self, machine, beta, time)

    def shortfall(self, machine: Machine, beta: float, replicas: int) -> str | None:
        return sizing.shortfall(self, machine, beta, replicas)

    def first_chains(self, generator: np.random.Generator, packing: Packing, replicas: int, chances: Any) -> Stored:
        if chances is None:
            chances = np.full((packing.packs * packing.pack, self.hamiltonian.spins), 0.5)
        bits = np.zeros((len(chances), self.shape.colours * self.shape.width), np.uint8)
        bits[:, self.layout.site_of_spin(self.shape)] = generator.random(chances.shape) < chances
        return paths.constant_paths(bits, packing.packs, replicas, packing.slices)

    def carried_chains(self, earlier: Stored, growth: float, fresh: Stored, packing: Packing) -> tuple[Stored, Packing]:
        laid = paths.repeated(earlier, max(int(growth + 0.25), 1), packing.slices)
        sources, kept = np.arange(packing.packs * packing.pack), len(laid["counts"]) * laid["counts"].shape[3]
        sources[::2] = len(sources) + sources[::2] % kept
        stored = paths.chosen_chains(paths.joined(fresh, laid), sources.reshape(packing.packs, -1))
        return stored, packing._replace(slots=max(packing.slots, rounded_up(int(stored["counts"].max()) + 1, 8)))

    def spin_states(self, stored: Stored) -> tuple[Any, Any]:
        def by_spin(values: Any) -> Any:
            sites = np.moveaxis(values, (1, 2), (0, -1))
            return sites.reshape(len(sites), -1, sites.shape[-1])[..., self.layout.site_of_spin(self.shape)]

        return by_spin(paths.mean_bits(stored)), by_spin(paths.repeated(stored, 1, SAMPLED_TIMES)["bits"])

    def search(self, basis: Basis) -> FieldSearch:
        features = self.padded_features if basis is self.pilot else None
        return FieldSearch(basis, self.options, self.layout, self.shape, self.scores, self._slope_weights(), features)

    def estimator_sizes(self, basis: Basis, beta: float, packing: Packing) -> tuple[int, ...]:
        """Slots for the bond operators, if they are what is measured."""
        if basis.features is not None:
            return (0,)
        mean = self.hamiltonian.terms.weights.sum() * self.hamiltonian.problem_scale * beta / packing.slices
        return (64 * math.ceil((mean + 4 * math.sqrt(mean) + packing.slots) / 64),)

    def energy_centre(self, choice: Choice, beta: float) -> float:
        # The device measured from these centres, which it held in float32.
        flips, costs = np.split(choice.score_centres.astype(np.float32).astype(float), [-self.shape.terms])
        return self.hamiltonian.problem_scale * (costs.sum() + self.hamiltonian.offset) - flips.sum() / beta

    def level_fields(self, spectrum: Spectrum, level: Level, choice: Choice) -> dict[str, Any]:
        slopes, errors = spectrum.derivatives(level)
        fields: dict[str, Any] = {"gradients": {}}
        if self.options.gradients:
            spins = self.hamiltonian.spins
            for name, part in (("fields", slice(1, 1 + spins)), ("weights", slice(1 + spins, None))):
                fields["gradients"] |= {name: slopes[part], f"{name}_error": errors[part]}
        if self.hamiltonian.s is not None:
            fields |= {"dgap_ds": float(slopes[0]), "dgap_ds_error": float(errors[0])}
        if self.symmetric:
            fields["sector"] = "odd" if np.abs(level.vector) @ spectrum.samples.odd else "even"
        return fields

    def reach_doubts(self, samples: Samples | None, gap: float) -> Iterator[Doubt]:
        if fixed := [label for label, field in zip(self.hamiltonian.labels, self.fields, strict=True) if not field]:
            others = f" and {len(fixed) - 1} more" if fixed[1:] else ""
            message = (
                f"Spin {fixed[0]!r}{others} has no transverse field, so its σᶻ is conserved, "
                "and no correlation reaches a level in which it differs: the true gap may be lower"
            )
            yield Doubt(Code.NO_FIELD, message, "Give it a small field, or fix its value in the model")

    def operators_identity(self) -> dict[str, Any]:
        basis = self.basis
        features = basis.features and basis.features.spins
        return {"mixing": basis.mixing, "conserved": basis.conserved, "features": features}


def _cost(system: TransverseField) -> int:
    shape = system.shape
    return shape.colours * shape.width * shape.neighbours + shape.couplings
