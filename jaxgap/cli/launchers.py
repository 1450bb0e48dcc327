"""What Slurm and Open MPI say of this process: its place in the job, and which GPUs are its own."""

import importlib.util
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxgap.errors import InputError

COORDINATOR = "JAX_COORDINATOR_ADDRESS"
PORT = "JAX_COORDINATOR_PORT"
FIRST_PORT, PORTS = 61_440, 4096

Environment = Mapping[str, str]


def _whole_number(environment: Environment, *names: str) -> int | None:
    """From the first of the variables that is set."""
    for name in names:
        if text := environment.get(name, "").strip():
            if not text.isdecimal():
                raise InputError(f"{name} must be a whole number, not {text!r}")
            return int(text)
    return None


def _place_on_host(environment: Environment) -> tuple[int, int] | None:
    """This process's number among those of its host, and how many they are."""
    if count := _whole_number(environment, "OMPI_COMM_WORLD_LOCAL_SIZE"):
        return _whole_number(environment, "OMPI_COMM_WORLD_LOCAL_RANK") or 0, count
    # "2(x3),1" is two tasks on each of three nodes, and one on a fourth.
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", environment.get("SLURM_STEP_TASKS_PER_NODE", ""))
    counts = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    if (node := _whole_number(environment, "SLURM_NODEID") or 0) < len(counts):
        return _whole_number(environment, "SLURM_LOCALID") or 0, counts[node]
    return None


def visible_gpus(environment: Environment) -> int:
    if (listed := environment.get("CUDA_VISIBLE_DEVICES")) is None:
        return len(list(Path("/dev").glob("nvidia[0-9]*")))
    return sum(bool(re.match(r"\d|GPU-|MIG-", name.strip())) for name in listed.split(","))


def own_gpus(environment: Environment) -> list[int] | None:
    """Numbered among the visible ones. JAX would take just one, by the process's number on its host."""
    place, visible = _place_on_host(environment), visible_gpus(environment)
    if place is None or not visible or environment.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    index, count = place
    bound = environment.get("SLURM_GPUS_PER_TASK") or "gpu" in environment.get("SLURM_TRES_PER_TASK", "")
    # Slurm binds only the tasks that srun starts. Those of mpirun inherit its variables, and see every GPU.
    bound = bound and "OMPI_COMM_WORLD_LOCAL_SIZE" not in environment
    on_node = _whole_number(environment, "SLURM_GPUS_ON_NODE")
    unbound = environment.get("SLURM_GPU_BIND", "").endswith("none")
    if not unbound and (bound or visible < (on_node or 0)):
        return list(range(visible))  # the launcher has shown this process only its own
    share = visible // count
    return list(range(index * share, (index + 1) * share)) if share else [index % visible]


def _coordinator(environment: Environment) -> str | None:
    address, port = environment.get(COORDINATOR, "").strip(), _whole_number(environment, PORT)
    if not address or re.fullmatch(r"(\[.+\]|[^:]+):\d+", address):
        return address or None
    if port is None or not re.fullmatch(r"\[.+\]|[^:]+", address):
        raise InputError(f"{COORDINATOR} must be HOST:PORT, or a host beside {PORT}, not {address!r}")
    return f"{address}:{port}"


def job_arguments(environment: Environment) -> dict[str, Any]:
    """For `jax.distributed.initialize`, which finds out for itself whatever is None."""
    count = _whole_number(environment, "JAX_NUM_PROCESSES", "OMPI_COMM_WORLD_SIZE")
    arguments = {
        "coordinator_address": _coordinator(environment),
        "num_processes": count,
        "process_id": _whole_number(environment, "JAX_PROCESS_ID", "OMPI_COMM_WORLD_RANK"),
        "local_device_ids": own_gpus(environment),
    }
    # Open MPI 5 no longer sets the variable from which JAX takes the first host's address.
    if "OMPI_COMM_WORLD_SIZE" not in environment or "OMPI_MCA_orte_hnp_uri" in environment:
        return arguments
    if not arguments["coordinator_address"] and _whole_number(environment, "OMPI_COMM_WORLD_LOCAL_SIZE") == count:
        port = FIRST_PORT + zlib.crc32(environment.get("PMIX_NAMESPACE", "").encode()) % PORTS
        arguments["coordinator_address"] = f"127.0.0.1:{_whole_number(environment, PORT) or port}"
    if arguments["coordinator_address"]:
        return arguments | {"cluster_detection_method": "deactivate"}
    if importlib.util.find_spec("mpi4py"):
        return arguments | {"cluster_detection_method": "mpi4py"}
    raise InputError(
        f"Open MPI 5 does not name the first host: install mpi4py, or start with mpirun -x {COORDINATOR}=HOST:PORT"
    )
