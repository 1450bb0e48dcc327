import numpy as np
import pytest

import jaxgap as jg
from jaxgap.formats.states import known_states

LABELS, STATES = (1, 2, 3, 4, 5), [[0, 1, 1, 0, 1], [1, 1, 0, 0, 0]]


def read(tmp_path, text, labels=LABELS, encoding="utf-8"):
    (tmp_path / "known.txt").write_text(text, encoding)
    return known_states(tmp_path / "known.txt", labels).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "01101\n11000\n",
        "# found by tabu\n0 1 1 0 1\r\n\r\n1 1 0 0 0",
        "My states\n0;1;1;0;1\n;;;;\n1;1;0;0;0\n",
        "[[0, 1, 1, 0, 1],\n [1, 1, 0, 0, 0]]",
        "0.000e+00 1.000e+00 1.0 0.0 1.0\n1. 1. 0. 0. 0.\n",
        "5,4,3,2,1\n1,0,1,1,0\n0,0,0,1,1\n",
        "c a solver\ns SATISFIABLE\nv -1 2 3\nv -4 5 0\ns SATISFIABLE\nv 1 2 -3 -4 -5\nv 0\nc done\n",
        "SAT\n-1 2 3 -4 5 0\n1 2 -3 -4 -5 6 0\n",
        "0E0 1.0E+00 1 0 1\n1 1 0 0 0\n",
        "o 0\ns OPTIMUM FOUND\nv 01101\nv 11000\n",
    ],
)
def test_states_as_people_and_solvers_write_them(tmp_path, text):
    assert read(tmp_path, text) == read(tmp_path, text, encoding="utf-16") == STATES


def test_literals_count_from_one_where_the_spins_do_not(tmp_path):
    assert read(tmp_path, "v -1 2 3 0", (0, 1, 2)) == read(tmp_path, "v -1 2 3 0", ("a", "b", "c")) == [[0, 1, 1]]
    assert read(tmp_path, "v -1 2 3 -4 0", (1, 3, 4)) == [[0, 1, 0]]
    assert read(tmp_path, "1 2 3 4 5 0") == [[1] * 5]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("01101\n1101\n", "line 2: a state needs a bit for each of the 5 spins, not 4"),
        ("1 -1 -1 1 1", "line 1: .*bit 1 is σᶻ = −1"),
        ("0 1 0.5 1 1", "line 1: .*'0.5'"),
        ("1,2,3,4,5\nn/a,1,1,0,1\n1,1,0,0,0", "line 2: .*'n/a'"),
        ("v 1 -2 3 0", "no value for the spin 4"),
        ("a,b,c,d,e\n0,1,1,0,1", "line 1: a header must name"),
        ("s UNSATISFIABLE", "no solution"),
        ("\n", "no state|empty"),
    ],
)
def test_what_is_not_a_state_is_refused_with_its_cause(tmp_path, text, cause):
    with pytest.raises(jg.InputError, match=f"known.txt.*({cause})"):
        read(tmp_path, text)


def test_states_from_python():
    by_label = [dict(zip(LABELS[::-1], state[::-1], strict=True)) for state in STATES]
    for given in (STATES, np.array(STATES, bool), by_label, ["01101", "11000"]):
        assert known_states(given, LABELS).tolist() == STATES
    assert known_states(STATES[0], LABELS).tolist() == known_states(by_label[0], LABELS).tolist() == STATES[:1]
    for given, cause in (([], "no state"), ([0, 1], "5 spins"), ({1: 0}, "spin 2"), ([1, -1, 1, 1, 1], "bits 0 and 1")):
        with pytest.raises(jg.InputError, match=cause):
            known_states(given, LABELS)
