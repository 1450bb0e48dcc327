import numpy as np
import pytest

import jaxgap as jg
from jaxgap.methods.projector.candidates.solvers import eliminated, satisfied


def costs(problem, states):
    return problem.terms.violated(states) @ problem.terms.weights


def test_elimination_solves_xorsat_that_annealing_cannot_and_gives_its_next_states():
    problem = jg.generate("3xorsat", 256, 0)
    assert costs(problem, eliminated(problem.terms, 256, 8)).tolist() == [0] + [1] * 8


def test_elimination_gives_another_solution_for_each_free_direction():
    problem = jg.model.pauli_z({(0, 1, 2): 1.0, (2, 3): -1.0, (1, 3, 4): -0.5})
    states = eliminated(problem.terms, 5, 8)
    assert (costs(problem, np.unique(states, axis=0)) == 0).sum() == 3


def test_elimination_gives_up_the_lightest_of_constraints_that_contradict():
    bonds = np.random.default_rng(0).uniform(0.5, 1, 41)
    chain = {(i, i + 1): -bond for i, bond in enumerate(bonds[1:-1])}
    problem = jg.model.pauli_z(chain | {(0,): bonds[0], (39,): -bonds[-1]})
    assert costs(problem, eliminated(problem.terms, 40, 5)) == pytest.approx(2 * np.sort(bonds)[:6])


def test_a_large_magnet_is_ordered_without_annealing():
    problem = jg.model.square(30, couplings=-1.0, periodic=True)
    assert costs(problem, eliminated(problem.terms, 900, 1)).tolist() == [0, 0]


@pytest.mark.parametrize("seed", range(12))
def test_the_solver_finds_just_the_states_that_cost_nothing_for_any_rule_on_counts(seed):
    generator, bits = np.random.default_rng(seed), np.arange(512)[:, None] >> np.arange(9) & 1
    clauses = [(generator.permutation(9)[:size] + 1) * generator.choice([-1, 1], size) for size in (9, 7, 4, 2)]
    terms = jg.model.sat([clause.tolist() for clause in clauses]).terms
    terms = terms._replace(penalised=generator.integers(0, 2 << terms.sizes).astype(np.uint32) & 0x3FD)
    exact = bits[~terms.violated(bits).any(axis=1)]
    assert sorted(satisfied(terms, 9, 10_000, 512).tolist()) == sorted(exact.tolist())


def test_the_solver_finds_the_one_solution_of_a_large_locked_instance_and_keeps_to_its_limit():
    problem = jg.generate("locked-1in3", 64, 1)
    assert costs(problem, satisfied(problem.terms, 64, 10_000, 3)).tolist() == [0]
    generator = np.random.default_rng(0)
    clauses = [((generator.permutation(400)[:3] + 1) * generator.choice([-1, 1], 3)).tolist() for _ in range(1720)]
    assert not len(satisfied(jg.model.sat(clauses).terms, 400, 100, 3))
