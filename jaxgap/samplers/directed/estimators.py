"""One measurement of a pack of chains, for each phase of the method.

Diagonal operators are read off a grid of marks. Ladder operators are the two ends of the worms that pass those marks.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag

from jaxgap.samplers import xoshiro
from jaxgap.samplers.directed.strings import String
from jaxgap.samplers.directed.vertices import Model, Shape
from jaxgap.samplers.directed.worms import Visit, linked, run_worms
from jaxgap.samplers.lanes import quotient, remainder
from jaxgap.samplers.loops import draws
from jaxgap.samplers.loops.estimators import Probe, Sums, contract, in_subspace
from jaxgap.samplers.loops.stepping import NOWHERE, over_chains, read
from jaxgap.samplers.loops.strings import END, Grid, Pack

ETA_ROWS = 32  # more times of one configuration add little to η


class Features(NamedTuple):
    """In order: each Sᶻ; each (Sᶻ)², if `squares`; SᶻSᶻ on the first `pairs` bonds; each term; the ladder operators."""

    shape: Shape
    squares: bool
    pairs: int
    terms: int
    ladders: int  # on each site: none; Sˣ; or a† and a
    scored: bool

    @property
    def diagonal(self) -> int:
        return self.shape.sites * (1 + self.squares) + self.pairs + self.terms

    def ends(self, visit: Visit) -> tuple[Array, Array]:
        """Among the ladder operators: the tail, and the adjoint of the head."""
        sites, second = self.shape.sites, self.shape.sites * (self.ladders - 1)
        tail, head = remainder(visit.tail, sites), remainder(visit.head, sites)
        return tail + visit.removes * second, head + visit.restores * second

    def lag(self, visit: Visit, rows: int) -> Array:
        return quotient(visit.head, self.shape.sites) - quotient(visit.tail, self.shape.sites) & rows - 1

    def scale(self, model: Model) -> Array:
        """[ladder operator]: its coefficient on a worm's end."""
        return jnp.tile(model.gauge, self.ladders) * (self.ladders / 2)


def _diagonal(features: Features, model: Model, probe: Probe, quanta: Array) -> Array:
    """[row, feature], from their centres."""
    quanta = quanta.reshape(-1, features.shape.sites)
    values = jnp.take_along_axis(model.values.T, quanta, axis=0)
    first, second = model.members[:2, : features.pairs]
    found = [values, *[values**2] * features.squares, values[:, first] * values[:, second]]
    if features.terms:
        members, negated = model.members[:, -features.terms :], model.strides[:, -features.terms :] < 0
        counts = (jnp.pad(quanta, [(0, 0), (0, 1)])[:, members] ^ negated[None]).sum(axis=1, dtype=jnp.int32)
        found.append((model.terms[None, :-1] >> counts & 1).astype(jnp.float32))
    return jnp.hstack(found) - probe.centres[None, : features.diagonal]


def _statistics(features: Features, model: Model, strings: String) -> Array:
    """[chain, 3]: the length, the quanta and the score."""
    used = jnp.arange(strings.rows.shape[1])[None] < strings.length[:, None]
    score = jnp.where(used, read(model.scores, strings.rows), 0).sum(axis=1) if features.scored else 0 * strings.length
    return jnp.column_stack([x.astype(jnp.float32) for x in (strings.length, strings.quanta.sum(axis=1), score)])


def _watched(averages: Array, model: Model, changes: Array) -> Sums:
    values = jnp.hstack([averages, averages**2, changes[:, 1:2], -changes[:, :1] / model.beta])
    return {"watched": values, "watched_squares": values**2}


