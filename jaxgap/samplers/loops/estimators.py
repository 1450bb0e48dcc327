"""One measurement of a pack of chains, for each phase of the method.

A bond's energy is minus the density of its vertices, up to a constant. Products of counts hold each vertex's
product with itself, which is taken out. A little is left in η, to keep the search from operators whose
coefficients cancel while their counting noise adds.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag

from jaxgap.samplers import xoshiro
from jaxgap.samplers.loops import draws
from jaxgap.samplers.loops.observables import Features, longitudinal, on_grid, over_replicas, products, transverse
from jaxgap.samplers.loops.stepping import NOWHERE, over_chains, read
from jaxgap.samplers.loops.strings import END, Grid, Pack, String
from jaxgap.samplers.loops.vertices import Model
from jaxgap.samplers.loops.worms import run_worms

Sums = dict[str, Array]
POOLED = ("chi", "eta", "eta_mean", "mean", "sketch", "statistics")
ETA_ROWS, ETA_BINS = 8, 64  # more times of one configuration add little to η

# Accelerators would otherwise round the factors to ten bits.
contract = partial(jnp.einsum, precision="highest")


class Probe(NamedTuple):
    centres: Any  # [feature]: near their means, and 0 for the spins
    mixing: Any  # [basic operator, feature], or None if the features are the basic operators
    leading: Any  # [operator, feature]: the best operators so far
    alike: Any  # [operator, operator]: 1 within a sector
    lags: Any  # [lag]: grid steps at which C(τ) is kept
    length: Any  # near the strings' mean length


def _watched(averages: Array, model: Model, strings: String, probe: Probe) -> Sums:
    """`averages` are the operators', over time: [chain, replica, operator]."""
    energies = (probe.length - strings.length.astype(jnp.float32)) / model.beta
    values = jnp.hstack([averages.mean(axis=1), (averages**2).mean(axis=1), energies[:, None]])
    return {"watched": values, "watched_squares": values**2}


def in_subspace(sums: Sums, mixing: Any) -> Sums:
    if mixing is None:
        return sums
    sums = {name: contract("mf,f...->m...", mixing, x) for name, x in sums.items()}
    return sums | {"sketch": sums["chi"]} | {name: contract("mf,nf->mn", sums[name], mixing) for name in ("chi", "eta")}


def _moment_string(features: Features, points: int, shared: Model, own: tuple) -> tuple:
    """With worms, their visits too: [same row or other grid, the tail's site, the head's]."""
    generator, offset, string = own
    grid, sites = Grid(2 * points, offset), features.shape.sites
    found = on_grid(shared, string, features.shape, grid, points)
    if not features.by_worms:
        return found

    def tally(tail: Array, head: Array) -> tuple[Array, Array]:
        rows, pair = tail // sites ^ head // sites, tail % sites * sites + head % sites
        return jnp.where(rows == 0, pair, jnp.where(rows & 1 == 1, pair + sites**2, NOWHERE)), jnp.int32(1)

    visits = run_worms(generator, shared, string, grid, tally, jnp.zeros(2 * sites**2 + 1, jnp.int32))[-1]
    return *found, visits[:-1].reshape(2, sites, sites)


