"""The combination of basic operators with the largest χ/η, whose correlation decays most slowly."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient
from jax.typing import ArrayLike

from jaxgap.errors import InputError
from jaxgap.stats.eigen import below_spectrum, inverse_root, masked_rsqrt, symmetric, whitened_eigh

MAX_RELATIVE_NOISE = 0.3
ROUNDING_ULPS = 100
CONSERVED_SHARE_OF_BETA = 0.95  # which a single level reaches at β·gap < 0.8


class OptimalOperator(NamedTuple):
    """The solution of χ α = (χ/η) η α among the directions of η that can be trusted.

    The four counts add up to the number of basic operators that have a variance.
    """

    alpha: Array  # [M]; αᵀηα = 1, largest entry positive; zero if no direction is kept
    vectors: Array  # [M, M]; columns like alpha, by falling χ/η, then zero columns
    ratios: Array  # [M]; χ/η of each column, then zeros
    bound: Array  # 2η/χ of alpha, above the gap at low temperature; inf without a positive χ
    projected: Array  # independent conserved quantities that were projected out
    negative: Array  # directions dropped for a negative η
    noisy: Array  # directions dropped because their η is lost in noise or rounding
    kept: Array  # directions left, and so the number of columns of `vectors` in use
    looks_conserved: Array  # [M]; columns with χ/η near β: conserved, or across a gap below 1/β
    dropped: Array  # [M, M]; the negative and noisy directions as unit columns, then zero columns


def optimal_operator(
    eta: ArrayLike,
    chi: ArrayLike,
    conserved: ArrayLike | None = None,
    eta_noise: ArrayLike | None = None,
    beta: ArrayLike | None = None,
) -> OptimalOperator:
    """Maximise αᵀχα at αᵀηα = 1. Works under `jit`, `vmap` and `grad`.

    Args:
        eta: equal-time covariances, [M, M]. An operator with no variance gets coefficient 0.
        chi: integrated correlations, [M, M].
        conserved: coefficients b of conserved quantities, [K, M]; α·b = 0 for each. They may be
            dependent or zero. Unnamed ones show in `dropped` at low temperature, where they do not
            fluctuate, and in `looks_conserved` otherwise.
        eta_noise: independent draws of the error of `eta`, [B, M, M]. Without them only negative
            directions and those at rounding level are dropped.
        beta: the inverse temperature, needed only for `looks_conserved`.
    """
    eta, chi = jnp.asarray(eta), jnp.asarray(chi)
    if eta.ndim != 2 or eta.shape[0] != eta.shape[1] or not eta.size:
        raise InputError(f"eta must be a square matrix, not of shape {eta.shape}")
    if chi.shape != eta.shape:
        raise InputError(f"chi must have the shape of eta, {eta.shape}, not {chi.shape}")
    size, dtype = len(eta), jnp.result_type(eta, chi, float)
    conserved = jnp.zeros((0, size), dtype) if conserved is None else jnp.asarray(conserved, dtype)
    if conserved.ndim != 2 or conserved.shape[1] != size:
        raise InputError(f"conserved must have shape [quantities, {size}], not {conserved.shape}")
    noise = jnp.zeros((0, size, size), dtype) if eta_noise is None else jnp.asarray(eta_noise, dtype)
    if noise.shape[1:] != eta.shape:
        raise InputError(f"eta_noise must have shape [draws, {size}, {size}], not {noise.shape}")
    beta = jnp.asarray(jnp.inf if beta is None else beta, dtype)
    if beta.ndim:
        raise InputError(f"beta must be one number, not of shape {beta.shape}")
    return _solve(eta.astype(dtype), chi.astype(dtype), conserved, noise, beta)


def two_operator_optimum(eta: ArrayLike, coefficients: ArrayLike) -> Array:
    """The paper's closed form for α, where H = b₁O₁ + b₂O₂ and `coefficients` is (b₁, b₂).

    It takes the normalisation from η₁₂ alone, as the ground state allows. Where that fails, because
    a coefficient is zero or η₁₂ has the wrong sign, αᵀηα = 1 is imposed directly.
    """
    eta, coefficients = jnp.asarray(eta), jnp.asarray(coefficients)
    if eta.shape != (2, 2) or coefficients.shape != (2,):
        raise InputError(
            f"two operators need shapes (2, 2) and (2,), not eta {eta.shape} and coefficients {coefficients.shape}"
        )
    first, second = coefficients.astype(jnp.result_type(eta, coefficients, float))
    direction = jnp.stack([-second, first]) / (first**2 + second**2)
    applies = first * second * eta[0, 1] < 0
    closed_form = -eta[0, 1] / jnp.where(applies, first * second, 1)
    return direction / jnp.sqrt(jnp.where(applies, closed_form, direction @ eta @ direction))


@jax.jit
@jax.default_matmul_precision("highest")
def _solve(eta: Array, chi: Array, conserved: Array, noise: Array, beta: Array) -> OptimalOperator:
    size, rounding = len(eta), ROUNDING_ULPS * jnp.finfo(eta.dtype).eps
    eta, chi, noise = symmetric(eta), symmetric(chi), symmetric(noise)

    # Scaling by a variance that is mostly noise would spread that noise over every direction.
    variances = jnp.abs(jnp.diagonal(eta))
    if len(noise):
        variances += jnp.abs(jnp.diagonal(noise, axis1=1, axis2=2)).mean(axis=0) / MAX_RELATIVE_NOISE
    fluctuates = ~(variances <= rounding * variances.max())
    scales = masked_rsqrt(variances, fluctuates)
    along_conserved = _span_projector(conserved * scales[None, :], rounding)
    allowed = jnp.diag(fluctuates.astype(eta.dtype)) - along_conserved
    embedding = scales[:, None] * allowed

    # Excluded directions are moved below the spectrum, where they cannot mix with null vectors of η.
    reduced = embedding.T @ eta @ embedding
    depth = below_spectrum(stop_gradient(reduced))
    reduced -= depth * (jnp.eye(size, dtype=eta.dtype) - allowed)
    levels, axes = jnp.linalg.eigh(stop_gradient(reduced))
    directions = stop_gradient(embedding) @ axes
    lengths = (directions**2).sum(axis=0)
    floor = rounding * (depth + variances.max() * lengths)
    candidate = levels > -0.75 * depth
    negative = candidate & (levels < -floor)
    keep = levels > floor
    if len(noise):
        keep &= _relative_noise(noise, directions, levels, keep) <= MAX_RELATIVE_NOISE
    lost = candidate & ~keep

    whitening = embedding @ inverse_root(reduced, levels, axes, keep)
    ratios, rotation = whitened_eigh(chi, whitening, axes, keep)

    in_use = jnp.arange(size) < keep.sum()
    ratios = jnp.where(in_use, ratios, 0)
    vectors = _fix_signs(jnp.where(in_use[None, :], whitening @ rotation, 0))

    unbounded = ratios[0] <= 0
    unit_lost = directions * masked_rsqrt(lengths, lost)[None, :]
    lost_first = jnp.nonzero(lost, size=size, fill_value=size)[0]
    return OptimalOperator(
        alpha=vectors[:, 0],
        vectors=vectors,
        ratios=ratios,
        bound=jnp.where(unbounded, jnp.inf, 2 / jnp.where(unbounded, 1, ratios[0])),
        projected=fluctuates.sum() - candidate.sum(),
        negative=negative.sum(),
        noisy=(lost & ~negative).sum(),
        kept=keep.sum(),
        looks_conserved=in_use & (ratios >= CONSERVED_SHARE_OF_BETA * beta),
        dropped=jnp.take(unit_lost, lost_first, axis=1, mode="fill", fill_value=0),
    )


def _span_projector(rows: Array, rounding: float) -> Array:
    """The orthogonal projector onto the span of rows that may be dependent or zero."""
    if not len(rows):
        return jnp.zeros((rows.shape[1], rows.shape[1]), rows.dtype)
    lengths = stop_gradient((rows**2).sum(axis=1, keepdims=True))
    rows *= masked_rsqrt(lengths, lengths > 0)
    return rows.T @ rows if len(rows) == 1 else jnp.linalg.pinv(rows, rtol=rounding) @ rows


def _relative_noise(noise: Array, directions: Array, levels: Array, positive: Array) -> Array:
    """The size of the error in each row of the whitened η, among directions at least as strong."""
    inverse = masked_rsqrt(levels, positive) ** 2
    squares = ((directions.T @ noise @ directions) ** 2).mean(axis=0)
    return jnp.sqrt(inverse * (jnp.triu(squares) @ inverse))


def _fix_signs(vectors: Array) -> Array:
    # Symmetry makes entries equal and opposite; the tilt keeps rounding from choosing between them.
    tilt = jnp.linspace(1, 0.999, len(vectors), dtype=vectors.dtype)
    largest = jnp.argmax(jnp.abs(vectors) * tilt[:, None], axis=0, keepdims=True)
    return jnp.where(jnp.take_along_axis(vectors, largest, axis=0) < 0, -vectors, vectors)
