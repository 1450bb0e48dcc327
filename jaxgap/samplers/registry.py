"""Which kind of system samples a Hamiltonian."""

from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.magnets.model import XXZ
from jaxgap.model.pauli import converted
from jaxgap.model.problem import Problem, as_hamiltonian
from jaxgap.options import Options
from jaxgap.samplers.ising.system import TransverseField
from jaxgap.samplers.loops.system import Magnet
from jaxgap.samplers.system import System


def system_for(hamiltonian: Hamiltonian | Problem | XXZ, options: Options) -> System:
    hamiltonian = converted(hamiltonian)
    if isinstance(hamiltonian, XXZ):
        return Magnet(hamiltonian, options)
    return TransverseField(as_hamiltonian(hamiltonian), options)
