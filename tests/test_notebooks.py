import gc
import re
from pathlib import Path

import nbclient
import nbformat
import pytest
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

import coarsegrain

FOLDER = Path(__file__).parents[1] / "notebooks"
MOST_BYTES = 400_000
# No notebook may use a name from the one before. The collector is set as in conftest.py.
FORGET = f"import gc; gc.set_threshold{gc.get_threshold()}; gc.freeze()\n%reset -f"
ABSOLUTE_PATH = re.compile(r"(?<![\w.<)²])/[\w.-]+/[\w.-]+|\b[A-Z]:\\")

each_notebook = pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def figures(cells):
    return [sum("image/png" in output.get("data", {}) for output in cell.outputs) for cell in cells]


@each_notebook
def test_notebook_keeps_small_outputs_with_no_path_in_them(path):
    cells = code_cells(nbformat.read(path, as_version=4))
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1)), "Run `make notebooks`."
    assert any(figures(cells))
    assert path.stat().st_size < MOST_BYTES
    for output in (output for cell in cells for output in cell.outputs):
        assert output.output_type != "error"
        texts = [text for kind, text in output.get("data", {}).items() if kind.startswith("text/")]
        assert not ABSOLUTE_PATH.findall("\n".join([output.get("text", ""), *texts]))


@pytest.fixture(scope="module")
def kernel():
    """One kernel serves every notebook, since importing the libraries takes longer than most of them do."""
    manager = AsyncKernelManager()
    run_sync(manager.start_kernel)(cwd=FOLDER, extra_arguments=["--HistoryManager.hist_file=:memory:"])
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


@each_notebook
def test_notebook_runs_on_the_public_names_and_draws(path, kernel):
    notebook = nbformat.read(path, as_version=4)
    cells = code_cells(notebook)
    code = "\n".join(cell.source for cell in cells)
    assert {part.partition("(")[0] for part in code.split("coarsegrain.")[1:]} <= set(coarsegrain.__all__)

    kept = figures(cells)
    notebook.cells.insert(0, nbformat.v4.new_code_cell(FORGET))
    client = nbclient.NotebookClient(notebook, kernel, timeout=600)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    assert any(figures(cells))
    assert figures(cells) == kept, "Run `make notebooks`."
