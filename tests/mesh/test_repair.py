import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from benchmarks.support.surfaces import (
    make_grid_coordinates,
    make_grid_faces,
    make_torus_mesh,
    make_tube,
)
from shadeflow.mesh.mesh import Mesh, compute_vertex_normals, decimate_mesh
from shadeflow.mesh.repair import repair_mesh
from shadeflow.mesh.topology import BOUNDARY, NON_MANIFOLD, find_twins
from shadeflow.rendering.shapes import make_sphere

SPHERE = make_sphere(2)


def concatenate_meshes(*meshes):
    starts = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
    faces = [mesh.faces + start for mesh, start in zip(meshes, starts, strict=False)]
    return Mesh(np.vstack([mesh.vertices for mesh in meshes]), np.vstack(faces))


def make_triangle_soup(mesh):
    corners = mesh.vertices[mesh.faces.ravel()]
    return Mesh(corners, np.arange(len(corners)).reshape(-1, 3))


def test_vertex_normals_are_exact_on_irregular_sphere():
    points = SPHERE.vertices + np.random.default_rng(0).normal(0, 0.03, SPHERE.vertices.shape)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    assert_allclose(compute_vertex_normals(Mesh(points, SPHERE.faces)), points, atol=1e-12)


def test_valid_mesh_is_unchanged():
    mesh = Mesh(*make_torus_mesh(20, 10, jitter=0.3))
    repaired, repairs = repair_mesh(mesh)
    assert_array_equal(repaired.vertices, mesh.vertices)
    assert_array_equal(repaired.faces, mesh.faces)
    assert repairs.describe() == "nothing"


@given(st.floats(-12, 12), st.sampled_from([0, 1e6]), st.sampled_from([0, 1e-6]))
def test_triangle_soup_is_welded_at_any_scale_and_offset(exponent, offset, rounding):
    soup = make_triangle_soup(SPHERE)
    rounded = soup.vertices + rounding * np.random.default_rng(0).normal(size=soup.vertices.shape)
    repaired, repairs = repair_mesh(Mesh((rounded + offset) * 10**exponent, soup.faces))
    assert len(repaired.vertices) == len(SPHERE.vertices)
    assert repairs.merged_vertices == len(soup.vertices) - len(SPHERE.vertices)
    assert_allclose(
        repaired.vertices[repaired.vertex_map] / 10**exponent - offset, rounded, atol=1e-4
    )


def test_tiny_component_keeps_its_vertices():
    repaired, _ = repair_mesh(
        make_triangle_soup(
            concatenate_meshes(SPHERE, Mesh(1e-7 * SPHERE.vertices + 2, SPHERE.faces))
        )
    )
    assert len(repaired.vertices) == 2 * len(SPHERE.vertices)


def test_each_kind_of_repair_is_counted():
    count, (a, b, c) = len(SPHERE.vertices), SPHERE.faces[0]
    midpoint = (SPHERE.vertices[a] + SPHERE.vertices[b]) / 2
    vertices = np.vstack([SPHERE.vertices, midpoint, [5, 5, 5], SPHERE.vertices[c]])
    faces = np.vstack([SPHERE.faces, [a, a, b], [a, count, b], [count + 2, b, a]])
    faces[7] = faces[7, ::-1]
    repaired, repairs = repair_mesh(Mesh(vertices, faces))
    assert_array_equal(repaired.faces, SPHERE.faces)
    assert_array_equal(repaired.vertex_map[count:], [-1, -1, c])
    assert repairs.describe() == (
        "merged 1 duplicate vertex, dropped 2 unused vertices, dropped 2 zero-area faces,"
        " dropped 1 duplicate face, reversed the winding of 1 face"
    )


@given(st.integers(0, 1000), st.floats(0, 1))
def test_components_are_wound_outward(seed, fraction):
    holed = Mesh(SPHERE.vertices + 3, SPHERE.faces[SPHERE.vertices[SPHERE.faces[:, 0], 2] < 0.7])
    mesh = concatenate_meshes(SPHERE, holed, Mesh(make_tube(12).vertices - 3, make_tube(12).faces))
    is_reversed = np.random.default_rng(seed).random((len(mesh.faces), 1)) < fraction
    repaired, repairs = repair_mesh(
        Mesh(mesh.vertices, np.where(is_reversed, mesh.faces[:, ::-1], mesh.faces))
    )
    assert_array_equal(repaired.faces, repaired.vertex_map[mesh.faces])
    assert repairs.flipped_faces == is_reversed.sum()


@pytest.mark.parametrize("curvatures", [(1, 1), (-1, -1), (8, -8), (8, -7), (-8, 7), (0, 0)])
def test_open_surface_keeps_its_winding(curvatures):
    x, y = make_grid_coordinates(11, 11, 0) / 10 - 0.5
    vertices = np.stack([x, y, curvatures[0] * x**2 + curvatures[1] * y**2], axis=1)
    assert repair_mesh(Mesh(vertices, make_grid_faces(11, 11, False, False)))[1].flipped_faces == 0


def test_open_component_follows_global_orientation():
    mesh = concatenate_meshes(SPHERE, Mesh(0.3 * np.eye(3) + 1, np.array([[0, 1, 2]])))
    assert_array_equal(repair_mesh(Mesh(mesh.vertices, mesh.faces[:, ::-1]))[0].faces, mesh.faces)


def test_non_manifold_edge_has_no_twin():
    twin = find_twins(np.array([[0, 1, 2], [1, 0, 3], [0, 1, 4], [2, 1, 5]]))
    assert_array_equal(np.flatnonzero(twin == NON_MANIFOLD), [0, 3, 6])
    assert (twin[1], twin[9], twin[2]) == (9, 1, BOUNDARY)


def test_decimation_preserves_volume():
    mesh = make_sphere(5)
    indices, faces = decimate_mesh(mesh, 2000)
    volume = np.linalg.det(mesh.vertices[indices][faces]).sum() / 6
    assert 1000 < len(faces) <= 2000
    assert volume == pytest.approx(4 * np.pi / 3, rel=0.02)
