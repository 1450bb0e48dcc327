"""Exact gaps of small models, however tiny: dense diagonalisation, and positive arithmetic below its reach."""

import numpy as np
import scipy

from jaxgap.model.symmetry import is_flip_symmetric


def dense(hamiltonian):
    states = np.arange(2**hamiltonian.spins)
    bits, terms = states[:, None] >> np.arange(hamiltonian.spins) & 1, hamiltonian.terms
    matrix = np.diag(hamiltonian.problem_scale * (terms.violated(bits) @ terms.weights))
    for spin, field in enumerate(hamiltonian.fields):
        matrix[states, states ^ 1 << spin] = -hamiltonian.driver_scale * abs(field)
    return matrix


def exact_gap(hamiltonian):
    matrix = dense(hamiltonian)
    if not is_flip_symmetric(hamiltonian.terms):
        return float(np.diff(scipy.linalg.eigvalsh(matrix, subset_by_index=(0, 1)))[0])
    half = len(matrix) // 2
    direct, mirrored = matrix[:half, :half], matrix[:half, ::-1][:, :half]
    even, vectors = scipy.linalg.eigh(direct + mirrored, subset_by_index=(0, 1))
    gap = min(even[1], scipy.linalg.eigvalsh(direct - mirrored, subset_by_index=(0, 0))[0]) - even[0]
    if gap > 1e-10 or even[1] - even[0] < 1e-7:
        return float(max(gap, 0))
    # The resolvent just below the pair of levels has no negative entry, so its tiniest ones keep their precision.
    # Each application adds gap/(2·distance) to the ratio of a state's mirror image to that state.
    distance, start = (even[1] - even[0]) / 30, int(np.abs(vectors[:, 0]).argmax())
    factor = scipy.linalg.cho_factor(matrix - (even[0] - distance) * np.eye(len(matrix)))
    vector, ratios = np.eye(1, len(matrix), start)[0], []
    for _ in range(8):
        vector = scipy.linalg.cho_solve(factor, vector) * distance
        ratios.append(vector[-1 - start] / vector[start])
    return float(2 * distance * (ratios[-1] - ratios[-2]))
