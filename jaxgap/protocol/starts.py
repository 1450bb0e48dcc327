"""Classical annealing, whose best states start half of the chains."""

from dataclasses import dataclass

import numpy as np

from jaxgap.devices.blocks import Block
from jaxgap.protocol.sampling import Sampling
from jaxgap.protocol.stage import Stage
from jaxgap.protocol.transverse_field import TransverseField
from jaxgap.sse.estimators import first_state
from jaxgap.sse.model import Model

STEPS, SWEEPS = 8, 24


def _without_field(model: Model, step: int) -> Model:
    """With no field the sampler's own moves flip whole world lines: classical simulated annealing."""
    weights = model.terms.weights[model.terms.weights > 0]
    if not len(weights):
        return model
    beta = np.geomspace(0.7 / weights.mean(), 8 / np.quantile(weights, 0.25), STEPS)[step]
    return model._replace(beta=np.float32(beta), problem_scale=np.float32(1), driver_scale=np.float32(0))


@dataclass
class Annealing(Stage):
    title = "starting"
    serves = TransverseField
    interval: int = SWEEPS
    planned: int = STEPS

    @classmethod
    def begin(cls, sampling: Sampling, previous: Stage) -> Stage:
        return cls()

    def block(self, sampling: Sampling) -> Block:
        block = sampling.block((first_state,), [], self.interval, 1)
        block.models = [_without_field(model, self.made) for model in block.models]
        return block

    def add(self, sampling: Sampling, sums: list[dict[str, np.ndarray]], count: int) -> None:
        system, bits = sampling.system, sums[0]["bits"]
        assert isinstance(system, TransverseField)
        terms, site_of_spin = system.hamiltonian.terms, system.layout.site_of_spin(system.shape)
        costs = [terms.violated(state[site_of_spin]) @ terms.weights for state in bits]
        sampling.annealed = bits[np.argsort(costs, kind="stable")].astype(np.uint8)

    def decide(self, sampling: Sampling) -> None:
        return None
