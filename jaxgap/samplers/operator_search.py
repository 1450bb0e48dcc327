"""Phase one for one basis: collecting η and χ, and choosing the operators to follow."""

import math
from abc import ABC, abstractmethod
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxgap.options import Options
from jaxgap.runtime.machine import Packing
from jaxgap.samplers.basis import MAX_DENSE, Basis
from jaxgap.stats.contamination import Contamination
from jaxgap.stats.host import Floats
from jaxgap.stats.mixing import Mixing, metastable_gap
from jaxgap.stats.modes import CLOSE, Batches, Modes, compile_solve, contamination, gap_from_ratio, leakage, solve_modes
from jaxgap.stats.samples import watched_mixing

LEADING = 8
SUBSPACE, SUBSPACE_STEPS = 256, 3
MOMENTS = ("chi", "eta", "eta_mean", "mean", "statistics")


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
    leakage: float  # see `jaxgap.stats.modes.leakage`
    close_leakage: float  # from levels too close for the fit to allow for them
    dropped: dict[str, int]
    dropped_directions: Floats  # [direction, basic operator]
    conserved: Floats  # [quantity, basic operator]: those found not to decay
    centres: Floats  # [feature]: measured means
    score_centres: Floats  # [site + term]
    next_bound: float = math.inf  # like `gap_bound` for the second mode, with no care for overfitting
    contamination: Contamination | None = None
    level_bound: float = math.nan  # likewise for the mode that is sought, if that is not the slowest of all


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


