"""What an A100 would launch, counted on a machine with no GPU: python bench/gpu.py [--json] [--check]

XLA's CUDA back end compiles the kernels of a run's own blocks. The same code runs on the CPU, with a counter in every
loop, for the trip counts. Nothing is timed. If JAX's CUDA plugin is absent, pip fetches it into jaxgap's cache folder.
"""

import argparse
import contextlib
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import traceback
import zlib
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from unittest import mock

from xla_census import census, loops_on_host, parse

RECORDED = Path(__file__).parent / "results" / "gpu.json"
AIMS = {"kernels": 400, "host_syncs": 0, "traffic_gb": 1.0}
SLACK = 1.1  # trip counts are random, and versions of XLA fuse a little differently
STEADY = ("sweep", "pilot_moments", "correlate", "cluster_move")
TAIL_SLACK = 2.5  # the others' loops run as long as their slowest chain, which rounding changes from host to host
SETTLING_SWEEPS = 40
A100 = """gpu_device_info {
  cuda_compute_capability { major: 8 } core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 166912 shared_memory_per_core: 167936
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
  memory_bandwidth: 2039000000000 l2_cache_size: 41943040 device_memory_size: 85100068864
  driver_version: "13.0.0" runtime_version: "13.0.0" }
runtime_version { major: 13 } platform_name: "CUDA" device_description_str: "NVIDIA A100-SXM4-80GB"
"""


def find_cuda_plugin():
    if importlib.util.find_spec("jax_cuda13_plugin"):
        return
    jaxlib = version("jaxlib")
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxgap" / f"cuda-compiler-{jaxlib}"
    if not (folder / "jax_cuda13_plugin").exists():
        packages = [f"jax-cuda13-plugin=={jaxlib}", f"jax-cuda13-pjrt=={jaxlib}", "nvidia-cuda-nvcc", "nvidia-nvvm"]
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder, *packages]
        print(f"fetching the CUDA compiler into {folder}", file=sys.stderr)
        if subprocess.run(install, stdout=sys.stderr).returncode:
            sys.exit(f"that failed: pip install --no-deps {' '.join(packages)}")
    sys.path.append(str(folder))


find_cuda_plugin()
os.environ["JAX_PLATFORMS"] = "cpu"  # the plugin still registers, and does not look for a driver
os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"  # code from a cache leaves no dump

import jax  # noqa: E402
from jax.experimental import topologies  # noqa: E402
from jax.sharding import NamedSharding  # noqa: E402

import jaxgap as jg  # noqa: E402
from jaxgap.methods.chooser import Run  # noqa: E402
from jaxgap.methods.correlator.sampling import Conditions, Replica, Sampling  # noqa: E402
from jaxgap.methods.method import Streams  # noqa: E402
from jaxgap.methods.projector.windows.stage import WindowSampling  # noqa: E402
from jaxgap.options import Options  # noqa: E402
from jaxgap.runtime.blocks import Tile, run_blocks  # noqa: E402
from jaxgap.runtime.chains import Chains  # noqa: E402
from jaxgap.runtime.kernels import Kernels  # noqa: E402
from jaxgap.runtime.machine import ACCELERATOR_LANES, CPU_LANES, Machine  # noqa: E402
from jaxgap.samplers.registry import system_for  # noqa: E402


@contextlib.contextmanager
def labelled_loops(tally=None):
    """Name each loop after the lines of the sampler that lead to it; and count its starts and steps in `tally`."""

    def count(key):
        if tally is not None:
            jax.debug.callback(lambda: tally.update([key]))

    def labelled(loop, *arguments, **options):
        *bounds, body, start = arguments
        frames = [
            (frame.filename, frame.lineno) for frame in traceback.extract_stack() if "/samplers/" in frame.filename
        ]
        label = f"LOOP_{zlib.crc32(repr(frames).encode())}"
        count((label, "starts"))
        with jax.named_scope(label):
            return loop(*bounds, lambda *carry: (count((label, "steps")), body(*carry))[1], start, **options)

    loops = {name: partial(labelled, getattr(jax.lax, name)) for name in ("while_loop", "fori_loop")}
    jax.clear_caches()
    with mock.patch.multiple(jax.lax, **loops):
        yield


def counted(chosen, block, shared, own):
    """`chosen` picks a kernel from a machine's."""
    tally, sampler = Counter(), block.chains.sampler
    with labelled_loops(tally):
        jax.block_until_ready(chosen(Kernels(block.chains.machine, sampler))(shared, own))
        jax.effects_barrier()
    trips = {label: tally[label, "steps"] / starts for (label, kind), starts in tally.items() if kind == "starts"}

    a100 = topologies.get_topology_desc("a100", "cuda", target_config=A100, topology="1x1x1").devices[0]
    machine = Machine((a100,), 1, ACCELERATOR_LANES)
    there = jax.tree.map(
        lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=NamedSharding(machine.mesh, x.sharding.spec)),
        (shared, own),
    )
    with labelled_loops(), tempfile.TemporaryDirectory() as dump:
        kernel = chosen(Kernels(machine, sampler))
        module = parse(kernel.compile(kernel.jitted.lower(*there), xla_dump_to=dump).as_text())
        (thunks,) = Path(dump).glob("*thunk_sequence_after_thunk_passes.txt")
        total = census(module, trips, loops_on_host(module, thunks.read_text()))
    calls = len(block.chains.groups)
    return {
        "kernels": round(calls * total["kernels"]),
        "host_syncs": round(calls * total["host_syncs"]),
        "traffic_gb": round(calls * total["bytes"] / 1e9, 3),
    }


