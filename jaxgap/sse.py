"""The sampler: pure JAX functions on padded operator strings."""

from jaxgap.samplers.ising.moves.step import sweep
from jaxgap.samplers.ising.standalone import energy, init, prepare, sigma_z
from jaxgap.samplers.ising.strings import grow

__all__ = ["energy", "grow", "init", "prepare", "sigma_z", "sweep"]
