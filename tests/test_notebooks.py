import nbformat
import pytest
from nbclient import NotebookClient
from support import TESTS


@pytest.mark.parametrize("path", sorted((TESTS.parent / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_notebook_has_outputs_and_runs_in_its_quick_setting(path, monkeypatch):
    monkeypatch.setenv("JAXGAP_QUICK", "1")
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.outputs for cell in code)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": path.parent}}).execute()
    assert all(cell.outputs for cell in code)
