import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest
from scipy import stats
from support import CHAINS, SMALL, assert_close, assert_right, finish, gap, small, start_python
from thermal import Thermal

import jaxgap as jg
from jaxgap.methods.correlator.sampling import Conditions, Replica, Sampling
from jaxgap.methods.method import Streams
from jaxgap.options import Options
from jaxgap.runtime import limits, machine
from jaxgap.runtime.blocks import Tile, run_blocks, stacks
from jaxgap.samplers.ising.estimators import correlate, pilot_moments
from jaxgap.samplers.registry import system_for

COMMAND = ("-m", "jaxgap", "gap", SMALL, "--s", 0.4, "--chains", CHAINS, "--json")


def accelerator(**changes):
    return machine.Machine(tuple(jax.devices()), 1, machine.ACCELERATOR_LANES._replace(**changes))


def pilot_moments_block(layout, hamiltonian, **options):
    system = system_for(hamiltonian, Options(**options))
    sampling = Sampling([Replica(system)], layout, Streams((0,)), False, Conditions(options["beta"]))
    probes, *sizes = sampling.probing([sampling.replicas[0].search])
    probes = [probe._replace(leading=np.eye(*probe.leading.shape, dtype=np.float32)) for probe in probes]
    return sampling.block((pilot_moments, *sizes), probes, 2, 1)


def assert_gap(printed, rtol):
    assert printed["reliable"] and printed["error"] <= rtol * printed["gap"]
    assert_close(printed["gap"], printed["error"], jg.exact(small().at(0.4)).gap)


def test_importing_changes_no_setting_and_leaves_the_backend_and_slow_libraries_for_later():
    code = """
import os, sys, jax
before = dict(os.environ), dict(jax.config.values)
import jaxgap, jaxgap.cli
assert dict(os.environ) == before[0]
assert not {"scipy.optimize", "scipy.sparse", "matplotlib", "h5py"} & set(sys.modules)
assert all(jax.config.values[name] == value for name, value in before[1].items())
jax.config.update("jax_num_cpu_devices", 3)
assert jax.device_count() == 3
"""
    status, _, errors = finish(start_python("-c", code))
    assert status == 0, errors


@pytest.mark.slow
def test_a_checkpoint_moves_from_three_devices_to_one(tmp_path):
    path = tmp_path / "run.ckpt"
    status, output, errors = finish(start_python(*COMMAND, "--checkpoint", path, JAX_NUM_CPU_DEVICES="3"))
    assert status == 0, errors
    assert_gap(json.loads(output), 0.02)
    resumed = gap(small().at(0.4), rtol=0.007, checkpoint=path)
    assert_right(resumed, small().at(0.4))
    assert resumed.beta == json.loads(output)["beta"] and resumed.sweeps > json.loads(output)["sweeps"]


@pytest.mark.slow
def test_two_processes_share_a_run_and_resume_it(tmp_path):
    def together(rtol):
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            run = {"JAX_COORDINATOR_ADDRESS": f"127.0.0.1:{free.getsockname()[1]}", "JAX_NUM_PROCESSES": "2"}
        options = ("--distributed", "--rtol", rtol, "--checkpoint", tmp_path / "run.ckpt", "--out", tmp_path / "out.h5")
        processes = [start_python(*COMMAND, *options, **run, JAX_PROCESS_ID=str(index)) for index in range(2)]
        (status, output, errors), (other_status, other_output, _) = map(finish, processes)
        assert (status, other_status, other_output) == (0, 0, ""), errors
        assert_gap(json.loads(output), rtol)
        return json.loads(output)

    first, resumed = together(0.04), together(0.01)
    assert resumed["beta"] == first["beta"] and resumed["sweeps"] > first["sweeps"]
    assert jg.load(tmp_path / "out.h5").to_dict() == resumed


@pytest.mark.parametrize(("moves", "operators"), [("segments", "bond"), ("both", "auto")])
def test_a_block_lowers_for_cuda_without_64_bit_floats_callbacks_or_float_atomics(moves, operators):
    problem = small() if moves == "segments" else jg.model.ising({(0, 1): -1, (1, 2): -1}, z_fields=[0.3, 0, 0.1])
    block = pilot_moments_block(accelerator(), problem.at(0.4), beta=20, chains=8, operators=operators)
    assert (block.models[0].couplings is not None) == (moves == "both")
    tile = Tile(accelerator(), [block, block])
    calls = tile.calls()
    calls.append((tile.kernels.measure(correlate, 64, 64), *calls[1][1:]))
    for kernel, shared, own in calls:
        module = jax.export.export(kernel.jitted, platforms=["cuda"])(shared, own).mlir_module()
        assert not re.findall(r".*(?:[<x]f64>|custom_call @\w*callback|small_call).*", module)
        combiners = re.findall(r'(?s)"stablehlo.scatter".*?stablehlo.return[^\n]*', module)
        assert not [text for text in combiners if re.search(r"stablehlo.add .*tensor<f32>", text)]


