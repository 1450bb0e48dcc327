"""Diagonal terms, in the one form that clauses, couplings and truth tables all reduce to."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

MAX_TERM_SPINS = 31
NO_SPIN = -1


class Terms(NamedTuple):
    """Term `a` costs `weights[a]` when its number of true literals is one that it penalises.

    A literal is true when its spin's bit is 1 (σᶻ = −1), or 0 if it is negated. A 1-in-3 clause
    penalises the counts {0, 2, 3}, a SAT clause {0}, and a σᶻ product the even or the odd ones.
    """

    spins: NDArray[np.int32]  # [term, member]; distinct in a row, then NO_SPIN
    negated: NDArray[np.bool_]  # [term, member]
    penalised: NDArray[np.uint32]  # [term]; bit n is set if n true literals cost the weight
    weights: NDArray[np.float64]  # [term]; positive

    @property
    def sizes(self) -> NDArray[np.int64]:
        """The number of spins in each term."""
        return (self.spins != NO_SPIN).sum(axis=1)

    def on_host(self) -> "Terms":
        """With NumPy arrays, in case a JAX transformation has made them its own."""
        return Terms._make(map(np.asarray, self))

    def violated(self, bits: NDArray[Any]) -> NDArray[np.bool_]:
        """Which terms cost their weight, [..., term], in the states `bits`, [..., spin]."""
        true = (bits[..., self.spins].astype(bool) ^ self.negated) & (self.spins != NO_SPIN)
        return (self.penalised >> true.sum(axis=-1).astype(np.uint32) & 1).astype(bool)
