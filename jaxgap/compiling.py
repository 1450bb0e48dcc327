"""The two ways in which XLA runs many small steps well: one for a CPU core and one for an accelerator."""

from collections.abc import Callable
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


def as_one_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """On a CPU, `function` with all its loops as one piece of machine code.

    XLA otherwise compiles and launches each step apart, which costs more than the step. The function
    must have no scatter, sort, matrix product or FFT, and take every traced value as an argument.
    """

    def kernel(*arguments: Any) -> tuple[Array, Any]:
        # XLA aborts on such a function if it has an argument that nothing reads.
        witness = sum(leaf.ravel()[0] != 0 for leaf in jax.tree.leaves(arguments))
        return jnp.asarray(witness), function(*arguments)

    # `vmap` would turn its updates into scatters.
    @jax.custom_batching.sequential_vmap
    def marked(*arguments: Any) -> Any:
        witness, result = jax.jit(kernel)(*arguments)
        # The mark goes to the call that made the witness, and the barrier keeps that from being pruned.
        witness = set_xla_metadata(witness, xla_cpu_small_call=True, inlineable=False)
        return jax.lax.optimization_barrier((witness, result))[1]

    return function if is_wide() else marked
