"""Which kind of system samples a Hamiltonian."""

from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.pauli import converted
from jaxgap.model.problem import Problem, as_hamiltonian
from jaxgap.model.xxz_model import XXZ
from jaxgap.protocol.options import Options
from jaxgap.protocol.system import System
from jaxgap.protocol.transverse_field import TransverseField
from jaxgap.protocol.xxz.magnet import Magnet


def system_for(hamiltonian: Hamiltonian | Problem | XXZ, options: Options) -> System:
    hamiltonian = converted(hamiltonian)
    if isinstance(hamiltonian, XXZ):
        return Magnet(hamiltonian, options)
    return TransverseField(as_hamiltonian(hamiltonian), options)
