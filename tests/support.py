"""Small problems and checks that several test files share. Shared shapes compile once."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxgap as jg
from jaxgap.methods.chooser import Run
from jaxgap.runtime.checkpoint import Checkpoint

TESTS = Path(__file__).parent
SMALL = TESTS / "fixtures" / "small.1in3"
CHAINS = 64  # given, so that results do not depend on the number of cores


def small():
    """Six spins, with one solution."""
    return jg.read(SMALL)


def gap(hamiltonian, **options):
    return jg.gap(hamiltonian, **{"chains": CHAINS, "progress": False} | options)


def assert_close(value, error, exact, sigmas=4):
    assert np.all(np.abs(value - np.asarray(exact)) <= sigmas * np.asarray(error)), (value, error, exact)


def assert_right(result, hamiltonian, sector="any"):
    exact = jg.exact(hamiltonian, sector)
    assert result.reliable, result.warnings
    assert result.error <= result.rtol * result.gap
    assert_close(result.gap, result.error, exact.gap)
    assert_close(result.energy, result.energy_error, exact.energy)


def start_python(*arguments, **environment):
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": str(TESTS)} | environment,
    )


def finish(process):
    try:
        output, errors = process.communicate(timeout=300)
    finally:
        process.kill()
    return process.returncode, output, errors


@contextmanager
def compilations():
    """A list that gains an entry for each function that JAX lowers, cached on disk or not."""
    seen = []

    def listen(event, _duration, **details):
        if event == "/jax/core/compile/jaxpr_to_mlir_module_duration":
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield seen
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)


@contextmanager
def breaking_after(monkeypatch, blocks, stage=None):
    """Expect a run to die after that many blocks, of any stage or one, with a checkpoint from a few blocks before."""
    absorb, done = Run.absorb, []

    def absorb_or_die(run, block):
        done.extend([block] * (stage in (None, type(run.method.stage).__name__)))
        if len(done) == blocks:
            raise SystemExit
        absorb(run, block)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Run, "absorb", absorb_or_die)
        patch.setattr(Checkpoint, "due", property(lambda _: len(done) > blocks - 6))
        yield
