"""The sampler's functions, vmapped over runs, sharded over devices and compiled.

Arrays that belong to chains are [device, run, ...], with one pack of chains for each. Models and
probes are [run, ...], and whole on every device.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import PartitionSpec

from jaxgap.analysis.host import accepted_cpu_options
from jaxgap.run.machine import AXIS, Machine
from jaxgap.sse import estimators
from jaxgap.sse.exchange import exchange
from jaxgap.sse.model import Model
from jaxgap.sse.step import sweep
from jaxgap.sse.strings import Strings

CPU_OPTIONS = (
    # Threads are ours to use, on whole packs. XLA would hand them pieces of a microsecond.
    ("xla_cpu_multi_thread_eigen", False),
    ("xla_cpu_prefer_vector_width", 512),
    ("xla_cpu_copy_insertion_use_region_analysis", True),
    # The first compiles a loop as one function, in which ours lose their vectorisation.
    ("xla_disable_hlo_passes", "small-while-loop-hoisting,cpu-parallel-task-assigner"),
)
# A call into the vector library costs more than the small sums of a sweep.
CPU_SWEEP_OPTIONS = (*CPU_OPTIONS, ("xla_cpu_experimental_ynn_fusion_type", ""))
SWEEP, MEASURE, EXCHANGE = range(3)
UNSEEN, FROM_BOTTOM, FROM_TOP = range(3)  # where a replica is on its round trip


def _key(counter: Array, purpose: int) -> Array:
    """Threefry is a cipher, so keys that differ at all give independent draws, with no hash between."""
    return jax.random.wrap_key_data(counter + jnp.array([purpose, 0], jnp.uint32), impl="threefry2x32")


def _over_runs(function: Callable[..., Any], *arguments: Any) -> Any:
    """`vmap`, but not over a single run, where it would only give every gather a second index."""
    if len(jax.tree.leaves(arguments)[0]) > 1:
        return jax.vmap(function)(*arguments)
    return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], arguments)))


def _advance(shared: tuple[Model, Array], own: tuple[Array, Strings]) -> tuple[Array, Strings]:
    def one(model: Model, repeats: Array, counter: Array, strings: Strings) -> tuple[Array, Strings]:
        return counter + jnp.array([0, 1], jnp.uint32), sweep(_key(counter, SWEEP), model, strings, repeats)

    return _over_runs(one, *shared, *own)


def _exchange(models: Model, own: tuple[Array, Strings, dict[str, Array]]) -> tuple[Strings, dict[str, Array]]:
    counters, strings, travel = own
    parity = (counters[0, 1] % 2).astype(jnp.int32)
    strings, source = exchange(_key(counters[0], EXCHANGE), models, strings, parity)
    rung = jnp.arange(len(source), dtype=jnp.int32)[:, None]
    heading = jnp.take_along_axis(travel["heading"], source, axis=0)
    back = (rung == 0) & (heading == FROM_TOP)
    heading = jnp.where((rung == len(source) - 1) & (heading == FROM_BOTTOM), FROM_TOP, heading)
    return strings, {
        "heading": jnp.where(rung == 0, FROM_BOTTOM, heading),
        "offers": travel["offers"] + (rung % 2 == parity),
        "swaps": travel["swaps"] + (source > rung),
        "trips": travel["trips"] + back,
    }


class Kernels:
    def __init__(self, machine: Machine) -> None:
        self._machine = machine
        self.advance = self._compiled(_advance, CPU_SWEEP_OPTIONS)
        self.exchange = self._compiled(_exchange)
        self.measure = cache(self._measure)
        self.add = jax.jit(lambda *trees: jax.tree.map(jnp.add, *trees))
        self.join = jax.jit(lambda *trees: jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=1), *trees))
        self.part = jax.jit(
            lambda tree, run: jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, run, 1, axis=1), tree)
        )

    def _compiled(self, function: Callable[[Any, Any], Any], cpu_options: tuple = CPU_OPTIONS) -> Any:
        def on_device(shared: Any, own: Any) -> Any:
            return jax.tree.map(lambda x: x[None], function(shared, jax.tree.map(lambda x: x[0], own)))

        on_device.__name__ = function.__name__
        whole, split = PartitionSpec(), PartitionSpec(AXIS)
        sharded = jax.shard_map(
            on_device, mesh=self._machine.mesh, in_specs=(whole, split), out_specs=split, check_vma=False
        )
        return jax.jit(sharded, compiler_options=accepted_cpu_options(*cpu_options) if self._machine.on_cpu else None)

    def _measure(self, estimator: str, points: int, room: int) -> Any:
        def one(model: Model, probe: estimators.Probe, counter: Array, strings: Strings) -> estimators.Sums:
            if estimator == "state":
                return {"bits": strings.bits[:, :, 0].T}
            function = estimators.survey if estimator == "survey" else estimators.correlate
            return function(_key(counter, MEASURE), model, strings, probe, points, room)

        def _measure(shared: tuple[Model, estimators.Probe], own: tuple[Array, Strings]) -> estimators.Sums:
            return _over_runs(one, *shared, *own)

        return self._compiled(_measure)


@cache
def kernels_for(machine: Machine) -> Kernels:
    return Kernels(machine)
