"""Connected components, in a forest where no node's parent has a higher number than its own."""

import jax.numpy as jnp
from jax import Array, lax

from jaxgap.samplers.lanes import largest, lookup, row, with_row


def united(parents: Array, left: Array, right: Array) -> Array:
    """Add one link, by Rem's algorithm: climb from both ends, and splice the higher path into the lower."""

    def splice(carry: tuple) -> tuple:
        parents, left, right, above_left, above_right = carry
        swap = above_left < above_right
        high, low = lax.select(swap, right, left), lax.select(swap, left, right)
        above_high, above_low = lax.max(above_left, above_right), lax.min(above_left, above_right)
        parents = with_row(parents, high, above_low)
        return parents, above_high, low, row(parents, above_high), above_low

    start = (parents, left, right, row(parents, left), row(parents, right))
    return lax.while_loop(lambda carry: carry[3] != carry[4], splice, start)[0]


def pointed_at_roots(parents: Array, first: Array, stop: Array) -> Array:
    """For a range of nodes, once all that are lower and in use have been."""
    return lax.fori_loop(
        first, stop, lambda node, parents: with_row(parents, node, row(parents, row(parents, node))), parents
    )


def _flattened(parents: Array) -> Array:
    """Point every node at its root, with four times the reach at each jump."""

    def jump(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        parents = lookup(carry[0], carry[0])
        further = lookup(parents, parents)
        return further, largest(further != parents)

    return lax.while_loop(lambda carry: carry[1], jump, (parents, jnp.ones((), bool)))[0]


def roots_at_once(parents: Array, lefts: Array, rights: Array) -> Array:
    """Add all links in parallel: hang each root under the lowest root linked to it, until none is left."""

    def hook(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        parents, lefts, rights = carry
        # Links within a tree are dropped. Sent to one address, their atomic updates would queue up.
        higher = jnp.where(lefts == rights, len(parents), jnp.maximum(lefts, rights))
        parents = parents.at[higher].min(jnp.minimum(lefts, rights), mode="drop", wrap_negative_indices=False)
        parents = _flattened(parents)
        return parents, lookup(parents, lefts), lookup(parents, rights)

    return lax.while_loop(lambda carry: largest(carry[1] != carry[2]), hook, (parents, lefts, rights))[0]
