"""The compilation cache, and what launchers and shells say."""

import os
import zlib

import psutil
import pytest

import jaxgap as jg
from jaxgap.cli.cache import tidy
from jaxgap.cli.launchers import job_arguments, own_gpus
from jaxgap.runtime.limits import free_memory

MPI = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_LOCAL_SIZE": "2", "OMPI_COMM_WORLD_LOCAL_RANK": "1"}


def test_the_cache_loses_what_was_cut_short_and_then_its_oldest(tmp_path):
    whole = zlib.compress(os.urandom(1000))
    for age, (name, content) in enumerate({"cut": whole[:500], "new": whole, "empty": b"", "old": whole}.items()):
        (tmp_path / f"{name}-cache").write_bytes(content)
        os.utime(tmp_path / f"{name}-cache", (1000 - age,) * 2)
    tidy(tmp_path, 2000)
    assert [entry.name for entry in tmp_path.glob("*-cache")] == ["new-cache"]


def test_the_coordinators_port():
    assert job_arguments(MPI | {"JAX_COORDINATOR_PORT": "7001"})["coordinator_address"] == "127.0.0.1:7001"
    host = {"JAX_COORDINATOR_ADDRESS": "first"}
    assert job_arguments(host | {"JAX_COORDINATOR_PORT": "7001"})["coordinator_address"] == "first:7001"
    with pytest.raises(jg.InputError, match="HOST:PORT"):
        job_arguments(host)


def test_ranks_of_mpirun_share_the_gpus_of_a_batch_job():
    job = {"SLURM_GPUS_PER_TASK": "2", "SLURM_GPUS_ON_NODE": "4", "CUDA_VISIBLE_DEVICES": "0,1,2,3"}
    assert own_gpus(MPI | job) == [2, 3]


def test_free_memory_keeps_within_the_limit_on_addresses(monkeypatch):
    monkeypatch.setattr(psutil.Process, "rlimit", lambda own, _: (own.memory_info().vms + 2**28,) * 2, raising=False)
    assert free_memory() == pytest.approx(2**28, rel=0.2)
