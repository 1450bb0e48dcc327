import os

import jax
import pytest

from jaxgap.stats.host import serial_linear_algebra


@pytest.fixture(scope="session", autouse=True)
def compilation_cache(tmp_path_factory, request):
    """One cache for all workers and the commands that they start, away from the user's own."""
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if hasattr(request.config, "workerinput") else own
    folder = os.environ.get("JAX_COMPILATION_CACHE_DIR") or str(shared / "compiled")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = folder
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.1"
    jax.config.update("jax_compilation_cache_dir", folder)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """The workers already fill the cores, and idle threads of BLAS spin."""
    with serial_linear_algebra():
        yield
