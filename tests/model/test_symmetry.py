"""Flip symmetry and Ising form against the energy of every state."""

from itertools import product

import numpy as np
import pytest

from jaxgap import model
from jaxgap.model.symmetry import is_flip_symmetric, ising_form

STATES = np.array(list(product((0, 1), repeat=4)))


def random_clauses(rng, count, widest):
    sizes = rng.integers(1, widest + 1, count)
    return [((rng.permutation(4)[:size] + 1) * rng.choice([-1, 1], size)).tolist() for size in sizes]


def mirror(clause):
    return [-literal for literal in reversed(clause)]


def test_symmetry_agrees_with_all_energies():
    rng = np.random.default_rng(0)
    verdicts = []
    for _ in range(100):
        clauses = random_clauses(rng, 3, 4)
        clauses += [mirror(clause) for clause in clauses if rng.random() < 0.8]
        for problem in (
            model.sat(clauses, spins=4),
            model.xorsat(clauses, spins=4),
            model.k_in_n(2, clauses, spins=4),
        ):
            verdicts.append(np.allclose(problem.energy(STATES), problem.energy(1 - STATES)))
            assert is_flip_symmetric(problem.terms) == verdicts[-1]
    assert 50 < sum(verdicts) < 250


def test_wide_clauses():
    wide = list(range(1, 32))
    split = [[*wide[:30], 31], [*wide[:30], -31]]
    assert not is_flip_symmetric(model.sat([wide]).terms)
    assert is_flip_symmetric(model.sat([wide, mirror(wide)]).terms)
    assert is_flip_symmetric(model.sat([*split, mirror(wide[:30])]).terms)
    assert not is_flip_symmetric(model.sat([split[0], mirror(wide[:30])]).terms)
    assert not is_flip_symmetric(model.xorsat([wide]).terms)
    assert is_flip_symmetric(model.xorsat([wide[:30]]).terms)
    assert not is_flip_symmetric(model.k_in_n(1, [wide, mirror(wide), [1]], weights=[1, 1, 1e-6]).terms)


def test_fields_that_cancel_only_to_rounding():
    weights = np.triu(np.random.default_rng(0).normal(size=(30, 30)), 1)
    weights += weights.T
    cut_as_qubo = weights - np.diag(weights.sum(axis=1))
    problem = model.qubo(cut_as_qubo)
    assert is_flip_symmetric(problem.terms) and np.all(problem.terms.sizes == 2)
    cut_as_qubo[3, 3] += 1e-7
    assert not is_flip_symmetric(model.qubo(cut_as_qubo).terms)


def test_no_terms():
    terms = model.chain(1).terms
    pairs, couplings, z_fields, constant = ising_form(terms, 1)
    assert is_flip_symmetric(terms)
    assert (pairs.shape, couplings.shape, z_fields.tolist(), constant) == ((0, 2), (0,), [0], 0)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("construct", [model.sat, model.xorsat])
def test_ising_form_has_the_same_energies(seed, construct):
    rng = np.random.default_rng(seed)
    problem = construct(random_clauses(rng, 12, 1 + seed % 2), weights=rng.choice([-1, 1, 0.3], 12), spins=4)
    pairs, couplings, z_fields, constant = ising_form(problem.terms, 4)
    z = 1 - 2 * STATES
    energies = problem.offset + constant + z[:, pairs].prod(axis=-1) @ couplings + z @ z_fields
    np.testing.assert_allclose(energies, problem.energy(STATES), atol=1e-12)
    assert len({frozenset(pair) for pair in pairs.tolist()}) == len(pairs) and np.all(couplings != 0)


def test_ising_form_drops_pairs_that_cancel_and_refuses_triples():
    pairs, _, z_fields, _ = ising_form(model.sat([[1, 2], [-2, 1]]).terms, 2)
    assert len(pairs) == 0 and z_fields.tolist() == [0.5, 0]
    assert ising_form(model.sat([[1, 2, 3]]).terms, 3) is None
