"""The paper's runs on instances of its sizes: python bench/paper.py [NAME ...]

`precise` runs reach a set error. `equal` runs give each choice of operators the same time, and
`diagonal` follows H_p alone. These two kinds use the correlators alone, as the paper does: paths between basins need no
operator, and would take the time from a poor one. The saved runs had one core, under `taskset`.
Each writes what notebooks/2_paper.ipynb plots to bench/results/paper/NAME.json.
"""

import argparse
import json
import os
import time
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import jaxgap as jg
from jaxgap.samplers.projector.system import PathSystem

HERE = Path(__file__).parent
# spins: s, β, the error to reach, and the seconds for each operator at equal time
CASES = {16: (0.5, 128, 0.003, 50), 48: (0.5, 256, 0.01, 110), 64: (0.52, 256, 0.01, 140)}
ARRAYS = ("tau", "correlation", "correlation_error", "alpha", "fit_energies", "fit_amplitudes")


def problem(spins):
    if spins == 64:
        # Chosen for a gap near the paper's, among instances whose chains mix at s = 0.52; most do not.
        return jg.generate("locked-1in3", 64, seed=1, index=651)
    return jg.read(HERE / "instances" / "locked48.1in3") if spins == 48 else jg.example()


def diagonal_part(problem):
    """H_p as one operator: each 1-in-3 clause is (5 − Σ σᶻ + Σ σᶻσᶻ + 3 σᶻσᶻσᶻ)/8."""
    products = {}
    for members in problem.terms.spins:
        i, j, k = sorted(problem.labels[spin] for spin in members)
        for spins, value in {(i,): -1, (j,): -1, (k,): -1, (i, j): 1, (j, k): 1, (i, k): 1, (i, j, k): 3}.items():
            products[spins] = products.get(spins, 0) + value / 8
    return {"H_p": products}


def plan():
    runs = {}
    for spins, (s, beta, rtol, seconds) in CASES.items():
        runs[f"precise-{spins}"] = spins, s, {"beta": beta, "rtol": rtol}
        for operators in ("auto", "bond", "partial", "random"):
            options = {"beta": beta, "rtol": 1e-4, "max_time": seconds, "operators": operators, "chains": 16}
            runs[f"equal-{spins}-{operators}"] = spins, s, options
    options = {"beta": 1024, "rtol": 1e-4, "max_time": 260, "chains": 8, "operators": diagonal_part(problem(64))}
    return runs | {"diagonal-64": (64, 0.52, options)}


def main():
    runs = plan()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(runs), metavar="NAME", help=", ".join(runs))
    parser.add_argument("--max-time", type=float, help="seconds for each run, in place of the planned time")
    arguments = parser.parse_args()
    for name in arguments.names:
        spins, s, options = runs[name]
        if arguments.max_time:
            options["max_time"] = arguments.max_time
        began = time.monotonic()
        with nullcontext() if name.startswith("precise") else patch.object(PathSystem, "takes", return_value=False):
            result = jg.gap(problem(spins).at(s), **options)
        record = result.to_dict() | {array: [float(f"{x:.6g}") for x in getattr(result, array)] for array in ARRAYS}
        record |= {"seconds": round(time.monotonic() - began), "cores": len(os.sched_getaffinity(0))}
        if file := record["problem"]["file"]:
            record["problem"]["file"] = Path(file).name
        path = HERE / "results" / "paper" / f"{name}.json"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(record) + "\n")
        print(name, f"{record['seconds']} s", result, sep="\n", flush=True)


if __name__ == "__main__":
    main()
