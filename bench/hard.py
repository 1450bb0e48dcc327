"""Other basins and tiny gaps against independent values: python bench/hard.py [CASE...] [--seed N]

Each case has default options but for the error that it aims at and its time. `locked-N-I` is instance I of the
locked ensemble with N spins and seed 1, whose minimum is not known.
"""

import argparse
import math
import time
from pathlib import Path

import jaxgap as jg

INSTANCES = Path(__file__).parent / "instances"


def ring(spins):
    return lambda: jg.model.chain(spins, fields=0.7, periodic=True).at()


def instance(name, s=None):
    def build():
        problem = jg.example() if name == "locked16" else jg.read(INSTANCES / name)
        return problem if s is None else problem.at(s)

    return build


# What to run, rtol, seconds, and the gap: by Lanczos, or for the rings from free fermions.
CASES = {
    "locked16-0.56": (instance("locked16", 0.56), 0.03, 120, None),
    "locked16-0.62": (instance("locked16", 0.62), 0.03, 120, None),
    "locked22-0.58": (instance("locked22.1in3", 0.58), 0.05, 300, 0.0289685564),
    "locked22": (instance("locked22.1in3"), 0.1, 300, 0.00793991515),
    "xor22": (instance("xor22.cnf"), 0.03, 300, 0.037715625),
    "cliques20": (instance("cliques20.coo"), 0.1, 300, 0.00166030649),
    "ring24": (ring(24), 0.05, 180, 3.29188668e-05),
    "ring64": (ring(64), 0.2, 900, 1.24947782e-11),
}


def case(name):
    if name in CASES:
        return CASES[name]
    _, spins, index = name.split("-")
    return lambda: jg.generate("locked-1in3", int(spins), 1, int(index)), 0.1, 300 if int(spins) < 64 else 900, math.nan


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    for name in arguments.cases:
        (build, rtol, seconds, exact), began = case(name), time.monotonic()
        model, options = build(), {"rtol": rtol, "max_time": seconds, "seed": arguments.seed, "progress": False}
        if isinstance(model, jg.Problem):
            result = jg.scan(model, **options)
            gap, error, place = (
                result.gap_min,
                result.gap_min_error,
                f" at {result.s_min:.5f} ± {result.s_min_error:.5f}",
            )
        else:
            result = jg.gap(model, **options)
            gap, error, place = result.gap, result.error, ""
        elapsed, deviation = time.monotonic() - began, (gap - (exact or jg.exact(model).gap)) / error
        print(
            f"{name}: {gap:.4g} ± {error:.2g}{place}; {deviation:+.1f} errors; {elapsed:.0f} s; {result.doubts}",
            flush=True,
        )


if __name__ == "__main__":
    main()
