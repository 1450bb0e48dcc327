"""Independent default runs against exact gaps: python bench/calibration.py

Writes bench/results/calibration.json and docs/calibration.png. With --figure it only redraws them.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import jaxgap as jg

RESULTS = Path(__file__).parent / "results" / "calibration.json"
FIGURE = Path(__file__).parents[1] / "docs" / "calibration.png"
ENSEMBLES = [("locked-1in3", 10), ("locked-1in3", 14), ("exact-cover", 8), ("3sat", 8), ("3xorsat", 6)]
INSTANCE_SEED = 2026  # no setting was tuned on these instances


def measure(run, seed, max_time, rtol):
    """Each hundred runs take four instances of each ensemble, at five values of s spread over 0.4 to 0.6."""
    (ensemble, spins), index, layer = ENSEMBLES[run % 5], run // 5 % 4, run // 20 % 5
    s = round(0.4 + 0.2 * (layer + np.random.default_rng([seed, run]).random()) / 5, 4)
    hamiltonian = jg.generate(ensemble, spins, INSTANCE_SEED, index).at(s)
    result = jg.gap(hamiltonian, seed=1000 * seed + run, max_time=max_time, rtol=rtol, progress=False)
    keys = ("s", "gap", "error", "reliable", "reached_rtol", "warnings", "beta", "weight", "effective_samples")
    row = {"run": run, "ensemble": ensemble, "spins": spins, "index": index, "exact": jg.exact(hamiltonian).gap}
    return row | {key: result.to_dict()[key] for key in keys}


def summarise(rows):
    pulls = np.array([(row["gap"] - row["exact"]) / row["error"] for row in rows if row["reliable"]])
    print(
        f"{len(rows)} runs, {len(pulls)} reliable; (gap − exact)/error: mean {pulls.mean():+.2f}, "
        f"RMS {np.sqrt(np.mean(pulls**2)):.2f}, largest {np.abs(pulls).max():.1f}"
    )
    figure = Figure(figsize=(5, 3), layout="constrained")
    axes, x = figure.subplots(), np.linspace(-4.5, 4.5, 200)
    axes.hist(pulls, np.arange(-4.5, 4.6, 0.5), label=f"{len(pulls)} reliable runs")
    axes.plot(x, 0.5 * len(pulls) * stats.norm.pdf(x), label="unit Gaussian")
    axes.set(xlabel="(gap − exact) / error", ylabel="runs")
    axes.legend(frameon=False)
    figure.savefig(FIGURE, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--rtol", type=float, default=0.02)
    parser.add_argument("--max-time", type=float, help="for each run; by default there is no limit")
    parser.add_argument("--figure", action="store_true")
    arguments = parser.parse_args()
    if not arguments.figure:
        rows = []
        for run in range(arguments.runs):
            rows.append(measure(run, arguments.seed, arguments.max_time, arguments.rtol))
            print(rows[-1], flush=True)
            RESULTS.write_text("[\n" + ",\n".join(map(json.dumps, rows)) + "\n]\n")
    summarise(json.loads(RESULTS.read_text()))


if __name__ == "__main__":
    main()
