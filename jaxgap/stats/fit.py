"""Correlated fits of periodic exponentials to C(τ), differentiable through their optimum.

The amplitudes are linear, and are eliminated. The energies are found by Newton steps in a trust
region, from a few starts around the best single exponential on a grid.
"""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.lax import stop_gradient
from jax.scipy.linalg import solve_triangular
from jax.typing import ArrayLike

from jaxgap.errors import InputError

MAX_EXPONENTIALS = 4
LOG_MIN_RATIO = math.log(1.5)  # closer energies could trade huge amplitudes of opposite sign
LEAST_DECAY = 0.005  # in e-folds, from τ = 0 to the window's end
MOST_DECAY = 6.0  # in e-folds, between the window's first two points
GRID_POINTS = 64
STARTS = ((1.0, 2.5), (1.0, 8.0), (0.6, 2.5), (0.2, 5.0))  # (E₁ / best single energy, E₂ / E₁)
MAX_STEP = 0.5  # in log-energy
MAX_STEPS = 100
# Noise can always be fitted by a faint slow exponential, which would then pass for the gap. Among
# local minima, one whose gap has this relative error or more must be better by this much in χ².
VAGUE_ERROR, VAGUE_PENALTY = 0.25, 16.0


class Fit(NamedTuple):
    """C(τ) = Σ amplitudes · (exp(−energies·τ) + exp(−energies·(β − τ))) + constant."""

    gap: Array  # the lowest energy
    energies: Array  # [exponential]; each at least 1.5 times the last
    amplitudes: Array  # [exponential]
    constant: Array  # 0 unless it was fitted
    chi2: Array
    dof: Array
    error: Array  # of the gap, from the covariance, with every parameter free
    converged: Array  # at a minimum, with enough points, and a gap in the range that they can show


class _Window(NamedTuple):
    """The data, whitened so that χ² is a plain sum of squares."""

    whitening: Array  # [point, point]; with zero columns for the points left out
    data: Array  # [point]
    offsets: Array  # [point, 0 or 1]; the constant's column
    distances: Array  # [2, point]; from 0 and from β, less that of the first point
    top: Array  # [exponential]; the highest log-energies
    span: Array  # how far below them the log-energies may go
    rounding: Array  # the rounding error of `data`

    def energies(self, position: Array) -> Array:
        """Maps the unit box onto the ordered, separated and bounded energies."""
        return jnp.exp(self.top - self.span * _depths(position))

    def columns(self, energies: Array) -> Array:
        """Each exponential and its first two derivatives in log-energy, [3, point, exponential]."""
        folds = self.distances[:, :, None] * energies[None, None, :]
        factors = jnp.stack([jnp.ones_like(folds), -folds, folds * (folds - 1)], axis=1)
        near, far = factors * jnp.exp(-folds)[:, None]
        return jnp.einsum("pq,dqe->dpe", self.whitening, near + far)


class _Point(NamedTuple):
    """χ² around one position in the box, with the amplitudes at their best."""

    position: Array
    chi2: Array
    linear: Array  # the constant, if any, and the amplitudes at the window's first point
    vagueness: Array  # the relative error of the gap
    axes: Array  # steps in position along the Hessian's eigenvectors, none of which leaves a bound
    curvatures: Array  # of χ²/2 along the axes
    slopes: Array


def fit_correlation(
    tau: ArrayLike,
    correlation: ArrayLike,
    covariance: ArrayLike,
    beta: ArrayLike,
    *,
    exponentials: int = 1,
    constant: bool = False,
    mask: ArrayLike | None = None,
    bins: ArrayLike | None = None,
) -> Fit:
    """Fit periodic exponentials to `correlation`, [tau], whose errors have `covariance`, [tau, tau].

    `mask`, [tau], selects the window, and may be traced; points with zero variance are left out too.
    `bins` is the number of independent bins that gave the covariance. The error then allows for its noise.
    A singular covariance, as from no more bins than points, never gives a fit that has `converged`.
    Works under `jit` and `vmap`. First derivatives, forward and reverse, are those of the optimum.
    """
    tau, correlation, covariance, beta = _as_floats(tau, correlation, covariance, beta)
    mask = jnp.ones(tau.shape, bool) if mask is None else jnp.asarray(mask, bool)
    _check_shapes(tau, correlation=correlation, mask=mask)
    if covariance.shape != 2 * tau.shape:
        raise InputError(f"covariance must have shape {2 * tau.shape}, not {covariance.shape}")
    if beta.ndim:
        raise InputError(f"beta must be one number, not of shape {beta.shape}")
    if not isinstance(exponentials, int | np.integer) or not 1 <= exponentials <= MAX_EXPONENTIALS:
        raise InputError(f"exponentials must be from 1 to {MAX_EXPONENTIALS}, not {exponentials!r}")
    if len(tau) < 2 * exponentials + constant:
        raise InputError(f"{len(tau)} points cannot fix {2 * exponentials + constant} parameters")
    fit = _fit(tau, correlation, covariance, beta, mask, int(exponentials), int(constant))
    if bins is None:
        return fit
    # Noisy weights scatter the optimum, and also make the curvature of χ² overrate it.
    count = jnp.asarray(bins, fit.error.dtype)
    spare = count - fit.dof - 2
    is_enough = spare > 2 * exponentials + constant
    inflation = jnp.where(is_enough, (count - 1) * (count - 2) / jnp.maximum(spare * (spare + 1), 1), jnp.inf)
    return fit._replace(error=fit.error * jnp.sqrt(inflation), converged=fit.converged & is_enough)


