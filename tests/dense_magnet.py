"""An XXZ model as a dense matrix from Kronecker products, which shares no code with the package."""

from functools import reduce

import numpy as np
from scipy.special import exprel


class DenseMagnet:
    def __init__(self, rows, spin):
        """`rows` are (i, j, J, Δ), with spins from 0."""
        spins, m = 1 + max(max(row[:2]) for row in rows), np.arange(spin, -spin - 1, -1)
        raising = np.diag(np.sqrt(spin * (spin + 1) - m[1:] * (m[1:] + 1)), 1)

        def on_each(matrix):
            return [reduce(np.kron, [matrix if k == i else np.eye(len(m)) for k in range(spins)]) for i in range(spins)]

        self.z, self.x, iy = on_each(np.diag(m)), on_each((raising + raising.T) / 2), on_each((raising - raising.T) / 2)
        self.products = [self.z[i] @ self.z[j] for i, j, *_ in rows]
        self.bonds = [
            coupling * (self.x[i] @ self.x[j] - iy[i] @ iy[j] + delta * product)
            for (i, j, coupling, delta), product in zip(rows, self.products, strict=True)
        ]
        self.energies, self.states = np.linalg.eigh(sum(self.bonds))

    def weights(self, beta):
        weights = np.exp(-beta * (self.energies - self.energies[0]))
        return weights / weights.sum()

    def mean(self, operator, beta):
        return self.weights(beta) @ np.diag(self.states.T @ operator @ self.states)

    def _contracted(self, operators, beta, kernel):
        identity = np.eye(len(self.energies))
        elements = np.array([self.states.T @ o @ self.states - self.mean(o, beta) * identity for o in operators])
        return np.einsum("amn,bmn,mn->ab", elements, elements, self.weights(beta)[:, None] * kernel, optimize=True)

    def correlation(self, operators, beta, tau):
        """The connected matrix."""
        return self._contracted(operators, beta, np.exp(tau * np.subtract.outer(self.energies, self.energies)))

    def chi(self, operators, beta):
        return self._contracted(operators, beta, beta * exprel(beta * np.subtract.outer(self.energies, self.energies)))
