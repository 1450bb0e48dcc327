"""One measurement of a pack of chains, for each phase of the method.

Each function returns sums that add over measurements. Operators are measured from their
`Probe.centres`, near their means, so that float32 keeps the small connected parts.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxgap.samplers.ising import bond_string
from jaxgap.samplers.ising.model import Model, SiteTerms, Table
from jaxgap.samplers.ising.observables import energy_of, terms_on_grid, weight_statistics
from jaxgap.samplers.ising.strings import Strings

Sums = dict[str, Array]
ETA_POINTS = 32  # more times of one configuration add little to η
SKETCH_WINDOWS = 8
ROUGHNESS_LAG = 2  # grid steps: about a third of 1/Δ
POOLED = ("chi", "eta", "eta_mean", "mean", "sketch", "statistics")  # summed over chains


class Probe(NamedTuple):
    """What to measure. Features are diagonal terms, or the bond operators where `terms` is None."""

    terms: SiteTerms | None
    centres: Table  # [feature]
    mixing: Table | None  # [basic operator, feature], unless the features are the basic operators
    leading: Table  # [operator, feature]: the best operators so far
    lags: Table  # [lag]: grid steps at which C(τ) is kept
    scores: Table  # [score, site + term]: ∂ log weight / ∂ parameter, linear in `weight_statistics`
    score_centres: Table  # [site + term]
    slopes: Table | None = None  # [term]: what each adds to dH/ds, but for a multiple of H


def _product(subscripts: str, *operands: Array) -> Array:
    # Accelerators would otherwise round the factors to ten bits.
    return jnp.einsum(subscripts, *operands, precision="highest")


def _watched(averages: Array, energy: Array, roughness: Array | None = None) -> Sums:
    """Moments, by chain, of what shows mixing: operators' time averages, their squares, the energy.

    The `roughness` of the first operator in τ takes the place of the last square. It counts the jumps that set the
    gap, whose number can settle far more slowly than any time average.
    """
    squares = averages**2 if roughness is None else jnp.concatenate([averages[:-1] ** 2, roughness[None]])
    values = jnp.concatenate([averages, squares, energy[None]]).T
    return {"watched": values, "watched_squares": values**2}


def _roughness(series: Array) -> Array:
    return ((series - jnp.roll(series, ROUGHNESS_LAG, axis=1)) ** 2).mean(axis=1)


def first_state(_key: Array, _model: Model, strings: Strings, _probe: None) -> Sums:
    """[chain, site]: the bits at τ = 0."""
    return {"bits": strings.bits[:, :, 0].T}


def pilot_moments(key: Array, model: Model, strings: Strings, probe: Probe, points: int, room: int) -> Sums:
    """Phase one: the moments behind η and χ, summed over chains.

    For diagonal operators χ needs products of exact time averages. Averages over two independently
    shifted grids give them without bias.
    """
    statistics = weight_statistics(model, strings)
    sums, roughness = {"statistics": statistics.sum(axis=1)}, None
    if probe.terms is None:
        string = bond_string.complete_string(key, model, strings, room)
        counts = bond_string.operator_counts(string, len(probe.centres))
        first = -counts / model.beta - probe.centres[:, None]
        sums["chi"] = _product("ic,jc->ij", first, first) - jnp.diag(counts.sum(axis=1)) / model.beta**2
        sums["eta"] = bond_string.equal_time_products(string, len(probe.centres), model.beta)
        sums["full"] = string.full.astype(jnp.float32)
    else:
        terms = probe.terms
        grids = jax.lax.map(lambda k: terms_on_grid(k, terms, strings, points), jax.random.split(key))
        grids = grids - probe.centres[None, :, None, None]
        first, second = grids.mean(axis=-1)
        left, right, equal_time = first, second, grids[0, ..., :: max(points // ETA_POINTS, 1)]
        if probe.mixing is not None:
            left, right, equal_time = (_product("mf,f...->m...", probe.mixing, x) for x in (left, right, equal_time))
            windows = grids[0].reshape(len(first), -1, points // SKETCH_WINDOWS).mean(axis=-1)
            sums["sketch"] = _product("mf,fw,gw->mg", probe.mixing, windows, windows) / SKETCH_WINDOWS
        sums["chi"] = _product("ic,jc->ij", left, right)
        sums["eta"] = _product("icg,jcg->ij", equal_time, equal_time) / equal_time.shape[-1]
        sums["eta_mean"] = equal_time.mean(axis=-1).sum(axis=-1)
        first, roughness = (first + second) / 2, _roughness(_product("f,fcg->cg", probe.leading[0], grids[0]))
    energy = energy_of(model, statistics - probe.score_centres[:, None])
    return sums | {"mean": first.sum(axis=1)} | _watched(_product("kf,fc->kc", probe.leading, first), energy, roughness)


def correlate(key: Array, model: Model, strings: Strings, probe: Probe, points: int, room: int) -> Sums:
    """Phase two, by chain: the leading operators' correlation matrix, and its product with the scores.

    The matrix is symmetric, so only its upper triangle is kept, as [chain, pair, lag].
    """
    sums: Sums = {}
    if probe.terms is None:
        string_key, bin_key = jax.random.split(key)
        string = bond_string.complete_string(string_key, model, strings, room)
        series, self_term = bond_string.binned(bin_key, string, probe.leading[0], points, model.beta)
        series, sums["full"] = series[None], string.full.astype(jnp.float32)
    else:
        if probe.slopes is None:
            features = terms_on_grid(key, probe.terms, strings, points)
        else:
            centres = probe.slopes * probe.score_centres[-len(probe.slopes) :]
            summed = model.terms._replace(weights=probe.slopes * model.terms.weights), centres
            features, slope = terms_on_grid(key, probe.terms, strings, points, summed)
        series = _product("kf,fcg->kcg", probe.leading, features)
        self_term = jnp.zeros(series.shape[1], jnp.float32)
    series = series - _product("kf,f->k", probe.leading, probe.centres)[:, None, None]

    modes = jnp.fft.rfft(series) / points
    left, right = (modes[index] for index in jnp.triu_indices(len(series)))
    power = left.real * right.real + left.imag * right.imag - self_term[None, :, None] / points
    frequency = jnp.arange(points // 2 + 1, dtype=jnp.int32)[:, None]
    # The inverse transform at the kept lags alone; all but the two end modes stand for a pair.
    waves = jnp.cos((frequency * probe.lags[None] % points).astype(jnp.float32) * (2 * jnp.pi / points))
    waves = jnp.where(frequency % (points // 2) == 0, waves, 2 * waves)
    correlation = _product("pcw,wl->cpl", power, waves)
    if probe.terms is not None and probe.slopes is not None:
        slope = jnp.fft.rfft(slope)[None] / points
        sums["with_slope"] = _product("pcw,wl->cpl", (jnp.concatenate([modes, slope]) * slope.conj()).real, waves)
        sums["slope_mean"] = slope[0, :, 0].real

    averages = modes[..., 0].real
    statistics = weight_statistics(model, strings) - probe.score_centres[:, None]
    scores = _product("sx,xc->cs", probe.scores, statistics)
    if probe.terms is not None:  # counts have no third moment
        sums["cubes"] = (series[0] ** 3).mean(axis=-1)
    sums |= {"correlation": correlation, "score": scores, "score_mean": scores[:, :, None] * averages.T[:, None]}
    sums["score_correlation"] = scores[:, :, None, None] * correlation[:, None]
    return sums | _watched(averages, energy_of(model, statistics))