class OperatorSearch(ABC):
    """The device measures `features` values, of which `columns` are those of the basis, and `statistics` more."""

    gram = True  # whether η is a Gram matrix of the very values that give χ
    dense_factor = 1  # on MAX_DENSE

    def __init__(
        self, basis: Basis, options: Options, columns: Any, features: int, statistics: int, followed: int = LEADING
    ) -> None:
        self.basis, self.options, self._columns, self._features = basis, options, columns, features
        # Padding is kept in the solve too, so that instances of one shape share its compilation.
        self._size = self._features if basis.mixing is None else len(basis.mixing)
        self._basic = self._columns if basis.mixing is None else np.arange(self._size)
        self._odd_features = self._padded(basis.odd_features) != 0
        operators, subspace = len(basis.names), None
        if self.gram and operators > MAX_DENSE * self.dense_factor:
            subspace = self._orthonormal(np.random.default_rng(0).normal(size=(SUBSPACE, operators)))
        followed = max(followed, (options.level + 6) * (options.level > 1))
        centres = self._odd_features.astype(float)
        self.state = Watch(np.zeros((followed, operators)), np.zeros(followed), centres, np.zeros(statistics), subspace)

    @abstractmethod
    def probe(self, beta: float, lags: Any, choice: Choice | None = None) -> Any:
        """What to measure for this search, or in phase two for its `choice`."""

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
        sectors, result = self.basis.sectors, np.zeros_like(rows)
        kinds, counts = (values[::-1] for values in np.unique(sectors, return_counts=True))
        ends = np.round(len(rows) * np.cumsum(counts) / len(sectors)).astype(int)
        for part, kind in zip(np.split(np.arange(len(rows)), ends[:-1]), kinds, strict=True):
            block = np.ix_(part, sectors == kind)
            result[block] = np.linalg.qr(rows[block].T)[0].T
        return result

    def _mixing_matrix(self) -> Floats | None:
        if self.state.subspace is not None:
            return self._on_features(self.state.subspace)
        return self.basis.mixing

    def add(self, sums: dict[str, Any], count: int, half: int) -> None:
        kept = self.state.sums
        for name, values in (sums | {"counts": np.array(count)}).items():
            kept.setdefault(name, np.zeros((2, *values.shape)))[half] += values

    def mixing(self) -> Mixing:
        sums = self.state.sums
        return watched_mixing(sums["counts"], sums["watched"], sums["watched_squares"], self.state.odd)

    def lingering_gap(self, beta: float) -> float:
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
        moments = {name: (x.reshape(4, *x.shape[2:]).T / counts).T for name, x in sums.items() if name in MOMENTS}
        means = moments["mean"] * ~self._odd_features

        def connected(products: Floats, firsts: Floats) -> Floats:
            firsts = firsts * ~odd
            mean = shares @ firsts
            products = products - firsts[:, :, None] * mean - mean[:, None] * (firsts - mean)[:, None]
            return (products + products.mT) / 2 * (odd[:, None] == odd)

        # The bond operators' products are counted from zero, not from their centres.
        eta = connected(moments["eta"], moments["eta_mean"] if self.gram else means + self.state.centres)
        chi = beta * connected(moments["chi"], means if mixing is None else means @ mixing.T)
        return Batches(shares, eta, chi), shares @ means, shares @ moments["statistics"]

    def _varying(self, batches: Batches, means: Floats) -> Any:
        """[operator]: those worth solving for."""
        return True

    def prepare(self) -> None:
        subspace = self.state.subspace
        compile_solve(self._size if subspace is None else len(subspace), len(self.basis.conserved))

    def _solve(self, batches: Batches, chosen: Any, conserved: Floats, beta: float) -> Modes:
        return solve_modes(batches, chosen, conserved, beta, self.gram)

    def _ranked(self, sectors: dict[int, Modes]) -> list[tuple[Any, int, int]]:
        """The modes to follow, slowest first: −χ/η, the sector, and the place in it."""
        return sorted(
            (-modes.solution.ratios[n], kind, n) for kind, modes in sectors.items() for n in range(modes.solution.kept)
        )[: len(self.state.odd)]

    def choose(self, packing: Packing, beta: float) -> Choice:
        """Solve each symmetry sector apart, and take the slowest modes of those that were asked for."""
        subspace = self.state.subspace
        to_basic = np.eye(self._size)[:, self._basic] if subspace is None else subspace
        odd = (to_basic != 0) @ self.basis.odd
        batches, means, statistics = self._batches(packing, beta, odd)
        conserved = self.basis.conserved @ to_basic.T
        kinds = ((to_basic != 0) * self.basis.sectors).max(axis=1)
        varying = self._varying(batches, means)
        sectors = {
            kind: self._solve(batches, (kinds == kind) & varying, conserved, beta)
            for kind in np.unique(kinds[to_basic.any(axis=1)]).tolist()
        }
        wanted = {kind: modes for kind, modes in sectors.items() if not kind or self.options.sector == "any"}
        ranked = self._ranked(wanted)
        leading, parities = np.zeros_like(self.state.leading), np.zeros_like(self.state.odd)
        for row, (_, kind, n) in enumerate(ranked):
            leading[row], parities[row] = wanted[kind].solution.vectors[:, n] @ to_basic, odd[kinds == kind].any()
        first: Modes = wanted[ranked[0][1] if ranked else next(iter(wanted))]

        shown = np.ix_(*[self._basic if subspace is None else np.arange(len(odd))] * 2)
        eta, chi = batches.mean(batches.eta)[shown], batches.mean(batches.chi)[shown]
        followed = Counter(kind for _, kind, _ in ranked)
        kept = followed[ranked[0][1]] if ranked else 0
        mixed_in = [contamination(wanted[kind], n, followed[kind]) for _, kind, n in ranked if self.gram]
        sought = [gap_from_ratio(-float(ratio), beta) for ratio, _, _ in ranked[: self.options.level] if ratio < 0]
        solutions = [modes.solution for modes in sectors.values()]
        choice = Choice(
            leading=leading,
            odd=parities,
            eta=eta,
            chi=chi,
            bound=float(first.solution.bound),
            bound_noise=float(np.sqrt(first.couplings[:1].sum()) * first.solution.bound / 2) if ranked else 0.0,
            gap_bound=min(modes.gap_bound for modes in wanted.values()),
            lowest_bound=min(modes.gap_bound for modes in sectors.values()),
            leakage=leakage(first, kept) if self.gram else 0.0,
            close_leakage=leakage(first, kept, up_to=CLOSE) if self.gram else 0.0,
            dropped={
                name: int(sum(getattr(s, name) for s in solutions)) for name in ("projected", "negative", "noisy")
            },
            dropped_directions=np.concatenate([s.dropped[:, : s.negative + s.noisy].T for s in solutions]) @ to_basic,
            conserved=np.concatenate([s.vectors[:, s.looks_conserved].T for s in solutions]) @ to_basic,
            centres=self.state.centres + means,
            score_centres=statistics,
            next_bound=gap_from_ratio(-float(ranked[1][0]), beta) if len(ranked) > 1 else math.inf,
            contamination=Contamination.of(mixed_in, len(leading)),
            level_bound=sought[-1] if sought and not self.options.seeks_first_level else math.nan,
        )
        return self._adjusted(choice, batches, to_basic, beta)

    def _adjusted(self, choice: Choice, batches: Batches, to_basic: Floats, beta: float) -> Choice:
        """The choice, for a kind of operators whose bare optimum is not the one to follow."""
        return choice
