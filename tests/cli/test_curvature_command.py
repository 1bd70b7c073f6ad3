import json
import sys
from pathlib import Path

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose

import shadeflow as sf
from shadeflow.cli.app import main
from shadeflow.io.output_directory import MANIFEST_NAME
from shadeflow.mesh.curvature.outputs import OUTPUT_FILES


@pytest.fixture
def run_curvature(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("shadeflow.mesh.curvature.outputs.IMAGE_SIZE", 64)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["shadeflow", "curvature", *arguments])
        with pytest.raises(SystemExit) as exit_info:
            main()
        return exit_info.value.code, *capsys.readouterr()

    return run


@pytest.fixture
def sphere_path(tmp_path):
    mesh = trimesh.creation.icosphere(3, radius=50)
    mesh.invert()
    path = tmp_path / "a $ball_$ <é>.STL"
    path.write_bytes(mesh.export(file_type="stl"))
    return path


@pytest.mark.parametrize(
    ("options", "sign"), [([], 1), (["--method", "rusinkiewicz", "--flip", "--view", "-1,0,0"], -1)]
)
def test_inward_stl_is_repaired_estimated_and_plotted(
    run_curvature, sphere_path, tmp_path, options, sign
):
    status, out, err = run_curvature(sphere_path.name, "--out", "out", *options)
    assert (status, err) == (0, "")
    assert "merged 3,198 duplicate vertices, reversed the winding of 1,280 faces" in out
    assert {path.name for path in (tmp_path / "out").iterdir()} == {*OUTPUT_FILES, MANIFEST_NAME}
    with np.load("out/curvature.npz") as saved:
        assert_allclose([saved["k1"], saved["k2"]], sign / 50, rtol=0.002)
        assert_allclose(
            sign * np.cross(saved["dir1"], saved["dir2"]), saved["vertices"] / 50, atol=1e-3
        )
        assert saved["third"].shape == (642, 4)
        assert (saved["vertex_map"].reshape(-1, 3)[:, 1] == saved["faces"][:, 1]).all()
    colored = trimesh.load("out/curvature.ply", process=False)
    assert (colored.visual.vertex_colors[:, :3] == [229, 65, 47]).all()
    assert_allclose(colored.metadata["_ply_raw"]["vertex"]["data"]["k1"], sign / 50, rtol=0.002)
    summary = json.loads((tmp_path / "out/summary.json").read_text(encoding="utf-8"))
    assert (summary["mesh"], summary["estimated"]) == (sphere_path.name, 642)


def test_coarse_mesh_warning_names_flag(run_curvature):
    trimesh.creation.icosphere(0).export("a.obj")
    status, out, err = run_curvature("a.obj", "--out", "out", "--view", "1,0,0")
    assert status == 0
    assert "12 flagged as without third order" in out
    assert "--method rusinkiewicz" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["truncated.stl"], "truncated.stl cannot be read: it is truncated"),
        (["line.obj"], "line.obj: every face of the mesh has zero area"),
        (["triangle.obj"], "triangle.obj: no vertex has enough neighbors"),
        (["valid.stl", "--rings", "0"], "rings"),
        (["valid.stl", "--view", "1,2"], "--view must be"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(
    run_curvature, sphere_path, tmp_path, arguments, message
):
    (tmp_path / "truncated.stl").write_bytes(sphere_path.read_bytes()[:5000])
    (tmp_path / "line.obj").write_text("v 0 0 0\nv 1 0 0\nv 2 0 0\nf 1 2 3\n")
    (tmp_path / "triangle.obj").write_text("v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n")
    sphere_path.rename(tmp_path / "valid.stl")
    status, out, err = run_curvature(*arguments, "--out", "out")
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("error: ")
    assert message in err
    assert not (tmp_path / "out").exists()


def test_file_and_precision_warnings_have_no_absolute_path(run_curvature, tmp_path):
    data = trimesh.creation.icosphere(3).apply_translation([0, 1e5, 0]).export(file_type="stl")
    (tmp_path / "far.stl").write_bytes(data[:80] + bytes(4) + data[84:])
    status, _, err = run_curvature(str(tmp_path / "far.stl"), "--out", "out")
    note, precision = json.loads((tmp_path / "out/summary.json").read_bytes())["warnings"]
    assert (status, err) == (0, f"warning: {note}\nwarning: {precision}\n")
    assert note.startswith("far.stl declares 0 triangles") and "single precision" in precision


def test_georeferenced_mesh_is_written_exactly(run_curvature):
    sphere = trimesh.creation.icosphere(2).apply_translation([5e6, 4e6, 0])
    sf.write_mesh("site.ply", sphere)
    assert run_curvature("site.ply", "--out", "out")[0] == 0
    for name in ("curvature.ply", "curvature.glb"):
        assert_allclose(
            trimesh.load_mesh(f"out/{name}", process=False).vertices,
            sphere.vertices,
            rtol=0,
            atol=1e-6,
        )


@pytest.mark.parametrize(
    ("name", "reason"), [("curvature.ply", "is an input"), ("summary.json", "not a recorded")]
)
def test_existing_file_is_refused_before_solving(
    run_curvature, sphere_path, monkeypatch, name, reason
):
    sf.write_mesh("curvature.ply", sf.read_mesh(sphere_path))
    Path("curvature.ply").rename(name)
    content, source = Path(name).read_bytes(), name if name.endswith("ply") else sphere_path.name
    with monkeypatch.context() as patch:
        patch.setattr("shadeflow.mesh.curvature.estimate.mesh_curvature", None)
        status, _, err = run_curvature(source, "--out", ".")
    assert status == 2 and reason in err and "--force" in err
    assert Path(name).read_bytes() == content
    assert run_curvature(source, "--out", ".", "--force")[0] == 0
    assert Path(name).read_bytes() != content
