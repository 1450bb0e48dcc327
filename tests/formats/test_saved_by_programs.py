"""Files as NetworkX, Pyomo and spreadsheets write them: the same model as a clean one, or a message."""

import networkx as nx
import numpy as np
import pytest

import jaxgap as jg

ATOMS = {"model": "rydberg", "rabi": 1, "detuning": 0.5, "c6": 3}
OBJECTIVE = "min\ncost: -2 a + 1.5 b + 0.5 c + [ 3 a * b - 1 b * c ] / 2"


def levels(model):
    found = jg.exact(model if model.whole else model.at(0.5))
    return pytest.approx((model.spins, found.gap, found.energy))


def load(tmp_path, text, **options):
    (tmp_path / "file").write_text(text)
    return jg.read(tmp_path / "file", **options)


@pytest.mark.parametrize("delimiter", [" ", "\t", ","])
@pytest.mark.parametrize("has_tuples", [False, True])
def test_edges_with_several_attributes(tmp_path, delimiter, has_tuples):
    graph = nx.grid_2d_graph(2, 3) if has_tuples else nx.cycle_graph(6)
    for n, (_, _, data) in enumerate(graph.edges(data=True)):
        data.update(color="red" if n % 2 else 3, J=np.float64(0.5 + 0.1 * n), anisotropy=0.2 * n)
    model = load(tmp_path, "\n".join(nx.generate_edgelist(graph, delimiter)), model="xxz")
    assert levels(model) == levels(jg.model.xxz(graph)).expected and set(model.labels) == set(graph)
    for _, _, data in graph.edges(data=True):
        data["weight"] = data.pop("J") + data.pop("anisotropy")
    assert (
        levels(load(tmp_path, "\n".join(nx.generate_edgelist(graph, delimiter))))
        == levels(jg.model.maxcut(graph)).expected
    )


@pytest.mark.parametrize(
    "rest",
    [
        " + 4\nBinary\n a\nBinary\n b c\nEnd",
        " + 4 ONE\ns.t.\nc_e_ONE:\nONE = 1.0\nbinary\n a b c\nend",
        " + 4 one\nsubject to\nfix:\n+1 one\n= 1\nbounds\n 1 <= one <= 1\nbinaries a b\nbinaries c\nend",
    ],
)
def test_lp_files(tmp_path, rest):
    assert (
        levels(load(tmp_path, OBJECTIVE + rest)) == levels(load(tmp_path, f"{OBJECTIVE} + 4\nbin\na b c\nend")).expected
    )


@pytest.mark.parametrize(
    "text",
    [
        "0.5 0\n1.5 0.25\n2.5 1\n",
        "x,y\n0.5,0\n1.5,0.25\n2.5,1\n",
        ",x (µm),y (µm)\n0,0.5,0\n1,1.5,0.25\n2,2.5,1\n",
        "atom;X;Y;Z\na;0,5;0;7\nb;1,5;0,25;7\nc;2,5;1;7\n",
        "# x y\n0.5\t0\n1.5\t0.25\n2.5\t1\n",
    ],
)
def test_positions(tmp_path, text):
    assert (
        levels(load(tmp_path, text, **ATOMS))
        == levels(jg.model.rydberg([[0.5, 0], [1.5, 0.25], [2.5, 1]], 1, 0.5, 3)).expected
    )


def test_a_driver(tmp_path):
    (tmp_path / "driver").write_text("-0.5 1 X\n-0.5 2 X\n-0.3 1 X 2 X\n")
    path = load(tmp_path, "p cnf 2 1\n1 -2 0\n", driver=tmp_path / "driver")
    driver = (
        -0.5 * np.kron([[0, 1], [1, 0]], np.eye(2)) - 0.5 * np.kron(np.eye(2), [[0, 1], [1, 0]]) - 0.3 * np.eye(4)[::-1]
    )
    exact = np.linalg.eigvalsh((driver + np.diag([0, 1, 0, 0])) / 2)
    assert levels(path) == (2, exact[1] - exact[0], exact[0])


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("1.0 0 1\n1.0 1 2\n1.0 2 3\n1.0 3 4\n", {"model": "ising"}, "put the value last"),
        ("source,target,type\n0,1,0\n1,2,1\n", {"model": "xxz"}, "kind of bond"),
        ("source,target,color\n0,1,2\n1,2,1\n", {}, "kind of bond"),
        ("0 1 {'length': 2.0}\n1 2 {'length': 1.0}\n", {}, "may be the edge's value"),
        ("0 1 {'J': 2.0}\n1 2 {}\n", {"model": "xxz"}, "line 2: the edge has no"),
        ("0 1 {'J': 2.0, 'anisotropy': 1}\n", {"model": "ising"}, "only in --model xxz"),
        (OBJECTIVE + "\nst\nc: a + b = 1\nbin\na b c\nend", {}, "line 4: constraints"),
        ('<?xml version="1.0"?>\n<LATTICES>\n</LATTICES>\n', {"model": "xxz"}, "ALPS"),
        ("{(0, 1): 1.0, (1, 2): -1.0}\n", {}, "Python dict"),
        ("0 1 2 3\n1 2\n2 3\n3\n", {"model": "ising"}, "adjacency list"),
        ("0: 1 2\n1: 0 2\n2: 0 1\n", {}, "adjacency list"),
        ("0 0.5\n1 1.5\n2 2.5\n", ATOMS, "only number them"),
        ("x,y\n0.5,\n1.5,\n", ATOMS, "too few values"),
        ("x,y,mass\n0,1,2\n", ATOMS, "neither a coordinate"),
        ("0 1\n", {"model": "bose-hubbard", "mu": 1}, "needs --interaction"),
    ],
)
def test_refusals(tmp_path, text, options, cause):
    with pytest.raises(jg.InputError, match=cause):
        load(tmp_path, text, **options)
