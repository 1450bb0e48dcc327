"""The hunt for wrong results that are called reliable: python bench/calibration.py hunt

Each seed draws a model of 4 to 12 spins, whose couplings and transverse fields span two decades, and an s up to 0.9.
"""

from itertools import combinations

import numpy as np

import jaxgap as jg


def spread(generator, count):
    return 10 ** generator.uniform(-2, 0, count)


def _subsets(generator, spins, size, count):
    every = list(combinations(range(spins), size))
    return [every[index] for index in generator.permutation(len(every))[:count]]


def _signed(generator, subsets):
    return [[(spin + 1) * int(generator.choice([-1, 1])) for spin in subset] for subset in subsets]


def _fields(generator, spins, scale):
    return {(spin,): value for spin, value in enumerate(scale * generator.normal(size=spins))}


def glass(generator, spins):
    pairs = _subsets(generator, spins, 2, 3 * spins // 2)
    couplings = spread(generator, len(pairs)) * generator.choice([-1, 1], len(pairs))
    return jg.model.pauli_z(dict(zip(pairs, couplings, strict=True)) | _fields(generator, spins, 0.3))


def clusters(generator, spins):
    """A chain of strongly bound runs of spins, weakly joined."""
    weak = generator.random(spins - 1) < 0.3
    bonds = np.where(weak, 0.3 * spread(generator, spins - 1), generator.uniform(0.7, 2, spins - 1))
    couplings = {(spin, spin + 1): bond * generator.choice([-1, 1]) for spin, bond in enumerate(bonds)}
    return jg.model.pauli_z(couplings | _fields(generator, spins, 0.15))


def sat(generator, spins):
    clauses = _signed(generator, _subsets(generator, spins, 3, 4 * spins))
    return jg.model.sat(clauses, weights=spread(generator, len(clauses)))


def xorsat(generator, spins):
    triples = _subsets(generator, spins, 3, spins + 2)
    weights = 0.5 * spread(generator, len(triples)) * generator.choice([-1, 1], len(triples))
    return jg.model.pauli_z(dict(zip(triples, weights, strict=True)) | _fields(generator, spins, 0.01))


def maxcut(generator, spins):
    pairs = sorted({*_subsets(generator, spins, 2, spins // 2), *((spin, spin + 1) for spin in range(spins - 1))})
    return jg.model.pauli_z(dict(zip(pairs, 0.5 * spread(generator, len(pairs)), strict=True)))


FAMILIES = (glass, clusters, sat, xorsat, maxcut)


def drawn(seed):
    generator, family = np.random.default_rng(seed), FAMILIES[seed % len(FAMILIES)]
    problem = family(generator, int(generator.integers(4, 13)))
    fields = spread(generator, problem.spins)
    return family.__name__, problem.with_fields(fields / fields.max()).at(round(generator.uniform(0.2, 0.9), 2))
