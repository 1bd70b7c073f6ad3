import numpy as np
import pytest
import trimesh
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import ndimage

import shadeflow as sf
from shadeflow.integration.height_field import HeightField


def compute_face_normals(vertices, faces):
    a, b, c = np.moveaxis(vertices[faces], 1, 0)
    return np.cross(b - a, c - a)


def make_flat_field(depth, mask=None):
    mask = np.ones(depth.shape, bool) if mask is None else mask
    return HeightField(np.tile([0, 0, 1.0], (*depth.shape, 1)), mask, depth)


def convert_to_trimesh(mesh):
    return trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)


def get_boundary_segments(mesh):
    edges = convert_to_trimesh(mesh).edges_sorted
    return mesh.vertices[edges[trimesh.grouping.group_rows(edges, require_count=1)]]


def compute_length(segments):
    return np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum()


def test_steep_plane_is_complete_and_front_facing():
    rows, columns = np.indices((6, 9))
    normal = np.array([-1, -5, 1]) / np.sqrt(27)
    mask = rows + columns > 0
    field = HeightField(np.tile(normal, (6, 9, 1)), mask, columns - 5.0 * rows)
    vertices, pixels, faces, *_ = field.build_mesh(100)
    assert_allclose(compute_face_normals(vertices, faces), np.tile([-1, -5, 1], (2 * 5 * 8 - 1, 1)))
    assert_allclose(pixels, np.argwhere(mask))
    assert_allclose(vertices[0], [-3, 2.5, 1])


def test_no_face_bridges_depth_discontinuity():
    depth = np.where(np.arange(8) < 4, 0.0, 10.0) * np.ones((5, 1))
    vertices, _, faces, *_ = HeightField(
        np.tile([0, 0, 1.0], (5, 8, 1)), depth >= 0, depth
    ).build_mesh(99)
    assert not np.ptp(vertices[faces, 2], axis=1).any()
    assert compute_face_normals(vertices, faces)[:, 2].sum() / 2 == pytest.approx(4 * 6)


def test_perspective_plane_keeps_its_normal():
    camera, normal = np.array([[40, 0, 10], [0, 50, 20], [0, 0, 1]]), np.array([0.36, 0.48, 0.8])
    normals, mask = np.tile(normal, (30, 40, 1)), np.ones((30, 40), bool)
    field = HeightField(normals, mask, sf.integrate(normals, mask, camera), camera)
    vertices, _, faces, _, step = field.build_mesh(400)
    assert (step, len(faces)) == (2, 2 * 15 * 20)
    assert sf.angular_error(compute_face_normals(vertices, faces), normal).max() < 0.05


@pytest.mark.parametrize("max_vertices", [10**6, 2500])
def test_hemisphere_has_circular_boundary(max_vertices):
    """The boundary through the outermost pixels is over twice as long, from its saw-tooth."""
    y, x = np.mgrid[70:-71:-1, -70:71] + 0.3
    z = np.sqrt(np.maximum(60**2 - x**2 - y**2, 0))
    mesh = HeightField(np.dstack([x, y, z]) / 60, z > 0, z).build_mesh(max_vertices)
    assert compute_length(get_boundary_segments(mesh)) == pytest.approx(2 * np.pi * 60, rel=0.03)
    assert_allclose(np.linalg.norm(mesh.vertices, axis=1), 60, atol=mesh.step + 0.5)
    normals = compute_face_normals(mesh.vertices, mesh.faces)
    is_outward = np.vecdot(normals, mesh.vertices[mesh.faces[:, 0]]) > 0
    assert np.average(is_outward, weights=np.linalg.norm(normals, axis=1)) > 0.995


def test_blurred_tear_is_smooth_and_leaves_no_fragment():
    y, x = np.mgrid[-50:51, -50:51]
    mesh = make_flat_field(20 * np.clip((30 - np.hypot(x, y)) / 2, 0, 1)).build_mesh(10**6)
    assert convert_to_trimesh(mesh).body_count == 2
    segments = get_boundary_segments(mesh)
    raised = segments[segments[:, 0, 2] > 10]
    assert compute_length(raised) == pytest.approx(2 * np.pi * 27.5, rel=0.03)


def test_isolated_spikes_leave_no_hole():
    depth = np.zeros((120, 120))
    depth[10::20, 10::20] = 8
    assert len(make_flat_field(depth).build_mesh(10**6).faces) == 2 * 119**2


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(50, 5000))
def test_mesh_with_walls_lies_on_mask_and_covers_interior(seed, max_vertices):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(2, 47, 60)), (0, 5, 5))
    mask = noise[0] > 0
    mask[20:25, 20:25] = True
    mesh = make_flat_field(50.0 * (noise[1] > 0), mask).build_mesh(max_vertices, has_walls=True)
    assert mask[*mesh.pixels.T].all()
    interior = np.argwhere(ndimage.binary_erosion(mask, np.ones((3, 3)), mesh.step))[::7]
    a, b, c = mesh.pixels[mesh.faces.T][:, :, None] - interior
    cross_products = [
        p[..., 0] * q[..., 1] - p[..., 1] * q[..., 0] for p, q in ((a, b), (b, c), (c, a))
    ]
    assert (np.min(cross_products, axis=0) >= 0).any(axis=0).all()
