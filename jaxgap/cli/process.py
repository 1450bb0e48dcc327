"""Settings for the command's own process, which importing the library must not touch."""

import os
import sys
import time

import jax
import psutil

from jaxgap.cli.launchers import COORDINATOR, job_arguments
from jaxgap.errors import InputError


def seconds_running() -> float:
    """Since the process began: --max-time covers start-up too."""
    return min(max(time.time() - psutil.Process().create_time(), 0), 5)


def join_other_processes() -> None:
    """JAX reads a launcher's own variables. Without a launcher, three variables name the job."""
    # The collectives library greets on standard output, which is for the result alone.
    sys.stdout.flush()
    sys.stdout = os.fdopen(os.dup(1), "w", errors="backslashreplace")
    os.dup2(2, 1)
    # JAX would take SIGTERM for a notice of preemption, and run on.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(**job_arguments(os.environ))
    except InputError:
        raise
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"--distributed needs a Slurm or MPI launcher, or {COORDINATOR}, JAX_NUM_PROCESSES "
            f"and JAX_PROCESS_ID: {error}"
        ) from None
