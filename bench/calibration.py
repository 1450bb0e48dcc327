"""Default runs against exact values: python bench/calibration.py [FAMILY ...] [--draw N] [--backwards]

Each run has a minute. The file gains a line a run, so a broken calibration goes on where it was, and a second
process can work from the other end. A new --draw gives new instances. As in a study, like instances are padded to one
shape, which compiles once. With --summary nothing runs, and docs/calibration.png is redrawn.
"""

import argparse
import json
import time
from pathlib import Path

import numpy as np
from families import PLANS
from matplotlib.figure import Figure

import jaxgap as jg
from jaxgap.options import Options
from jaxgap.runtime.checkpoint import Checkpoint
from jaxgap.runtime.engine import Engine
from jaxgap.runtime.machine import Machine
from jaxgap.runtime.progress import Progress
from jaxgap.samplers.ising.system import TransverseField
from jaxgap.samplers.registry import system_for
from jaxgap.workflows.gap import gap_task
from jaxgap.workflows.points import CHECKED_POINTS, Points
from jaxgap.workflows.scan import scan_task
from jaxgap.workflows.study import share_shapes

RESULTS = Path(__file__).parent / "results" / "calibration.jsonl"
FIGURE = Path(__file__).parents[1] / "docs" / "calibration.png"
SECONDS = 60
ROUTES = {"correlator": "from the correlator", "basins": "from the basins' energies", "tunnelling": "from tunnelling"}


def prepared(family, draw):
    """Each seed, its case and its system, with like shapes together."""
    plan, first = PLANS[family], 100_000 * draw + 1000 * list(PLANS).index(family)
    found = []
    for seed in range(first, first + plan.runs):
        case = plan.draw(seed)
        model = case.model.at(CHECKED_POINTS[0]) if isinstance(case.model, jg.Problem) else case.model
        found.append((seed, case, system_for(model, Options(rtol=plan.rtol, max_time=SECONDS, seed=seed))))
    share_shapes(system for *_, system in found if isinstance(system, TransverseField))
    return sorted(found, key=lambda item: (item[2].hamiltonian.spins, str(item[2].shape)))


def measured(case, system):
    machine, began = Machine.detect(), time.monotonic()
    searches = isinstance(case.model, jg.Problem)
    task = scan_task(Points(case.model, system, machine, None)) if searches else gap_task("gap", system, machine)
    (result,) = Engine(machine, Checkpoint(None, {}), Progress(False), SECONDS).run([task])
    row = {"kind": case.kind, "spins": system.hamiltonian.spins, "seconds": round(time.monotonic() - began, 1)}
    row |= {"cores": machine.threads, "route": getattr(result, "route", "search"), "doubts": result.doubts}
    for name, exact in case.exact().items():
        found = getattr(result, name), getattr(result, "error" if name == "gap" else f"{name}_error"), exact
        row[name] = [float(f"{value:.7g}") if np.isfinite(value) else None for value in found]
    return row


def read(path):
    """The last row of each run."""
    rows = map(json.loads, path.read_text().splitlines() if path.exists() else [])
    return {row["seed"]: row for row in rows}


def deviations(rows, names=("gap", "gap_min")):
    triples = [row[name] for row in rows for name in names if name in row and not row["doubts"]]
    return np.array([(value - exact) / error for value, error, exact in triples])


def summarise(rows):
    groups = {family: [row for row in rows if row["family"] == family] for family in PLANS}
    groups |= {"at 0.5%": [row for row in rows if PLANS[row["family"]].rtol < 0.01], "all": rows}
    lines = [(name, own, deviations(own)) for name, own in groups.items()]
    lines += [(name, [row for row in rows if name in row], deviations(rows, [name])) for name in ("dgap_ds", "s_min")]
    print("| Family | Runs | Reliable | Mean | RMS | Largest | Median seconds |")
    for name, own, found in (line for line in lines if len(line[2])):
        spread = f"{found.mean():+.2f} | {np.sqrt(np.mean(found**2)):.2f} | {np.abs(found).max():.1f}"
        print(f"| {name} | {len(own)} | {len(found)} | {spread} | {np.median([r['seconds'] for r in own]):.0f} |")


def draw_figure(rows):
    figure = Figure(figsize=(8.4, 3.4), layout="constrained")
    (left, right), found, x = figure.subplots(1, 2), deviations(rows), np.linspace(-4.5, 4.5, 200)
    for (route, label), size in zip(ROUTES.items(), (7, 4.5, 2), strict=True):
        triples = [row["gap"] for row in rows if row["route"] == route and not row["doubts"]]
        gaps, errors, exact = np.reshape(triples, (-1, 3)).T
        left.errorbar(exact, gaps, errors, fmt="o", markersize=size, linewidth=0.8, label=label)
    left.set(xscale="log", yscale="log", xlabel="exact gap", ylabel="measured gap")
    left.axline((1e-3, 1e-3), (1, 1), color="black", linewidth=0.5)
    left.legend(frameon=False)
    right.hist(np.clip(found, -4.4, 4.4), np.arange(-4.5, 4.6, 0.5), color="0.7", label=f"{len(found)} reliable runs")
    right.plot(x, 0.5 * len(found) * np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), color="black", label="unit Gaussian")
    right.set(xlabel="(gap − exact) / error", ylabel="runs", ylim=(0, 0.3 * len(found)))
    right.legend(frameon=False, loc="upper left")
    figure.savefig(FIGURE, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(PLANS), metavar="FAMILY", help=", ".join(PLANS))
    parser.add_argument("--draw", type=int, default=11)
    parser.add_argument("--backwards", action="store_true")
    parser.add_argument("--out", type=Path, default=RESULTS)
    parser.add_argument("--retry", action="store_true", help="repeat on all cores what fewer left unreliable")
    parser.add_argument("--summary", action="store_true")
    arguments = parser.parse_args()
    for family in () if arguments.summary else arguments.families:
        for seed, case, system in prepared(family, arguments.draw)[:: -1 if arguments.backwards else 1]:
            old = read(arguments.out).get(seed)
            if not old or (arguments.retry and old["doubts"] and old["cores"] < Machine.detect().threads):
                row = {"family": family, "seed": seed} | measured(case, system)
                with arguments.out.open("a") as file:
                    print(json.dumps(row), file=file)
    rows = list(read(arguments.out).values())
    summarise(rows)
    if arguments.summary:
        draw_figure(rows)


if __name__ == "__main__":
    main()
