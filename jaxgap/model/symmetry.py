"""Structure in a sum of terms that decides sectors and moves: spin-flip symmetry and Ising form."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxgap.model.terms import NO_SPIN, Terms

ROUNDING = 1e-12
TRIAL_POINTS = 3


class IsingForm(NamedTuple):
    """constant + Σ couplings · σᶻσᶻ over the pairs + Σ z_fields · σᶻ."""

    pairs: NDArray[np.int32]  # [pair, 2]; each pair once, the lower spin first
    couplings: NDArray[np.float64]  # [pair]; not zero
    z_fields: NDArray[np.float64]  # [spin]
    constant: float


def is_flip_symmetric(terms: Terms) -> bool:
    """Whether flipping all spins leaves the sum of the terms unchanged, to rounding.

    The change is a polynomial in the bits, which vanishes only if it does so at generic points. The
    points lie near bit = exp(±iπ/3), where |bit| = |1 − bit| = 1: there a wide clause shows as much
    as a narrow one, though random states would never violate it.
    """
    terms = terms.on_host()
    generator = np.random.default_rng(0)
    shape = (TRIAL_POINTS, int(terms.spins.max(initial=0)) + 1)
    points = 0.5 + 1j * generator.choice([-1, 1], shape) * generator.uniform(0.8, 0.95, shape)
    change = np.zeros(TRIAL_POINTS, dtype=complex)
    squared_scale = float(np.square(terms.weights, dtype=np.float64).sum())
    for size in np.unique(terms.sizes[terms.sizes > 0]).tolist():
        spins, negated, change_by_count = _changes_under_flip(terms, size)
        for trial, bits in enumerate(points):
            parts = change_by_count * _count_polynomial(np.where(negated, 1 - bits[spins], bits[spins]))
            change[trial] += parts.sum()
            squared_scale += float(np.square(np.abs(parts)).sum()) / TRIAL_POINTS
    return bool(np.abs(change).max() <= ROUNDING * np.sqrt(squared_scale))


def _changes_under_flip(terms: Terms, size: int) -> tuple[NDArray[np.int32], NDArray[np.bool_], NDArray[np.float64]]:
    """The sets of `size` literals whose cost a flip changes, and the change at each count of true ones."""
    chosen = terms.sizes == size
    order = np.argsort(terms.spins[chosen, :size], axis=1)
    spins = np.take_along_axis(terms.spins[chosen], order, axis=1)
    negated = np.take_along_axis(terms.negated[chosen], order, axis=1)
    costs = terms.weights[chosen, None] * (terms.penalised[chosen, None] >> np.arange(size + 1)[None] & 1)
    # Mirror images are brought to the same literals, so that they cancel exactly.
    mirrored = negated[:, :1]
    changes = np.where(mirrored, -1, 1) * (costs - costs[:, ::-1])
    moves = changes.any(axis=1)
    literals, group = np.unique((2 * spins + (negated ^ mirrored))[moves], axis=0, return_inverse=True)
    summed = np.zeros((len(literals), size + 1))
    np.add.at(summed, group.ravel(), changes[moves])
    return literals // 2, literals % 2 == 1, summed


def _count_polynomial(literals: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The polynomials [term, n] that are 1 where n of a term's literals are 1 and the rest 0."""
    by_count = np.zeros((len(literals), literals.shape[1] + 1), dtype=complex)
    by_count[:, 0] = 1
    for literal in literals.T[:, :, None]:
        by_count = by_count * (1 - literal) + np.roll(by_count, 1, axis=1) * literal
    return by_count


def ising_form(terms: Terms, spins: int) -> IsingForm | None:
    """The sum of the terms as couplings and fields, or None if some term has over two spins."""
    terms = terms.on_host()
    if np.any(terms.sizes > 2):
        return None
    members = np.full((len(terms.weights), 2), NO_SPIN, dtype=np.int32)
    signs = np.ones(members.shape)
    width = min(terms.spins.shape[1], 2)
    members[:, :width] = terms.spins[:, :width]
    signs[:, :width] = np.where(terms.negated[:, :width], -1, 1)
    present = members != NO_SPIN

    # The cost with neither literal true, the first, the second, and both; an absent one is never true.
    first, second = present.T.astype(np.int64)
    neither, only_first, only_second, both = (
        terms.weights.astype(np.float64) * (terms.penalised >> count & 1)
        for count in (0 * first, first, second, first + second)
    )
    constant = (neither + only_first + only_second + both).sum() / 4
    couplings = signs.prod(axis=1) * ((neither - only_first) - (only_second - both)) / 4
    slopes = [(neither - only_first) + (only_second - both), (neither - only_second) + (only_first - both)]
    z_fields = _sums(members[present], (signs * np.stack(slopes, axis=1) / 4)[present], spins)

    is_pair = present.all(axis=1)
    pairs, first_seen, group = np.unique(
        np.sort(members[is_pair], axis=1), axis=0, return_index=True, return_inverse=True
    )
    merged = _sums(group.ravel(), couplings[is_pair], len(pairs))
    order = np.argsort(first_seen)
    order = order[merged[order] != 0]
    return IsingForm(pairs[order], merged[order], z_fields, float(constant))


def _sums(group: NDArray[np.integer], values: NDArray[np.float64], groups: int) -> NDArray[np.float64]:
    """Each group's sum, which is exactly zero where its values cancel to rounding."""
    sums = np.bincount(group, values, groups).astype(np.float64)
    return np.where(np.abs(sums) > ROUNDING * np.bincount(group, np.abs(values), groups), sums, 0.0)
