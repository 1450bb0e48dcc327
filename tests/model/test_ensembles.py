"""Random instances meet their ensemble's conditions, and their files read back unchanged."""

from itertools import product

import numpy as np
import pytest

from jaxgap.errors import InputError
from jaxgap.formats import read, write_ensemble
from jaxgap.model.ensembles import ENSEMBLES, generate
from jaxgap.model.symmetry import ising_form

STATES = np.array(list(product((0, 1), repeat=12)))


def contents(problem):
    return problem.labels, problem.offset, problem.notes, [array.tolist() for array in problem.terms]


def degrees(problem):
    return np.bincount(problem.terms.spins.ravel(), minlength=problem.spins)


@pytest.mark.parametrize("ensemble", ["locked-1in3", "exact-cover", "3sat", "3xorsat"])
def test_exactly_one_solution(ensemble):
    for index in range(5):
        assert np.sum(generate(ensemble, 12, seed=1, index=index).energy(STATES) == 0) == 1


@pytest.mark.parametrize(("spins", "clauses"), [(16, 13), (32, 25), (48, 38), (64, 51)])
def test_locked_instances_have_the_papers_shape(spins, clauses):
    problem = generate("locked-1in3", spins)
    assert problem.terms.spins.shape == (clauses, 3) and not problem.terms.negated.any()
    assert degrees(problem).min() >= 2
    reached = {0}
    for _ in range(clauses):
        reached.update(*(clause for clause in problem.terms.spins.tolist() if reached.intersection(clause)))
    assert len(reached) == spins


@pytest.mark.parametrize("ensemble", ["3xorsat", "maxcut"])
def test_three_regular(ensemble):
    problem = generate(ensemble, 30)
    assert np.all(degrees(problem) == 3) and np.all(problem.terms.weights == 1)


def test_sat_options():
    assert len(generate("3sat", 12).terms.weights) == 54
    loose = generate("3sat", 12, clauses_per_spin=2, unique=False)
    assert len(loose.terms.weights) == 24 and np.sum(loose.energy(STATES) == 0) > 1


def test_sk_couplings_have_variance_one_over_n():
    _, couplings, z_fields, _ = ising_form(generate("sk", 60).terms, 60)
    assert len(couplings) == 1770 and not z_fields.any()
    assert 60 * couplings.var() == pytest.approx(1, abs=0.1)


def test_seed_and_index_decide_the_instance():
    first = contents(generate("3xorsat", 16, seed=3, index=2))
    assert first == contents(generate("XORSAT", 16, seed=3, index=2))
    assert first != contents(generate("3xorsat", 16, seed=2, index=3))
    assert first != contents(generate("3xorsat", 16, seed=3, index=1))


@pytest.mark.parametrize("ensemble", ENSEMBLES)
def test_files_read_back_as_the_same_model(ensemble, tmp_path):
    paths = write_ensemble(ensemble, 10, 3, 7, tmp_path / "new")
    assert [contents(read(path)) for path in paths] == [contents(generate(ensemble, 10, 7, k)) for k in range(3)]
    assert write_ensemble(ensemble, 10, 2, 7, tmp_path / "new") == paths[:2]
    assert sorted((tmp_path / "new").iterdir()) == paths


def test_other_files_are_never_overwritten(tmp_path):
    (path,) = write_ensemble("sk", 4, 1, 0, tmp_path)
    path.write_text("mine")
    with pytest.raises(InputError, match="holds something else"):
        write_ensemble("sk", 4, 1, 0, tmp_path)
    with pytest.raises(InputError, match="not a folder"):
        write_ensemble("sk", 4, 1, 0, path)
    assert path.read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (("4sat", 12), {}, "choose from"),
        (("locked-1in3", 3), {}, "from 5 to"),
        (("sk", 10**9), {}, "to 1,000 spins"),
        (("maxcut", 7), {}, "even number"),
        (("sk", 4, -1), {}, "seed"),
        (("sk", 4), {"unique": True}, "options of 3sat"),
        (("3sat", 3), {}, "from 1 to 8 clauses"),
        (("3sat", 500), {}, "too rare"),
        (("3sat", 12), {"clauses_per_spin": 0.5}, "more clauses than spins"),
    ],
)
def test_impossible_requests(arguments, options, cause):
    with pytest.raises(InputError, match=cause):
        generate(*arguments, **options)
