import networkx as nx
import numpy as np
import pytest
from dense_magnet import DenseMagnet

import jaxgap as jg


@pytest.mark.parametrize(
    ("size", "spin", "anisotropy", "gap", "energy", "sector"),
    [
        (16, 0.5, 1, 0.270189683, -7.142296361, "triplet"),
        (16, 0.5, 0.5, 0.16994957, -6.04276332, "transverse"),
        (8, 1, 1, 0.5936, None, "triplet"),
    ],
)
def test_published_rings(size, spin, anisotropy, gap, energy, sector):
    result = jg.exact(jg.model.xxz(nx.cycle_graph(size), spin, anisotropy))
    assert result.gap == pytest.approx(gap, abs=1e-8 if energy else 5e-5)
    assert energy is None or result.energy == pytest.approx(energy, abs=1e-8)
    assert (result.sector, result.sz, result.momentum) == (sector, 1, [np.pi])


def test_the_lowest_singlet_of_a_ring_of_four():
    result = jg.exact(jg.model.xxz(nx.cycle_graph(4)), "even")
    assert (result.gap, result.sector, result.sz, result.momentum) == (pytest.approx(2), "even", 0, [np.pi])


@pytest.mark.parametrize("seed", range(60))
def test_random_graphs_against_dense_matrices_and_the_theorems_on_degeneracy(seed):
    generator = np.random.default_rng(seed)
    spin, size = (0.5, generator.choice([4, 5, 6, 6])) if seed % 2 else (1, generator.integers(2, 5))
    sides, (low, high) = generator.choice([-1, 1], size), [(1, 1), (-1, 1), (1, 3), (-3, 3), (-1, -1)][seed % 5]
    rows = [
        (i, j, -sides[i] * sides[j] * generator.uniform(0.3, 2), generator.uniform(low, high))
        for j in range(size)
        for i in range(j)
        if i == j - 1 or generator.random() < 0.3
    ]
    model, energies = jg.model.xxz(rows, spin), DenseMagnet(rows, spin).energies
    result, degenerate = jg.exact(model), energies[1] - energies[0] < 1e-10
    assert (result.energy, result.gap) == pytest.approx((energies[0], energies[1] - energies[0]), abs=1e-9)
    assert degenerate == any("degenerate" in warning for warning in result.warnings)
    assert degenerate if model.degeneracy else not degenerate or model.has_easy_axis
