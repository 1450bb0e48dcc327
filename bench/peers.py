"""The programs that jaxgap is timed against."""

import json
import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from autocorrelation import slowest_mode_time

HERE = Path(__file__).resolve().parent
_FOLDER = tempfile.TemporaryDirectory()
SCRATCH = Path(_FOLDER.name)
TRACE_EVERY = 20


@cache
def _scalar_program():
    program = SCRATCH / "sse"
    subprocess.run(["cc", "-O3", "-march=native", HERE / "sse.c", "-o", program], check=True)
    return program


def scalar_c(path, beta, sweeps, spins=None):
    """Seconds a sweep of sse.c at s = 0.5 and, given `spins`, the slowest mode's time in sweeps."""
    trace = SCRATCH / "trace"
    command = [_scalar_program(), path, "0.5", str(beta), str(sweeps), "1", *([trace] if spins else [])]
    seconds = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)["seconds"] / sweeps
    if not spins:
        return seconds, None
    return seconds, TRACE_EVERY * slowest_mode_time(np.fromfile(trace, np.float32).reshape(-1, 1, spins))


@contextmanager
def _silenced():
    """ALPS writes a long log to the process's own output."""
    kept = {number: os.dup(number) for number in (1, 2)}
    with open(os.devnull, "w") as nowhere:
        for number in kept:
            os.dup2(nowhere.fileno(), number)
        try:
            yield
        finally:
            sys.stdout.flush()
            for number, copy in kept.items():
                os.dup2(copy, number)


def alps_run(parameters, *observables, program="loop"):
    """Core-seconds a sweep of one of ALPS's programs, and its measurement of each observable."""
    import pyalps

    common = {"MODEL": "spin", "ALGORITHM": "loop", "REPRESENTATION": "SSE", "THERMALIZATION": 500, "SEED": 1}
    parameters, prefix = common | parameters, str(Path(tempfile.mkdtemp(dir=SCRATCH)) / "alps")
    task = pyalps.writeInputFiles(prefix, [parameters])
    before = sum(os.times()[2:4])
    with _silenced():
        pyalps.runApplication(program, task, Tmin=1)
    seconds = (sum(os.times()[2:4]) - before) / (parameters["SWEEPS"] + parameters["THERMALIZATION"])
    files = pyalps.getResultFiles(prefix=prefix)
    return seconds, *(np.ravel(pyalps.loadMeasurements(files, [name])[0][0].y)[0] for name in observables)


def alps_loop(length, beta, sweeps):
    """Seconds a sweep of ALPS `loop` on the critical ring, and the time of M² in sweeps."""
    ring = {"LATTICE": "chain lattice", "local_S": 0.5, "L": length, "Jz": -4, "Jxy": 0, "Gamma": 2}
    seconds, square = alps_run(ring | {"T": 1 / beta, "SWEEPS": sweeps}, "Magnetization^2")
    return seconds, 0.5 + float(square.tau)
