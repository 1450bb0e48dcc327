"""The programs that jaxgap is timed against."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
from autocorrelation import slowest_mode_time

HERE = Path(__file__).parent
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


def alps_loop(length, beta, sweeps):
    """Seconds a sweep of ALPS `loop` on the critical ring, and the time of M² in sweeps."""
    import pyalps

    parameters = {
        "LATTICE": "chain lattice", "MODEL": "spin", "ALGORITHM": "loop", "REPRESENTATION": "SSE", "local_S": 0.5,
        "L": length, "T": 1 / beta, "Jz": -4, "Jxy": 0, "Gamma": 2, "THERMALIZATION": 500, "SWEEPS": sweeps, "SEED": 1,
    }  # fmt: skip
    prefix = str(SCRATCH / "alps")
    task = pyalps.writeInputFiles(prefix, [parameters])
    began = time.monotonic()
    with _silenced():
        pyalps.runApplication("loop", task, Tmin=1)
    seconds = (time.monotonic() - began) / (sweeps + 500)
    square = pyalps.loadMeasurements(pyalps.getResultFiles(prefix=prefix), ["Magnetization^2"])[0][0]
    return seconds, 0.5 + float(np.ravel(square.y)[0].tau)
