"""The sampler alone, through the same kernels as a run: python bench/sampling.py NAME BETA CHAINS SWEEPS INTERVAL

Prints one JSON line. It is a process of its own so that the caller can choose its cores and see its memory.
"""

import json
import resource
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
from autocorrelation import integrated_time, slowest_mode_time

import jaxgap as jg
from jaxgap.methods.chooser import Run
from jaxgap.options import Options
from jaxgap.runtime.blocks import run_blocks
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.ising.estimators import first_state
from jaxgap.samplers.ising.system import TransverseField


def hamiltonian(name):
    if name.startswith("ring"):
        return jg.model.chain(int(name[4:]), periodic=True).at()
    if name.startswith("random"):  # 1-in-3 clauses with each spin in three, at any size
        spins, generator = int(name[6:]), np.random.default_rng(0)
        while True:
            clauses = np.stack([generator.permutation(spins) + 1 for _ in range(3)], axis=1)
            if all(len(set(clause)) == 3 for clause in clauses.tolist()):
                return jg.model.one_in_three(clauses.tolist()).at(0.3)
    return (jg.example() if name == "locked16" else jg.read(Path(__file__).parent / "instances" / f"{name}.1in3")).at(
        0.5
    )


def main(name, beta, chains, sweeps, interval):
    """With an interval of 0 a block is one round of pilot measurements, and no trace is kept."""
    machine = Machine.detect()
    run = Run(name, [TransverseField(hamiltonian(name), Options(beta=beta, chains=chains))], machine)
    while run.method is run.projector:  # it finds the starting states
        run.absorb(None)
    averages = jax.jit(lambda model, strings: jg.sse.sigma_z(jax.random.key(0), model, strings, 256).mean(axis=-1).T)
    trace, seconds = [], []
    with ThreadPoolExecutor(machine.threads) as pool:
        for step in range(sweeps // (interval or 2)):
            block = run.next_block()
            block.entropy, block.interval, block.count = (step,), interval or 2, 1
            if interval:
                block.estimator, block.probes = (first_state,), []
            began = time.perf_counter()
            run_blocks(machine, pool, [block])
            seconds.append(time.perf_counter() - began)
            if interval:
                packs = [jax.tree.map(lambda x: x[0], group) for group in jax.device_get(block.chains.groups)]
                trace.append(
                    np.concatenate([averages(block.models[0], jax.tree.map(lambda x: x[0], p)) for p in packs])
                )
    packing, settled = block.chains.packing, len(seconds) // 3
    found = {
        "seconds": float(np.median(seconds[settled:])) / (interval or 2) / chains,
        "slots": run.systems[0].shape.colours * run.systems[0].shape.width * packing.slices * packing.slots,
        "memory": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024,
    }
    if trace:
        trace = np.array(trace[settled:])
        is_ring = name.startswith("ring")
        found["time"] = interval * (integrated_time(trace.mean(axis=-1) ** 2) if is_ring else slowest_mode_time(trace))
    print(json.dumps(found))


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), *map(int, sys.argv[3:]))