def test_an_accelerator_sweeps_a_lone_run_in_one_call_with_no_padding():
    block = pilot_moments_block(accelerator(), small().at(0.4), beta=20)
    (group,) = block.chains.groups
    assert group.counts.shape[:2] == (2, 1) and 2 * group.counts.shape[3] == 1024
    assert [len(stack) for stack in stacks(accelerator(), [block] * 11)] == [8, 2, 1]
    assert [len(stack) for stack in stacks(accelerator(slots=group.flips.size * 2), [block] * 5)] == [2, 2, 1]


@pytest.mark.slow
def test_the_accelerators_kernels_are_right_with_instances_sharing_a_vmap():
    """Frustration-free couplings with fields get both moves. The weak field's segments span slices."""
    layout, beta = accelerator(operators_per_slice=0.5), 3.0
    problem = jg.model.ising({(0, 1): -0.7, (1, 2): 0.5}, z_fields=[0.3, -0.2, 0.4])
    hamiltonians = [problem.with_fields(fields).at(0.5) for fields in ([1, -0.6, 0.1], [0.5, 1, 0.8])]
    blocks = [pilot_moments_block(layout, hamiltonian, beta=beta, chains=256) for hamiltonian in hamiltonians]
    assert len(list(stacks(layout, blocks))) == 1 and blocks[0].signature() == blocks[1].signature()
    with ThreadPoolExecutor(1) as pool:
        for step, count in enumerate((8, 40)):
            for index, block in enumerate(blocks):
                block.entropy, block.count = (step, index), count
            run_blocks(layout, pool, blocks)
    for block, hamiltonian in zip(blocks, hamiltonians, strict=True):
        thermal, model, terms = Thermal(hamiltonian, beta), block.models[0], block.probes[0].terms
        energies = block.sums["watched"][0, :, -1] / 40 + model.problem_scale * model.offset
        assert_close(energies.mean(), stats.sem(energies), thermal.energy)
        assert stats.sem(energies) < 0.015 * abs(thermal.energy)
        # The first operators that are watched are the first features, read on the grid.
        bits = np.zeros((len(thermal.bits), len(model.fields)), int)
        bits[:, model.site_of_spin] = thermal.bits
        true = (bits[:, terms.sites[0, :3]] ^ terms.negated[:3] & 1) * (terms.sites[1:, :3] < 0).all(axis=0)
        exact = thermal.probabilities @ (terms.weights[:3] * (terms.penalised[:3] >> true & 1))
        measured = block.sums["watched"][0, :, :3] / 40 + block.probes[0].centres[:3]
        assert_close(measured.mean(axis=0), stats.sem(measured), exact)


def test_a_cpu_sweeps_in_one_kernel():
    """Without XLA's support for this the sweep is still right, but many times slower."""
    cpu = machine.Machine(tuple(jax.devices()), 2, machine.CPU_LANES)
    kernel, *arguments = Tile(cpu, [pilot_moments_block(cpu, small().at(0.4), beta=20, chains=CHAINS)]).calls()[0]
    entry = kernel.compiled(*arguments).as_text().split("\nENTRY")[1]
    assert entry.count('xla_cpu_small_call="true"') >= 1 and entry.count(" while(") <= 1  # that of the seeds


def test_limits_are_read_from_every_control_group_above_the_process(tmp_path, monkeypatch):
    def lay_out(name, memberships, files):
        for path, text in (files | {"memberships": memberships}).items():
            (tmp_path / name / path).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name / path).write_text(text + "\n")
        monkeypatch.setattr(limits, "CGROUPS", tmp_path / name)
        monkeypatch.setattr(limits, "MEMBERSHIPS", tmp_path / name / "memberships")
        return limits.free_memory(), limits.cores()

    monkeypatch.setattr(limits.os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    job = {"job/memory.max": "9000", "job/memory.current": "5000", "job/memory.stat": "anon 3000\ninactive_file 2000"}
    task = {"job/task/memory.max": "max", "job/task/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}
    assert lay_out("slurm", "0::/job/task", job | task) == (6000, 3)
    quota = {"cpu,cpuacct/cpu.cfs_quota_us": "400000", "cpu,cpuacct/cpu.cfs_period_us": "100000"}
    container = "5:memory:/docker/a\n3:cpu,cpuacct:/docker/a"
    assert lay_out("docker", container, quota | {"memory/memory.limit_in_bytes": "7000"}) == (7000, 4)
    memory, cores = lay_out("free", container, quota | {"cpu,cpuacct/cpu.cfs_quota_us": "-1"})
    assert memory > 10**6 and cores == 64


def test_a_dense_glass_of_500_spins_fits_in_four_gigabytes(monkeypatch):
    monkeypatch.setattr(limits, "free_memory", lambda: 4 * machine.GIGABYTE)
    couplings = np.triu(np.random.default_rng(0).normal(size=(500, 500)), 1) / np.sqrt(500)
    system = system_for(jg.model.ising(couplings + couplings.T).at(0.1), Options())
    cpu = machine.Machine(tuple(jax.devices()), 2, machine.CPU_LANES)
    assert system.shortfall(cpu, 20, 1) is None
    assert "GB of memory" in system.shortfall(cpu, 20_000, 1)
