"""Constructors against costs worked out state by state."""

import pickle
from itertools import combinations, product

import jax
import numpy as np
import pytest
from scipy import sparse

from jaxgap import model
from jaxgap.errors import InputError
from jaxgap.model.problem import as_hamiltonian


def states(spins):
    return np.array(list(product((0, 1), repeat=spins)))


def check(problem, cost):
    """The problem is in normal form, and `cost`, of a dict of bits by label, is its energy."""
    terms = problem.terms
    assert terms.spins.shape[1] >= 1 and np.all(terms.weights > 0)
    for spins, size, penalised in zip(terms.spins, terms.sizes, terms.penalised, strict=True):
        assert len(set(spins[:size])) == size and np.all(spins[size:] == -1)
        assert 0 < penalised < 2 ** (size + 1) - 1
    bits = states(problem.spins)
    expected = np.array([cost(dict(zip(problem.labels, row, strict=True))) for row in bits.tolist()])
    np.testing.assert_allclose(problem.energy(bits), expected, atol=1e-10)
    np.testing.assert_allclose(problem.maximised().energy(bits), -expected, atol=1e-10)


CLAUSE_KINDS = {
    "sat": (model.sat, lambda true: true == 0),
    "xorsat": (model.xorsat, lambda true: true % 2 == 0),
    "1-in-n": (lambda *args, **options: model.k_in_n(1, *args, **options), lambda true: true != 1),
    "2-in-n": (lambda *args, **options: model.k_in_n(2, *args, **options), lambda true: true != 2),
}


@pytest.mark.parametrize("kind", CLAUSE_KINDS)
@pytest.mark.parametrize("seed", range(5))
def test_clauses_with_repeats_tautologies_and_signed_weights(kind, seed):
    construct, is_violated = CLAUSE_KINDS[kind]
    rng = np.random.default_rng(seed)
    clauses = [rng.choice([-4, -3, -2, -1, 1, 2, 3, 4], rng.integers(0, 6)).tolist() for _ in range(40)]
    weights = rng.integers(-2, 3, 40)

    def cost(bits):
        counts = [sum(bits[abs(literal)] == (literal > 0) for literal in clause) for clause in clauses]
        return sum(weight * is_violated(count) for weight, count in zip(weights, counts, strict=True))

    check(construct(clauses, weights=weights, spins=4), cost)


def test_one_in_three_keeps_a_term_for_each_clause_in_order():
    problem = model.one_in_three(np.array([[4, 2, 3], [1, -2, 3], [2, 3, 4]]))
    assert problem.terms.spins.tolist() == [[3, 1, 2], [0, 1, 2]]
    assert problem.terms.penalised.tolist() == [0b1101, 0b1101]
    assert problem.terms.weights.tolist() == [2, 1]
    assert (problem.labels, problem.offset, problem.notes) == ((1, 2, 3, 4), 0, ())


def test_clauses_take_names_and_dicts():
    problem = model.sat([["rain", "-wet"], {(0, 1): False, "wet": True}])
    assert problem.labels == ("rain", "wet", (0, 1))
    check(problem, lambda b: (not b["rain"] and b["wet"]) + (b[0, 1] and not b["wet"]))


def test_widest_clause():
    problem = model.sat([range(1, 32)])
    assert problem.energy([[0] * 31, [1] * 31]).tolist() == [1, 0]
    assert problem.maximised().energy([[0] * 31, [1] * 31]).tolist() == [-1, 0]


def test_unused_spins_get_a_note_and_no_terms_is_a_model():
    assert "spins 2, 4 are in no term" in model.sat([[1, 3]], spins=4).notes[0]
    empty = model.sat([[1, -1]])
    assert empty.terms.spins.shape == (0, 1)
    check(empty, lambda _: 0)


TRIANGLE = np.array([[0, 2.0, -1.0], [0, 0, 0.5], [0, 0, 0]])


@pytest.mark.parametrize(
    "graph",
    [
        {(0, 1): 2, (2, 0): -1, (1, 2): 0.5, (1, 1): 9},
        [(0, 1), (1, 0), (0, 2, -1), (1, 2, 0.5)],
        [[0, 1, 2], [0, 2, -1], [1, 2, 0.5]],
        np.array([[0, 1, 2], [0, 2, -1], [1, 2, 0.5]]),
        TRIANGLE,
        TRIANGLE + TRIANGLE.T,
        sparse.csr_array(TRIANGLE + TRIANGLE.T),
    ],
)
def test_maxcut_from_every_kind_of_graph(graph):
    problem = model.maxcut(graph)
    check(problem, lambda b: -2 * (b[0] != b[1]) + (b[0] != b[2]) - 0.5 * (b[1] != b[2]))
    assert len(problem.terms.weights) == 3


