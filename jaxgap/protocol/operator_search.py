"""Phase one for one basis: collecting η and χ, and choosing the operators to follow."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxgap.analysis.host import Floats
from jaxgap.analysis.mixing import Mixing, metastable_gap, outliers
from jaxgap.analysis.modes import Batches, Modes, leakage, solve_modes
from jaxgap.analysis.optimal import two_operator_optimum
from jaxgap.analysis.samples import watched_mixing
from jaxgap.devices.machine import Packing
from jaxgap.protocol.basis import Basis
from jaxgap.protocol.system import System
from jaxgap.sse.estimators import POOLED, Probe
from jaxgap.sse.layout import site_terms

LEADING = 8
MAX_DENSE = 1024  # more basic operators than this are searched in a subspace
SUBSPACE, SUBSPACE_STEPS = 256, 3
COUNTING_PENALTY = 0.08  # on the example it costs 8% of χ/η, and cuts the noise of C(τ) sixfold


@dataclass(frozen=True, eq=False)
class Choice:
    """What a search found. The matrices are over the basic operators, or over the subspace."""

    leading: Floats  # [operator, basic operator]; rows past the last mode are zero
    odd: Floats  # [operator]
    eta: Floats
    chi: Floats
    bound: float  # 2η/χ of the first operator
    bound_noise: float  # its relative error, from the spread of the batches
    gap_bound: float  # the same idea, safe from overfitting and valid at any β
    lowest_bound: float  # that of the lowest level in either sector
    leakage: float  # see `jaxgap.analysis.modes.leakage`
    close_leakage: float  # from levels too close for the fit to allow for them
    dropped: dict[str, int]
    dropped_directions: Floats  # [direction, basic operator]
    conserved: Floats  # [quantity, basic operator]: those found not to decay
    centres: Floats  # [feature]: measured means
    score_centres: Floats  # [site + term]


@dataclass
class Watch:
    """All of a search that changes: the operators that it watches, as in `Choice`, and their sums."""

    leading: Floats
    odd: Floats
    centres: Floats
    score_centres: Floats
    subspace: Floats | None
    steps: int = 0  # of subspace iteration
    sums: dict[str, Floats] = field(default_factory=dict)  # [half, ...]


class OperatorSearch:
    def __init__(self, system: System, basis: Basis) -> None:
        self.system, self.basis, shape = system, basis, system.shape
        sites, site_of_spin = shape.colours * shape.width, system.layout.site_of_spin(shape)
        self._terms = None
        if basis.features is None:
            self._features = sites + shape.terms
            self._columns = np.concatenate([site_of_spin, sites + np.arange(len(basis.names) - shape.spins)])
        else:
            self._columns = np.arange(len(basis.features.weights))
            self._features = system.padded_features if basis is system.scout else len(self._columns)
            members = max(basis.features.spins.shape[1], shape.members)
            self._terms = site_terms(basis.features, site_of_spin, self._features, members)
        # Padding is kept in the solve too, so that instances of one shape share its compilation.
        self._size = self._features if basis.mixing is None else len(basis.mixing)
        self._basic = self._columns if basis.mixing is None else np.arange(self._size)
        self._odd_features = self._padded(basis.odd_features) != 0
        self.state = self._first_state(sites + shape.terms)

    def _first_state(self, statistics: int) -> Watch:
        count, operators = LEADING if self._terms else 1, len(self.basis.names)
        subspace = None
        if self._terms and operators > MAX_DENSE:
            subspace = self._orthonormal(np.random.default_rng(0).normal(size=(SUBSPACE, operators)))
        centres = self._odd_features.astype(float)
        return Watch(np.zeros((count, operators)), np.zeros(count), centres, np.zeros(statistics), subspace)

    @property
    def is_narrowing(self) -> bool:
        """Whether a subspace still needs restarts to find the slow directions."""
        return self.state.subspace is not None and self.state.steps < SUBSPACE_STEPS

    def _padded(self, by_feature: Any) -> Floats:
        padded = np.zeros((*by_feature.shape[:-1], self._features))
        padded[..., self._columns] = by_feature
        return padded

    def _on_features(self, coefficients: Floats) -> Floats:
        return self._padded(coefficients if self.basis.mixing is None else coefficients @ self.basis.mixing)

    def _orthonormal(self, rows: Floats) -> Floats:
        """Rows with the same span, each in one sector, shared between the sectors as the operators are."""
        odd, result = self.basis.odd, np.zeros_like(rows)
        split = round(len(rows) * odd.mean())
        for part, columns in ((slice(split), odd), (slice(split, None), ~odd)):
            result[part, columns] = np.linalg.qr(rows[part, columns].T)[0].T
        return result

    def _mixing_matrix(self) -> Floats | None:
        if self.state.subspace is not None:
            return self._on_features(self.state.subspace)
        return self.basis.mixing

    def probe(self, beta: float, lags: Any, choice: Choice | None = None) -> Probe:
        """What to measure for this search, or in phase two for its `choice`."""
        source = choice or self.state
        mixing = self._mixing_matrix() if choice is None else None
        scores = self.system.scores()
        scores[:, -self.system.shape.terms :] *= beta
        return Probe(
            terms=self._terms,
            centres=source.centres.astype(np.float32),
            mixing=None if mixing is None else mixing.astype(np.float32),
            leading=self._on_features(source.leading).astype(np.float32),
            lags=lags,
            scores=scores.astype(np.float32),
            score_centres=source.score_centres.astype(np.float32),
        )

    def add(self, sums: dict[str, Any], count: int, half: int) -> None:
        kept = self.state.sums
        for name, values in (sums | {"counts": np.array(count)}).items():
            kept.setdefault(name, np.zeros((2, *values.shape)))[half] += values

    def mixing(self) -> Mixing:
        sums = self.state.sums
        return watched_mixing(sums["counts"], sums["watched"], sums["watched_squares"], self.state.odd)

    def outliers(self) -> tuple[Any, float]:
        sums, odd = self.state.sums, self.state.odd
        means = sums["watched"] / sums["counts"][:, None, None]
        return outliers(means[..., : len(odd)] * (1 - odd), means[..., -1])

    def basin_gap(self, beta: float) -> float:
        sums = self.state.sums
        return metastable_gap(sums["watched"][..., -1] / sums["counts"][:, None], beta)

    def restart(self, choice: Choice) -> None:
        """Forget the sums, and watch the chosen operators from now on."""
        state = self.state
        if state.subspace is not None:
            # One step of subspace iteration: χ amplifies the slow directions.
            rows = state.sums["sketch"].sum(axis=(0, 1))[:, self._columns]
            state.steps += 1
            state.subspace = self._orthonormal(rows if self.basis.mixing is None else rows @ self.basis.mixing.T)
        state.leading, state.odd = choice.leading, choice.odd
        state.centres, state.score_centres = choice.centres, choice.score_centres
        self.forget()

    def forget(self) -> None:
        """Drop the sums, which are large."""
        self.state.sums = {}

    def _batches(self, packing: Packing, beta: float, odd: Any) -> tuple[Batches, Floats, Floats]:
        """η and χ of each half of the even and of the odd packs; and the means of features and statistics."""
        sums, mixing = self.state.sums, self._mixing_matrix()
        counts = np.outer(sums["counts"], [(packing.packs + 1) // 2, packing.packs // 2]).ravel() * packing.pack
        shares = counts / counts.sum()
        moments = {name: (sums[name].reshape(4, *sums[name].shape[2:]).T / counts).T for name in POOLED if name in sums}
        means = moments["mean"] * ~self._odd_features

        def connected(products: Floats, firsts: Floats) -> Floats:
            firsts = firsts * ~odd
            mean = shares @ firsts
            products = products - firsts[:, :, None] * mean - mean[:, None] * (firsts - mean)[:, None]
            return (products + products.mT) / 2 * (odd[:, None] == odd)

        # The bond operators' products are counted from zero, not from their centres.
        eta = connected(moments["eta"], moments["eta_mean"] if self._terms else means + self.state.centres)
        chi = beta * connected(moments["chi"], means if mixing is None else means @ mixing.T)
        return Batches(shares, eta, chi), shares @ means, shares @ moments["statistics"]

    def choose(self, packing: Packing, beta: float) -> Choice:
        """Solve each symmetry sector apart, and take the slowest modes of those that were asked for."""
        subspace = self.state.subspace
        to_basic = np.eye(self._size)[:, self._basic] if subspace is None else subspace
        odd = (to_basic != 0) @ self.basis.odd
        batches, means, statistics = self._batches(packing, beta, odd)
        conserved = self.basis.conserved @ to_basic.T
        sectors = {
            parity: solve_modes(batches, odd == parity, conserved, beta, gram=self._terms is not None)
            for parity in np.unique(odd[to_basic.any(axis=1)]).tolist()
        }
        wanted = {
            parity: modes for parity, modes in sectors.items() if not parity or self.system.options.sector == "any"
        }
        ranked = sorted(
            (-modes.solution.ratios[n], parity, n)
            for parity, modes in wanted.items()
            for n in range(modes.solution.kept)
        )[: len(self.state.odd)]
        leading, parities = np.zeros_like(self.state.leading), np.zeros_like(self.state.odd)
        for row, (_, parity, n) in enumerate(ranked):
            leading[row], parities[row] = wanted[parity].solution.vectors[:, n] @ to_basic, parity
        first: Modes = wanted[ranked[0][1] if ranked else next(iter(wanted))]

        shown = np.ix_(*[self._basic if subspace is None else np.arange(len(odd))] * 2)
        eta, chi = batches.mean(batches.eta)[shown], batches.mean(batches.chi)[shown]
        bound = float(first.solution.bound)
        if self._terms is None and (alpha := self._fixed_operator(eta)) is not None:
            leading, bound = alpha[None], float(2 / (alpha @ chi @ alpha))
        elif self._terms is None and np.isfinite(bound):
            # The bare optimum has large coefficients that nearly cancel, but whose counting noise adds.
            counting = COUNTING_PENALTY * bound * np.diag(np.abs(self.state.centres + means))
            quieter = solve_modes(batches._replace(eta=batches.eta + counting), ~odd, conserved, beta, gram=False)
            quiet = np.asarray(quieter.solution.alpha) @ to_basic
            leading = quiet[None] / np.sqrt(abs(quiet @ eta @ quiet))
        kept = sum(parity == ranked[0][1] for _, parity, _ in ranked)
        solutions = [modes.solution for modes in sectors.values()]
        return Choice(
            leading=leading,
            odd=parities,
            eta=eta,
            chi=chi,
            bound=bound,
            bound_noise=float(np.sqrt(first.couplings[:1].sum()) * first.solution.bound / 2) if ranked else 0.0,
            gap_bound=min(modes.gap_bound for modes in wanted.values()),
            lowest_bound=min(modes.gap_bound for modes in sectors.values()),
            leakage=leakage(first, kept) if self._terms else 0.0,
            close_leakage=leakage(first, kept, up_to=1.5) if self._terms else 0.0,
            dropped={
                name: int(sum(getattr(s, name) for s in solutions)) for name in ("projected", "negative", "noisy")
            },
            dropped_directions=np.concatenate([s.dropped[:, : s.negative + s.noisy].T for s in solutions]) @ to_basic,
            conserved=np.concatenate([s.vectors[:, s.looks_conserved].T for s in solutions]) @ to_basic,
            centres=self.state.centres + means,
            score_centres=statistics,
        )

    def _fixed_operator(self, eta: Floats) -> Floats | None:
        """The paper's partially optimized or random operator, if that is what was asked for."""
        options, is_term = self.system.options, np.arange(len(eta)) >= self.system.shape.spins
        if options.operators == "partial":
            parts = np.stack([~is_term, is_term]).astype(float)
            alpha = np.asarray(two_operator_optimum(parts @ eta @ parts.T, np.ones(2))) @ parts
        elif options.operators == "random":
            alpha = np.random.default_rng(options.seed).uniform(-1, 1, len(eta))
        else:
            return None
        return alpha / np.sqrt(abs(alpha @ eta @ alpha))
