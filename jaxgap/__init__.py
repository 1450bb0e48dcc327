"""Excitation gaps of spin Hamiltonians by quantum Monte Carlo.

The supported interface is what this module, `jaxgap.model` and `jaxgap.sse` list in `__all__`.
"""

from jaxgap import model, sse
from jaxgap.diagonalise.lanczos import ExactResult, exact
from jaxgap.errors import InputError
from jaxgap.examples import example
from jaxgap.formats import read
from jaxgap.model.ensembles import generate
from jaxgap.model.hamiltonian import Hamiltonian
from jaxgap.model.problem import Problem
from jaxgap.results.gap import GapResult
from jaxgap.results.loading import load
from jaxgap.results.report import versions as _versions
from jaxgap.results.scan import ScanResult
from jaxgap.results.studies.result import StudyResult
from jaxgap.stats.fit import fit_correlation, fit_line
from jaxgap.stats.gap_fit import fit_gap
from jaxgap.stats.optimal import optimal_operator, two_operator_optimum
from jaxgap.workflows.exact_scan import exact_scan
from jaxgap.workflows.gap import gap
from jaxgap.workflows.merge import merge
from jaxgap.workflows.scan import scan
from jaxgap.workflows.study import study

__version__ = _versions()["jaxgap"]
__all__ = [
    "ExactResult", "GapResult", "Hamiltonian", "InputError", "Problem", "ScanResult", "StudyResult", "exact",
    "exact_scan", "example", "fit_correlation", "fit_gap", "fit_line", "gap", "generate", "load", "merge", "model",
    "optimal_operator", "read", "scan", "sse", "study", "two_operator_optimum",
]  # fmt: skip
