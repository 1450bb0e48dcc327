"""Comparing every row of one table with every row of another, lane by lane.

A slice holds few operators, so this is faster than merging them in order, which needs a gather at every step.
A CPU goes through the rows in use, a small block at a time. An accelerator takes all the rows in one kernel.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
from jax import Array, lax

from jaxgap.compiling import is_wide
from jaxgap.samplers.lanes import repeat, with_row

BLOCK = 4  # rows; every table has a multiple of it
FEW_ROWS = 72

Carry = TypeVar("Carry")


class Rows(NamedTuple):
    """Some rows of tables that are [row, lane], or [item, row, lane]. A `size` of None is all of them."""

    first: Array
    size: int | None

    def _corner(self, item: tuple[Array, ...]) -> tuple[Array, ...]:
        return (*item, self.first, jnp.int32(0))

    def of(self, table: Array, *item: Array) -> Array:
        shape = (self.size or table.shape[-2], table.shape[-1])
        part = lax.dynamic_slice(table, self._corner(item), (1,) * len(item) + shape, allow_negative_indices=False)
        return part.reshape(shape)

    def into(self, table: Array, values: Array, *item: Array) -> Array:
        if self.size is None:
            return with_row(table, item[0], values) if item else values
        values = values.reshape((1,) * len(item) + values.shape)
        return lax.dynamic_update_slice(table, values, self._corner(item), allow_negative_indices=False)

    def numbers(self, size: int) -> Array:
        """[row, 1], in a table of `size` rows."""
        return self.first + lax.broadcasted_iota(jnp.int32, (self.size or size, 1), 0)


def over_rows(count: Array, step: Callable[[Rows, Carry], Carry], carry: Carry) -> Carry:
    """Take `step` through at least the first `count` rows."""
    if is_wide():
        return step(Rows(jnp.int32(0), None), carry)
    blocks = lax.div(count + (BLOCK - 1), jnp.int32(BLOCK))
    return repeat(blocks, lambda block, carry: step(Rows(block * BLOCK, BLOCK), carry), carry)


def over_first_axis(operation: Any, values: Array) -> Array:
    """Few rows are written out. For a reduction XLA would transpose the tables, and not fuse what follows."""
    return functools.reduce(operation, values) if len(values) <= FEW_ROWS else operation.reduce(values, 0, values.dtype)


def folded(operation: Any, terms: Callable[[Rows], Array], count: Array, start: Array) -> Array:
    """`start`, combined by the ufunc `operation` with `terms`, which has one more first axis for its rows.

    Rows past `count` may be left out, a block at a time.
    """

    def step(rows: Rows, total: Array) -> Array:
        if rows.size is None:
            return operation(total, over_first_axis(operation, terms(rows)))
        # XLA's CPU reduction over a first axis is not vectorised.
        return functools.reduce(operation, (terms(Rows(rows.first + k, 1))[0] for k in range(BLOCK)), total)

    return over_rows(count, step, start)
