import numpy as np
import pytest
import trimesh
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.errors import InputError
from shadeflow.core.seeds import create_rng
from shadeflow.core.silhouette import inflate
from shadeflow.mesh.mesh import Mesh
from shadeflow.pipeline.config.schema import Config
from shadeflow.rendering import shapes
from shadeflow.rendering.files import read_surface
from shadeflow.rendering.shading import add_noise, shade_matte
from shadeflow.rendering.view import project_mesh

Y, X = np.mgrid[63:-64:-2, -63:64:2] / 64


def test_sphere_matches_its_closed_form():
    view = project_mesh(shapes.make_sphere(5), 64)
    in_mask = X**2 + Y**2 < 0.95
    z = np.sqrt(np.abs(1 - X**2 - Y**2))
    assert view.mask[in_mask].all()
    assert not view.mask[X**2 + Y**2 > 1].any()
    assert_allclose(view.normals[in_mask], np.dstack([X, Y, z])[in_mask], atol=2e-3)
    assert_allclose(view.depth[in_mask], 32 * z[in_mask], atol=0.05)


def test_cylinder_bends_one_way_only():
    view = project_mesh(shapes.make_cylinder(0.6), 64)
    assert_array_equal(view.mask, np.abs(X) < 0.6)
    assert_allclose(view.normals[..., 0], view.mask * X / 0.6, atol=2e-3)
    assert_allclose(view.normals[..., 1], 0, atol=1e-9)


def test_height_field_fills_the_frame_with_row_zero_on_top():
    rows, columns = np.indices((30, 50))
    view = project_mesh(shapes.triangulate_heights(0.5 * rows + 0.25 * columns), 64)
    assert view.mask.all()
    assert compute_angle_deg(view.normals, [-0.25, 0.5, 1]).max() < 1e-6


def test_nearer_surface_hides_the_farther():
    sphere = shapes.make_sphere(5)
    near, far = 0.3 * sphere.vertices + [0.3, 0, 2], 0.8 * sphere.vertices
    faces = np.vstack([sphere.faces, sphere.faces + len(near)])
    for vertices in (np.vstack([near, far]), np.vstack([far, near])):
        view = project_mesh(Mesh(vertices, faces), 64)
        assert_array_equal(view.depth > 48, np.hypot(X - 0.3, Y) < 0.3)


def test_rotation_is_about_the_fixed_x_then_y_then_z():
    sphere, angles = shapes.make_sphere(0), np.array([0.3, -1.1, 2.0])
    expected = Rotation.from_euler("xyz", angles).apply(sphere.vertices)
    assert_allclose(shapes.rotate_mesh(sphere, angles).vertices, expected, atol=1e-12)


@pytest.mark.parametrize("suffix", ["obj", "stl"])
def test_unrepaired_file_renders_like_the_clean_mesh(tmp_path, suffix):
    clean = shapes.generate_blob(create_rng(1, "test"), 3)
    unmerged = 250 * clean.vertices[clean.faces[:, ::-1]].reshape(-1, 3) + [900, -40, 7]
    faces = np.arange(len(unmerged)).reshape(-1, 3)
    path = tmp_path / f"messy.{suffix}"
    trimesh.Trimesh(np.vstack([unmerged, [[1e5, 0, 0]]]), faces, process=False).export(path)
    actual, expected = (
        project_mesh(shapes.fit_to_frame(m), 48) for m in (read_surface(path, "mesh"), clean)
    )
    assert_array_equal(actual.mask, expected.mask)
    assert_allclose(actual.normals, expected.normals, atol=1e-3)


def test_inside_of_an_open_mesh_faces_the_viewer():
    sphere = shapes.make_sphere(4)
    bowl = Mesh(sphere.vertices, sphere.faces[sphere.vertices[sphere.faces, 2].max(axis=1) < 0])
    in_mask = X**2 + Y**2 < 0.8
    assert_allclose(project_mesh(bowl, 64).normals[in_mask][:, 0], -X[in_mask], atol=5e-3)


def test_edge_on_shape_is_rejected():
    plane = shapes.rotate_mesh(shapes.triangulate_heights(np.zeros((5, 5))), np.radians([90, 0, 0]))
    with pytest.raises(InputError, match="rotate"):
        project_mesh(plane, 64)


@pytest.mark.parametrize("heights", [np.zeros(5), np.full((4, 4), np.nan), "text"])
def test_invalid_height_file_is_rejected(tmp_path, heights):
    path = tmp_path / "heights.npy"
    path.write_text(heights) if isinstance(heights, str) else np.save(path, heights)
    with pytest.raises(InputError, match=r"heights\.npy"):
        read_surface(path, "heightfield")


def test_inflated_silhouette_has_twelve_degrees_of_error_on_default_shapes():
    for shape in Config().shapes:
        view = project_mesh(
            shapes.fit_to_frame(shapes.generate_blob(create_rng(shape.seed, "blob"))), 128
        )
        assert compute_angle_deg(inflate(view.mask), view.normals)[view.mask].mean() >= 12


def test_lighting_and_noise():
    normals, light = np.array([[0, 0, 1.0], [0, -1, 0], [0, 0, 0]]), np.array([0, 0.6, 0.8])
    assert_allclose(shade_matte(normals, light, "point"), [0.8, 0, 0])
    assert_allclose(shade_matte(normals, light, "hemispheric"), [0.9, 0.2, 0])
    noisy = add_noise(np.zeros(X.shape), X > 0, 0.1, np.random.default_rng(0))
    assert noisy[X > 0].std() == pytest.approx(0.1, rel=0.05)
    assert not noisy[X < 0].any()
