"""Exact finite-temperature averages from the whole spectrum of a small system."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from jaxgap.diagonalise.matrix_free import Floats
from jaxgap.errors import InputError
from jaxgap.model.hamiltonian import Hamiltonian

MAX_DENSE_SPINS = 13


class Thermal:
    """The state exp(−βH)/Z, in dense matrices. Bit i of a row's index is spin i.

    The averages take `operators`, real symmetric matrices [operator, state, state], or one such
    matrix, in which case the result has no operator axes.
    """

    def __init__(self, hamiltonian: Hamiltonian, beta: float) -> None:
        if hamiltonian.spins > MAX_DENSE_SPINS:
            raise InputError(f"dense diagonalisation takes up to {MAX_DENSE_SPINS} spins, not {hamiltonian.spins}")
        if not 0 <= beta < np.inf:
            raise InputError(f"beta must be finite and not negative, not {beta}")
        self.hamiltonian = hamiltonian
        self.beta = float(beta)
        self._states = np.arange(2**hamiltonian.spins)
        self.bits = self._states[:, None] >> np.arange(hamiltonian.spins) & 1  # [state, spin]
        self._violated = hamiltonian.terms.violated(self.bits)

        cost = hamiltonian.offset + self._violated @ hamiltonian.terms.weights
        self.matrix = self.diagonal(hamiltonian.problem_scale * cost)
        for spin, field in enumerate(hamiltonian.fields):
            self.matrix[self._states, self._states ^ 1 << spin] = -hamiltonian.driver_scale * field
        self.levels, self.vectors = np.linalg.eigh(self.matrix)

        self._excitations = self.levels - self.levels[0]
        boltzmann = np.exp(-self.beta * self._excitations)
        self._partition = boltzmann.sum()
        self._populations = boltzmann / self._partition
        self.energy = float(self._populations @ self.levels)
        self.probabilities = self.vectors**2 @ self._populations

    def diagonal(self, values: ArrayLike) -> Floats:
        """The operator that takes `values`, [state], in the σᶻ basis."""
        values = np.asarray(values, dtype=np.float64)
        if values.shape != self._states.shape:
            raise InputError(f"a diagonal needs {len(self._states)} values, not shape {values.shape}")
        return np.diag(values)

    def sigma_z(self, spin: int) -> Floats:
        """σᶻ of one spin: −1 where its bit is 1."""
        return self.diagonal(1 - 2 * self.bits[:, spin])

    def sigma_x(self, spin: int) -> Floats:
        """σˣ of one spin."""
        return np.eye(len(self._states))[self._states ^ 1 << spin]

    def term(self, index: int) -> Floats:
        """1 where a term is violated, and 0 elsewhere."""
        return self.diagonal(self._violated[:, index])

    def bond_operators(self) -> Floats:
        """The paper's A, which sum to H less its offset: the fields first, then the terms."""
        model = self.hamiltonian
        sites = [-model.driver_scale * field * self.sigma_x(i) for i, field in enumerate(model.fields)]
        terms = [model.problem_scale * weight * self.term(a) for a, weight in enumerate(model.terms.weights)]
        return np.array(sites + terms)

    def mean(self, operators: ArrayLike) -> Floats:
        """⟨A_i⟩."""
        density = (self.vectors * self._populations) @ self.vectors.T
        return np.tensordot(self._checked(operators), density, axes=2)

    def eta(self, operators: ArrayLike) -> Floats:
        """η_ij = C_ij(0)."""
        return self.correlation(operators, 0.0)

    def chi(self, operators: ArrayLike) -> Floats:
        """χ_ij, the integral of C_ij(τ) from 0 to β."""
        # Written from the lower level of each pair, so that nothing overflows or cancels.
        lower_population = np.maximum.outer(self._populations, self._populations)
        spacing = np.abs(np.subtract.outer(self.levels, self.levels))
        kernel = self.beta * lower_population * scipy.special.exprel(-self.beta * spacing)
        return _contract(self._fluctuations(operators), kernel)

    def correlation(self, operators: ArrayLike, tau: ArrayLike) -> Floats:
        """C_ij(τ), connected and symmetrised, as [tau, i, j]."""
        tau = np.asarray(tau, dtype=np.float64)
        if not np.all((tau >= 0) & (tau <= self.beta * (1 + 1e-12))):
            raise InputError(f"tau must lie between 0 and beta = {self.beta}")
        fluctuations = self._fluctuations(operators)
        values = [_contract(fluctuations, self._propagator(time)) for time in tau.ravel()]
        return np.reshape(values, tau.shape + 2 * fluctuations.shape[:-2])

    def _propagator(self, tau: float) -> Floats:
        before, after = np.exp(-(self.beta - tau) * self._excitations), np.exp(-tau * self._excitations)
        return np.outer(before, after) / self._partition

    def _fluctuations(self, operators: ArrayLike) -> Floats:
        """A − ⟨A⟩ in the basis of the levels."""
        elements = self.vectors.T @ self._checked(operators) @ self.vectors
        diagonals = elements[..., self._states, self._states]
        elements[..., self._states, self._states] -= (diagonals @ self._populations)[..., None]
        return elements

    def _checked(self, operators: ArrayLike) -> Floats:
        operators = np.asarray(operators, dtype=np.float64)
        if operators.ndim > 3 or operators.shape[-2:] != self.matrix.shape:
            raise InputError(f"operators must be {self.matrix.shape} matrices, not shape {operators.shape}")
        return operators


def _contract(elements: Floats, kernel: Floats) -> Floats:
    """Σ_mn kernel_mn ⟨m|A_i|n⟩⟨n|A_j|m⟩, which is symmetric in i and j for real operators."""
    return np.tensordot(elements * kernel, elements, axes=((-2, -1), (-2, -1)))
