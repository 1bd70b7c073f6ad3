import io
import json

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose
from PIL import Image

import shadeflow as sf
from shadeflow.cli.commands.curvature import curvature as command

TORUS = trimesh.creation.torus(1, 0.4)


@pytest.fixture(autouse=True)
def small_images(monkeypatch):
    monkeypatch.setattr("shadeflow.mesh.curvature.outputs.IMAGE_SIZE", 64)
    monkeypatch.setattr("shadeflow.mesh.curvature.result.PLOT_SIZE", 64)


def test_save_matches_command_output(tmp_path):
    sf.write_mesh(path := tmp_path / "ring.stl", TORUS)
    command(path, tmp_path / "command", rings=3, flip=True)
    result = sf.mesh_curvature(sf.read_mesh(path), rings=3, flip=True)
    result.save(tmp_path / "python", name="ring.stl")
    saved, written = (
        {file.name: file.read_bytes() for file in (tmp_path / directory).iterdir()}
        for directory in ("python", "command")
    )
    assert [name for name in saved | written if saved.get(name) != written.get(name)] == []
    assert json.loads(saved["summary.json"])["repairs"]["merged_vertices"] > 0


def test_plot_follows_view_and_displays_in_notebook():
    result = sf.mesh_curvature(TORUS)
    top_view, side_view = (
        result.plot(view).axes[0].images[0].get_array() for view in np.eye(3)[[2, 0]]
    )
    assert (top_view[32, 32, 3], side_view[32, 32, 3]) == (0, 255)
    assert top_view[32, 3, 0] > 2 * top_view[32, 3, 2]
    assert top_view[32, 16, 2] > 2 * top_view[32, 16, 0]
    png = result._repr_png_()
    assert Image.open(io.BytesIO(png)).size == (800, 500)
    assert result.plot()._repr_png_() == png
    assert repr(result) == "<MeshCurvature: 1,024 of 1,024 vertices>"


def test_result_without_mesh_cannot_be_plotted():
    result = sf.mesh_curvature(TORUS)
    detached = sf.MeshCurvature(
        result.k1, result.k2, result.dir1, result.dir2, result.third, result.degree
    )
    assert_allclose(detached.gaussian, result.gaussian)
    assert detached._repr_png_() is None
    with pytest.raises(sf.InputError, match="has no mesh"):
        detached.plot()


def test_save_overwrites_foreign_file_only_with_force(tmp_path):
    result = sf.mesh_curvature(TORUS)
    (path := tmp_path / "curvature.ply").write_text("user data")
    with pytest.raises(sf.InputError, match="force=True"):
        result.save(tmp_path)
    assert [(file, file.read_text()) for file in tmp_path.iterdir()] == [(path, "user data")]
    result.save(tmp_path, force=True)
    assert len(sf.read_mesh(path).faces) == len(TORUS.faces)
