"""Running the JAX parts of the analysis in float64 on the CPU, whatever the sampler runs on."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

Floats = NDArray[np.float64]


@cache
def accepted_cpu_options(*options: tuple[str, Any]) -> dict[str, Any]:
    """Those of the compiler options that this version of XLA knows. They affect speed alone."""
    accepted = {}
    for name, value in options:
        try:
            with jax.default_device(_device()):
                jax.jit(lambda: 0, compiler_options={name: value})()
        except jax.errors.JaxRuntimeError:
            continue
        accepted[name] = value
    return accepted


def _device() -> Any:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # JAX_PLATFORMS can exclude the CPU
        return jax.local_devices()[0]


@cache
def _thread_pools() -> ThreadpoolController:
    import_module("scipy.linalg")  # it brings a second BLAS, and only a loaded one can be limited
    return ThreadpoolController()


@contextmanager
def serial_linear_algebra() -> Iterator[None]:
    """The idle threads of BLAS would spin on the sampler's cores, and their number would change a fit's last bit."""
    with _thread_pools().limit(limits=1, user_api="blas"):
        yield


def on_host(function: Callable[..., Any]) -> Callable[..., Any]:
    """`function`, from NumPy arrays to NumPy arrays. Its work is small, so it is compiled in haste."""

    @cache
    def compiled() -> Callable[..., Any]:
        options = (("xla_backend_optimization_level", 0), ("xla_cpu_use_fusion_emitters", False))
        on_cpu = _device().platform == "cpu"
        return jax.jit(function, compiler_options=accepted_cpu_options(*options) if on_cpu else None)

    def call(*arguments: Any) -> Any:
        run = compiled()
        with jax.enable_x64(True), jax.default_device(_device()):
            return jax.device_get(run(*arguments))

    return call
