"""The models of the calibration. Each function draws one from a seed, with a way to its exact values."""

from collections.abc import Callable
from typing import Any, NamedTuple

import hunt
import numpy as np
from reference import exact_gap
from scipy.optimize import brentq, minimize_scalar

import jaxgap as jg
from jaxgap.model.local.lattices import lattice_bonds

ENSEMBLES = (("locked-1in3", 10), ("exact-cover", 8), ("3sat", 8), ("3xorsat", 8))
ANISOTROPIES = ((1, 1), (-0.6, 0.95), (1.05, 1.6), (0.2, 1.8))
STEP = 1e-4  # in s


class Case(NamedTuple):
    kind: str
    model: Any  # a Problem is searched for its minimum
    exact: Callable[[], dict[str, float]]  # by the names of a result's attributes


def _at(kind, problem, s):
    def exact():
        below, above = (exact_gap(problem.at(s + side * STEP)) for side in (-1, 1))
        return {"gap": exact_gap(problem.at(s)), "dgap_ds": (above - below) / (2 * STEP)}

    return Case(kind, problem.at(s), exact)


def _instance(seed):
    name, spins = ENSEMBLES[seed % len(ENSEMBLES)]
    return name, jg.generate(name, spins, seed)


def hunted(seed):
    kind, hamiltonian = hunt.drawn(seed)
    return Case(kind, hamiltonian, lambda: {"gap": exact_gap(hamiltonian)})


def before(seed):
    """Up to about the transition."""
    return _at(*_instance(seed), round(np.random.default_rng(seed).uniform(0.25, 0.55), 3))


def past(seed):
    return _at(*_instance(seed), round(np.random.default_rng(seed).uniform(0.55, 0.8), 3))


def minimum(seed):
    kind, problem = _instance(seed)

    def exact():
        grid = np.linspace(0.05, 0.95, 19)
        s = grid[np.argmin([exact_gap(problem.at(s)) for s in grid])]
        found = minimize_scalar(lambda s: exact_gap(problem.at(s)) ** 2, bounds=(s - 0.05, min(s + 0.05, 0.95)))
        return {"gap_min": float(np.sqrt(found.fun)), "s_min": float(found.x)}

    return Case(kind, problem, exact)


def tunnelling(seed):
    """Couplings of either sign on a ring of ten with five chords. The fields are scaled for a gap from 10⁻⁸ to 10⁻²."""
    generator, spins = np.random.default_rng(seed), 10
    pairs = [(i, (i + 1) % spins) for i in range(spins)] + [(i, i + spins // 2) for i in range(spins // 2)]
    couplings = generator.uniform(0.3, 1, len(pairs)) * generator.choice([-1, 1], len(pairs))
    problem, fields = jg.model.pauli_z(dict(zip(pairs, couplings, strict=True))), generator.uniform(0.5, 1, spins)
    wanted = generator.uniform(np.log(1e-8), np.log(1e-2))

    def at(log_scale):
        return problem.with_fields(np.exp(log_scale) * fields).at(0.5)

    hamiltonian = at(brentq(lambda x: np.log(exact_gap(at(x)) + 1e-300) - wanted, -4, 1.5, xtol=0.1))
    return Case("ladder", hamiltonian, lambda: {"gap": exact_gap(hamiltonian)})


def exchange(seed):
    """Periodic ladders of 12 spins ½ and rings of 6 spins 1, with random J and Δ on every bond."""
    generator, (name, spin) = np.random.default_rng(seed), (("ladder", 0.5), ("chain", 1))[seed % 2]
    span = ANISOTROPIES[seed // 2 % len(ANISOTROPIES)]
    rows = [
        (*bond, generator.uniform(0.4, 1.6), generator.uniform(*span)) for bond in lattice_bonds(name, [6], True)[1]
    ]
    model = jg.model.xxz(rows, spin)
    return Case(name, model, lambda: {"gap": jg.exact(model).gap})


def fermions(seed):
    """A disordered open chain. Its levels are twice the singular values of a bidiagonal matrix."""
    generator, length = np.random.default_rng(seed), (64, 64, 96)[seed % 3]
    couplings = generator.uniform(0.7, 1.3, length - 1)
    fields = generator.uniform(0.7, 1.3, length) * generator.uniform(1.1, 1.6)
    gap = 2 * np.linalg.svd(np.diag(fields) + np.diag(couplings, 1), compute_uv=False)[-1]
    return Case(
        f"{length} spins", jg.model.chain(length, couplings=couplings, fields=fields).at(), lambda: {"gap": gap}
    )


class Plan(NamedTuple):
    draw: Callable[[int], Case]
    runs: int
    rtol: float = 0.02


PLANS = {
    "hunt": Plan(hunted, 150),
    "tunnelling": Plan(tunnelling, 30, 0.1),
    "before": Plan(before, 120),
    "past": Plan(past, 30),
    "minimum": Plan(minimum, 20),
    "exchange": Plan(exchange, 130),
    "fermions": Plan(fermions, 20),
    "before-precise": Plan(before, 45, 0.005),
    "past-precise": Plan(past, 5, 0.005),
    "exchange-precise": Plan(exchange, 48, 0.005),
    "fermions-precise": Plan(fermions, 4, 0.005),
}
