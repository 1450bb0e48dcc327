"""The sampler's pieces for users' own loops."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

from jaxgap.errors import InputError
from jaxgap.model.checks import finite
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.problem import Problem, as_hamiltonian
from jaxgap.samplers.ising.layout import Layout, common_shape
from jaxgap.samplers.ising.model import Model, SiteTerms
from jaxgap.samplers.ising.observables import energy_of, terms_on_grid, weight_statistics
from jaxgap.samplers.ising.strings import Strings, constant_strings


def prepare(hamiltonians: Hamiltonian | Problem | Sequence[Hamiltonian], beta: float, moves: str = "auto") -> Model:
    """A Hamiltonian at β as padded arrays. Runs on the host, outside `jit`.

    Several Hamiltonians of equal size are padded alike and stacked along a first axis, for `vmap`.
    `moves` is "segments", "clusters" (for terms of at most two spins), "both", or "auto".
    """
    if (beta := finite(beta, "beta")) <= 0:
        raise InputError(f"beta must be positive, not {beta:g}")
    models = [as_hamiltonian(h) for h in (hamiltonians if isinstance(hamiltonians, Sequence) else [hamiltonians])]
    layouts = [Layout(h.terms, h.spins, moves) for h in models]
    if len({(layout.shape.spins, layout.moves) for layout in layouts}) != 1:
        raise InputError("stacked Hamiltonians need the same number of spins and the same moves: name the moves")
    shape = common_shape(layout.shape for layout in layouts)
    prepared = [layout.model(h, beta, shape) for layout, h in zip(layouts, models, strict=True)]
    if isinstance(hamiltonians, Sequence):
        return jax.tree.map(lambda *parts: jnp.stack(parts), *prepared)
    return jax.tree.map(jnp.asarray, prepared[0])


def init(key: Array, model: Model, chains: int = 1, slices: int = 4, slots: int = 64) -> Strings:
    """Chains in random classical states. The sizes are static; 64 slots hold β·Γ/slices up to 24."""
    return constant_strings(jax.random.bernoulli(key, shape=(len(model.fields), chains)), slices, slots)


def energy(model: Model, strings: Strings) -> Array:
    """[chain]: an unbiased estimate of ⟨H⟩."""
    return energy_of(model, weight_statistics(model, strings)) + model.problem_scale * model.offset


def sigma_z(key: Array, model: Model, strings: Strings, points: int) -> Array:
    """[spin, chain, point]: σᶻ at `points` times β/points apart, shifted at random in each chain."""
    ones = jnp.ones(len(model.site_of_spin), jnp.uint32)
    terms = SiteTerms(model.site_of_spin[None], 0 * ones, ones, 2 * ones.astype(jnp.float32))
    return terms_on_grid(key, terms, strings, points) - 1
