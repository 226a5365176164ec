import re
import shutil
from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def assert_clean(notebook):
    """Every cell ran, in order, and showed figures but no warning, NaN or path."""
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    for output in outputs:
        text = output.get("text") or output.get("data", {}).get("text/plain", "")
        assert output.output_type != "error"
        assert output.get("name") != "stderr", text
        assert not re.search(r"Warning|\bnan\b|Skipped|(?<!\S)/\w+/", text), text


def test_there_are_some():
    assert len(NOTEBOOKS) >= 4


@each_notebook
def test_committed_as_a_question_its_outputs_and_an_answer(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert path.stat().st_size < 1e6
    assert "?**" in notebook.cells[0].source
    assert any(cell.source.startswith("## Answer\n") for cell in notebook.cells[-2:])
    assert_clean(notebook)


@pytest.mark.long
@each_notebook
def test_runs_at_a_reduced_size(path, request, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    if "PYCBC_CHI2ACC_DATA" in notebook.cells[0].source:
        monkeypatch.setenv("PYCBC_CHI2ACC_DATA", str(request.getfixturevalue("data")))
    monkeypatch.setenv("PYCBC_CHI2ACC_QUICK", "1")
    monkeypatch.delenv("MPLBACKEND", raising=False)  # which would keep figures out of the outputs
    for stored in path.parent.glob("*.hdf"):
        shutil.copy(stored, tmp_path)
    nbclient.execute(notebook, cwd=tmp_path, timeout=300)
    assert_clean(notebook)
