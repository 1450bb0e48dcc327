"""Exact solvers for the classical problem, where annealing is slowest: parity constraints, and clauses."""

import math
from collections.abc import Iterator
from itertools import combinations, count
from typing import Any

import numpy as np

from jaxgap.model.terms import Terms

MOST_SPINS, MOST_ENTRIES = 8192, 200_000  # for elimination, whose matrix is dense; and for the SAT solver
MOST_CLAUSES = 16  # of one term, beyond which its true literals are counted


def _parities(terms: Terms) -> Any:
    """[term]: the sum of its bits, modulo 2, at which it costs nothing; or −1 if it is not a parity constraint."""
    every = (2 << terms.sizes.astype(np.int64)) - 1
    even_counts, negations = every & 0x55555555, (terms.negated & (terms.spins >= 0)).sum(axis=1)
    wants_odd, wants_even = terms.penalised == even_counts, terms.penalised == every ^ even_counts
    return np.where((wants_odd | wants_even) & (terms.sizes > 0), wants_odd ^ negations & 1, -1)


def eliminated(terms: Terms, spins: int, most: int) -> Any:
    """[state, spin], by Gaussian elimination modulo 2. Couplings and fields are parity constraints too.

    The first state meets the constraints from the heaviest down, but for those that contradict heavier ones. So it
    solves XORSAT, and orders a magnet along a spanning forest. Each other state flips one free direction, and so is
    as good; or gives up one of the lightest constraints that were kept.
    """
    parities = _parities(terms)
    order = [term for term in np.argsort(-terms.weights, kind="stable").tolist() if parities[term] >= 0]
    if not order or spins > MOST_SPINS:
        return np.zeros((0, spins), np.uint8)
    # Row i gives spin i as a sum of variables: bit j stands for spin j while that is free, and then for the
    # violation of the constraint that fixed it. The last bit is a constant 1.
    rows = np.zeros((spins, spins // 8 + 1), np.uint8)
    rows[np.arange(spins), np.arange(spins) // 8] = 1 << np.arange(spins) % 8
    free, fixed = np.bitwise_or.reduce(rows), []
    for term in order:
        total = np.bitwise_xor.reduce(rows[terms.spins[term][terms.spins[term] >= 0]])
        if not len(open_bytes := np.flatnonzero(total & free)):
            continue
        byte = open_bytes[0]
        bit = int(total[byte] & free[byte]).bit_length() - 1
        total[spins // 8] ^= int(parities[term]) << spins % 8
        total[byte] ^= 1 << bit
        free[byte] ^= 1 << bit
        rows[rows[:, byte] >> bit & 1 == 1] ^= total
        fixed.append(8 * byte + bit)
        if len(fixed) == spins:
            break
    columns = np.unpackbits(rows, axis=1, bitorder="little")
    varied = [*np.flatnonzero(np.unpackbits(free, bitorder="little"))[: max(most // 2, 1)], *fixed[::-1]][:most]
    return np.vstack([columns[:, spins], (columns[:, varied] ^ columns[:, [spins]]).T])


def _clauses(literals: list[int], penalised: int, fresh: Iterator[int]) -> Iterator[list[int]]:
    """Clauses that forbid each penalised number of true literals."""
    forbidden = [true for true in range(len(literals) + 1) if penalised >> true & 1]
    if sum(math.comb(len(literals), true) for true in forbidden) <= MOST_CLAUSES:
        for chosen in (chosen for true in forbidden for chosen in combinations(literals, true)):
            yield [-literal if literal in chosen else literal for literal in literals]
        return
    counts = [next(fresh)]  # each is implied when so many of the literals so far are true
    yield counts
    for literal in literals:
        before, counts = counts, [next(fresh) for _ in range(len(counts) + 1)]
        for true, variable in enumerate(before):
            yield from ([-variable, literal, counts[true]], [-variable, -literal, counts[true + 1]])
    yield from ([-counts[true]] for true in forbidden)


def satisfied(terms: Terms, spins: int, conflicts: int, most: int) -> Any:
    """[state, spin]: up to `most` states that cost nothing, from a SAT solver.

    Its time is limited by its number of `conflicts`, so that a run is the same on any machine.
    """
    if (_parities(terms) >= 0).all() or terms.sizes.sum() > MOST_ENTRIES:
        return np.zeros((0, spins), np.uint8)
    from pysat.solvers import Glucose4

    found: list[list[int]] = []
    fresh, literals = count(spins + 1), np.where(terms.negated, -1, 1) * (terms.spins + 1)
    with Glucose4() as solver:
        solver.add_clause([spins, -spins])  # so that each spin has a value, even one in no term
        for own, penalised in zip(literals.tolist(), terms.penalised.tolist(), strict=True):
            solver.append_formula(list(_clauses([literal for literal in own if literal], penalised, fresh)))
        while len(found) < most:
            solver.conf_budget(conflicts)
            if not solver.solve_limited():
                break
            found.append(solver.get_model()[:spins])
            solver.add_clause([-literal for literal in found[-1]])
    return (np.reshape(found, (-1, spins)) > 0).astype(np.uint8)
