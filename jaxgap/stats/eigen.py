"""The generalized eigenproblem A v = λ S v, as the ordinary one of S^(−1/2) A S^(−1/2).

The directions in which S is not to be trusted are left out. NumPy arrays stay on the host and compile nothing. JAX
arrays get derivatives that hold at degenerate levels.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import stop_gradient


def generalized_eigh(matrix: Any, metric: Any, drop_below: float = -np.inf, at_least: float = 0.0) -> tuple[Any, ...]:
    """For NumPy: the falling λ; the columns v, with vᵀSv = 1; and the orthonormal columns S^(1/2) v.

    Eigenvalues of S under `drop_below` lose their directions, and the others count as `at_least`.
    """
    norms, axes = np.linalg.eigh(metric)
    keep = norms > drop_below
    whitening = _inverse_root(metric, np.maximum(norms, at_least), axes, keep)
    values, rotation = (part[..., : keep.sum()] for part in whitened_eigh(matrix, whitening, axes, keep))
    return values, whitening @ rotation, rotation


def whitened_eigh(matrix: Any, whitening: Any, axes: Any, keep: Any) -> tuple[Any, Any]:
    """Falling eigenvalues of the whitened matrix, and their vectors. The `axes` of S that are not kept come last."""
    whitened = whitening.T @ matrix @ whitening
    eigh, fixed = (_eigh, stop_gradient(whitened)) if isinstance(whitened, Array) else (np.linalg.eigh, whitened)
    values, rotation = eigh(whitened - below_spectrum(fixed) * ((axes * ~keep[None, :]) @ axes.T))
    return values[::-1], rotation[:, ::-1]


def symmetric(matrix: Any) -> Any:
    return (matrix + matrix.mT) / 2


def masked_rsqrt(values: Any, mask: Any) -> Any:
    """1/√values where `mask` is set and 0 elsewhere, with a finite gradient."""
    xp = values.__array_namespace__()
    safe = xp.where(mask, values, 1)
    return xp.where(mask, safe**-0.5 if xp is np else jax.lax.rsqrt(safe), 0)


def below_spectrum(matrix: Any) -> Any:
    """A positive number at least twice the size of every eigenvalue."""
    norm = matrix.__array_namespace__().linalg.norm(matrix)
    return 2 * norm + (norm == 0)


def _inverse_root(matrix: Any, levels: Any, axes: Any, keep: Any) -> Any:
    """matrix^(−1/2) on the kept eigenvectors, and 0 on the rest, given its eigen-decomposition."""
    return (axes * masked_rsqrt(levels, keep)[None, :]) @ axes.T


inverse_root = jax.custom_jvp(_inverse_root)


def _inverse_spacings(levels: Array) -> Array:
    """1/(λ_j − λ_i) as [i, j], and 0 where the two coincide."""
    spacings = levels[None, :] - levels[:, None]
    distinct = jnp.abs(spacings) > 8 * jnp.finfo(levels.dtype).eps * jnp.abs(levels).max()
    return jnp.where(distinct, 1 / jnp.where(distinct, spacings, 1), 0)


@inverse_root.defjvp
def _inverse_root_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # Divided differences of λ^(−1/2), in a form that holds where two kept eigenvalues coincide.
    _, levels, axes, keep = primals
    roots = masked_rsqrt(levels, keep)
    row, column, both = roots[:, None], roots[None, :], keep[:, None] & keep[None, :]
    among_kept = -((row * column) ** 2) / jnp.where(both, row + column, 1)
    slopes = jnp.where(both, among_kept, (column - row) * _inverse_spacings(levels))
    return inverse_root(*primals), axes @ (slopes * (axes.T @ tangents[0] @ axes)) @ axes.T


@jax.custom_jvp
def _eigh(matrix: Array) -> tuple[Array, Array]:
    """`eigh`, with a derivative that does not rotate the eigenvectors of one degenerate level."""
    levels, axes = jnp.linalg.eigh(matrix)
    return levels, axes


@_eigh.defjvp
def _eigh_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    levels, axes = _eigh(*primals)
    change = axes.T @ symmetric(tangents[0]) @ axes
    return (levels, axes), (jnp.diagonal(change), axes @ (_inverse_spacings(levels) * change))