def test_networkx_graph_keeps_its_nodes():
    graph = pytest.importorskip("networkx").MultiGraph()
    graph.add_node("alone")
    graph.add_edges_from([("a", "b"), ("a", "b", {"weight": 0.5}), ("b", (1, 2))])
    problem = model.maxcut(graph)
    assert problem.labels == ("alone", "a", "b", (1, 2)) and "alone" in problem.notes[0]
    check(problem, lambda b: -1.5 * (b["a"] != b["b"]) - (b["b"] != b[1, 2]))


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
@pytest.mark.parametrize("construct", [model.ising, model.qubo])
def test_dimod_models_keep_their_energies(vartype, construct):
    dimod = pytest.importorskip("dimod")
    bqm = dimod.generators.gnp_random_bqm(["a", 3, ("b", 1), "d"], 0.9, vartype, random_state=1)
    check(construct(bqm), lambda b: bqm.energy({v: 1 - 2 * b[v] if vartype == "SPIN" else b[v] for v in b}))


def test_ising_and_qubo_count_every_entry_of_a_matrix():
    rng = np.random.default_rng(0)
    matrix, z_fields = rng.normal(size=(4, 4)), rng.normal(size=4)

    def vector(bits):
        return np.array(list(bits.values()))

    def ising_cost(bits):
        z = 1 - 2 * vector(bits)
        return z @ matrix @ z + z_fields @ z + 3

    check(model.ising(matrix, z_fields=z_fields, offset=3), ising_cost)
    check(model.qubo(matrix, offset=-1), lambda b: vector(b) @ matrix @ vector(b) - 1)
    assert sorted(model.qubo(matrix).terms.sizes) == [1] * 4 + [2] * 6
    assert "counts twice" in model.ising(matrix + matrix.T).notes[0]


def test_ising_fields_can_add_spins():
    problem = model.ising({("a", "b"): -1}, z_fields={"c": 2})
    check(problem, lambda b: -((-1) ** (b["a"] + b["b"])) + 2 * (-1) ** b["c"])


def test_pauli_z():
    problem = model.pauli_z({("a", "b", "c"): -0.5, ("b", "b", "a"): 2, "c": 1, (): 4})
    check(problem, lambda b: -0.5 * (-1) ** sum(b.values()) + 2 * (-1) ** b["a"] + (-1) ** b["c"] + 4)


@pytest.mark.parametrize("seed", range(4))
def test_truth_tables(seed):
    rng = np.random.default_rng(seed)
    first, second = rng.integers(-1, 2, (2, 2, 2)), rng.normal(size=4)
    problem = model.truth_table({(2, 0, 1): first, (3, 0): second})
    check(problem, lambda b: first[b[2], b[0], b[1]] + second[2 * b[3] + b[0]])


def test_chain_is_whole_with_ferromagnetic_signs():
    problem = model.chain(3, couplings=[1, -2, 3], fields=[0.5, 0, -1], periodic=True)
    check(problem, lambda b: -sum(j * (-1) ** (b[i] + b[(i + 1) % 3]) for i, j in enumerate([1, -2, 3])))
    hamiltonian = as_hamiltonian(problem)
    assert (hamiltonian.s, hamiltonian.problem_scale, hamiltonian.driver_scale) == (None, 1, 1)
    assert hamiltonian.fields.tolist() == [0.5, 0, -1]


@pytest.mark.parametrize(
    ("problem", "bonds"),
    [
        (model.chain(5), 4),
        (model.square(3, 4), 17),
        (model.square(4, periodic=True), 32),
        (model.square(2, periodic=True), 8),
        (model.square(1, 4, periodic=True), 4),
        (model.triangular(3), 16),
        (model.triangular(3, periodic=True), 27),
    ],
)
def test_aligned_lattice_has_minus_one_for_each_bond(problem, bonds):
    assert problem.energy(np.zeros(problem.spins)) == -bonds


def test_lattice_takes_dicts_by_site():
    problem = model.square(2, couplings={((0, 1), (0, 0)): 3}, fields={(1, 0): 2})
    assert problem.energy({(0, 0): 1, (0, 1): 0, (1, 0): 0, (1, 1): 0}) == 3 + 1 - 2
    assert problem.fields.tolist() == [1, 1, 2, 1]


def test_default_schedule_and_fields():
    problem = model.maxcut([("a", "b")])
    hamiltonian = problem.with_fields({"b": -2}).at(0.3)
    assert (hamiltonian.problem_scale, hamiltonian.driver_scale) == (0.3, 0.7)
    assert (hamiltonian.problem_slope, hamiltonian.driver_slope) == (1, -1)
    assert hamiltonian.fields.tolist() == [0.5, -2] and hamiltonian.labels == ("a", "b")
    assert problem.fields.tolist() == [0.5, 0.5]
    assert jax.jit(lambda h: h.driver_scale * h.fields.sum())(hamiltonian) == pytest.approx(-1.05)


