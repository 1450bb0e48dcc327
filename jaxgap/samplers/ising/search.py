"""The search among σᶻ products, or among the paper's bond operators, in a transverse field."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxgap.options import Options
from jaxgap.samplers.basis import Basis
from jaxgap.samplers.ising.estimators import Probe
from jaxgap.samplers.ising.layout import Layout, Shape, site_terms
from jaxgap.samplers.operator_search import LEADING, Choice, OperatorSearch
from jaxgap.stats.host import Floats
from jaxgap.stats.modes import Batches, solve_modes
from jaxgap.stats.optimal import two_operator_optimum

COUNTING_PENALTY = 0.08  # on the example it costs 8% of χ/η, and cuts the noise of C(τ) sixfold
ROUNDING = 1e-5  # of a long sum in float32


class FieldSearch(OperatorSearch):
    def __init__(
        self,
        basis: Basis,
        options: Options,
        layout: Layout,
        shape: Shape,
        scores: Callable[[], Floats],
        slope_weights: Any,
        padded_features: int | None,
    ) -> None:
        self._shape, self._scores, self._terms = shape, scores, None
        self._slope_weights = None if slope_weights is None else slope_weights.astype(np.float32)
        self.gram = basis.features is not None
        sites, site_of_spin = shape.colours * shape.width, layout.site_of_spin(shape)
        if basis.features is None:
            features = sites + shape.terms
            columns = np.concatenate([site_of_spin, sites + np.arange(len(basis.names) - shape.spins)])
        else:
            columns = np.arange(len(basis.features.weights))
            features = padded_features or len(columns)
            members = max(basis.features.spins.shape[1], shape.members)
            self._terms = site_terms(basis.features, site_of_spin, features, members)
        super().__init__(basis, options, columns, features, sites + shape.terms, LEADING if self.gram else 1)

    def probe(self, beta: float, lags: Any, choice: Choice | None = None) -> Probe:
        source = choice or self.state
        mixing = self._mixing_matrix() if choice is None else None
        scores = self._scores()
        scores[:, -self._shape.terms :] *= beta
        return Probe(
            terms=self._terms,
            centres=source.centres.astype(np.float32),
            mixing=None if mixing is None else mixing.astype(np.float32),
            leading=self._on_features(source.leading).astype(np.float32),
            lags=lags,
            scores=scores.astype(np.float32),
            score_centres=source.score_centres.astype(np.float32),
            slopes=self._slope_weights,
        )

    def _varying(self, batches: Batches, means: Floats) -> Any:
        """[operator]: those whose η is more than the device's rounding.

        χ is measured at more times than η. One brief flip there, over an η of nothing, would outrank every true mode.
        """
        mixing = self._mixing_matrix()
        sizes, offsets = (1.0, means) if mixing is None else (np.abs(mixing).sum(axis=1), mixing @ means)
        rounding = (ROUNDING * sizes) ** 2 + ROUNDING * offsets**2
        return (np.diag(batches.mean(batches.eta)) > rounding) | (not self.gram)

    def _adjusted(self, choice: Choice, batches: Batches, to_basic: Floats, beta: float) -> Choice:
        if self._terms is not None:
            return choice
        if (alpha := self._fixed_operator(choice.eta)) is not None:
            return replace(choice, leading=alpha[None], bound=float(2 / (alpha @ choice.chi @ alpha)))
        if not np.isfinite(choice.bound):
            return choice
        # The bare optimum has large coefficients that nearly cancel, but whose counting noise adds.
        penalised = batches._replace(eta=batches.eta + COUNTING_PENALTY * choice.bound * np.diag(abs(choice.centres)))
        quieter = solve_modes(penalised, np.ones(self._size, bool), self.basis.conserved @ to_basic.T, beta, gram=False)
        quiet = np.asarray(quieter.solution.alpha) @ to_basic
        return replace(choice, leading=quiet[None] / np.sqrt(abs(quiet @ choice.eta @ quiet)))

    def _fixed_operator(self, eta: Floats) -> Floats | None:
        """The paper's partially optimized or random operator, if that is what was asked for."""
        options, is_term = self.options, np.arange(len(eta)) >= self._shape.spins
        if options.operators == "partial":
            parts = np.stack([~is_term, is_term]).astype(float)
            alpha = np.asarray(two_operator_optimum(parts @ eta @ parts.T, np.ones(2))) @ parts
        elif options.operators == "random":
            alpha = np.random.default_rng(options.seed).uniform(-1, 1, len(eta))
        else:
            return None
        return alpha / np.sqrt(abs(alpha @ eta @ alpha))
