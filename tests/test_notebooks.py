from pathlib import Path

import nbclient
import nbformat
import pytest

import coarsegrain

FOLDER = Path(__file__).parents[1] / "notebooks"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs_on_the_public_names_and_draws(path):
    notebook = nbformat.read(path, as_version=4)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs for cell in cells)
    code = "\n".join(cell.source for cell in cells)
    assert {part.partition("(")[0] for part in code.split("coarsegrain.")[1:]} <= set(coarsegrain.__all__)

    client = nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": FOLDER}})
    client.execute()
    assert any("image/png" in output.get("data", {}) for cell in cells for output in cell.outputs)
