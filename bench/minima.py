"""Minimum gaps against independent values: python bench/minima.py [CASE...] [--seed N] [--seconds T]

A case is a file of bench/instances, or FAMILY-SPINS-NUMBER for a fresh instance of a family below. Each is a whole
`scan` at rtol 0.1. The results file gains a line a run, so a broken series goes on where it was. With no case, it is
summarised.

Spins are shuffled and flipped at random, so that nothing can recognise a family.
"""

import argparse
import json
import time
from functools import reduce
from itertools import combinations
from pathlib import Path

import numpy as np
import scipy

import jaxgap as jg
from jaxgap.cli.cache import use_compilation_cache
from jaxgap.runtime.machine import Machine

INSTANCES, RESULTS = Path(__file__).parent / "instances", Path(__file__).parent / "results" / "minima.jsonl"
# The minimum and its place: by free fermions, by the cliques' total spins, and by dense diagonalisation.
KNOWN = {
    "wall64.coo": (0.00636599221, 0.506426245),
    "wall256.coo": (0.00526096605, 0.475447715),
    "network48.coo": (0.00139243307, 0.477244061),
    "late_crossing.coo": (0.00094067, 0.961146),
    "locked22.1in3": (0.00793991515, 0.56937),
}


def lowest(gap, points=41):
    """The least of a function of s and its place, from every dip of a grid."""
    grid = np.linspace(0.1, 0.95, points)
    gaps = np.array([gap(s) for s in grid])
    dips = np.flatnonzero((gaps[1:-1] <= gaps[:-2]) & (gaps[1:-1] <= gaps[2:]))

    def least(centre, reach):
        options = {"method": "bounded", "options": {"xatol": 1e-8 * reach}}
        found = scipy.optimize.minimize_scalar(lambda x: gap(centre + x) ** 2, bounds=(-reach, reach), **options)
        return float(np.sqrt(found.fun)), float(centre + found.x)

    # The minimiser resolves eight digits, so a narrower crossing needs a second pass.
    found = [least(grid[n + 1], grid[1] - grid[0]) for n in dips]
    return min([least(s, 1e-7) if own < 1e-5 else (own, s) for own, s in found] + [(gaps[-1], grid[-1])])


def disguised(terms, spins, generator):
    names, signs = generator.permutation(spins), generator.choice([-1, 1], spins)
    return jg.model.pauli_z({tuple(names[list(on)]): value * signs[list(on)].prod() for on, value in terms.items()})


def wall(spins, generator):
    """A chain with its ends pinned against each other. Its domain wall tunnels from a wide dip to a deep one."""
    bonds, distance = generator.uniform(0.95, 1.05, spins + 1), int(generator.integers(11, 17))
    wide = int(generator.integers(3, spins - distance - 3))
    bonds[wide : wide + 2], bonds[wide + distance] = generator.uniform(0.72, 0.78), generator.uniform(0.6, 0.66)
    terms = {(i, i + 1): -bond for i, bond in enumerate(bonds[1:-1])} | {(0,): -bonds[0], (spins - 1,): bonds[-1]}

    def gap(s):
        values = scipy.linalg.svdvals(np.diag(s * bonds) + (1 - s) / 2 * np.eye(spins + 1, k=1))
        return 2 * (values[-2] - values[-1])

    return disguised(terms, spins, generator), lambda: lowest(gap, 171)