@pytest.mark.parametrize("s", [0, 0.4, 1])
def test_schedule_of_functions(s):
    scheduled = model.chain(2).with_schedule(driver=lambda s: np.cos(np.pi * s / 2), problem=lambda s: s**2)
    at = scheduled.at(s)
    assert (at.driver_scale, at.problem_scale) == pytest.approx((np.cos(np.pi * s / 2), s**2))
    slopes = (-np.pi / 2 * np.sin(np.pi * s / 2), 2 * s)
    assert (at.driver_slope, at.problem_slope) == pytest.approx(slopes, abs=1e-5)


def test_schedule_of_tables_survives_pickling():
    problem = model.chain(2).with_schedule(driver=[4, 1, 0], problem=[(0, 0), (0.2, 1), (1, 5)])
    at = pickle.loads(pickle.dumps(problem)).at(0.25)
    assert (at.driver_scale, at.driver_slope) == pytest.approx((2.5, -6))
    assert (at.problem_scale, at.problem_slope) == pytest.approx((1.25, 5))


EDGE = model.maxcut([(0, 1)])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: EDGE.at(), "needs a point s"),
        (lambda: EDGE.at(1.5), "between 0 and 1"),
        (lambda: EDGE.at(float("nan")), "finite"),
        (lambda: model.chain(3).at(0.5), "whole Hamiltonian"),
        (lambda: as_hamiltonian(EDGE), "needs a point s"),
        (lambda: as_hamiltonian("file.cnf"), "expected a Hamiltonian"),
        (lambda: EDGE.with_fields([1, 2, 3]), "one number or 2"),
        (lambda: EDGE.with_fields({7: 1}), "does not have"),
        (lambda: EDGE.with_fields(np.inf), "finite"),
        (lambda: EDGE.with_schedule(driver=[(0, 1), (0.5, 0)]), "rise from 0 to 1"),
        (lambda: EDGE.with_schedule(driver=lambda s: -s).at(0.5), "negative"),
        (lambda: EDGE.energy([1, -1]), "0 or 1"),
        (lambda: model.sat([[0, 1]]), "integer from 1"),
        (lambda: model.sat([1, 2]), "must be a list"),
        (lambda: model.sat([[5]], spins=4), "out of range"),
        (lambda: model.sat([[4 * 10**9]]), "limit of 100,000"),
        (lambda: model.sat([range(1, 33)]), "limit of 31"),
        (lambda: model.one_in_three([[1, 2]]), "three literals"),
        (lambda: model.maxcut([]), "no spins"),
        (lambda: model.maxcut(np.ones((5, 4))), "matrix is square"),
        (lambda: model.ising({0: 1.0}), "pair of labels"),
        (lambda: model.ising({(0, 1): 1j}), "real number"),
        (lambda: model.truth_table({(0, 1): [1, 2, 3]}), "4 entries"),
        (lambda: model.square(1000), "limit of 100,000"),
        (lambda: model.chain(4, couplings=[1, 1, 1, 1]), "one number or 3"),
        (lambda: model.chain(4, couplings=dict.fromkeys(combinations(range(3), 2), 1)), "not a bond"),
    ],
)
def test_bad_input_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call()


def test_independent_set():
    problem = model.independent_set([("a", "b"), ("b", "a"), ("b", "c")], weights={"b": 1.5})
    check(problem, lambda b: 3 * b["b"] * (b["a"] + b["c"]) - b["a"] - 1.5 * b["b"] - b["c"])
    assert "need not be" in model.independent_set([(0, 1)], penalty=1).notes[0]


def test_a_graphs_couplings_and_biases_are_read():
    graph = pytest.importorskip("networkx").Graph()
    graph.add_edges_from([(0, 1, {"J": -2, "weight": 9}), (1, 2, {"J": 0.5})])
    graph.nodes[2]["bias"] = 3
    check(model.ising(graph), lambda b: -2 * (-1) ** (b[0] + b[1]) + 0.5 * (-1) ** (b[1] + b[2]) + 3 * (-1) ** b[2])
    graph.add_edge(0, 2)
    with pytest.raises(InputError, match="has no `J`"):
        model.ising(graph)


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_polynomials_and_graphs_of_dimod_keep_their_energies(vartype):
    dimod = pytest.importorskip("dimod")
    polynomial = dimod.BinaryPolynomial({"abc": 2, "ab": -1, "c": 0.5, (): 3}, vartype)
    bqm = dimod.generators.gnp_random_bqm(4, 0.9, vartype, random_state=1)
    cases = [(construct(polynomial), polynomial) for construct in (model.pauli_z, model.ising, model.qubo)]
    for problem, source in [*cases, (model.ising(dimod.to_networkx_graph(bqm)), bqm)]:
        check(problem, lambda b, e=source.energy: e({v: 1 - 2 * b[v] if vartype == "SPIN" else b[v] for v in b}))


def test_idle_spins_can_be_dropped():
    problem = model.sat([[2, -4]], spins=5).with_fields([1, 2, 3, 4, 5]).without_idle_spins()
    assert (problem.labels, problem.fields.tolist(), problem.notes) == ((2, 4), [2, 4], ())
    check(problem, lambda b: b[4] * (1 - b[2]))
