"""A Hamiltonian with all that a run derives from it before sampling, and the refusals that come first."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from jaxgap.analysis.host import Floats
from jaxgap.devices.chains import Sampler
from jaxgap.errors import InputError
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.symmetry import is_flip_symmetric
from jaxgap.model.terms import NO_SPIN
from jaxgap.protocol.basis import Basis, automatic_basis, bond_basis, own_basis, with_conserved
from jaxgap.protocol.options import PAPER_OPERATORS, Options
from jaxgap.sse import paths
from jaxgap.sse.exchange import exchange
from jaxgap.sse.layout import Layout, rounded_up
from jaxgap.sse.model import Model
from jaxgap.sse.step import sweep

FLOAT32_RANGE = 1e12


class System:
    """`scout` finds β and watches the burn-in; `basis` is what the user asked to measure.

    `shape` and `padded_features` may be raised, so that several systems share compiled code.
    """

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
        even = options.sector == "even"
        self.scout = automatic_basis(hamiltonian, self.layout.neighbours, self.symmetric, even)
        self.basis = self._chosen_basis()
        if even and self.basis.odd.all():
            raise InputError("none of the operators is even under a flip of all spins, as sector 'even' needs")
        self.padded_features = rounded_up(len(self.scout.names), 4)

    def _refuse_what_cannot_be_measured(self) -> None:
        hamiltonian, options = self.hamiltonian, self.options
        if not self.fields.any():
            raise InputError(
                "there is no transverse field here, as at s = 1, so every σᶻ is conserved and no correlation "
                "decays: use `jaxgap exact` for the classical gap, or an s below 1"
            )
        largest = max(self.fields.max(), hamiltonian.problem_scale * hamiltonian.terms.weights.max(initial=0))
        if self.fields.max() < 1 / FLOAT32_RANGE or largest > FLOAT32_RANGE:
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
        operators, basis = self.options.operators, self.scout
        if not isinstance(operators, str):
            basis = own_basis(self.hamiltonian, operators, self.symmetric)
        elif operators in PAPER_OPERATORS:
            basis = bond_basis(self.hamiltonian)
        elif operators == "pairs":
            basis = automatic_basis(self.hamiltonian, self.layout.neighbours, self.symmetric, True, True)
        return basis if self.options.conserved is None else with_conserved(basis, self.options.conserved)

    def model(self, beta: float) -> Model:
        """The arrays that the sampler reads."""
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
    def spin_flip_energy(self) -> float:
        """About the least energy of one spin's excitation, and seldom much below the gap."""
        return float(np.hypot(2 * self.fields, self.spin_costs)[self.fields > 0].min())

    def sweep_effort(self, beta: float) -> float:
        """About the seconds that one CPU core takes for a sweep of one chain.

        Limits on effort use this and not the clock, so that a run is the same on any machine.
        """
        shape, operators = self.shape, self.fields.max() * beta + 8
        sites = shape.colours * shape.width
        per_event = 6 + 0.4 * (shape.neighbours + shape.terms_of_site * (1 + shape.neighbours // 32))
        segments = sites * (2 + 0.7 * shape.neighbours) * per_event if shape.neighbours else 0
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
        if self.options.gradients:
            fields = np.where(hamiltonian.fields == 0, np.inf, hamiltonian.fields)
            scores[1 + np.arange(spins), self.layout.site_of_spin(shape)] = 1 / fields
            scores[1 + spins + np.arange(terms), sites + np.arange(terms)] = (
                -hamiltonian.problem_scale / hamiltonian.terms.weights
            )
        return scores
