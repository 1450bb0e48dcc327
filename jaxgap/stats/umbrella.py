"""Joining umbrella windows: MBAR (Shirts and Chodera, arXiv:0801.1426), as an eigenproblem (arXiv:1603.04505).

Window k weighs a sample by ψ_k = exp(f_k − u_k), for any fixed offsets f. The overlap matrix is
F_jk = ⟨ψ_k / Σψ⟩_j, and the windows' partition functions z, with those offsets, solve z = z·F. With offsets near the
free energies this is as sharp as MBAR; and F is a plain mean, so that it can be binned and jackknifed.
"""

from typing import Any

import numpy as np
import scipy

from jaxgap.stats.host import Floats

ITERATIONS = 12


def shares(log_weights: Floats) -> tuple[Floats, Floats]:
    """ψ/Σψ and log Σψ, over the last axis."""
    top = log_weights.max(axis=-1, keepdims=True)
    weights = np.exp(log_weights - top)
    total = weights.sum(axis=-1, keepdims=True)
    return weights / total, (top + np.log(total))[..., 0]


def partition_functions(overlap: Floats) -> Floats:
    """[..., window], over that of the first.

    The elimination of Grassmann, Taksar and Heyman has no subtraction, so z stays positive however poor the overlap.
    """
    flows, count = overlap + 1e-30, overlap.shape[-1]
    for last in range(count - 1, 0, -1):
        flows[..., :last, last] /= flows[..., last, :last].sum(axis=-1, keepdims=True)
        flows[..., :last, :last] += flows[..., :last, last, None] * flows[..., None, last, :last]
    z = np.ones(overlap.shape[:-1])
    for window in range(1, count):
        z[..., window] = np.minimum((z[..., :window] * flows[..., :window, window]).sum(axis=-1), 1e100)
    return z


def least_overlap(overlap: Floats) -> Any:
    """The least share of a window's weight that crosses any cut of the ladder, in the direction in which less does."""
    cuts = range(1, overlap.shape[-1])
    crossing = [part.sum(axis=(-2, -1)) for k in cuts for part in (overlap[..., :k, k:], overlap[..., k:, :k])]
    return np.min(crossing, axis=0)


def _neighbours(biases: Floats) -> tuple[Floats, Floats]:
    """The mean of u_(k+1) − u_k in window k, and in window k + 1."""
    rises, steps = np.diff(biases.mean(axis=1), axis=1), np.arange(len(biases) - 1)
    return rises[steps, steps], rises[steps + 1, steps]


def distances(biases: Floats) -> Floats:
    """Thermodynamic lengths between neighbours, from the `biases` u, [sampled window, sample, window].

    Each is the root of a symmetric relative entropy: for Gaussian windows, their distance in widths.
    """
    forwards, backwards = _neighbours(biases)
    return np.sqrt(np.maximum(forwards - backwards, 0))


def free_energies(biases: Floats, others: Floats) -> Floats:
    """Of other windows, whose biases on the same samples are `others`, over that of the first of them."""
    offsets = np.concatenate([[0], np.cumsum(np.mean(_neighbours(biases), axis=0))])
    for _ in range(ITERATIONS):
        offsets -= np.log(shares(offsets - biases)[0].mean(axis=1).sum(axis=0) + 1e-300)
    found = -scipy.special.logsumexp(-others - shares(offsets - biases)[1][..., None], axis=(0, 1))
    return found - found[0]
