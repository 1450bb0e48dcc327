"""Fresh small models against exact values: python bench/general.py SERIES [COUNT] [--first N]

`wide` draws the models that directed loops and Rydberg arrays add; `levels` and `elements` draw higher levels and
matrix elements. The results file gains a line a run, so a broken series goes on where it was.
"""

import argparse
import json
import time
from itertools import pairwise
from pathlib import Path

import numpy as np

import jaxgap as jg
from jaxgap.cli.cache import use_compilation_cache

RESULTS = Path(__file__).parent / "results" / "general.jsonl"
RTOL, SECONDS = 0.04, 60


def ring(sites, draw, scale=1.0):
    return [(i, (i + 1) % sites, scale * draw.uniform(0.6, 1.4)) for i in range(sites)]


def in_field(draw):
    return jg.model.xxz(
        ring(8, draw), 0.5, draw.uniform(-0.5, 1.5), z_field=draw.uniform(0, 1.5) + draw.normal(0, 0.2, 8)
    )


def beside_a_step(draw):
    """The field leaves a gap of 0.04 to 0.12 to the next sector, on either side of the step."""
    bonds, anisotropy = ring(6, draw), draw.uniform(0, 1)
    step = jg.exact(jg.model.xxz(bonds, 1, anisotropy)).gap
    return jg.model.xxz(bonds, 1, anisotropy, z_field=step + draw.choice([-1, 1]) * draw.uniform(0.04, 0.12))


def single_ion(draw):
    return jg.model.xxz(ring(6, draw), 1, draw.uniform(0, 1.2), single_ion=draw.uniform(0.05, 1.5, 6))


def large_spin(draw):
    spins = draw.choice([1.5, 2, 2.5], 4)
    return jg.model.xxz(ring(4, draw), [2.5, *spins[1:]], draw.uniform(0.3, 1), z_field=draw.uniform(0.3, 2))


def xyz(draw):
    factors = [1, draw.uniform(-0.9, 0.9), draw.uniform(-0.5, 0.9)]
    return jg.model.xyz(ring(8, draw), 0.5, factors, z_field=draw.uniform(0.9, 2) + draw.normal(0, 0.1, 8))


def tilted(draw):
    """Its field along x, from faint to strong, leaves nothing conserved."""
    fields = {"z_field": draw.uniform(0.2, 1), "x_field": 10 ** draw.uniform(-2, 0), "single_ion": draw.uniform(0, 1)}
    return jg.model.xxz(ring(5, draw, -1), 1, draw.uniform(-0.5, 0.8), **fields)


def bosons(draw):
    return jg.model.bose_hubbard(ring(6, draw, draw.uniform(0.05, 0.25)), 1, draw.uniform(0.1, 0.8), 3)


def with_pair_flips(draw, span=(0.3, 0.55)):
    """Random clauses, driven by single and pair flips."""
    problem = jg.generate("3xorsat", 10, int(draw.integers(2**30)))
    labels, strength = problem.labels, draw.uniform(0.1, 0.3)
    driver = {((label, "X"),): -0.5 for label in labels}
    driver |= {((a, "X"), (b, "X")): -strength for a, b in pairwise(labels)}
    return jg.model.path([(lambda s: s, problem), (lambda s: 1 - s, driver)]).at(draw.uniform(*span))


def past_the_transition(draw):
    """There the first level often lies in another basin."""
    return with_pair_flips(draw, (0.6, 0.85))


def atoms(draw):
    places = np.column_stack([np.arange(8), np.zeros(8)]) + draw.normal(0, 0.03, (8, 2))
    return jg.model.rydberg(places, 1, draw.uniform(-0.5, 1.2), 10 ** draw.uniform(0.3, 2))


def turned(draw):
    """An Ising ring in a field, with the axes of each site in a random order."""
    axes = [draw.permutation(list("XYZ")).tolist() for _ in range(8)]
    terms = {((i, axes[i][0]), (j, axes[j][0])): -value for i, j, value in ring(8, draw)}
    return jg.model.pauli_sum(terms | {((i, axes[i][1]),): draw.choice([-1, 1]) * draw.uniform(1, 2) for i in range(8)})


def annealed(draw):
    name = draw.choice(["locked-1in3", "3xorsat", "3sat"])
    return jg.generate(str(name), 10, int(draw.integers(2**30))).at(round(draw.uniform(0.3, 0.6), 3))


WIDE = (in_field, beside_a_step, single_ion, large_spin, xyz, tilted, bosons, with_pair_flips, atoms, turned)
SERIES = {
    "wide": WIDE,
    "past": (past_the_transition,),
    "levels": (annealed, annealed, turned, atoms),
    "elements": (annealed,) * 4 + (with_pair_flips,),
}


def measured(series, number):
    family, draw = SERIES[series][number % len(SERIES[series])], np.random.default_rng([len(series), number])
    model, options = family(draw), {"level": int(draw.integers(2, 5))} if series == "levels" else {}
    name, began = "matrix_element" if series == "elements" else "gap", time.monotonic()
    result = jg.gap(model, rtol=RTOL, max_time=SECONDS, seed=number, progress=False, **options)
    row = {"series": series, "number": number, "family": family.__name__, "seconds": round(time.monotonic() - began)}
    row |= {"value": getattr(result, name), "error": getattr(result, f"{name}_error".removeprefix("gap_"))}
    return row | {"exact": getattr(jg.exact(model, **options), name), "doubts": result.doubts}


def summarise(rows):
    known = [row for row in rows if not row["doubts"] and row["error"] > 0]
    deviations = np.array([(row["value"] - row["exact"]) / row["error"] for row in known])
    for row in rows:
        if row not in known or abs(deviations[known.index(row)]) > 2.8:
            print(row)
    if not known:
        return
    spread = f"mean {deviations.mean():+.2f}, RMS {np.sqrt(np.mean(deviations**2)):.2f}"
    print(f"{len(known)} of {len(rows)} reliable: {spread}, largest {np.abs(deviations).max():.1f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("series", choices=SERIES)
    parser.add_argument("count", type=int, nargs="?", default=0)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--out", type=Path, default=RESULTS)
    arguments = parser.parse_args()
    use_compilation_cache()

    def read():
        rows = map(json.loads, arguments.out.read_text().splitlines() if arguments.out.exists() else [])
        return [row for row in rows if row["series"] == arguments.series]

    for number in range(arguments.first, arguments.first + arguments.count):
        if number not in [row["number"] for row in read()]:
            row = measured(arguments.series, number)
            with arguments.out.open("a") as file:
                print(json.dumps(row), file=file)
    summarise(read())


if __name__ == "__main__":
    main()
