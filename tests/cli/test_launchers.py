import signal
import socket

import pytest
from support import finish, start_python

from jaxgap import InputError
from jaxgap.cli import launchers

FOUR = {"CUDA_VISIBLE_DEVICES": "0,1,2,3", "SLURM_GPUS_ON_NODE": "4"}


def slurm(tasks, node, local, **others):
    return FOUR | {"SLURM_STEP_TASKS_PER_NODE": tasks, "SLURM_NODEID": node, "SLURM_LOCALID": local} | others


@pytest.mark.parametrize(
    ("environment", "gpus"),
    [
        (slurm("1(x2)", "1", "0"), [0, 1, 2, 3]),
        (slurm("4(x2),2", "1", "3"), [3]),
        (slurm("4(x2),2", "2", "1"), [2, 3]),
        (slurm("8", "0", "5"), [1]),
        (slurm("4", "0", "3", CUDA_VISIBLE_DEVICES="0"), [0]),
        (slurm("2", "0", "1", CUDA_VISIBLE_DEVICES="2,3", SLURM_GPUS_PER_TASK="2", SLURM_GPUS_ON_NODE=""), [0, 1]),
        (slurm("4", "0", "2", SLURM_GPUS_PER_TASK="1", SLURM_GPU_BIND="none"), [2]),
        (slurm("4", "0", "3", CUDA_VISIBLE_DEVICES=""), None),
        (slurm("1", "0", "0", JAX_LOCAL_DEVICE_IDS="2"), None),
        (FOUR | {"OMPI_COMM_WORLD_LOCAL_SIZE": "2", "OMPI_COMM_WORLD_LOCAL_RANK": "1"}, [2, 3]),
    ],
)
def test_a_nodes_gpus_are_shared_out_among_its_tasks(environment, gpus):
    assert launchers.own_gpus(environment) == gpus


def test_open_mpi_5_is_recognised_or_says_what_it_lacks(monkeypatch):
    monkeypatch.setattr(launchers.importlib.util, "find_spec", lambda _: None)
    job = {"OMPI_COMM_WORLD_SIZE": "4", "OMPI_COMM_WORLD_RANK": "3", "OMPI_COMM_WORLD_LOCAL_SIZE": "4"}
    found = launchers.job_arguments(job)
    assert (found["num_processes"], found["process_id"], found["coordinator_address"][:10]) == (4, 3, "127.0.0.1:")
    with pytest.raises(InputError, match="mpirun -x"):
        launchers.job_arguments(job | {"OMPI_COMM_WORLD_LOCAL_SIZE": "2"})
    with pytest.raises(InputError, match="JAX_PROCESS_ID must be"):
        launchers.job_arguments({"JAX_PROCESS_ID": "first"})


def test_sigterm_ends_a_process_that_has_joined_a_job():
    code = """
import os, signal, time
from jaxgap.cli.process import join_other_processes
join_other_processes()
os.kill(os.getpid(), signal.SIGTERM)
time.sleep(2)
"""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    job = {"JAX_COORDINATOR_ADDRESS": address, "JAX_NUM_PROCESSES": "1", "JAX_PROCESS_ID": "0"}
    status, _, errors = finish(start_python("-c", code, **job))
    assert status == -signal.SIGTERM, errors
