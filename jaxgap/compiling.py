"""The two ways in which XLA runs many small steps well: one for a CPU core and one for an accelerator."""

from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.experimental.xla_metadata import set_xla_metadata

# Within `with traced_wide(True)`, code is traced as for an accelerator, whatever the default device is.
traced_wide = jax.make_user_context(default_value=None)


def is_wide() -> bool:
    """Whether to work on all lanes in few kernels, and not on one cache-sized tile after another."""
    return jax.default_backend() != "cpu" if traced_wide.value is None else traced_wide.value


def _marked(function: Callable[..., Any]) -> Callable[..., Any]:
    def kernel(*arguments: Any) -> tuple[Array, Any]:
        # XLA aborts on such a function if it has an argument that nothing reads.
        witness = sum(leaf.ravel()[0] != 0 for leaf in jax.tree.leaves(arguments))
        return jnp.asarray(witness), function(*arguments)

    # `vmap` would turn its updates into scatters.
    @jax.custom_batching.sequential_vmap
    def marked(*arguments: Any) -> Any:
        # Without this barrier XLA copies constant arguments in, and then nothing reads those.
        witness, result = jax.jit(kernel)(*jax.lax.optimization_barrier(arguments))
        # The mark goes to the call that made the witness, and the barrier keeps that from being pruned.
        witness = set_xla_metadata(witness, xla_cpu_small_call=True, inlineable=False)
        return jax.lax.optimization_barrier((witness, result))[1]

    return marked


@cache
def has_one_kernel() -> bool:
    """Whether this version of XLA honours the mark, which is the one that it gives its own small loops."""

    def climbed(table: Array) -> Array:
        return jax.lax.while_loop(lambda own: own.max() < 9, lambda own: own[own] + 1, table)

    try:
        with jax.default_device(jax.local_devices(backend="cpu")[0]):
            compiled = jax.jit(_marked(climbed)).lower(jax.ShapeDtypeStruct((4,), jnp.int32)).compile()
    except RuntimeError:
        return False
    return "xla_cpu_small_call" in (compiled.as_text() or "")


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """On a CPU, `function` with all its loops as one piece of machine code, if XLA can do that.

    XLA otherwise compiles and launches each step apart, which costs more than the step. The function must take every
    traced value as an argument. It must have no scatter or sort, and nothing for which XLA calls a library: no
    matrix product, FFT or reduction of floats.
    """
    return _marked(function) if not is_wide() and has_one_kernel() else function
