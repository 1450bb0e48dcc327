"""Seeded random instances. Each ensemble draws candidates until one meets its conditions."""

import math
import zlib
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.random import Generator
from numpy.typing import NDArray

from jaxgap.errors import InputError
from jaxgap.model.checks import finite, integer
from jaxgap.model.clauses import one_in_three, sat, xorsat
from jaxgap.model.problem import Problem
from jaxgap.model.quadratic import ising, maxcut

MAX_DRAWS = 20_000
MAX_3SAT_CLAUSES_DRAWN = 2_000_000
MAX_UNIQUE_3SAT_SPINS = 64
LOCKED_CLAUSES_PER_SPIN = 0.79  # the satisfiability threshold
SAT_CLAUSES_PER_SPIN = 4.5
MAX_CLAUSES_PER_SPIN = 20


def _solver(clauses: Iterable[Sequence[int]] = ()) -> Any:
    from pysat.solvers import Minisat22

    return Minisat22(bootstrap_with=list(clauses))


def _solutions_up_to_two(solver: Any, spins: int, switch: int) -> int:
    """0, 1, or 2 for more. `switch` is a new variable that keeps the solver fit for more clauses."""
    if not solver.solve():
        return 0
    first = solver.get_model()[:spins]
    solver.add_clause([-switch, *(-literal for literal in first)])
    # The solver knows nothing of last spins that are in no clause, and they are free.
    return 2 if len(first) < spins or solver.solve(assumptions=[switch]) else 1


def _has_one_solution(clauses: Iterable[Sequence[int]], spins: int) -> bool:
    with _solver(clauses) as solver:
        return _solutions_up_to_two(solver, spins, spins + 1) == 1


def _exactly_one(triple: Sequence[int]) -> list[list[int]]:
    return [list(triple), *([-a, -b] for a, b in combinations(triple, 2))]


def _deal(generator: Generator, degrees: NDArray[np.int64], size: int) -> NDArray[np.int64] | None:
    """Random groups of spins from 1, each spin as often as its degree; None if a spin or group repeats."""
    cards = np.repeat(np.arange(1, len(degrees) + 1), degrees)
    groups = np.sort(generator.permutation(cards).reshape(-1, size), axis=1)
    if np.any(groups[:, 1:] == groups[:, :-1]):
        return None
    distinct = np.unique(groups, axis=0)
    return distinct if len(distinct) == len(groups) else None


def _is_connected(groups: NDArray[np.int64], spins: int) -> bool:
    ends = (groups[:, :-1].ravel() - 1, groups[:, 1:].ravel() - 1)
    links = scipy.sparse.coo_array((np.ones(len(ends[0])), ends), shape=(spins, spins))
    return scipy.sparse.csgraph.connected_components(links, directed=False)[0] == 1


def _locked_degrees(generator: Generator, spins: int, total: int) -> NDArray[np.int64]:
    """The degrees of uniformly random clauses, given that each is at least two: Poisson, cut and summed."""
    degrees = np.arange(2, 20)
    # Any rate gives the same law once the sum is fixed. This one makes the sum likely.
    rate = 3 * (total / spins - 2)
    odds = np.array([rate ** (degree - 2) / math.factorial(degree) for degree in degrees])
    while True:
        draws = generator.choice(degrees, (32, spins), p=odds / odds.sum())
        if len(fitting := draws[draws.sum(axis=1) == total]):
            return fitting[0]


def _locked_one_in_three(generator: Generator, spins: int) -> Problem | None:
    clause_count = round(LOCKED_CLAUSES_PER_SPIN * spins)
    triples = _deal(generator, _locked_degrees(generator, spins, 3 * clause_count), 3)
    if triples is None or not _is_connected(triples, spins):
        return None
    clauses = [clause for triple in triples.tolist() for clause in _exactly_one(triple)]
    return one_in_three(triples, spins=spins) if _has_one_solution(clauses, spins) else None


def _exact_cover(generator: Generator, spins: int) -> Problem | None:
    """Random clauses are added until one solution is left, as in Farhi and others' ensemble."""
    triples: list[list[int]] = []
    covered: set[int] = set()
    with _solver() as solver:
        while True:
            triple = sorted((generator.choice(spins, 3, replace=False) + 1).tolist())
            if triple in triples:
                continue
            triples.append(triple)
            covered.update(triple)
            solver.append_formula(_exactly_one(triple))
            if not solver.solve():
                return None
            if len(covered) == spins and _solutions_up_to_two(solver, spins, spins + len(triples)) == 1:
                return one_in_three(triples, spins=spins)


def _three_sat(generator: Generator, spins: int, clause_count: int, unique: bool) -> Problem | None:
    distinct: dict[tuple[int, ...], None] = {}
    while len(distinct) < clause_count:
        triples = np.sort(generator.integers(1, spins + 1, (clause_count, 3)), axis=1)
        triples = triples[np.all(triples[:, 1:] != triples[:, :-1], axis=1)]
        signed = triples * generator.choice([-1, 1], triples.shape)
        distinct.update(dict.fromkeys(map(tuple, signed.tolist())))
    clauses = list(distinct)[:clause_count]
    return sat(clauses, spins=spins) if not unique or _has_one_solution(clauses, spins) else None


