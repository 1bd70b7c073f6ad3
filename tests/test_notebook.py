"""The tutorial notebook, in a real kernel."""

import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import shadeflow as sf

NOTEBOOK = Path(__file__).resolve().parents[1] / "examples/tutorial.ipynb"


def test_the_notebook_goes_from_an_image_to_a_verdict(tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(sf.__file__).parents[1]), prepend=os.pathsep)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [out for cell in cells for out in cell.outputs if "data" not in out] == []
    assert not any("shadeflow." in cell.source or "._" in cell.source for cell in cells)

    experiment, _, verdicts, reconstruction, _ = cells
    assert len(list(filter(None, experiment.source.splitlines()))) <= 12
    figure, verdict = experiment.outputs
    assert "image/png" in figure.data
    assert "not tested" in verdict.data["text/plain"]
    assert verdicts.outputs[0].data["text/plain"].splitlines()[1].endswith("  reproduced")
    assert "image/png" in reconstruction.outputs[0].data
    assert (tmp_path / "sample/viewer.html").exists()
