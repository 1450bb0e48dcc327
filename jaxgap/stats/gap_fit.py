"""The fit that gives a run its gap, as a function for JAX's transformations.

It needs float64 and a search of unknown length, so it is made on the host. Traced arguments reach it by a callback,
and concrete ones directly, which compiles nothing.
"""

from contextlib import suppress
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero
from jax.typing import ArrayLike

from jaxgap.errors import InputError
from jaxgap.stats.contamination import NO_CONTAMINATION, Contamination
from jaxgap.stats.correlator import DRAWN_LEVELS, Correlator, GapFit

STEP = 1e-6  # of each point's error


def fit_gap(
    tau: ArrayLike,
    correlation: ArrayLike,
    covariance: ArrayLike | None,
    beta: ArrayLike,
    *,
    deviations: ArrayLike | None = None,
    spacing: ArrayLike = 1.0,
    known: Contamination = NO_CONTAMINATION,
) -> GapFit:
    """The posterior mean of the lowest level in C(τ), over any higher levels of positive weight; NaN if none fits.

    Works under `jit`, `vmap` and `grad`. Only `gap` has a derivative, and only with respect to `correlation`.

    Args:
        tau: rising times from 0 to about β/2, [tau]. The point at 0 is not fitted.
        correlation: the connected correlator, [tau].
        covariance: of its errors, [tau, tau]; or None, with `deviations`.
        beta: the inverse temperature.
        deviations: (each bin − `correlation`) / their number, as [bin, tau], or [bin, chain, tau] for successive bins
            of several chains. They also correct for the bias and noise of an estimated covariance.
        spacing: the least ratio of the next level to the gap.
        known: excited-state contamination to take off first, as a run finds it.
    """
    if (covariance is None) == (deviations is None):
        raise InputError("give either the covariance or the deviations, and None for the other")
    given = tau, correlation, beta, spacing, covariance, deviations
    is_traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(given))
    arrays = [None if x is None else (jnp if is_traced else np).asarray(x, float) for x in given]
    _check(*arrays)
    return (_traced if is_traced else _on_host)(known, *arrays)


def _check(tau: Any, correlation: Any, beta: Any, spacing: Any, covariance: Any, deviations: Any) -> None:
    if tau.ndim != 1 or len(tau) < 5 or correlation.shape != tau.shape:
        raise InputError(f"tau and correlation need one axis of 5 points or more, not {tau.shape}, {correlation.shape}")
    if beta.ndim or spacing.ndim:
        raise InputError("beta and spacing must each be one number")
    if covariance is not None and covariance.shape != 2 * tau.shape:
        raise InputError(f"covariance must have shape {2 * tau.shape}, not {covariance.shape}")
    if deviations is not None and (deviations.ndim not in (2, 3) or deviations.shape[-1] != len(tau)):
        raise InputError(f"deviations must have shape [bin, {len(tau)}] or [bin, chain, {len(tau)}]")


def _failed(points: int) -> GapFit:
    shapes = (), points, 1 + DRAWN_LEVELS, 1 + DRAWN_LEVELS, 2, *[()] * 6
    return GapFit._make(np.full(shape, np.nan) for shape in shapes)


def _on_host(known: Contamination, *arrays: Any) -> GapFit:
    tau, values, beta, spacing, covariance, parts = jax.tree.map(lambda x: np.asarray(x, float), arrays)
    parts = np.zeros((1, 0, len(tau))) if parts is None else parts.reshape(-1, *parts.shape[-2:])
    if all(np.isfinite(x).all() for x in arrays if x is not None) and beta > 0 and spacing >= 1:
        with suppress(np.linalg.LinAlgError):  # a covariance that is not positive
            correlator = Correlator(tau, values, parts, float(beta), covariance)
            return correlator.lowest_level(spacing=float(spacing), known=known) or _failed(len(tau))
    return _failed(len(tau))


def _slopes(known: Contamination, tau: Any, values: Any, *others: Any) -> Any:
    """By finite differences. `GapFit.gradient` is an integral of its own, and some 15% from the slope of this one."""
    covariance, parts = jax.tree.map(lambda x: np.asarray(x, float), others[2:])
    errors = np.sqrt(np.diag(covariance) if parts is None else (parts.reshape(-1, len(tau)) ** 2).sum(axis=0))
    steps = STEP * np.where(errors > 0, errors, 1)
    centre, *moved = (_on_host(known, tau, np.asarray(values, float) + x, *others).gap for x in (0, *np.diag(steps)))
    return ((np.array(moved) - centre) / steps).astype(tau.dtype)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _traced(known: Contamination, tau: Any, *others: Any) -> GapFit:
    def fitted(*arrays: Any) -> GapFit:
        return GapFit._make(np.asarray(part, tau.dtype) for part in _on_host(known, *arrays))

    shapes = jax.tree.map(lambda part: jax.ShapeDtypeStruct(part.shape, tau.dtype), _failed(len(tau)))
    return jax.pure_callback(fitted, shapes, tau, *others, vmap_method="sequential")


@partial(_traced.defjvp, symbolic_zeros=True)
def _traced_jvp(known: Contamination, primals: tuple, tangents: tuple) -> tuple[GapFit, GapFit]:
    tau, change, *others = tangents
    if not all(other is None or isinstance(other, SymbolicZero) for other in (tau, *others)):
        raise InputError("fit_gap has a derivative only in `correlation`: pass the rest through jax.lax.stop_gradient")
    fit = _traced(known, *primals)
    slopes = jax.pure_callback(partial(_slopes, known), fit.gradient, *primals, vmap_method="sequential")
    return fit, jax.tree.map(jnp.zeros_like, fit)._replace(gap=(slopes * change).sum())
