"""Indexing and loop bounds for code that steps many lanes at once."""

import math
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxgap.compiling import is_wide

STEPS_BETWEEN_TESTS = 8  # of a loop on an accelerator

Carry = TypeVar("Carry")


def lookup(table: Array, index: Array) -> Array:
    """`table[index]` for indices known to be in range; checks would cost more than the read."""
    return table.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def quotient(number: Array, divisor: int) -> Array:
    """For a number that is not negative. Signed division takes several times the instructions."""
    return lax.div(number.astype(jnp.uint32), jnp.uint32(divisor)).astype(jnp.int32)


def remainder(number: Array, divisor: int) -> Array:
    return lax.rem(number.astype(jnp.uint32), jnp.uint32(divisor)).astype(jnp.int32)


def row(rows: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(rows, index, keepdims=False, allow_negative_indices=False)


def with_row(rows: Array, index: Array, values: Array) -> Array:
    return with_rows(rows, index, values[None])


def with_rows(rows: Array, first: Array, values: Array, axis: int = 0) -> Array:
    """`rows`, with `values` from the `first` along an axis."""

    def update(rows: Array, first: Array, values: Array) -> Array:
        return lax.dynamic_update_slice_in_dim(rows, values, first, axis, allow_negative_indices=False)

    if not is_wide():
        return update(rows, first, values)
    batchable = jax.custom_batching.custom_vmap(update)

    # `vmap` would make it a scatter, whose checks of bounds are two more kernels.
    @batchable.def_vmap
    def _of_batch(size: int, batched: list[bool], *given: Array) -> tuple[Array, bool]:
        if batched[1]:
            return jax.vmap(update, [0 if own else None for own in batched])(*given), True
        rows, values = (given[k] if batched[k] else lax.broadcast(given[k], (size,)) for k in (0, 2))
        return with_rows(rows, given[1], values, axis + 1), True

    return batchable(rows, first, values)


def spread(values: Array, lanes: int) -> Array:
    """[..., item] values as [..., lane], where each item has an equal run of the lanes."""
    return jnp.repeat(values, lanes // values.shape[-1], axis=-1)


def numbered(shape: tuple[int, ...]) -> Array:
    """Each element's position in the flattened array."""
    return jnp.arange(math.prod(shape), dtype=jnp.int32).reshape(shape)


@jax.custom_batching.custom_vmap
def largest(values: Array) -> Array:
    """The maximum over all lanes, and over every enclosing `vmap` too.

    Our loops idle harmlessly past a lane's end, so all may share one trip count. With one count
    for each batch member, `vmap` would instead copy every carried buffer at every step.
    """
    return values.max()


@largest.def_vmap
def _largest_of_batch(_size: int, _batched: list[bool], values: Array) -> tuple[Array, bool]:
    return largest(values), False


def repeat(steps: Array, step: Callable[[Array, Carry], Carry], carry: Carry) -> Carry:
    """Run `step` until the lane with the most `steps` is done."""
    return lax.fori_loop(jnp.int32(0), largest(steps).astype(jnp.int32), step, carry)


def filling(
    unfinished: Callable[[Array, Carry], Array],
    step: Callable[[Carry], tuple[Carry, tuple[Array, ...]]],
    carry: Carry,
    tables: tuple[Array, ...],
) -> tuple[Carry, tuple[Array, ...]]:
    """While `unfinished(rows so far, carry)` and there is room, take a step that gives each table its next row.

    An accelerator takes several steps between tests, which cost it more than a step does.
    """
    steps = math.gcd(STEPS_BETWEEN_TESTS, len(tables[0])) if is_wide() else 1

    def several(state: tuple) -> tuple:
        (index, carry, tables), made = state, []
        for _ in range(steps):
            carry, rows = step(carry)
            made.append(rows)
        filled = tuple(with_rows(table, index, jnp.stack(rows)) for table, *rows in zip(tables, *made, strict=True))
        return index + steps, carry, filled

    def goes_on(state: tuple) -> Array:
        return (state[0] < len(tables[0])) & unfinished(*state[:2])

    return lax.while_loop(goes_on, several, (jnp.int32(0), carry, tables))[1:]


def summed_at(index: Array, values: Array, size: int, bound: Array, most: int) -> Array:
    """[size]: the sum of the values at each index. No sum has over `most` values, or magnitudes over `bound` in all.

    An accelerator adds in any order, which only integers forgive. A second digit holds what the first rounds off.
    """
    unit, base = jnp.maximum(bound, 1e-20) * 2.0**-30, 2.0 ** max(31 - most.bit_length(), 0)
    high = jnp.round(values / unit)
    digits = jnp.stack([high, jnp.round((values / unit - high) * base)], axis=-1).astype(jnp.int32)
    # Zeros are dropped: they are padding, and would queue up at one address.
    sums = jnp.zeros((size, 2), jnp.int32).at[jnp.where(values == 0, size, index)].add(digits, mode="drop")
    return (sums[:, 0].astype(jnp.float32) + sums[:, 1].astype(jnp.float32) / base) * unit
