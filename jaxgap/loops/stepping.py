"""Loops that step along one chain's string, and how the chains of a pack share a device.

Every pass is written for one chain, on single numbers. An accelerator runs it under `vmap`. A CPU core runs one
chain after another, with the whole pass compiled as one function: a kernel for each step costs tens of times more.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxgap.sse.lanes import largest

State = TypeVar("State")
Tables = dict[str, Array]
Writes = dict[str, list[tuple[Any, Any]]]  # for each table, (index, value) in order

# Indices are clamped, so this one, like a negative one, is a table's last entry.
# Every table that is written keeps that entry spare.
NOWHERE = 2**30


def _address(index: Any) -> Array:
    """Unsigned, which is cheaper to clamp."""
    return jnp.asarray(index).astype(jnp.uint32)


def read(table: Array, index: Any) -> Array:
    """`table[index]`, clamped."""
    if jnp.ndim(index):
        return table.at[_address(index)].get(mode="clip")
    return lax.dynamic_index_in_dim(table, _address(index), keepdims=False)


def only_if(condition: Array, index: Any) -> Array:
    return jnp.where(condition, index, NOWHERE)


@jax.custom_batching.custom_vmap
def _is_active(going: Array) -> Array:
    """A lone chain is, as long as its loop runs, and XLA then drops the tests."""
    return jnp.ones_like(going)


_is_active.def_vmap(lambda _size, batched, going: (going, batched[0]))


def stepwise(
    going: Callable[[State], Array],
    look: Callable[[State, Tables], Any],
    act: Callable[[State, Any], tuple[State, Writes]],
    state: State,
    **tables: Array,
) -> tuple[State, Tables]:
    """While `going`, `act` on what `look` reads. Under `vmap`, a chain that has finished idles.

    Each turn of the loop ends with the next step's reads. XLA would otherwise repeat a read for each of its
    uses, and copy the table to do so.
    """

    def advance(carry: tuple[State, Any, Tables]) -> tuple[State, Any, Tables]:
        state, seen, tables = carry
        active, (new, writes), tables = _is_active(going(state)), act(state, seen), dict(tables)
        for name, made in writes.items():
            for index, value in made:
                tables[name] = lax.dynamic_update_index_in_dim(tables[name], value, _address(only_if(active, index)), 0)
        state = jax.tree.map(partial(jnp.where, active), new, state)
        return state, look(state, tables), tables

    start = state, look(state, tables), tables
    return lax.while_loop(lambda carry: largest(going(carry[0])), advance, start)[::2]


def side_by_side(function: Callable[[Any, Any], Any], shared: Any, own: Any) -> Any:
    return jax.vmap(function, (None, 0))(shared, own)


def in_turn(function: Callable[[Any, Any], Any], shared: Any, own: Any) -> Any:
    return lax.map(partial(function, shared), own)


def _as_one_function(function: Callable[[Any, Any], Any], shared: Any, own: Any) -> Any:
    """`in_turn`, marked as XLA marks the small loops that it compiles whole. Those can hold no scatter."""

    def whole(*arguments: Any) -> tuple[Any, list[Array]]:
        # XLA cannot compile such a function if it leaves an argument unread.
        return in_turn(function, *arguments), [leaf.ravel()[0] == 0 for leaf in jax.tree.leaves(arguments)]

    @jax.custom_batching.custom_vmap
    def marked(shared: Any, own: Any) -> Any:
        return set_xla_metadata(jax.jit(whole)(shared, own), xla_cpu_small_call="true", inlineable="false")[0]

    @marked.def_vmap
    def unmarked(_size: int, batched: list[Any], *arguments: Any) -> tuple[Any, Any]:
        axes = jax.tree.map(lambda is_batched: 0 if is_batched else None, tuple(batched))
        outputs = jax.vmap(partial(side_by_side, function), axes)(*arguments)
        return outputs, jax.tree.map(lambda _: True, outputs)

    return marked(shared, own)


def over_chains(function: Callable[[Any, Any], Any], shared: Any, own: Any, scalar: bool = True) -> Any:
    """`function(shared, own)` for each chain. A `scalar` one has only steps and elementwise work."""
    function = jax.jit(function)  # traced once for both kinds of device
    on_cpu = partial(_as_one_function if scalar else in_turn, function)
    return lax.platform_dependent(shared, own, cpu=on_cpu, default=partial(side_by_side, function))
