"""Compiling a kernel once for each shape, with the options of XLA that suit its device."""

import os
import threading
from collections.abc import Callable
from typing import Any

import jax

from jaxgap.stats.host import accepted_cpu_options

CPU_OPTIONS = (
    # Threads are ours to use, on whole packs. XLA would hand them pieces of a microsecond.
    ("xla_cpu_multi_thread_eigen", False),
    ("xla_cpu_prefer_vector_width", 512),
    ("xla_backend_optimization_level", 1),  # it vectorises as well as the default, and compiles in 60% of the time
    ("xla_cpu_copy_insertion_use_region_analysis", True),
    # `as_one_kernel` names the loops that gain from being one function; XLA's own choice loses.
    ("xla_disable_hlo_passes", "small-while-loop-hoisting,cpu-parallel-task-assigner"),
)
# A call into the vector library costs more than the small sums of a sweep.
CPU_SWEEP_OPTIONS = (*CPU_OPTIONS, ("xla_cpu_experimental_ynn_fusion_type", ""))
# XLA's older code generator takes a third less time, but makes a scatter a slow loop.
WITHOUT_SCATTER = (("xla_cpu_use_fusion_emitters", False), ("xla_cpu_parallel_codegen_split_count", 1))

GRAPH_SWITCH = "JAXGAP_LOOPS_IN_GRAPHS"
# Within a CUDA graph, the device itself tests whether a loop is done. Otherwise the host waits for every test.
CUDA_OPTIONS = {
    "xla_gpu_enable_command_buffer": "FUSION,CUBLAS,CUBLASLT,CUSTOM_CALL,CONDITIONAL,WHILE",
    "xla_gpu_graph_min_graph_size": 1,
    # These turn a slice in a loop into a copy by the host, which takes every loop around it out of the graph.
    "xla_disable_hlo_passes": "fusion-dynamic-memcpy-rewriter,dynamic-slice-fusion-rewriter-v2",
}


class Kernel:
    """A function that any thread may call, or compile ahead. A second that needs the same code waits for it."""

    def __init__(self, function: Callable[..., Any], device: Any, cpu_options: tuple = CPU_OPTIONS) -> None:
        self.jitted, self._device, self._cpu_options = jax.jit(function), device, cpu_options
        self._compiled: dict[Any, Any] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, *arguments: Any) -> Any:
        return self.compiled(*arguments)(*arguments)

    def compiled(self, *arguments: Any) -> Any:
        leaves, structure = jax.tree.flatten(arguments)
        shape = structure, *((leaf.shape, leaf.dtype) for leaf in leaves)
        with self._locks.setdefault(shape, threading.Lock()):
            if shape not in self._compiled:
                self._compiled[shape] = self.compile(self.jitted.lower(*arguments))
        return self._compiled[shape]

    def compile(self, lowered: Any, **options: Any) -> Any:
        if self._device.platform == "cpu":
            quicker = () if "stablehlo.scatter" in lowered.as_text() else WITHOUT_SCATTER
            return lowered.compile(accepted_cpu_options(*self._cpu_options, *quicker) | options)
        maker = f"{self._device.device_kind} {self._device.client.platform_version}".lower()
        if ("nvidia" in maker or "cuda" in maker) and os.environ.get(GRAPH_SWITCH) != "0":
            options = CUDA_OPTIONS | options
        return lowered.compile(options)
