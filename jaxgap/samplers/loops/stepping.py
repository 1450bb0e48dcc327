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

from jaxgap.compiling import as_one_kernel, is_wide
from jaxgap.samplers.lanes import largest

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


def over_chains(function: Callable[[Any, Any], Any], shared: Any, own: Any, scalar: bool = True) -> Any:
    """`function(shared, own)` for each chain. A `scalar` one has only steps and elementwise work."""

    def in_turn(shared: Any, own: Any) -> Any:
        return lax.map(partial(function, shared), own)

    if is_wide():
        return jax.vmap(function, (None, 0))(shared, own)
    return (as_one_kernel(in_turn) if scalar else in_turn)(shared, own)
