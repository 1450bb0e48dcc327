"""Excitation gaps of spin Hamiltonians by quantum Monte Carlo.

The supported interface is what this module, `jaxgap.model` and `jaxgap.sse` list in `__all__`.
"""

from jaxgap import model, sse
from jaxgap.analysis.fit import fit_correlation, fit_line
from jaxgap.analysis.optimal import optimal_operator, two_operator_optimum
from jaxgap.diagonalise.lanczos import ExactResult, exact
from jaxgap.errors import InputError
from jaxgap.examples import example
from jaxgap.formats import read
from jaxgap.model.ensembles import generate
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.problem import Problem
from jaxgap.run.gap import gap
from jaxgap.run.loading import load
from jaxgap.run.records import versions as _versions
from jaxgap.run.result import GapResult
from jaxgap.run.scan import scan
from jaxgap.run.scan_result import ScanResult
from jaxgap.run.study import study
from jaxgap.run.study_result import StudyResult

__version__ = _versions()["jaxgap"]
__all__ = [
    "ExactResult",
    "GapResult",
    "Hamiltonian",
    "InputError",
    "Problem",
    "ScanResult",
    "StudyResult",
    "exact",
    "example",
    "fit_correlation",
    "fit_line",
    "gap",
    "generate",
    "load",
    "model",
    "optimal_operator",
    "read",
    "scan",
    "sse",
    "study",
    "two_operator_optimum",
]
