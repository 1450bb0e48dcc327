"""Seeded properties of the readers: any layout gives the right cost, and any damage a clear message."""

from itertools import product

import numpy as np
import pytest

from jaxgap.errors import InputError
from jaxgap.formats import FORMATS, read

hypothesis = pytest.importorskip("hypothesis")
st = hypothesis.strategies
seeded = hypothesis.settings(derandomize=True, deadline=None, database=None, max_examples=100)

STATES = np.array(list(product((0, 1), repeat=4)))
literals = st.sampled_from([-4, -3, -2, -1, 1, 2, 3, 4])
rows = st.lists(st.tuples(st.integers(1, 4), st.integers(1, 4), st.floats(-9, 9)), min_size=1, max_size=8)
spaces = st.sampled_from([" ", "\t", "  ", "\n", " \r\n", "\n\nc remark\n"])


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "problem"


@seeded
@hypothesis.given(st.lists(st.tuples(st.booleans(), st.lists(literals, min_size=1, max_size=5))), spaces)
def test_any_cnf_costs_its_violated_clauses(path, clauses, space):
    lines = ["x" * is_xor + space.join(map(str, [*clause, 0])) for is_xor, clause in clauses]
    path.write_text("\n".join([f"p cnf 4 {len(clauses)}", *lines]))
    expected = np.zeros(16)
    for is_xor, clause in clauses:
        true = sum(STATES[:, abs(literal) - 1] == (literal > 0) for literal in clause)
        expected += true % 2 == 0 if is_xor else true == 0
    np.testing.assert_array_equal(read(path).energy(STATES), expected)


@seeded
@hypothesis.given(rows, st.sampled_from(["maxcut", "qubo", "ising"]), st.sampled_from(" \t,;"))
def test_any_rows_cost_their_sum(path, entries, name, separator):
    path.write_text("\n".join(separator.join(map(str, row)) for row in [(4, len(entries)), *entries]))
    expected = np.zeros(16)
    for i, j, value in entries:
        a, b = STATES[:, i - 1], STATES[:, j - 1]
        costs = {"maxcut": -1.0 * (a != b), "qubo": a * b, "ising": 1 - 2 * (a if i == j else a ^ b)}
        expected += value * costs[name]
    np.testing.assert_allclose(read(path, name).energy(STATES), expected, atol=1e-12)


FILES = [
    "p 1in3 3 1 \n 1 2 -3 0",
    "p cnf 3 2 \n 1 -2 0 \n x 1 3 0 \n % \n 0",
    "p wcnf 2 1 5 \n 5 1 2 0",
    "h 1 2 0 \n 2 -1 0",
    "4 2 1 \n 0 1 0 0 \n 1 2 3 \n 2 3 4",
    "3 2 \n 1 2 1 \n 2 3 -1",
    "p edge 3 2 \n e 1 2 \n e 2 3",
    "source , target , weight \n a , b , 1 \n b , c , 2",
    "p qubo 0 2 1 1 \n 0 0 1 \n 0 1 2",
    "# vartype=SPIN \n 0 0 1 \n 0 1 2",
    "1 1 Z 2 Z \n 1 1 X",
    '{ "variable_type": "SPIN" , "variable_labels": [ 0 , 1 ] , "linear_biases": [ 1 , 2 ] , '
    '"quadratic_biases": [ 1 ] , "quadratic_head": [ 0 ] , "quadratic_tail": [ 1 ] , "offset": 0 }',
]
JUNK = ["", "\n", "0", "-1", "1.5", "4000000000", "9" * 5000, "1e999", "nan", "NaN", "null", "[]", "{}", "²"]
JUNK += ["p", "c", "e", "h", "x", "X", "%", "#", ",", ";", '"', "'", "-", "weight", "\x00"]
damage = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 3), st.sampled_from(JUNK)), max_size=4)


@hypothesis.settings(seeded, max_examples=500)
@hypothesis.given(st.sampled_from(FILES), damage, st.none() | st.sampled_from(FORMATS))
def test_damage_gives_a_finite_model_or_a_short_message(path, text, edits, name):
    words = text.split(" ")
    for place, length, junk in edits:
        start = place % len(words)
        words[start : start + length] = [junk]
    path.write_bytes(" ".join(words).encode())
    try:
        problem = read(path, name)
    except InputError as error:
        assert str(error).startswith(str(path)) and len(str(error)) < len(str(path)) + 500
    else:
        assert np.isfinite(problem.energy(np.zeros(problem.spins))) and len(problem.labels) == problem.spins
