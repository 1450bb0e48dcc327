"""`jaxgap doctor`: what this machine offers, whether a run on it is right, and how fast it samples."""

import math
import os
import re
import shutil
import subprocess
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import distributions
from typing import Any

import jax

from jaxgap.compiling import has_one_kernel
from jaxgap.examples import example
from jaxgap.methods.correlator.sampling import Conditions, Replica, Sampling
from jaxgap.methods.method import Streams
from jaxgap.model.lattices import chain
from jaxgap.options import Options
from jaxgap.results.report import as_text, versions
from jaxgap.runtime.blocks import run_blocks
from jaxgap.runtime.machine import Machine
from jaxgap.samplers.ising.estimators import first_state
from jaxgap.samplers.registry import system_for
from jaxgap.workflows.gap import gap

RING, CHECK_RTOL, CHECK_SIGMAS = 8, 0.02, 4
TIMED_BETA, TIMED_SWEEPS, TIMED_SECONDS = 128.0, 16, 2.0
LEAST_DRIVER = {"12": 525, "13": 580}  # for each version of CUDA


def cuda_plugins() -> dict[str, str]:
    names = {(found.name or "").lower().replace("_", "-"): found.version for found in distributions()}
    return {name: version for name, version in names.items() if re.fullmatch(r"jax-cuda\d+-plugin", name)}


def nvidia_cards() -> list[dict[str, str]] | str:
    """What the driver lists, or why it lists nothing."""
    if not shutil.which("nvidia-smi"):
        return "no NVIDIA driver was found (there is no nvidia-smi)"
    query = ["nvidia-smi", "--query-gpu=name,driver_version", "--format=csv,noheader"]
    try:
        done = subprocess.run(query, capture_output=True, text=True, timeout=30, errors="replace")
    except (OSError, subprocess.TimeoutExpired) as error:
        return f"nvidia-smi does not answer ({error})"
    rows = [line.rsplit(", ", 1) for line in done.stdout.splitlines() if ", " in line]
    if done.returncode or not rows:
        return f"nvidia-smi finds no GPU ({(done.stdout + done.stderr).strip()})"
    return [{"name": name, "driver": driver} for name, driver in rows]


def why_no_gpu(environment: Mapping[str, str], cards: list[dict[str, str]] | str, plugins: dict[str, str]) -> list[str]:
    """Every obstacle that can be seen from outside JAX, each with its remedy."""
    reasons = []
    for name in ("JAX_PLATFORMS", "JAX_PLATFORM_NAME"):
        if (chosen := environment.get(name)) and not re.match("cuda|gpu", chosen):
            reasons.append(f"{name} is {chosen!r}: unset it")
    if (listed := environment.get("CUDA_VISIBLE_DEVICES")) in ("", "-1", "NoDevFiles"):
        reasons.append(f"CUDA_VISIBLE_DEVICES is {listed!r}, which hides every GPU: unset it, or ask the queue for one")
    if isinstance(cards, str):
        reasons.append(f"{cards}: in a container use --gpus all or --nv, and under Slurm ask for --gpus")
    driver = math.inf if isinstance(cards, str) else int(cards[0]["driver"].split(".")[0])
    extra = "cuda" if driver >= LEAST_DRIVER["13"] else "cuda12"
    if not plugins:
        reasons.append(f"JAX's CUDA plugin is not installed: in jaxgap's folder, pip install \".[{extra}]\"")
    for name, version in plugins.items():
        if version != (jaxlib := versions()["jaxlib"]):
            reasons.append(f"{name} is {version}, and jaxlib {jaxlib}: pip install {name}=={jaxlib}")
        if driver < (least := LEAST_DRIVER.get(re.findall(r"\d+", name)[0], 0)):
            remedy = "update it" if least == LEAST_DRIVER["12"] else 'update it, or pip install ".[cuda12]" instead'
            reasons.append(f"{name} needs driver {least} or later, not {driver}: {remedy}")
    return reasons