def _moment_values(features: Features, shared: tuple[Model, Probe], own: tuple) -> list[tuple]:
    """For each sector, as [sample, feature]: time averages over the two grids, and values at single times."""
    (model, probe), (words, counts), shape = shared, own, features.shape
    points = len(counts)

    def of_spins(replica: Array) -> list[tuple]:
        spins = [longitudinal(words, replica)]
        if features.transverse and not features.by_worms:
            spins.append(transverse(model, words, replica))
        by_grid = [contract("gt,ti->gi", np.tile(np.eye(2, dtype=np.float32) / points, points), x) for x in spins]
        return [(*means, x[:: 2 * points // ETA_ROWS]) for means, x in zip(by_grid, spins, strict=True)]

    sectors = [(left, right, values.reshape(-1, shape.spins)) for left, right, values in over_replicas(of_spins)]
    grids = [counts.astype(jnp.float32) * (-points / model.beta)] * 2
    if features.products:
        pairs = products(model, longitudinal(words, jnp.uint32(1)), shape)
        grids = [jnp.hstack([grid, pairs[parity::2]]) for parity, grid in enumerate(grids)]
    first, second = (grid - probe.centres[None, features.ends[1] :] for grid in grids)
    return [*sectors, (first.mean(axis=0)[None], second.mean(axis=0)[None], first[:: max(points // ETA_BINS, 1)])]


def pilot_moments(key: Array, model: Model, pack: Pack, probe: Probe, points: int, features: Features) -> Sums:
    """Phase one: the moments behind η and χ, summed over chains. Two grids, one shifted at random, give χ."""
    strings, shape, chains = pack.strings, features.shape, len(pack.strings.length)
    generator, shifts = xoshiro.next_word(draws.seed(key, chains))
    offsets = (shifts[:, 0] % (END // points)).astype(jnp.int32)
    words, counts, *visits = over_chains(
        partial(_moment_string, features, points), model, (generator, offsets, strings)
    )
    sectors = over_chains(partial(_moment_values, features), (model, probe), (words, counts), scalar=False)
    chi = [contract("csi,csj->ij", left, right) / left.shape[1] for left, right, _ in sectors]
    eta = [contract("csi,csj->ij", values, values) / values.shape[1] for _, _, values in sectors]
    leading = jnp.split(probe.leading, features.ends[: 1 + features.transverse], axis=1)
    if features.by_worms:
        used, by_spin = shape.spins * shape.halves, (shape.spins, shape.halves)
        pairs = (visits[0].astype(jnp.float32) / strings.worms[:, None, None, None]).sum(axis=0)[:, :used, :used]
        pairs = pairs.reshape(2, *by_spin, *by_spin).sum(axis=(2, 4)) * jnp.outer(model.gauge, model.gauge)[None]
        eta.insert(1, pairs[0] * (shape.sites / 4))
        chi.insert(1, pairs[1] * (shape.sites / 4 / points))
        del leading[1]
    averages = sum(
        contract("csf,kf->csk", (left + right) / 2, part)
        for (left, right, _), part in zip(sectors, leading, strict=True)
    )

    first, second, values = sectors[-1]
    means, at_times = (
        jnp.pad(x.mean(axis=1).sum(axis=0), (features.ends[1], 0)) for x in ((first + second) / 2, values)
    )
    index = jnp.arange(len(means)) - features.ends[1]
    densities, densities_at_times = (
        jnp.diag(jnp.where((index >= 0) & (index < shape.bonds), -x - chains * probe.centres, 0))
        for x in (means, at_times)
    )
    sums = {
        "chi": block_diag(*chi) - densities / model.beta,
        "eta": block_diag(*eta) - densities_at_times * ((points - 1) / model.beta),
        "eta_mean": at_times,
    }
    sums = in_subspace(sums, probe.mixing)
    sums |= {"mean": means, "statistics": strings.length.astype(jnp.float32).sum()[None]}
    return sums | _watched(jnp.asarray(averages), model, strings, probe)


def _correlate_string(features: Features, points: int, shared: tuple[Model, Array], own: tuple) -> tuple:
    """With worms, the transverse correlation matrix too: [lag, operator, operator]."""
    (model, by_site), (generator, string) = shared, own
    grid, (sites, operators) = Grid.even(points), by_site.shape
    found = on_grid(model, string, features.shape, grid, points)
    if not features.by_worms:
        return found

    def tally(tail: Array, head: Array) -> tuple[Array, Array]:
        left, right = (read(by_site, point % sites) for point in (tail, head))
        return (head // sites - tail // sites) % points, jnp.outer(left, right)

    blank = jnp.zeros((points + 1, operators, operators), jnp.float32)
    return *found, run_worms(generator, model, string, grid, tally, blank)[-1][:-1] * (sites / string.worms)


def _correlate_values(features: Features, shared: tuple[Model, Probe], own: tuple) -> tuple[Array, ...]:
    """The correlation matrix, [pair, lag]; the time averages, [replica, operator]; and (total Sᶻ)²."""
    (model, probe), (words, counts, *by_worms), shape = shared, own, features.shape
    points = len(counts)
    on_z, on_x, on_bonds, on_products = jnp.split(probe.leading, [*features.ends, features.ends[1] + shape.bonds], 1)
    densities = counts.astype(jnp.float32) * (points / model.beta)
    even = -contract("tb,kb->tk", densities, on_bonds) - contract("kf,f->k", probe.leading, probe.centres)[None]

    def of_replica(replica: Array) -> tuple[Array, Array]:
        spins = longitudinal(words, replica)
        series = even + contract("ti,ki->tk", spins, on_z)
        if features.transverse and not features.by_worms:
            series += contract("ti,ki->tk", transverse(model, words, replica), on_x)
        if features.products:
            series += contract("tb,kb->tk", products(model, spins, shape), on_products)
        return series, spins[0].sum()

    series, moments = over_replicas(of_replica)
    series = series.transpose(2, 0, 1)
    row, column = jnp.triu_indices(len(series))
    modes = jnp.fft.rfft(series)
    power = (modes[row] * modes[column].conj()).real.mean(axis=1) / points
    own_products = contract("pb,b->p", on_bonds[row] * on_bonds[column], densities.mean(axis=0))
    power -= own_products[:, None] * ((points - 1) / model.beta)
    correlation = jnp.fft.irfft(power.astype(jnp.complex64))[:, probe.lags]
    for matrices in by_worms:
        both_ways = matrices[probe.lags] + matrices[-probe.lags]
        correlation += (both_ways + both_ways.mT)[:, row, column].T / 4
    return correlation * probe.alike[row, column, None], series.mean(axis=2).T, (moments**2).mean()


def correlate(key: Array, model: Model, pack: Pack, probe: Probe, points: int, features: Features) -> Sums:
    """Phase two, by chain: the leading operators' correlation matrix, and (total Sᶻ)²."""
    strings, shape, chains = pack.strings, features.shape, len(pack.strings.length)
    on_x = probe.leading[:, features.ends[1] - shape.spins : features.ends[1]] * model.gauge[None] / 2
    by_site = jnp.pad(jnp.repeat(on_x.T, shape.halves, axis=0), [(0, shape.sites - shape.spins * shape.halves), (0, 0)])
    own = draws.seed(key, chains), strings
    found = over_chains(partial(_correlate_string, features, points), (model, by_site), own)
    correlation, averages, moments = over_chains(partial(_correlate_values, features), (model, probe), found, False)
    return _watched(averages, model, strings, probe) | {"correlation": correlation, "sz_squared": moments}
