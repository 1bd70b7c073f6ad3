"""Conversion to and from trimesh, and mesh writing."""

import subprocess
import sys

import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal

import shadeflow as sf

SPHERE = trimesh.creation.icosphere(2, radius=2)
CONSUMERS = {
    "mesh_curvature": sf.mesh_curvature,
    "render_mesh": sf.render_mesh,
    "write_mesh": lambda mesh: sf.write_mesh("never.glb", mesh),
}


def test_trimesh_round_trip(tmp_path):
    assert_array_equal(
        sf.mesh_curvature(SPHERE).k1, sf.mesh_curvature(SPHERE.vertices, SPHERE.faces).k1
    )
    assert_allclose(sf.render_mesh(SPHERE, 33).normals[16, 16], [0, 0, 1], atol=1e-6)
    sf.write_mesh(tmp_path / "sphere.stl", SPHERE)
    mesh = sf.read_mesh(tmp_path / "sphere.stl")
    converted = mesh.to_trimesh()
    assert_array_equal(converted.faces, mesh.faces)
    assert converted.volume == pytest.approx(SPHERE.volume)
    converted.vertices[:] = 0
    assert mesh.vertices.any()


@pytest.mark.parametrize("consumer", CONSUMERS)
@pytest.mark.parametrize(
    ("mesh", "message"),
    [
        (trimesh.Scene(SPHERE), r"scene\.to_mesh\(\)"),
        (trimesh.PointCloud(SPHERE.vertices), "no faces. Build a surface"),
        (trimesh.Trimesh(), "N at least 1"),
        ((SPHERE.vertices, SPHERE.faces + 1), "indices from 0"),
        ((np.vstack([[np.nan] * 3, SPHERE.vertices[1:]]), SPHERE.faces), "NaN"),
    ],
)
def test_invalid_mesh_is_refused_by_every_consumer(consumer, mesh, message):
    with pytest.raises(sf.InputError, match=message):
        CONSUMERS[consumer](mesh)


def test_rotate_uses_xyz_euler_angles_in_degrees():
    ellipsoid = SPHERE.copy().apply_scale([1, 0.6, 0.3])
    rotated = ellipsoid.copy().apply_transform(
        trimesh.transformations.euler_matrix(0.5, 1, 2, "sxyz")
    )
    posed = sf.render_mesh(ellipsoid, 32, rotate=np.degrees([0.5, 1, 2]))
    assert_allclose(posed.normals, sf.render_mesh(rotated, 32).normals, atol=1e-5)
    with pytest.raises(sf.InputError, match="three angles"):
        sf.render_mesh(ellipsoid, rotate=30)


def read_colors(path):
    mesh = trimesh.load_mesh(path, process=False)
    assert_array_equal(mesh.faces, SPHERE.faces)
    return mesh.visual.vertex_colors[:, :3]


@pytest.mark.parametrize("color", [[255, 188, 0], [1, 188 / 255, 0]])
def test_colors_are_srgb_in_ply_and_linear_in_glb(tmp_path, color):
    for name, stored in {"a.ply": [255, 188, 0], "a.GLB": [255, 128, 0]}.items():
        sf.write_mesh(tmp_path / name, SPHERE, np.tile(color, (162, 1)))
        assert (read_colors(tmp_path / name) == stored).all()


@pytest.mark.parametrize("name", ["a.glb", "a.ply"])
def test_trimesh_colors_are_preserved(tmp_path, name):
    colors = np.random.default_rng(0).integers(0, 256, (162, 3))
    sf.write_mesh(
        tmp_path / name, trimesh.Trimesh(SPHERE.vertices, SPHERE.faces, vertex_colors=colors)
    )
    assert_array_equal(read_colors(tmp_path / name), colors)


@pytest.mark.parametrize("colors", [np.ones((5, 3)), np.full((162, 3), 200.0), "red"])
def test_invalid_colors_are_refused(tmp_path, colors):
    with pytest.raises(sf.InputError, match="colours"):
        sf.write_mesh(tmp_path / "a.glb", SPHERE, colors)


@pytest.mark.parametrize("name", ["a.ply", "a.glb"])
@pytest.mark.parametrize("offset", [0, 50, 5e6])
def test_mesh_far_from_origin_is_written_exactly(tmp_path, name, offset):
    expected = SPHERE.vertices + offset * np.array([1, 0.8, 0])
    sf.write_mesh(tmp_path / name, (np.vstack([expected, [np.nan] * 3]), SPHERE.faces))
    for mesh in (sf.read_mesh(tmp_path / name), trimesh.load_mesh(tmp_path / name, process=False)):
        assert_allclose(mesh.vertices[:-1], expected, rtol=0, atol=4e-6)


@pytest.mark.parametrize(("name", "scale", "offset"), [("a.stl", 1, 5e6), ("a.glb", 1e50, 0)])
def test_mesh_that_float32_distorts_is_refused(tmp_path, name, scale, offset):
    with pytest.raises(sf.InputError, match=f"{name} .*float32"):
        sf.write_mesh(tmp_path / name, (scale * SPHERE.vertices + offset, SPHERE.faces))
    assert not any(tmp_path.iterdir())


def test_trimesh_and_matplotlib_are_imported_only_when_they_are_used():
    program = "import sys, shadeflow as sf; sf.read_mesh, sf.mesh_curvature; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"trimesh", "matplotlib", "pandas"} & set(loaded)
