"""One gap."""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any

from jaxgap.formats.states import known_states
from jaxgap.methods.chooser import Run
from jaxgap.methods.projector.setting import Goal
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.kinds import AnyProblem, hamiltonian_tree
from jaxgap.options import Options, OwnOperators
from jaxgap.results.gap import GapResult
from jaxgap.results.storage import digest
from jaxgap.runtime.checkpoint import Checkpoint
from jaxgap.runtime.engine import Engine, Task
from jaxgap.runtime.machine import Machine
from jaxgap.runtime.progress import Progress
from jaxgap.samplers.registry import system_for
from jaxgap.samplers.system import System
from jaxgap.workflows.dispersion import Dispersion


def fingerprint(systems: Sequence[System]) -> str:
    """Of the physics and the operators: not of names, or of remarks on the file."""
    trees = []
    for system in systems:
        tree = hamiltonian_tree(system.hamiltonian) | {"labels": None, "notes": None}
        del tree["origin"]
        trees.append(tree | system.operators_identity())
    return digest(trees)


def known_identity(states: Any) -> dict[str, Any]:
    return {"known": None if states is None else f"states {digest(states)[:8]}"}


def gap_task(name: str, system: System, machine: Machine, stream: tuple[int, ...] = (), states: Any = None) -> Task:
    run = Run(name, [system], machine, stream, goal=Goal(states=states))
    yield [run], 1.0
    return run.results()[0]


def gap(
    hamiltonian: Hamiltonian | AnyProblem,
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
    level: int = 1,
    dispersion: bool = False,
    known: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> GapResult:
    """The excitation gap E₁ − E₀ by quantum Monte Carlo. Check `reliable` on the result.

    Args:
        hamiltonian: `problem.at(s)`, or a whole problem such as a lattice or an XXZ model.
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
        level: K, for E_K − E₀ with K up to 8. Levels count with their multiplicity.
        dispersion: also find the lowest level at each momentum of a periodic model.
        known: classical states that the search for basins must consider: a file, rows of bits, or dicts by label.
        checkpoint: a file to save to as the run goes, and to resume from.
        progress: report progress on standard error.
    """
    given = dict(locals())
    options = Options(beta, rtol, max_time, seed, chains, operators, sector, conserved, gradients, level)
    system, machine = system_for(hamiltonian, options), Machine.detect()
    identity = {"command": "gap", "s": system.hamiltonian.s} | options.identity() | {"problem": fingerprint([system])}
    states, waves = known_states(known, system.hamiltonian.labels), Dispersion(system) if dispersion else None
    runs: list[Any] = [("gap", system, machine, (), states)]
    runs += [(f"wave {k}", own, machine, (1, *k), None) for k, own in waves.systems.items()] if waves else []
    with Checkpoint(checkpoint, identity | known_identity(states)) as saved:
        given["checkpoint"] = saved
        engine = Engine(machine, saved, Progress(progress, [system.hamiltonian.spins] * len(runs)), options.max_time)
        result, *others = engine.run([gap_task(*run) for run in runs], lambda index: gap_task(*runs[index]))
    return (waves.added_to(result, others) if waves else result)._refinable(partial(gap, **given))
