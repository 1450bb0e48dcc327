"""The import contract in pyproject.toml can fail."""

import shutil
import subprocess
import sys

import pytest
from support import TESTS


@pytest.mark.parametrize(
    ("module", "imported", "broken"),
    [
        ("results/gap.py", "jaxgap.workflows.gap", "Imports go one way"),
        ("stats/host.py", "jaxgap.stats.levels", "No circles"),
        ("methods/correlator/burn_in.py", "jaxgap.methods.projector.setting", "The methods are peers"),
    ],
)
def test_a_lazy_import_upward_or_in_a_circle_is_caught(tmp_path, module, imported, broken):
    pytest.importorskip("importlinter")
    shutil.copytree(TESTS.parent / "jaxgap", tmp_path / "jaxgap", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(TESTS.parent / "pyproject.toml", tmp_path)
    with (tmp_path / "jaxgap" / module).open("a") as file:
        file.write(f"\n\ndef lazy():\n    import {imported}\n")
    code = "from importlinter.cli import lint_imports_command as main; main()"
    done = subprocess.run([sys.executable, "-c", code, "--no-cache"], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 1 and f"{broken} BROKEN" in done.stdout
