"""The tutorial's notebook is current, and a real kernel shows in it what the page says."""

import doctest
import runpy
from pathlib import Path
from types import SimpleNamespace

import nbformat
import pytest
from nbclient import NotebookClient

TOOL = runpy.run_path(Path(__file__).parents[1] / "docs/tools/notebook.py")
CHANGED = """
def newest_important(observations):
    return (observations == 1).argmax(axis=1)
experiment["policies"][0]["policy"] = newest_important
try:
    benchmark(experiment, "results/tutorial")
except ValueError as error:
    print(error)
"""


class Client(NotebookClient):
    """Also keeps each text that a display was updated to."""

    updates = ()

    def process_message(self, msg, *arguments):
        if msg["msg_type"] == "update_display_data":
            self.updates += (msg["content"]["data"]["text/plain"],)
        return super().process_message(msg, *arguments)


def shown(cell):
    return "".join(output.get("text") or output.data["text/plain"] for output in cell.outputs)


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    """The notebook's code cells after a run, and one more cell that changes its function."""
    folder = tmp_path_factory.mktemp("tutorial")
    notebook = nbformat.read(TOOL["NOTEBOOK"], as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CHANGED))
    client = Client(notebook, resources={"metadata": {"path": folder}}, startup_timeout=300)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("IPYTHONDIR", str(folder / "ipython"))  # no one's own start-up files
        patch.setenv("JUPYTER_DATA_DIR", str(folder / "jupyter"))  # nor their own kernels
        client.execute()
    *cells, changed = [cell for cell in notebook.cells if cell.cell_type == "code"]
    return SimpleNamespace(cells=cells, changed=changed, updates=client.updates)


def test_the_notebook_is_that_of_the_page():
    notebook, _ = TOOL["notebook_and_outputs"]()
    assert nbformat.read(TOOL["NOTEBOOK"], as_version=4).cells == notebook.cells, "run make manual"


@pytest.mark.slow
def test_a_kernel_runs_the_tutorial(ran):
    _, outputs = TOOL["notebook_and_outputs"]()
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    for cell, output in zip(ran.cells, outputs, strict=True):
        assert doctest.OutputChecker().check_output(output, shown(cell), flags), shown(cell)
    table = ran.cells[-1].outputs[-1].data["text/html"]
    assert "newest_important" in table[table.index("<table") :]
    assert "Running the experiment: 100%" in ran.updates
    assert ran.updates[-2:] == ("Drawing the figures: 100%", "")
    assert "'newest_important' has changed (in its code)" in shown(ran.changed)