def _moment_string(features: Features, points: int, model: Model, own: tuple) -> tuple:
    """The marks' quanta, and the worms' visits: [same row or other grid, tail, head], then when absorbed."""
    (generator, offset, string), sites, rows = own, features.shape.sites, 2 * points
    graph, size = linked(model, string, features.shape, Grid(rows, offset)), features.ladders * sites
    if not features.ladders:
        return (graph[1],)

    def tally(visit: Visit) -> tuple[Array, Array]:
        lag, (tail, head) = features.lag(visit, rows), features.ends(visit)
        is_summed, weight, pair = lag & 1 == 1, visit.weight, tail * size + head
        if features.ladders == 2:  # past β/2 it is the adjoint's levels that show
            is_summed, weight = is_summed & (lag < points), weight * (1 + lag % 2)
        index = jnp.where(lag == 0, pair, jnp.where(is_summed, size**2 + pair, NOWHERE))
        is_absorbed = visit.head < 0
        return jnp.where(is_absorbed, 2 * size**2 + tail, index), jnp.where(is_absorbed, visit.weight, weight)

    blank = jnp.zeros(2 * size**2 + size + 1, jnp.float32)
    return graph[1], run_worms(generator, model, string, features.shape, graph, tally, blank)[-1][:-1] / string.worms