def fit_line(
    tau: ArrayLike, correlation: ArrayLike, error: ArrayLike, window: tuple[ArrayLike, ArrayLike]
) -> tuple[Array, Array]:
    """The paper's gap and error: a straight line through log C(τ) for τ in `window`, ends included.

    It takes the points for independent, which they are not, and ignores the period. Points whose
    value or error is not positive are left out, and fewer than two give NaN.
    """
    tau, correlation, error = _as_floats(tau, correlation, error)
    _check_shapes(tau, correlation=correlation, error=error)
    if jnp.asarray(window).shape != (2,):
        raise InputError(f"window must be a first and a last time, not {window!r}")
    used = (tau >= window[0]) & (tau <= window[1]) & (correlation > 0) & (error > 0)
    correlation, error = jnp.where(used, correlation, 1), jnp.where(used, error, 1)
    weights = jnp.where(used, (correlation / error) ** 2, 0)
    centred = tau - (weights * tau).sum() / weights.sum()
    spread = jnp.where(used.sum() >= 2, (weights * centred**2).sum(), jnp.nan)
    return -(weights * centred * jnp.log(correlation)).sum() / spread, spread**-0.5


def _as_floats(*values: ArrayLike) -> list[Array]:
    arrays = [jnp.asarray(value) for value in values]
    return [array.astype(jnp.result_type(*arrays, float)) for array in arrays]


def _check_shapes(tau: Array, **others: Array) -> None:
    if tau.ndim != 1:
        raise InputError(f"tau must have one axis, not shape {tau.shape}")
    for name, array in others.items():
        if array.shape != tau.shape:
            raise InputError(f"{name} must have the shape of tau, {tau.shape}, not {array.shape}")


@partial(jax.jit, static_argnums=(5, 6))
@jax.default_matmul_precision("highest")
def _fit(tau: Array, values: Array, covariance: Array, beta: Array, mask: Array, count: int, flat: int) -> Fit:
    used = mask & (jnp.diagonal(covariance) != 0)
    window, unit, first = _whiten(tau, values, covariance, beta, used, count, flat)
    best, settled = _minimise(stop_gradient(window))
    position, linear, chi2 = _follow_data(window, best)
    energies = window.energies(position)
    triangle = _triangle(window, window.columns(energies))
    dof = used.sum() - 2 * count - flat
    inside = (best.position[0] > 0) & (best.position[0] < 1)
    return Fit(
        gap=energies[0],
        energies=energies,
        amplitudes=unit * linear[flat:] * jnp.exp(energies * first),
        constant=unit * linear[:flat].sum(),
        chi2=chi2,
        dof=dof,
        error=energies[0] / jnp.abs(linear[flat] * triangle[-1, -1]),
        converged=settled & inside & (dof >= 0) & jnp.isfinite(chi2) & _is_regular(stop_gradient(covariance), used),
    )


def _is_regular(covariance: Array, used: Array) -> Array:
    """Whether no combination of the points has a variance that is lost in rounding."""
    scales = jnp.where(used, jnp.diagonal(covariance), 1) ** -0.5
    scaled = jnp.where(
        used[:, None] & used[None, :], covariance * jnp.outer(scales, scales), jnp.eye(len(used), dtype=scales.dtype)
    )
    levels = jnp.linalg.eigvalsh(scaled)
    return levels[0] > jnp.finfo(levels.dtype).eps * (len(used) + 3 * levels[-1])  # of the entries, and of the solve


