"""Unlike starting states, so that chains which fail to mix disagree."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxgap.run.machine import Packing
from jaxgap.run.target import Target
from jaxgap.sse.model import Model

ANNEALING_STEPS = 8
ANNEALING_SWEEPS = 24


def annealing_model(model: Model, step: int) -> Model:
    """With no field the sampler's own moves flip whole world lines: classical simulated annealing."""
    weights = model.terms.weights[model.terms.weights > 0]
    if not len(weights):
        return model
    beta = np.geomspace(0.7 / weights.mean(), 8 / np.quantile(weights, 0.25), ANNEALING_STEPS)[step]
    return model._replace(beta=np.float32(beta), problem_scale=np.float32(1), driver_scale=np.float32(0))


def by_energy(target: Target, bits: NDArray[Any]) -> NDArray[np.uint8]:
    """The states `bits`, [chain, site], lowest first."""
    terms, site_of_spin = target.hamiltonian.terms, target.layout.site_of_spin(target.shape)
    costs = [terms.violated(state[site_of_spin]) @ terms.weights for state in bits]
    return bits[np.argsort(costs, kind="stable")].astype(np.uint8)


def starting_bits(target: Target, packing: Packing, annealed: NDArray[Any] | None, entropy: tuple[int, ...]) -> Any:
    """[chain, site]: odd chains random; even ones the best state found and the runners-up, in turn."""
    shape = (packing.packs * packing.pack, target.shape.colours * target.shape.width)
    bits = np.random.default_rng(entropy).integers(2, size=shape, dtype=np.uint8)
    if annealed is not None:
        bits[::4] = annealed[0]
        bits[2::4] = annealed[np.arange(len(bits[2::4])) % len(annealed)]
    return bits
