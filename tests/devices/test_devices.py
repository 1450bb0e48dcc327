import json
import re
import socket

import jax
import numpy as np
import pytest
from support import CHAINS, SMALL, assert_close, assert_right, finish, gap, small, start_python

import jaxgap as jg
from jaxgap.devices import machine
from jaxgap.devices.blocks import Tile
from jaxgap.protocol.operators import Choosing
from jaxgap.protocol.options import Options
from jaxgap.protocol.run import Run
from jaxgap.protocol.sampling import Rung
from jaxgap.protocol.transverse_field import TransverseField
from jaxgap.sse.estimators import correlate, survey

COMMAND = ("-m", "jaxgap", "gap", SMALL, "--s", 0.4, "--chains", CHAINS, "--json")


def accelerator_layout(**changes):
    return machine.Machine(tuple(jax.devices()), 2, machine.ACCELERATOR_LANES._replace(**changes))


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


def test_a_checkpoint_moves_from_three_devices_to_one(tmp_path):
    path = tmp_path / "run.ckpt"
    status, output, errors = finish(start_python(*COMMAND, "--checkpoint", path, JAX_NUM_CPU_DEVICES="3"))
    assert status == 0, errors
    assert_gap(json.loads(output), 0.02)
    resumed = gap(small().at(0.4), rtol=0.007, checkpoint=path)
    assert_right(resumed, small().at(0.4))
    assert resumed.beta == json.loads(output)["beta"] and resumed.sweeps > json.loads(output)["sweeps"]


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


def test_the_accelerator_layout_is_right_with_instances_sharing_a_vmap(monkeypatch):
    monkeypatch.setattr(machine.Machine, "detect", lambda: accelerator_layout(runs=2))
    problems = [small(), small().with_fields(0.55), small().with_fields(0.6)]
    study = jg.study(problems, 0.4, beta=40, chains=CHAINS, progress=False)
    for problem, instance in zip(problems, study.instances, strict=True):
        assert_right(instance.result, problem.at(0.4))


@pytest.mark.parametrize(("moves", "operators"), [("segments", "bond"), ("both", "auto")])
def test_a_block_lowers_for_cuda_without_64_bit_floats_or_callbacks(moves, operators):
    problem = small() if moves == "segments" else jg.generate("maxcut", 6)
    layout = accelerator_layout(runs=2)
    run = Run("test", [Rung(TransverseField(problem.at(0.4), Options(beta=20, chains=8, operators=operators)))], layout)
    assert run.sampling.system.layout.moves == moves
    run.stage = Choosing(1, 2)
    block = run.next_block()
    tile = Tile(layout, [block])
    own = (tile.counters(np.arange(1)), tile.kernels.join(*[block.chains.groups[0]] * 2))
    calls = [(tile.kernels.advance, (tile.models, tile.repeats))]
    calls += [(tile.kernels.measure(kind, 64, 64), (tile.models, tile.probes)) for kind in (survey, correlate)]
    for kernel, shared in calls:
        module = jax.export.export(jax.jit(kernel.__wrapped__), platforms=["cuda"])(shared, own).mlir_module()
        assert "stablehlo.while" in module and not re.findall(r".*(?:[<x]f64>|custom_call @\w*callback).*", module)
