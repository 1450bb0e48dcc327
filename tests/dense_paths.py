"""What projector paths between product states measure, by dense linear algebra."""

import numpy as np
import scipy

from jaxgap.methods.projector.windows.two_levels import Matrices
from jaxgap.stats.overlaps import memberships


def dense(hamiltonian):
    """The matrix, and the bits of each of its states."""
    states = np.arange(2**hamiltonian.spins)
    bits = states[:, None] >> np.arange(hamiltonian.spins) & 1
    costs = hamiltonian.terms.violated(bits) @ hamiltonian.terms.weights + hamiltonian.offset
    matrix = np.diag(hamiltonian.problem_scale * costs)
    for spin, field in enumerate(hamiltonian.fields):
        matrix[states, states ^ 1 << spin] = -hamiltonian.driver_scale * field
    return matrix, bits


def exact_matrices(problem, s, trials, beta):
    (matrix, bits), slope = dense(problem.at(s)), dense(problem.at(1))[0] - dense(problem.at(0))[0]
    states = np.exp(bits @ trials.T)
    states /= np.linalg.norm(scipy.linalg.expm(-beta / 2 * matrix) @ states, axis=0)

    def element(operator, share):
        left, right = (scipy.linalg.expm(-beta * part * matrix) @ states for part in (share, 1 - share))
        return left.T @ operator @ right

    nodes, weights = np.polynomial.legendre.leggauss(6)
    slope = sum(weight / 2 * element(slope, 0.5 + node / 8) for node, weight in zip(nodes, weights, strict=True))
    projectors = [[element(np.diag(own), n / 8) for own in memberships(bits, trials).T] for n in (3, 4, 5)]
    return Matrices(element(np.eye(len(bits)), 0.5), element(matrix, 0.5), slope, np.array(projectors))
