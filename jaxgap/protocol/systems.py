"""Which kind of system samples a Hamiltonian."""

from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.problem import Problem, as_hamiltonian
from jaxgap.protocol.options import Options
from jaxgap.protocol.system import System
from jaxgap.protocol.transverse_field import TransverseField


def system_for(hamiltonian: Hamiltonian | Problem, options: Options) -> System:
    return TransverseField(as_hamiltonian(hamiltonian), options)
