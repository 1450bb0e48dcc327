import numpy as np
import pytest

import jaxgap as jg
from jaxgap.methods.projector.candidates.annealing import annealed
from jaxgap.methods.projector.candidates.landscape import Landscape
from jaxgap.methods.projector.candidates.search import search
from jaxgap.methods.projector.candidates.solvers import eliminated
from jaxgap.samplers.ising.layout import Layout

MIXED = jg.model.sat([[1, 2, 3], [2, -3, 4, 5], [-1, 5], [4]], weights=[1.0, 1.6, 0.3, 0.7]).at(0.6)


def searched(hamiltonian, sweeps=48):
    classes = Layout(hamiltonian.terms, hamiltonian.spins, "segments").classes
    return search(Landscape(hamiltonian), classes, False, 0, sweeps, np.zeros((0, hamiltonian.spins)))


def test_the_mean_cost_and_its_slopes_are_those_of_every_state_screened():
    bits, chances = np.arange(32)[:, None] >> np.arange(5) & 1, np.random.default_rng(0).random(5)
    costs = 0.6 * MIXED.terms.violated(bits) @ MIXED.terms.weights

    def mean(chances):
        return np.where(bits, chances, 1 - chances).prod(axis=1) @ costs

    cost, slopes = Landscape(MIXED).cost_and_slopes(chances[:, None])
    assert cost[0] == pytest.approx(mean(chances))
    assert slopes[:, 0] == pytest.approx([mean(chances + step) - mean(chances) for step in np.eye(5)])


def test_annealing_finds_the_one_solution():
    hamiltonian = jg.example().at(0.5)
    states = annealed(Landscape(hamiltonian), Layout(hamiltonian.terms, 16).classes, 32, 100, np.random.default_rng(0))
    assert (hamiltonian.terms.violated(states.T).sum(axis=1) == 0).sum() > 4


def test_each_of_many_bound_clusters_is_a_candidate_by_itself():
    biases = np.linspace(0.05, 0.1, 12)
    couplings = {(4 * c + i, 4 * c + i + 1): -2.0 for c in range(12) for i in range(3)}
    found = searched(jg.model.pauli_z(couplings | {(4 * c,): bias for c, bias in enumerate(biases)}).at(0.8))
    assert found.energies[1:11] - found.energies[0] == pytest.approx(1.6 * biases[:10], rel=0.01)


def test_a_search_too_short_for_a_hard_instance_says_how_low_it_may_have_missed():
    hamiltonian = jg.generate("3xorsat", 96, 0).at(0.7)
    assert searched(hamiltonian, sweeps=8).unseen < 0 and searched(jg.example().at(0.7)).unseen == np.inf


def test_a_state_that_costs_nothing_settles_the_search_whoever_found_it():
    hamiltonian = jg.model.chain(96, couplings=np.random.default_rng(0).uniform(0.7, 1.3, 95), fields=1.3).at()
    layout = Layout(hamiltonian.terms, 96, "segments")
    ordered = eliminated(hamiltonian.terms, 96, 1)
    alone, helped = (search(Landscape(hamiltonian), layout.classes, True, 0, 8, ordered[:n]) for n in (0, 2))
    assert alone.unseen < np.inf == helped.unseen
