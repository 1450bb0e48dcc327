import networkx as nx
import numpy as np
import pytest

import jaxgap as jg
from jaxgap.model.local.lattices import lattice_bonds

SQUARE = [(0, 1, 1.0, 0.5), (1, 2, 2.0, 1.0), (2, 3, 1.0, 1.0), (0, 3, 3.0, 2.0)]


def couplings(model):
    return sorted(zip(map(tuple, model.pairs.tolist()), model.xy.tolist(), model.zz.tolist(), strict=True))


def lattice(name, *sizes, periodic=True, **options):
    labels, bonds = lattice_bonds(name, sizes, periodic)
    return jg.model.xxz(bonds, labels=labels, **options)


def test_every_way_to_give_bonds_gives_the_same_model():
    graph = nx.Graph([(i, j, {"weight": coupling, "anisotropy": delta}) for i, j, coupling, delta in SQUARE])
    deltas = {(1, 0): 0.5, (0, 3): 2.0}
    paulis = [
        (coupling * (delta if matrix == "Z" else 1) / 4, [(j, matrix), (i, matrix)])
        for i, j, coupling, delta in SQUARE
        for matrix in "XYZ"
    ]
    for model in (
        jg.model.xxz(SQUARE),
        jg.model.xxz(graph),
        jg.model.xxz([row[:3] for row in SQUARE], anisotropy=[row[3] for row in SQUARE]),
        jg.model.xxz({row[:2]: row[2] for row in SQUARE}, anisotropy=deltas),
        jg.model.xxz(nx.to_numpy_array(graph), anisotropy=deltas),
        jg.model.pauli_sum([(tuple(factors), value) for value, factors in paulis]),
    ):
        assert couplings(model) == [((0, 1), 1, 0.5), ((0, 3), 3, 6), ((1, 2), 2, 2), ((2, 3), 1, 1)]


@pytest.mark.parametrize("seed", range(20))
def test_a_refusal_names_a_real_cycle_with_an_odd_number_of_positive_couplings(seed):
    graph, signs = nx.gnm_random_graph(12, 30, seed), np.random.default_rng(seed).choice([-1, 1], 30)
    nx.set_edge_attributes(graph, dict(zip(graph.edges, signs, strict=True)), "weight")
    with pytest.raises(jg.InputError, match="frustrated") as refusal:
        jg.model.xxz(graph)
    cycle = list(map(int, str(refusal.value).split("the cycle ")[1].split(" of ")[0].split(" – ")))
    assert cycle[0] == cycle[-1] and len(set(cycle)) == len(cycle) - 1
    assert sum(graph.edges[pair]["weight"] > 0 for pair in nx.utils.pairwise(cycle)) % 2 == 1


@pytest.mark.parametrize(
    ("graph", "options", "cause"),
    [
        ([(0, 1)], {"spin": 1.2}, "multiple of 0.5"),
        ([(0, 0), (0, 1)], {}, "coupled to itself"),
        ([(0, 1, 0.0)], {}, "bonds with a coupling"),
        ([(0, 1)], {"anisotropy": {(0, 2): 1}}, "not an edge"),
        ([(0, 1)], {"anisotropy": np.nan}, "finite"),
    ],
)
def test_refusals(graph, options, cause):
    with pytest.raises(jg.InputError, match=cause):
        jg.model.xxz(graph, **options)


@pytest.mark.parametrize(
    ("model", "periods", "degree"),
    [
        (lattice("chain", 12), (12,), 2),
        (jg.model.xxz(nx.relabel_nodes(nx.cycle_graph(8), dict(enumerate([3, 7, 0, 5, 1, 6, 2, 4]))).edges), (8,), 2),
        (jg.model.xxz([(i, (i + 1) % 12, 1 + i % 2) for i in range(12)]), (6,), 2),
        (lattice("ladder", 6), (6, 2), 3),
        (lattice("square", 4, 6), (4, 6), 4),
        (jg.model.xxz(nx.grid_2d_graph(6, 4, periodic=True)), (6, 4), 4),
        (lattice("honeycomb", 3, 4), (3, 4), 3),
        (lattice("ladder", 6, periodic=False), None, 3),
    ],
)
def test_translations_are_found(model, periods, degree):
    assert (model.translations and model.translations.periods) == periods
    assert np.bincount(model.pairs.ravel()).max() == degree


def test_momentum_of_a_standing_wave():
    translations, (row, column) = lattice("square", 4, 6).translations, np.indices((4, 6)).reshape(2, -1)
    wave = np.cos(-np.pi / 2 * row + np.pi / 3 * column + 0.3)
    assert translations.momentum(translations.overlaps(wave, translations.spins)) == pytest.approx(
        [np.pi / 2, -np.pi / 3]
    )
