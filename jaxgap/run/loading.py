"""Reading a saved result of any kind."""

import os
from typing import Any

from jaxgap.run.result import GapResult
from jaxgap.run.scan_result import ScanResult
from jaxgap.run.storage import load_tree
from jaxgap.run.study_result import StudyResult

KINDS: dict[str, Any] = {kind.__name__: kind for kind in (GapResult, ScanResult, StudyResult)}


def load(path: str | os.PathLike[str]) -> GapResult | ScanResult | StudyResult:
    """The result that `save` or `--out` wrote."""
    tree = load_tree(path, "result")
    return KINDS[tree["type"]]._from_tree(tree)