def settled_block(hamiltonian, beta):
    """One sweep and one pilot measurement, as an accelerator gets it; and its arguments, with full strings."""
    machine, system = (
        Machine(tuple(jax.devices()[:1]), 1, ACCELERATOR_LANES),
        system_for(hamiltonian, Options(beta=beta)),
    )
    sampling = Sampling([Replica(system)], machine, Streams((0,)), False, Conditions(beta))
    probes, *sizes = sampling.probing([sampling.replicas[0].pilot])
    block = sampling.block((system.estimators.pilot_moments, *sizes), probes, 1, 1)
    tile = Tile(machine, [block])
    in_tiles = Kernels(Machine(machine.devices, 1, machine.lanes._replace(wide=False)), system.sampler)
    return block, tile, in_tiles.advance((tile.models, tile.repeats * SETTLING_SWEEPS), tile.calls()[0][2])


def windows_block():
    """The first block of umbrella windows that a small tunnelling gap asks for, laid out for an accelerator."""
    wide = Machine(tuple(jax.devices()[:1]), 1, ACCELERATOR_LANES)
    narrow = Machine(wide.devices, 1, CPU_LANES)
    system = system_for(jg.model.chain(8, fields=0.3, periodic=True), Options())
    run = Run("gap", [system], narrow)
    with ThreadPoolExecutor(1) as pool:
        while not (block := run.next_block()) or not isinstance(run.method.stage, WindowSampling):
            run_blocks(narrow, pool, [block] if block else [])
            run.absorb(block)
    block = replace(block, chains=Chains.from_tree(wide, block.chains.sampler, block.chains.tree()))
    tile = Tile(wide, [block])
    return block, tile, tile.calls()[0][2]


def both_steps(name, block, tile, own, estimator):
    sweep = counted(lambda kernels: kernels.advance, block, (tile.models, tile.repeats), own)
    measurement = counted(lambda kernels: kernels.measure(*estimator), block, (tile.models, tile.probes), own)
    return {f"{name}_sweep": sweep, f"{name}_measure": measurement}


def all_counts():
    block, tile, own = settled_block(jg.example().at(0.5), 128)
    found = counted(lambda kernels: kernels.advance, block, (tile.models, tile.repeats), own)
    found["chains"] = block.chains.packing.chains
    estimators = system_for(jg.example().at(0.5), Options()).estimators
    for name, grid in (("pilot_moments", 64), ("correlate", 128)):
        estimator = (getattr(estimators, name), grid, *block.estimator[2:])
        found[name] = counted(lambda kernels, e=estimator: kernels.measure(*e), block, (tile.models, tile.probes), own)
    block, tile, own = settled_block(jg.model.chain(16, periodic=True).at(), 16)
    found["cluster_move"] = counted(lambda kernels: kernels.advance, block, (tile.models, tile.repeats), own)
    for name, field in (("loops", None), ("directed", 0.3)):
        ring = jg.read("ring:8", model="xxz", **({"z_field": field} if field else {}))
        block, tile, own = settled_block(ring, 4)
        estimator = system_for(ring, Options()).estimators.correlate, 128, *block.estimator[2:]
        found |= both_steps(name, block, tile, own, estimator)
    block, tile, own = windows_block()
    return found | both_steps("windows", block, tile, own, block.estimator)


def by_part(found):
    return {"sweep": found} | {name: counts for name, counts in found.items() if isinstance(counts, dict)}


def excesses(found, recorded):
    for part, counts in by_part(found).items():
        for name, aim in AIMS.items():
            known = by_part(recorded)[part][name]
            limit = SLACK * known if part in STEADY else TAIL_SLACK * known + 0.01
            if counts[name] > (limit := min(limit, aim) if part == "sweep" else limit):
                yield f"{part}: {name} has grown to {counts[name]}, past {limit:g}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("--check", action="store_true", help=f"fail if a count is above its aim or {RECORDED.name}")
    arguments, found = parser.parse_args(), all_counts()
    if arguments.json:
        print(json.dumps(found, indent=1))
    else:
        print(
            f"{found['chains']:,} chains of locked16 at s = 0.5 and β = 128; clusters on a critical ring of 16, β = 16"
        )
        for part, counts in by_part(found).items():
            print("{:16} {kernels:6,} kernels {host_syncs:4} host syncs {traffic_gb:7.2f} GB".format(part, **counts))
    if arguments.check and (grown := list(excesses(found, json.loads(RECORDED.read_text())))):
        sys.exit("\n".join(grown))


if __name__ == "__main__":
    main()