def _whiten(
    tau: Array, values: Array, covariance: Array, beta: Array, used: Array, count: int, flat: int
) -> tuple[_Window, Array, Array]:
    """The window, the unit of its amplitudes, and the distance of its first point."""
    limits, identity = jnp.finfo(tau.dtype), np.eye(len(tau), dtype=tau.dtype)
    values = jnp.where(used, values, 0)
    unit = jnp.maximum(jnp.abs(stop_gradient(values)).max(), limits.tiny**0.5)
    covariance = jnp.where(used[:, None] & used[None, :], covariance, identity)
    # The ridge is no larger than the covariance's own rounding error, but keeps it positive.
    factor = jnp.linalg.cholesky(covariance * (1 + len(tau) * limits.eps * identity))
    whitening = solve_triangular(factor, jnp.where(used[None, :], identity, 0), lower=True)

    near = jnp.minimum(tau, beta - tau)
    last = jnp.maximum(jnp.where(used, near, 0).max(), limits.tiny**0.25)
    first = jnp.where(used, near, last).min()
    spacing = jnp.where(used & (near > first + 1e-5 * last), near - first, last).min()
    # The amplitudes are quoted at τ = 0, where they must not overflow.
    top = -jnp.log(jnp.maximum(spacing / MOST_DECAY, first / (math.log(limits.max) / 3)))
    top -= LOG_MIN_RATIO * jnp.arange(count - 1, -1, -1, dtype=tau.dtype)
    far = jnp.minimum(beta - near, 1e4 * last)  # so that β may be infinite
    window = _Window(
        whitening=whitening * unit,
        data=whitening @ values,
        offsets=jnp.tile(whitening.sum(axis=1, keepdims=True) * unit, (1, flat)),
        distances=jnp.where(used[None, :], jnp.stack([near, far]) - stop_gradient(first), 0),
        top=top,
        span=top[0] - jnp.log(LEAST_DECAY / last),
        rounding=4 * limits.eps * jnp.linalg.norm(stop_gradient(jnp.abs(whitening) @ jnp.abs(values))),
    )
    return window, unit, stop_gradient(first)


def _depths(position: Array) -> Array:
    """How far each log-energy lies below its top, as a share of the span: a running product."""
    return jnp.where(np.tri(len(position), dtype=bool), position[None, :], 1).prod(axis=1)


def _position(depths: Array) -> Array:
    """The inverse of `_depths`, brought back into the unit box."""
    above = jnp.concatenate([jnp.ones(1, depths.dtype), depths[:-1]])
    return optax.projections.projection_box(depths / jnp.where(above > 0, above, jnp.inf), 0, 1)


def _starts(window: _Window) -> Array:
    """Positions, [start, exponential], around the best single exponential."""
    count, dtype = len(window.top), window.top.dtype
    grid = np.linspace(0, 1, GRID_POINTS, dtype=dtype)
    columns = window.columns(jnp.exp(window.top[0] - window.span * grid))[0]
    columns -= window.offsets @ (window.offsets.T @ columns / (window.offsets**2).sum(axis=0)[:, None])
    best = jnp.argmax(jnp.nan_to_num((window.data @ columns) ** 2 / (columns**2).sum(axis=0)))
    shift, ratio = np.log(STARTS if count > 1 else STARTS[:1]).T[:, :, None]
    rise = (shift + (ratio - LOG_MIN_RATIO) * np.arange(count)).astype(dtype)
    return jax.vmap(_position)(jnp.clip(best.astype(dtype) / (GRID_POINTS - 1) - rise / window.span, 0.01, 1))


def _triangle(window: _Window, columns: Array, *more: Array) -> Array:
    """R of the QR factors of the model's derivatives: linear ones first, and that of the gap last."""
    matrix = jnp.column_stack([window.offsets, columns[0], columns[1, :, ::-1], *more])
    ridge = jnp.finfo(matrix.dtype).eps * np.eye(matrix.shape[1], dtype=matrix.dtype)
    return jnp.linalg.qr(jnp.concatenate([matrix, ridge]), mode="r")


def _expand(window: _Window, position: Array) -> _Point:
    """The exact gradient and Hessian. Gauss-Newton would crawl where an amplitude is mostly noise."""
    count, flat = len(position), window.offsets.shape[1]
    size = count + flat
    columns = window.columns(window.energies(position))
    triangle = _triangle(window, columns, window.data)
    inverse = solve_triangular(triangle[:size, :size], np.eye(size, dtype=position.dtype))
    linear = inverse @ triangle[:size, -1]
    amplitudes = linear[flat:]
    residual = window.data - jnp.column_stack([window.offsets, columns[0]]) @ linear

    absorbed, left = jnp.split(triangle[:, size:-1][:, ::-1], [size])
    pulls = triangle[size:, -1] @ left
    absorbed, left = absorbed * amplitudes[None, :], left * amplitudes[None, :]
    shifts = inverse[flat:].T * pulls[None, :]
    hessian = left.T @ left + shifts.T @ (absorbed - shifts) + absorbed.T @ shifts
    hessian -= jnp.diag(amplitudes * (residual @ columns[2]))

    jacobian = -jax.jacfwd(_depths)(position)
    gradient = -(amplitudes * pulls) @ jacobian
    free = jnp.where(gradient > 0, position > 0, position < 1)
    jacobian = jnp.where(free[None, :], jacobian, 0)
    curvatures, axes = jnp.linalg.eigh(jacobian.T @ hessian @ jacobian)
    axes = jnp.where(free[:, None], axes, 0)
    vagueness = 1 / jnp.abs(amplitudes[0] * triangle[-2, -2])
    chi2 = (triangle[size:, -1] ** 2).sum()
    return _Point(position, chi2, linear, vagueness, axes / window.span, curvatures, gradient @ axes)


