"""Dense matrices of spins and bosons, built from the textbook operators and from nothing in jaxgap."""

from functools import reduce

import numpy as np


class Sites:
    """`lower` adds a quantum: it is S⁻, or b†."""

    def __init__(self, tops, bosons=False):
        self.z, self.lower = [], []
        for site, top in enumerate(tops):
            m = top / 2 - np.arange(top + 1)
            elements = np.arange(1, top + 1) if bosons else top / 2 * (top / 2 + 1) - m[:-1] * m[1:]
            for found, own in (
                (self.z, np.diag(top / 2 - m if bosons else m)),
                (self.lower, np.diag(elements**0.5, -1)),
            ):
                found.append(reduce(np.kron, [own if k == site else np.eye(n + 1) for k, n in enumerate(tops)]))
        self.x = [(a + a.T) / 2 for a in self.lower]
        self.y = [(a.T - a) / 2j for a in self.lower]

    def bonds(self, edges, factors):
        axes = self.x, self.y, self.z
        return sum(j * f * own[a] @ own[b] for a, b, j in edges for f, own in zip(factors, axes, strict=True)).real

    def pauli(self, terms):
        axes = {"X": self.x, "Y": self.y, "Z": self.z}
        return sum(value * reduce(np.matmul, [2 * axes[p][i] for i, p in key]) for key, value in terms.items())


class Thermal:
    def __init__(self, matrix, beta):
        levels, self.vectors = np.linalg.eigh(matrix)
        self.levels, self.beta = levels - levels[0], beta
        self.z = np.exp(-beta * self.levels).sum()
        self.energy = self.mean(matrix)

    def mean(self, operator):
        return self.correlation(np.eye(len(operator)), operator, 0)

    def correlation(self, a, b, tau):
        """⟨a†(τ) b(0)⟩"""
        a, b = (self.vectors.T @ x @ self.vectors for x in (a, b))
        return np.exp(-tau * self.levels) @ (a * b) @ np.exp((tau - self.beta) * self.levels) / self.z