def _is_invertible_mod_two(triples: NDArray[np.int64]) -> bool:
    pivots: dict[int, int] = {}
    for triple in triples.tolist():
        row = sum(1 << spin for spin in triple)
        while row.bit_length() in pivots:
            row ^= pivots[row.bit_length()]
        if not row:
            return False
        pivots[row.bit_length()] = row
    return True


def _three_xorsat(generator: Generator, spins: int) -> Problem | None:
    triples = _deal(generator, np.full(spins, 3), 3)
    if triples is None or not _is_connected(triples, spins) or not _is_invertible_mod_two(triples):
        return None
    triples[:, 0] *= generator.choice([-1, 1], spins)
    return xorsat(triples, spins=spins)


def _cubic_maxcut(generator: Generator, spins: int) -> Problem | None:
    if spins % 2:
        raise InputError(f"a 3-regular graph has an even number of vertices, not {spins}")
    edges = _deal(generator, np.full(spins, 3), 2)
    return maxcut(edges) if edges is not None and _is_connected(edges, spins) else None


def _sherrington_kirkpatrick(generator: Generator, spins: int) -> Problem:
    couplings = generator.normal(scale=spins**-0.5, size=math.comb(spins, 2))
    return ising(dict(zip(combinations(range(spins), 2), couplings.tolist(), strict=True)))


class _Ensemble(NamedTuple):
    draw: Callable[..., Problem | None]
    fewest_spins: int
    most_spins: int


_ENSEMBLES = {
    "locked-1in3": _Ensemble(_locked_one_in_three, 5, 256),
    "exact-cover": _Ensemble(_exact_cover, 4, 64),
    "3sat": _Ensemble(_three_sat, 3, 10_000),
    "3xorsat": _Ensemble(_three_xorsat, 4, 2_000),
    "maxcut": _Ensemble(_cubic_maxcut, 4, 100_000),
    "sk": _Ensemble(_sherrington_kirkpatrick, 2, 1_000),
}
ENSEMBLES = tuple(_ENSEMBLES)
_ALIASES = {
    "locked-1in3": ("locked", "1in3", "1in3sat", "locked1in3sat", "oneinthree"),
    "exact-cover": ("ec", "ec3", "exactcover3"),
    "3sat": ("sat", "random3sat"),
    "3xorsat": ("xorsat", "xor", "3regularxorsat", "3regular3xorsat"),
    "maxcut": ("3regularmaxcut", "maxcut3", "3maxcut"),
    "sk": ("sherringtonkirkpatrick",),
}


def ensemble_name(ensemble: str) -> str:
    """The name in `ENSEMBLES` that `ensemble` stands for, whatever its case and hyphens."""
    letters = "".join(filter(str.isalnum, str(ensemble).lower()))
    for name, aliases in _ALIASES.items():
        if letters == name.replace("-", "") or letters in aliases:
            return name
    raise InputError(f"there is no ensemble {ensemble!r}; choose from {', '.join(ENSEMBLES)}")


def generate(
    ensemble: str,
    spins: int,
    seed: int = 0,
    index: int = 0,
    *,
    clauses_per_spin: float | None = None,
    unique: bool | None = None,
) -> Problem:
    """Instance number `index` of a seed's random instances from one of `ENSEMBLES`.

    Only 3sat has options: `clauses_per_spin` (4.5), and `unique` (true) for exactly one solution.
    """
    name = ensemble_name(ensemble)
    draw, fewest, most = _ENSEMBLES[name]
    spins = integer(spins, "the number of spins", least=1)
    if not fewest <= spins <= most:
        raise InputError(f"{name} instances have from {fewest} to {most:,} spins, not {spins:,}")
    draws = MAX_DRAWS
    if name == "3sat":
        unique = unique is None or unique
        clause_count = _sat_clause_count(spins, clauses_per_spin, unique)
        draw = partial(draw, clause_count=clause_count, unique=unique)
        draws = min(draws, MAX_3SAT_CLAUSES_DRAWN // clause_count)
    elif clauses_per_spin is not None or unique is not None:
        raise InputError(f"the clauses per spin and a unique solution are options of 3sat, not of {name}")
    stream = (zlib.crc32(name.encode()), spins, integer(index, "the index"))
    generator = np.random.default_rng(np.random.SeedSequence(integer(seed, "the seed"), spawn_key=stream))
    for _ in range(draws):
        if (problem := draw(generator, spins)) is not None:
            return problem
    remedy = "other clauses per spin, or no unique solution (--no-unique)" if name == "3sat" else "another size"
    raise InputError(f"{draws:,} draws gave no {name} instance of {spins} spins with one solution; try {remedy}")


def _sat_clause_count(spins: int, clauses_per_spin: float | None, unique: bool) -> int:
    ratio = SAT_CLAUSES_PER_SPIN if clauses_per_spin is None else finite(clauses_per_spin, "clauses per spin")
    if unique and spins > MAX_UNIQUE_3SAT_SPINS:
        raise InputError(f"3sat with a unique solution is too rare above {MAX_UNIQUE_3SAT_SPINS} spins")
    most = min(8 * math.comb(spins, 3), MAX_CLAUSES_PER_SPIN * spins)
    if not 1 <= round(ratio * spins) <= most:
        raise InputError(f"3sat on {spins} spins has from 1 to {most:,} clauses, not {ratio:g} a spin")
    if unique and round(ratio * spins) <= spins:
        raise InputError("3sat with a unique solution needs more clauses than spins")
    return round(ratio * spins)