def _minimise(window: _Window) -> tuple[_Point, Array]:
    """The best of the local minima below the starts, and whether it was reached."""
    count, zeros = len(window.top), partial(np.zeros, dtype=window.top.dtype)
    shapes = count, (), count + window.offsets.shape[1], (), (count, count), count, count
    # The loop carries one array, because XLA compiles a kernel for each.
    blank, unpack = ravel_pytree((_Point._make(map(zeros, shapes)), *zeros(3)))

    def step(state: Array) -> Array:
        point, radius, steps, _ = unpack(state)
        # Clipped axis by axis, so that an energy that χ² hardly feels does not hold the others back.
        newton = point.slopes / (jnp.abs(point.curvatures) + jnp.finfo(state.dtype).tiny ** 0.5)
        optimiser = optax.chain(optax.clip(radius), optax.sgd(1.0))
        update, _ = optimiser.update(newton, optimiser.init(newton))
        # The step is straight in log-energy, as the narrow valleys of χ² nearly are.
        depths, move = jax.jvp(_depths, (point.position,), (point.axes @ update,))
        trial = _expand(window, _position(jnp.asarray(optax.apply_updates(depths, move))))

        noise = window.rounding * (1 + jnp.sqrt(trial.chi2))
        settled = (steps > 0) & ~(jnp.abs(point.slopes * update).sum() > noise)
        accepted = (steps == 0) | (trial.chi2 <= point.chi2 + noise)
        grown = jnp.where(steps == 0, MAX_STEP, jnp.minimum(2 * radius, MAX_STEP))
        radius = jnp.where(accepted, grown, jnp.abs(update).max() / 4)
        point = jax.tree.map(partial(jnp.where, accepted), trial, point)
        return ravel_pytree((point, radius, steps + 1, settled.astype(state.dtype)))[0]

    def unfinished(state: Array) -> Array:
        _, _, steps, settled = unpack(state)
        return (steps < MAX_STEPS) & (settled == 0)

    def descend(start: Array) -> tuple[Array, Array]:
        # With no slopes the first step stays at the start, and so the expansion is compiled only once.
        state = jax.lax.while_loop(unfinished, step, jnp.concatenate([start, blank[count:]]))
        point, _, _, settled = unpack(state)
        return state, point.chi2 + VAGUE_PENALTY * jnp.fmin(point.vagueness / VAGUE_ERROR, 1) ** 2 - settled

    states, scores = jax.vmap(descend)(_starts(window))
    best, _, _, settled = unpack(states[jnp.argmin(scores)])
    return best, settled > 0


def _follow_data(window: _Window, best: _Point) -> tuple[Array, Array, Array]:
    """The position, linear parameters and χ² of the optimum, with their derivatives in the data.

    By the implicit function theorem these are the derivatives of one Newton step at a fixed Hessian.
    """
    flat, size = window.offsets.shape[1], len(best.linear)
    columns = window.columns(window.energies(best.position))
    basis = jnp.column_stack([window.offsets, columns[0]])
    residual = window.data - basis @ best.linear
    triangle = _triangle(stop_gradient(window), stop_gradient(columns))
    inverse = solve_triangular(triangle[:size, :size], np.eye(size, dtype=basis.dtype))
    amplitudes, pulls = best.linear[flat:], residual @ columns[1]
    coupling = triangle[:size, size:][:, ::-1] * amplitudes[None, :]
    coupling -= inverse[flat:].T * stop_gradient(pulls)[None, :]

    log_axes = -stop_gradient(window.span) * jax.jacfwd(_depths)(best.position) @ best.axes
    linear_force = residual @ basis @ inverse
    force = (amplitudes * pulls - linear_force @ coupling) @ log_axes
    sizes = jnp.abs(best.curvatures)
    felt = sizes > 8 * jnp.finfo(sizes.dtype).eps * sizes.max()
    shift = force / jnp.where(felt, best.curvatures, jnp.inf)
    changes = best.axes @ shift, inverse @ (linear_force - coupling @ (log_axes @ shift)), residual @ residual
    return _with_derivatives((best.position, best.linear, best.chi2), changes)


@jax.custom_jvp
def _with_derivatives(values: tuple[Array, Array, Array], changes: Any) -> tuple[Array, Array, Array]:
    """`values`, with the derivatives of `changes`."""
    return values


_with_derivatives.defjvp(lambda primals, tangents: (primals[0], tangents[1]))
