"""One gap."""

import os
from collections.abc import Sequence
from typing import Any

from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.problem import Problem, as_hamiltonian
from jaxgap.run.checkpoint import Checkpoint
from jaxgap.run.engine import Engine, Task
from jaxgap.run.job import Job
from jaxgap.run.machine import Machine
from jaxgap.run.options import Options, OwnOperators
from jaxgap.run.point import Point
from jaxgap.run.progress import Progress
from jaxgap.run.records import hamiltonian_tree
from jaxgap.run.reporting import report
from jaxgap.run.result import GapResult
from jaxgap.run.storage import digest
from jaxgap.run.target import Target


def fingerprint(targets: Sequence[Target]) -> str:
    """Of the physics and the operators: not of names, or of remarks on the file."""
    trees = []
    for target in targets:
        tree = hamiltonian_tree(target.hamiltonian) | {"labels": None, "notes": None}
        basis = {"mixing": target.basis.mixing, "conserved": target.basis.conserved}
        trees.append(tree | basis | {"features": target.basis.features and target.basis.features.spins})
    return digest(trees)


def results_of(job: Job) -> list[GapResult]:
    return [report(conclusion, job.finished) for conclusion in job.conclusions()]


def gap_task(name: str, target: Target, machine: Machine, stream: tuple[int, ...] = ()) -> Task:
    job = Job(name, [Point(target)], machine, stream)
    yield [job], 1.0
    return results_of(job)[0]


def gap(
    hamiltonian: Hamiltonian | Problem,
    *,
    beta: float | None = None,
    rtol: float = 0.02,
    max_time: float | None = None,
    seed: int = 0,
    chains: int | None = None,
    operators: str | OwnOperators = "auto",
    sector: str = "any",
    conserved: Any = None,
    gradients: bool = False,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> GapResult:
    """The excitation gap E₁ − E₀ by quantum Monte Carlo. Check `reliable` on the result.

    Args:
        hamiltonian: `problem.at(s)`, or a whole problem such as a lattice.
        beta: the inverse temperature. By default it is raised until β·gap is about 10.
        rtol: the relative error to reach.
        max_time: seconds after which to stop with what there is.
        seed: the same seed, options and number of cores give the same result.
        chains: independent chains; by default as many as suit the devices.
        operators: "auto"; "pairs", for all σᶻσᶻ; the paper's "bond", "partial" or "random"; or your
            own sums of σᶻ products, as {name: {spin labels: coefficient}}.
        sector: "even" for the gap within the ground state's sector under a flip of all spins.
        conserved: quantities to project out, each {operator name: coefficient} or a row of coefficients.
        gradients: also differentiate the gap with respect to each field and each term's weight.
        checkpoint: a file to save to as the run goes, and to resume from.
        progress: report progress on standard error.
    """
    options = Options(beta, rtol, max_time, seed, chains, operators, sector, conserved, gradients)
    target, machine = Target(as_hamiltonian(hamiltonian), options), Machine.detect()
    identity = {"command": "gap", "s": target.hamiltonian.s} | options.identity() | {"problem": fingerprint([target])}
    engine = Engine(machine, Checkpoint(checkpoint, identity), Progress(progress), options.max_time)
    return engine.run([gap_task("gap", target, machine)])[0]