def _check() -> dict[str, Any]:
    """The critical Ising ring's gap is known from free fermions."""
    exact = 2 * math.tan(math.pi / (4 * RING))
    result = gap(chain(RING, periodic=True), rtol=CHECK_RTOL, progress=False)
    passed = bool(result.reliable and abs(result.gap - exact) <= CHECK_SIGMAS * result.error)
    return {"gap": result.gap, "error": result.error, "exact": exact, "passed": passed}


def _throughput(machine: Machine) -> dict[str, Any]:
    """Of the example, through the same kernels as a run. The first blocks compile them and fill the strings."""
    system = system_for(example().at(0.5), Options(beta=TIMED_BETA))
    sampling = Sampling([Replica(system)], machine, Streams((0,)), False, Conditions(TIMED_BETA))
    seconds: list[float] = []
    with ThreadPoolExecutor(machine.threads) as pool:
        while len(seconds) < 4 or sum(seconds[2:]) < TIMED_SECONDS:
            block, began = sampling.block((first_state,), [], TIMED_SWEEPS, 1), time.perf_counter()
            run_blocks(machine, pool, [block])
            seconds.append(time.perf_counter() - began)
            sampling.streams.blocks += 1
    chains = sampling.packing.chains
    return {"chains": chains, "sweeps_per_second": chains * TIMED_SWEEPS * len(seconds[2:]) / sum(seconds[2:])}


def examine() -> dict[str, Any]:
    """Whatever fails is part of the findings."""
    cards, plugins = nvidia_cards(), cuda_plugins()
    found: dict[str, Any] = {"versions": versions() | plugins, "cards": [] if isinstance(cards, str) else cards}
    found |= {"devices": [], "gpu": False, "check": None, "throughput": None, "failure": None}
    try:
        machine = Machine.detect()
        found["devices"] = [f"{device} ({device.device_kind})" for device in machine.devices]
        found |= {
            "gpu": not machine.on_cpu,
            "in_use": machine.description,
            "memory_gb": machine.free_memory()[0] / 2**30,
        }
        found["fused_loops"] = not machine.on_cpu or has_one_kernel()
        found["check"] = _check()
        found["throughput"] = _throughput(machine)
    except (RuntimeError, ValueError, AssertionError) as error:
        found["failure"] = str(error) or "JAX could not start the platform that was asked for"
    reasons = [] if found["gpu"] else why_no_gpu(os.environ, cards, plugins) or [_jaxs_own_reason()]
    return found | {"why_no_gpu": reasons, "healthy": not found["failure"] and found["check"]["passed"]}


def _jaxs_own_reason() -> str:
    try:
        jax.devices("cuda")
    except (RuntimeError, AssertionError) as error:
        return f"JAX says: {error}"
    return "JAX has a GPU, but it is not the default device"


def described(found: dict[str, Any]) -> str:
    rows = [("versions", ", ".join(f"{name} {version}" for name, version in found["versions"].items()))]
    rows += [("card", f"{card['name']}, driver {card['driver']}") for card in found["cards"]]
    if found["devices"]:
        rows.append(("devices", ", ".join(found["devices"])))
        rows.append(("in use", f"{found['in_use']}; {found['memory_gb']:.1f} GB free on the host"))
    rows += [("no GPU", reason) for reason in found["why_no_gpu"]]
    if not found.get("fused_loops", True):
        rows.append(("slow", 'this JAX cannot compile a loop as one function: pip install "jax==0.10.*"'))
    if check := found["check"]:
        values = f"{check['gap']:.4f} ± {check['error']:.4f}, exactly {check['exact']:.4f}"
        rows.append(("check", f"{'passed' if check['passed'] else 'FAILED'}: the gap of a critical ring is {values}"))
    if speed := found["throughput"]:
        example_run = f"locked16 at s = 0.5 and β = {TIMED_BETA:g}, over {speed['chains']:,} chains"
        rows.append(("throughput", f"{speed['sweeps_per_second']:,.0f} sweeps a second ({example_run})"))
    if found["failure"]:
        rows.append(("FAILED", found["failure"]))
    return as_text(rows)
