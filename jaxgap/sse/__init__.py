"""The sampler: pure JAX functions on padded operator strings."""

from jaxgap.sse.standalone import energy, init, prepare, sigma_z
from jaxgap.sse.step import sweep
from jaxgap.sse.strings import grow

__all__ = ["energy", "grow", "init", "prepare", "sigma_z", "sweep"]
