"""A sampler's functions, vmapped over runs, sharded over devices and compiled.

Arrays that belong to chains are [pack, run, ...], with the packs shared out among the devices. Models and
probes are [run, ...], and whole on every device.
"""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.sharding import PartitionSpec

from jaxgap.compiling import traced_wide
from jaxgap.runtime.chains import Sampler
from jaxgap.runtime.compiler import CPU_OPTIONS, CPU_SWEEP_OPTIONS, Kernel
from jaxgap.runtime.machine import AXIS, Machine

SWEEP, MEASURE, EXCHANGE = range(3)
UNSEEN, FROM_BOTTOM, FROM_TOP = range(3)  # where a walker is on its round trip


def _key(counter: Array, purpose: int) -> Array:
    """Threefry is a cipher, so keys that differ at all give independent draws, with no hash between."""
    return jax.random.wrap_key_data(counter + jnp.array([purpose, 0], jnp.uint32), impl="threefry2x32")


def _over_first(function: Callable[..., Any], *arguments: Any) -> Any:
    """`vmap`, but not over a single run or pack, where it would only give every gather a second index."""
    if len(jax.tree.leaves(arguments)[0]) > 1:
        return jax.vmap(function)(*arguments)
    return jax.tree.map(lambda x: x[None], function(*jax.tree.map(lambda x: x[0], arguments)))


def _advance(sampler: Sampler, shared: tuple[Any, Array], own: tuple[Array, Any]) -> tuple[Array, Any]:
    def one(model: Any, repeats: Array, counter: Array, state: Any) -> tuple[Array, Any]:
        return counter + jnp.array([0, 1], jnp.uint32), sampler.sweep(_key(counter, SWEEP), model, state, repeats)

    return _over_first(one, *shared, *own)


def _exchange(exchange: Any, models: Any, own: tuple[Array, Any, dict[str, Array]]) -> tuple[Any, dict[str, Array]]:
    counters, states, travel = own
    parity = (counters[0, 1] % 2).astype(jnp.int32)
    states, source = exchange(_key(counters[0], EXCHANGE), models, states, parity)
    replica = jnp.arange(len(source), dtype=jnp.int32)[:, None]
    heading = jnp.take_along_axis(travel["heading"], source, axis=0)
    back = (replica == 0) & (heading == FROM_TOP)
    heading = jnp.where((replica == len(source) - 1) & (heading == FROM_BOTTOM), FROM_TOP, heading)
    return states, {
        "heading": jnp.where(replica == 0, FROM_BOTTOM, heading),
        "offers": travel["offers"] + (replica % 2 == parity),
        "swaps": travel["swaps"] + (source > replica),
        "trips": travel["trips"] + back,
    }


def _measure(estimator: tuple[Any, ...], shared: tuple[Any, Any], own: tuple[Array, Any]) -> dict[str, Array]:
    def one(model: Any, probe: Any, counter: Array, state: Any) -> dict[str, Array]:
        return estimator[0](_key(counter, MEASURE), model, state, probe, *estimator[1:])

    return _over_first(one, *shared, *own)


class Kernels:
    def __init__(self, machine: Machine, sampler: Sampler) -> None:
        self._machine = machine
        self.advance = self._compiled(partial(_advance, sampler), CPU_SWEEP_OPTIONS)
        self.exchange = self._compiled(partial(_exchange, sampler.exchange))
        self._measures: dict[tuple[Any, ...], Kernel] = {}
        self.add = Kernel(lambda *trees: jax.tree.map(jnp.add, *trees), machine.devices[0])
        self.join = jax.jit(lambda *trees: jax.tree.map(lambda *parts: jnp.concatenate(parts, axis=1), *trees))
        self.part = jax.jit(
            lambda tree, run: jax.tree.map(lambda x: jax.lax.dynamic_slice_in_dim(x, run, 1, axis=1), tree)
        )

    def measure(self, *estimator: Any) -> Kernel:
        known = self._measures.get(estimator)
        return known or self._measures.setdefault(estimator, self._compiled(partial(_measure, estimator)))

    def _compiled(self, function: partial, cpu_options: tuple = CPU_OPTIONS) -> Kernel:
        def on_device(shared: Any, own: Any) -> Any:
            with traced_wide(self._machine.lanes.wide):
                return _over_first(partial(function, shared), own)

        on_device.__name__ = function.func.__name__
        whole, split = PartitionSpec(), PartitionSpec(AXIS)
        sharded = jax.shard_map(
            on_device, mesh=self._machine.mesh, in_specs=(whole, split), out_specs=split, check_vma=False
        )
        return Kernel(sharded, self._machine.devices[0], cpu_options)


kernels_for = cache(Kernels)