def network(spins, generator):
    """Three cliques, each one large spin."""
    size = spins // 3
    ties = np.array([0, *generator.uniform(0.1, 0.2, 2)])
    couplings = np.diag(generator.uniform([0, 0.8, 0.8], [0.2, 1.2, 1.2])) + np.outer([1, 0, 0], ties)
    couplings[1, 2] = generator.uniform(0, 0.005)
    couplings = -(couplings + np.triu(couplings, 1).T) / size
    # The first is pinned. Each other follows its own field, until the first has ordered enough to turn it.
    fields = ties * generator.uniform(0.6, 0.85, 3) - [generator.uniform(0.4, 0.6), 0, 0]
    terms = {(i, j): couplings[i // size, j // size] for i, j in combinations(range(3 * size), 2)}
    terms |= {(i,): fields[i // size] for i in range(3 * size)}
    count = np.arange(size + 1)
    totals = np.array(np.meshgrid(*[size - 2 * count] * 3, indexing="ij")).reshape(3, -1)
    cost = fields @ totals + (totals * (couplings @ totals)).sum(axis=0) / 2
    hop = scipy.sparse.diags_array([np.sqrt(count[1:] * count[:0:-1])] * 2, offsets=[-1, 1])
    driver = reduce(scipy.sparse.kronsum, [hop] * 3)

    def gap(s):
        matrix = s * scipy.sparse.diags_array(cost) - (1 - s) / 2 * driver
        return float(np.ptp(scipy.sparse.linalg.eigsh(matrix, 3, which="SA", v0=np.ones(len(cost)))[0][:2]))

    return disguised(terms, 3 * size, generator), lambda: lowest(gap, 21)


def xor(spins, generator, is_dual=False):
    """3-XORSAT. The transposed matrix has the same spectrum at 1 − s, so each of the pair checks the other."""
    triples = jg.generate("3xorsat", spins, int(generator.integers(2**30))).terms.spins
    triples = [np.flatnonzero((triples == spin).any(axis=1)) for spin in range(spins)] if is_dual else triples
    return disguised({tuple(triple): -0.5 for triple in triples}, spins, generator), None


def locked(spins, generator):
    return _small(jg.generate("locked-1in3", spins, int(generator.integers(2**30))))


def independent(spins, generator):
    """The heaviest independent set of a random graph, with weights that leave one solution."""
    edges = [pair for pair in combinations(range(spins), 2) if generator.random() < 4 / spins]
    tables = {pair: [0, 0, 0, 2] for pair in edges} | {(i,): [0, -generator.uniform(0.8, 1.2)] for i in range(spins)}
    return _small(jg.model.truth_table(tables))


def _small(problem):
    def exact():
        found = jg.exact_scan(problem)
        return found.gap_min, found.s_min

    return problem, exact


FAMILIES = {
    "wall": wall,
    "network": network,
    "xor": xor,
    "dual": lambda spins, generator: xor(spins, generator, is_dual=True),
    "locked": locked,
    "smallxor": lambda spins, generator: _small(xor(spins, generator)[0]),
    "independent": independent,
}


def case(name):
    """The problem, and a way to its exact minimum if there is one. `paper-N-I` is instance I of the locked seed 1."""
    if (INSTANCES / name).exists():
        return jg.read(INSTANCES / name), (lambda: KNOWN[name]) if name in KNOWN else None
    family, spins, number = name.split("-")
    if family == "paper":
        return jg.generate("locked-1in3", int(spins), 1, int(number)), None
    return FAMILIES[family](int(spins), np.random.default_rng([int(spins), int(number)]))


def measured(name, seed, seconds):
    (problem, exact), began = case(name), time.monotonic()
    result = jg.scan(problem, rtol=0.1, max_time=seconds, seed=seed, progress=False)
    row = {"case": name, "seed": seed, "cores": Machine.detect().threads, "seconds": round(time.monotonic() - began)}
    row |= {key: value for key, value in result.to_dict().items() if key.startswith(("gap_min", "s_min", "doubts"))}
    return row | {"exact": exact and exact()}


def deviations(row, rows):
    """Of the gap and of its place, from the exact values or from the dual; None if either is not reliable."""
    name = row["case"]
    dual = rows.get((name.replace("xor-", "dual-") if "-" in name else name.replace(".", "_dual."), row["seed"]))
    if row["doubts"] or not (row["exact"] or (dual and dual is not row and not dual["doubts"])):
        return None
    values, errors = (np.array([row[f"{key}{end}"] for key in ("gap_min", "s_min")]) for end in ("", "_error"))
    if row["exact"]:
        return (values - row["exact"]) / errors
    return (values - [dual["gap_min"], 1 - dual["s_min"]]) / np.hypot(
        errors, [dual["gap_min_error"], dual["s_min_error"]]
    )


def read(path):
    rows = map(json.loads, path.read_text().splitlines() if path.exists() else [])
    return {(row["case"], row["seed"]): row for row in rows}


def summarise(rows):
    fresh = []
    for row in rows.values():
        found, value = (
            deviations(row, rows),
            row["gap_min"] and f"{row['gap_min']:.3g} ± {row['gap_min_error'] or 0:.2g}",
        )
        verdict = " ".join(row["doubts"]) if found is None else "{:+.1f}, {:+.1f} errors".format(*found)
        print(f"{row['case']}: {value} at {row['s_min']}; {row['seconds']} s on {row['cores']}; {verdict}")
        fresh += [found[0]] if found is not None and "-" in row["case"] else []
    if fresh:
        spread = f"mean {np.mean(fresh):+.2f}, RMS {np.sqrt(np.mean(np.square(fresh))):.2f}"
        print(f"{len(fresh)} fresh and reliable: {spread}, largest {np.abs(fresh).max():.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--out", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    use_compilation_cache()
    for name in arguments.cases:
        if (name, arguments.seed) not in read(arguments.out):
            row = measured(name, arguments.seed, arguments.seconds)
            with arguments.out.open("a") as file:
                print(json.dumps(row), file=file)
    summarise(read(arguments.out))


if __name__ == "__main__":
    main()
