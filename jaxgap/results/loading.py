"""Reading a saved result of any kind."""

import os
from typing import Any

from jaxgap.results.exact_scan import ExactScan
from jaxgap.results.gap import GapResult
from jaxgap.results.scan import ScanResult
from jaxgap.results.storage import load_tree
from jaxgap.results.studies.result import StudyResult

KINDS: dict[str, Any] = {kind.__name__: kind for kind in (GapResult, ScanResult, StudyResult, ExactScan)}


def is_checkpoint(path: str | os.PathLike[str]) -> bool:
    import h5py  # slow to import

    try:
        with open(path, "rb") as handle, h5py.File(handle, "r") as file:
            return bytes(file.attrs.get("format", b"")) == b"jaxgap checkpoint"
    except (OSError, KeyError, ValueError, TypeError, RuntimeError):
        return False  # and loading it as a result names the cause


def load(path: str | os.PathLike[str]) -> GapResult | ScanResult | StudyResult | ExactScan:
    """The result that `save` or `--out` wrote."""
    tree = load_tree(path, "result")
    return KINDS[tree["type"]]._from_tree(tree)