def _moment_values(features: Features, shared: tuple[Model, Probe], quanta: Array) -> tuple[Array, ...]:
    values = _diagonal(features, *shared, quanta)
    return values[::2].mean(axis=0), values[1::2].mean(axis=0), values[:: len(values) // ETA_ROWS]


def pilot_moments(key: Array, model: Model, pack: Pack, probe: Probe, points: int, features: Features) -> Sums:
    """Phase one: the moments behind η and χ, summed over chains. Two grids, one shifted at random, give χ."""
    strings, sites, chains = pack.strings, features.shape.sites, len(pack.strings.length)
    generator, shifts = xoshiro.next_word(draws.seed(key, chains))
    own = generator, (shifts[:, 0] % (END // points)).astype(jnp.int32), strings
    quanta, *visits = over_chains(partial(_moment_string, features, points), model, own)
    left, right, values = over_chains(partial(_moment_values, features), (model, probe), quanta, scalar=False)
    chi, eta = [contract("ci,cj->ij", left, right)], [contract("csi,csj->ij", values, values) / ETA_ROWS]
    averages = (left + right) / 2
    means, at_times = [averages.sum(axis=0)], [values.mean(axis=1).sum(axis=0)]
    for own_visits in visits:
        total, scale = own_visits.sum(axis=0) * (2 * sites), features.scale(model)
        pairs = total[: -len(scale)].reshape(2, len(scale), -1) * jnp.outer(scale, scale)[None]
        mean, centre = total[-len(scale) :] * scale, probe.centres[features.diagonal :]
        centred = jnp.outer(centre, chains * centre - mean) - jnp.outer(mean, centre)
        eta, chi = [*eta, pairs[0] + centred], [*chi, pairs[1] / points + centred]
        means, at_times = ([*x, mean - chains * centre] for x in (means, at_times))
    sums = {"chi": block_diag(*chi), "eta": block_diag(*eta) + jnp.diag(chains * model.floors)}
    sums = in_subspace(sums | {"eta_mean": jnp.concatenate(at_times)}, probe.mixing)
    statistics = _statistics(features, model, strings)
    averages = contract("cf,kf->ck", averages, probe.leading[:, : features.diagonal])
    sums |= {"mean": jnp.concatenate(means), "statistics": statistics.sum(axis=0)}
    return sums | _watched(averages, model, statistics - probe.length[None])


def _correlate_string(features: Features, points: int, shared: tuple[Model, Array], own: tuple) -> tuple:
    """The marks' quanta, and the visits: [the head and its lag, then absorbed; plain or scored; tail's operator]."""
    (model, on_tails), (generator, string), sites = shared, own, features.shape.sites
    graph = linked(model, string, features.shape, Grid.even(points))
    if not features.ladders:
        return (graph[1],)

    def tally(visit: Visit) -> tuple[Array, Array]:
        tail, head = features.ends(visit)
        value = read(on_tails, tail) * visit.weight
        index = head * points + features.lag(visit, points)
        values = jnp.stack([value, value * visit.score]) if features.scored else value[None]
        return jnp.where(visit.head < 0, len(on_tails) * points, index), values

    blank = jnp.zeros((len(on_tails) * points + 2, 1 + features.scored, on_tails.shape[1]), jnp.float32)
    visits = run_worms(generator, model, string, features.shape, graph, tally, blank)[-1]
    return graph[1], visits[:-1] * (2 * sites / string.worms)


def _correlate_values(features: Features, shared: tuple[Model, Probe, Array], own: tuple) -> Sums:
    (model, probe, on_tails), (score, slopes, quanta, *visits), sites = shared, own, features.shape.sites
    series = contract("tf,kf->kt", _diagonal(features, model, probe, quanta), probe.leading[:, : features.diagonal])
    (row, column), modes, points = jnp.triu_indices(len(series)), jnp.fft.rfft(series), series.shape[1]
    power = ((modes[row] * modes[column].conj()).real / points).astype(jnp.complex64)
    factors = jnp.stack([jnp.float32(1), score])[: 1 + features.scored]
    correlation, averages = jnp.fft.irfft(power)[None, :, probe.lags], series.mean(axis=1)[None]
    correlation, averages = correlation * factors[:, None, None], averages * factors[:, None]
    for own_visits in visits:
        own_visits = own_visits.at[:, 1:].add(score * own_visits[:, :1]) if features.scored else own_visits
        matrices = contract("itpk,il->pklt", own_visits[:-1].reshape(-1, points, *own_visits.shape[1:]), on_tails)
        matrices = (matrices[..., probe.lags] + matrices[..., probe.lags * (2 * features.ladders - 3)]) / 2
        centre = contract("kf,f->k", probe.leading[:, features.diagonal :], probe.centres[features.diagonal :])
        means = own_visits[-1] - jnp.outer(factors, centre)
        shift = means[:, row] * centre[None, column] + centre[None, row] * own_visits[-1][:, column]
        correlation += (matrices[:, row, column] + matrices[:, column, row]) / 2 - shift[..., None]
        averages += means
    floors = contract("pf,f->p", probe.leading[row] * probe.leading[column], model.floors)
    correlation = correlation.at[:, :, 0].add(jnp.outer(factors, floors)) * probe.alike[row, column][None, :, None]
    tops = (model.ladders > 0).sum(axis=1)
    found = {"correlation": correlation[0], "averages": averages[0]}
    found["near_top"] = (quanta.reshape(-1, sites) >= tops[None] - 1).astype(jnp.float32).mean(axis=0).max()
    scored = {"score": factors[1:], "score_mean": averages[1:], "score_correlation": correlation[1:]}
    own_modes = jnp.fft.rfft(slopes)[None]
    crossed = (jnp.vstack([modes, own_modes]) * own_modes.conj()).real / points
    scored |= {"slope_mean": slopes.mean(), "with_slope": jnp.fft.irfft(crossed.astype(jnp.complex64))[:, probe.lags]}
    return found | (scored if features.scored else {})


def _slopes(model: Model, probe: Probe, strings: String, points: int) -> Array:
    """[chain, time]: dH/ds from its mean, as minus the density of the score."""
    chains, slots = strings.rows.shape
    scores = jnp.where(jnp.arange(slots)[None] < strings.length[:, None], read(model.scores, strings.rows), 0)
    cells = (strings.times + END // points // 2 & END - 1) // (END // points)
    binned = jnp.zeros((chains, points), jnp.float32).at[jnp.arange(chains)[:, None], cells].add(scores)
    return (probe.length[2] - binned * points) / model.beta


def correlate(key: Array, model: Model, pack: Pack, probe: Probe, points: int, features: Features) -> Sums:
    """Phase two, by chain: the leading operators' correlation matrix, and on a path its covariance with the score."""
    changes = _statistics(features, model, pack.strings) - probe.length[None]
    on_tails = probe.leading[:, features.diagonal :].T * features.scale(model)[:, None]
    on_tails = on_tails if features.ladders else probe.leading[:, :1].T
    own = draws.seed(key, len(changes)), pack.strings
    found = over_chains(partial(_correlate_string, features, points), (model, on_tails), own)
    slopes = (
        _slopes(model, probe, pack.strings, points)
        if features.scored
        else jnp.zeros((len(changes), points), jnp.float32)
    )
    each = changes[:, 2], slopes, *found
    sums = over_chains(partial(_correlate_values, features), (model, probe, on_tails), each, False)
    return _watched(sums.pop("averages"), model, changes) | sums
