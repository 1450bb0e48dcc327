"""Pauli sums in every spelling, and LP files."""

from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest

import jaxgap as jg
from jaxgap.errors import InputError

STATES = np.array(list(product((0, 1), repeat=3)))
Z = 1 - 2 * STATES.T
COST = 2 - Z[0] * Z[1] + 0.5 * Z[1] * Z[2]
LABELS = [("III", 2), ("IZZ", -1), ("ZZI", 0.5), ("IIX", -0.25), ("XII", -0.25)]
FACTORS = {(): 2, ((0, "Z"), (1, "Z")): -1, ((1, "Z"), (2, "Z")): 0.5 + 0j, ((0, "X"),): -0.25, ((2, "X"),): -0.25}


def check(problem):
    assert problem.whole and problem.fields.tolist() == [0.25, 0, 0.25]
    np.testing.assert_allclose(problem.energy(STATES), COST)


@pytest.mark.parametrize(
    "text",
    [
        "H = 2 - Z0*Z1 + 0.5*Z1*Z2 - 0.25*(X0 + X2)",
        "2\n-Z1Z2\n+.5 z_2 z_3\n-X1/4\n-2.5e-1 X[3]\n",
        "My model\nZ0 Z1 -1\nZ1 Z2 0.5\nX0 -0.25\nX2 -0.25\nI 2\n",
        "2 I0\n-1 ZZ 0 1\n0.5 Z 1 Z 2\n-0.25 X 0\n-0.25 X 2\n",
        "pauli,coefficient\n" + "".join(f"{label},{value}\n" for label, value in LABELS),
        "\n".join(f"+ {value} * {label}" for label, value in LABELS),
        "QubitOperator:\n(2+0j) [] +\n(-1+0j) [Z0 Z1] +\n0.5 [Z1 Z2] +\n-0.25 [X0] +\n(-0.25-0j) [X2]",
        "  (2) [I0]\n+ (-1) [Z0 Z1]\n+ (0.5) [Z1 Z2]\n+ (-0.25) [X0]\n+ (-0.25) [X2]",
        "(\n    -1 * (Z('a') @ Z('b'))\n"
        "  + 0.5 * (Z('b') @ Z('c'))\n  + -0.25 * (X('a') + X('c'))\n  + 2 * I([0, 1])\n)",
        "2 * I() + -1.0 * Z(0) @ Z(1)\n+ 0.5 * PauliZ(wires=[1]) @ qml.PauliZ(2)\n+ -0.25 * X(0) - 0.25 * X(2)",
        "<SparseObservable with 5 terms on 3 qubits: (2+0j)() + (-1+0j)(Z_1 Z_0) + (0.5+0j)(Z_2 Z_1) + "
        "(-0.25+0j)(X_0) + (-0.25+0j)(X_2)>",
        "SparsePauliOp(['III', 'IZZ', 'ZZI', 'IIX',\n 'XII'],\n"
        "  coeffs=[ 2.  +0.j, -1.  +0.j,  0.5 +0.j, -0.25+0.j,\n -0.25+0.j])",
        str([(label, np.complex128(value)) for label, value in LABELS]),
        "[('ZZ', [0, 1], -1), ('ZZ', [1, 2], 0.5), ('', [], 2), ('X', [0], -0.25), ('X', [2], -0.25)]",
        str(dict(LABELS)).replace("'", '"').replace(", ", ",\n"),
        str(FACTORS),
        "\n".join(map(str, LABELS)),
        "2\n-1 0 Z 1 Z\n0.5 1 Z 2 Z\n-0.25 0 X\n-0.25 2 X\n",
    ],
)
def test_every_spelling_of_a_pauli_sum(load, text):
    check(load(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,5 Z0 Z1\n1 X0\n", "line 1: a term has one coefficient"),
        ("Z0 Z1, Z1 Z2, X0\n", "between terms"),
        ("J Z0 Z1\n1 X0\n1 X1\n1 Z0\n", "line 1: a term is a real coefficient"),
        ("1 [Z0 Z1] +\n1 [X0] +\n", "cut short"),
        ("1 Z0\n(1+1j) X0\n", "line 2: a coefficient must be a real number"),
        ("1 ZZI\n1 XI\n", "one length"),
        ("1 Z0 Z1 Z2\n1 Y0 Z1 Z2\n", "line 2: the term Y"),
        ("SparsePauliOp(['ZZ', 'XI'], coeffs=[1.+0.j, ..., 2.+0.j])", "left terms out"),
        ("(" * 99 + "Z0" + ")" * 99, "nested too deeply"),
        ("Minimize\n x + y\nSubject To\n c1: x + y <= 1\nBinary\n x y\nEnd\n", "line 4: constraints"),
        ("Minimize\n x + y\nBinary\n x\nEnd\n", "line 2: the variable y is not binary"),
        ("Minimize\n x y\nBinary\n x y\nEnd\n", "line 2: expected + or -"),
    ],
)
def test_refusals(load, text, cause):
    with pytest.raises(InputError) as raised:
        load(text)
    assert cause in str(raised.value)


def test_vertices_may_be_named_like_pauli_matrices(load):
    assert load("x1,z2,1.5\nz2,y3,2\n").origin.format == "maxcut"


def test_exchange_terms_give_a_magnet(load):
    assert jg.exact(load("X0 X1 + Y0 Y1 + Z0 Z1")).gap == pytest.approx(4)


class Word(dict):
    def __hash__(self):
        return hash(tuple(self.items()))


@pytest.mark.parametrize(
    "operator",
    [
        SimpleNamespace(to_list=lambda: LABELS),
        SimpleNamespace(terms=FACTORS),
        SimpleNamespace(pauli_rep={Word(key): np.array(value) for key, value in FACTORS.items()}),
        {"": 2, "Z0 Z1": -1, "Z1 Z2": 0.5, "X0": -0.25, "X2": -0.25},
    ],
    ids=["Qiskit", "OpenFermion", "PennyLane", "typed"],
)
def test_operators_of_the_toolkits(operator):
    check(jg.model.pauli_sum(operator))
    with pytest.raises(InputError, match="no product of Z"):
        jg.model.pauli_z(operator)
    if not isinstance(operator, dict):
        assert jg.exact(operator).gap == jg.exact(jg.model.pauli_sum(operator)).gap


@pytest.mark.parametrize("terms", [LABELS[:3], dict(LABELS[:3]), dict(list(FACTORS.items())[:3])])
def test_pauli_z_takes_their_diagonal_terms(terms):
    np.testing.assert_allclose(jg.model.pauli_z(terms).energy(STATES), COST)


@pytest.mark.parametrize(
    "text",
    [
        "\\ Gurobi\nMinimize\n  - x[0] + 3 Constant + [ 4 x[0] * x[1] - 2 x[2] ^2\n + 6 x[1] * x[2] ] / 2\n"
        "Subject To\nBounds\n Constant = 1\nBinaries\n x[0] x[1]\n x[2]\nEnd\n",
        "MAXIMIZE\n obj: a + c - [ 4 a*b + 6 b*c ]/2 - 3\nBOUNDS\n 0 <= a <= 1\n b <= 1\n 1 >= c\nGENERAL\n a b c\nEND",
    ],
)
def test_lp_files(load, text):
    a, b, c = STATES.T
    np.testing.assert_allclose(load(text).energy(STATES), 3 - a - c + 2 * a * b + 3 * b * c)


def test_a_file_that_maximises_is_not_negated_twice(load):
    assert load("Maximize\n 2 x\nBinary\n x\nEnd\n", maximise=True).energy([1]) == -2
