"""CAD tessellations, compared with the closed-form curvature of the modeled surface."""

import numpy as np
import pytest
import trimesh
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial import ConvexHull, Delaunay
from scipy.spatial.transform import Rotation

import shadeflow as sf
from benchmarks.support.surfaces import make_grid_faces, make_torus_mesh
from shadeflow.mesh.creases import segment_at_creases
from shadeflow.mesh.mesh import Mesh
from shadeflow.mesh.repair import repair_mesh

seeds, counts = st.integers(0, 10_000), st.integers(8, 200)
methods = st.sampled_from(["jet", "rusinkiewicz"])


def estimate_from_export(vertices, faces, seed, method="jet"):
    """Return k1, k2 and third order, estimated from float32 in a random pose and scale."""
    rng = np.random.default_rng(seed)
    scale = 10 ** rng.uniform(-3, 3)
    transformed = Rotation.random(rng=rng).apply(vertices) + rng.normal(0, 2, 3)
    c = sf.mesh_curvature((scale * transformed).astype(np.float32), faces, method)
    assert not c.warnings
    return scale * c.k1, scale * c.k2, scale**2 * c.third_size


def revolve_profile(profile, angles, is_closed=True):
    """Return the surface of revolution of `profile`, a list of (radius, z)."""
    if np.ndim(angles) == 0:
        angles = 2 * np.pi * np.arange(angles) / angles
    r, z = np.array(profile, float).T[..., None]
    points = np.stack(np.broadcast_arrays(r * np.cos(angles), r * np.sin(angles), z), axis=-1)
    return points.reshape(-1, 3), make_grid_faces(*points.shape[:2], False, is_closed)[:, ::-1]


def make_convex_hull(points):
    return points, ConvexHull(points).simplices


def make_arc(radius, count):
    angles = np.linspace(0, np.pi / 2, count + 1)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


@given(counts, st.floats(0.05, 30), st.integers(2, 4), seeds, methods)
def test_cylinder_has_constant_curvature_and_flat_caps(count, length, rows, seed, method):
    wall = [(1, z) for z in np.linspace(0, length, rows)]
    k1, k2, _ = estimate_from_export(
        *revolve_profile([(0, 0), *wall, (0, length)], count), seed, method
    )
    assert_allclose(k1[count:-count], 1, atol=0.02)
    assert not k2.any() and not k1[:count].any() and not k1[-count:].any()


@given(counts, seeds, st.booleans())
def test_open_tube_with_irregular_sampling(count, seed, is_closed):
    steps = np.arange(count) + np.random.default_rng(seed).uniform(-0.1, 0.1, count)
    angles = (2 * np.pi if is_closed else 2) * steps / count
    k1, k2, _ = estimate_from_export(*revolve_profile([(1, 0), (1, 3)], angles, is_closed), seed)
    assert_allclose(k1, 1, atol=0.06)
    assert not k2.any()


@given(st.integers(16, 90), st.integers(0, 9), st.floats(0, 1), st.floats(-1, 1), seeds)
def test_cylinder_with_mismatched_oblique_boundaries(count, extra_count, shift, slope, seed):
    low, high = (
        2 * np.pi * (np.arange(n) + s) / n for n, s in ((count, 0), (count + extra_count, shift))
    )
    angles, z = np.r_[low, high], np.r_[0 * low, 5 + slope * np.cos(high)]
    k1, k2, _ = estimate_from_export(
        *make_convex_hull(np.column_stack([np.cos(angles), np.sin(angles), z])), seed
    )
    assert_allclose(k1, 1, atol=0.05)
    assert not k2.any()


@given(st.integers(24, 128), st.sampled_from([0, 0.3, 0.7]), st.floats(0.5, 5), seeds)
def test_cone_curvature_and_its_gradient(count, top, height, seed):
    k1, k2, third = estimate_from_export(
        *revolve_profile([(0, 0), (1, 0), (top, height), (0, height)], count), seed
    )
    slant = np.hypot(1 - top, height)
    for ring, radius in [(1, 1), (2, top)][: 1 + bool(top)]:
        rows = slice(ring * count, (ring + 1) * count)
        assert_allclose(k1[rows], height / slant / radius, rtol=0.03)
        assert_allclose(
            third[rows], height * (1 - top) / (slant * radius) ** 2, rtol=0.1, atol=0.03
        )
        assert not k2[rows].any()


@given(st.integers(24, 96), st.floats(0.02, 0.3), seeds)
def test_chamfered_pipe_is_convex_outside_and_concave_inside(count, chamfer, seed):
    profile = [(1, 0), (2, 0), (2, 4 - chamfer), (2 - chamfer, 4), (1, 4), (1, 0)]
    k1 = estimate_from_export(*revolve_profile(profile, count), seed)[0].reshape(-1, count)
    assert_allclose(k1[[0, 1, 3, 4]].T / [-1, 0.5, 0.5**0.5 / (2 - chamfer), -1], 1, rtol=0.03)


@given(st.integers(0, 2), seeds, methods)
def test_boxes_and_prisms_are_flat(subdivisions, seed, method):
    for solid in (trimesh.creation.box([1, 2, 9]), trimesh.creation.cylinder(1, 1, sections=6)):
        for _ in range(subdivisions):
            solid = solid.subdivide()
        assert not np.any(
            np.column_stack(estimate_from_export(solid.vertices, solid.faces, seed, method))
        )


@given(st.integers(3, 16), st.floats(0.1, 1), seeds)
def test_fillet_radius_is_constant_next_to_planes(count, radius, seed):
    signs = [(1, 1), (-1, 1), (-1, -1), (1, -1)]
    polygon = np.vstack([(make_arc(radius, count) + np.array([3, 2])) * sign for sign in signs])
    points = np.vstack([np.c_[polygon, np.full(len(polygon), z)] for z in (0, 2)])
    k1, k2, _ = estimate_from_export(*make_convex_hull(points), seed)
    assert_allclose(k1, 1 / radius, rtol=0.01)
    assert not k2.any()


@given(st.integers(32, 96), st.integers(6, 12), seeds)
def test_filleted_edge_matches_torus(count, steps, seed):
    fillet = make_arc(0.2, steps) + np.array([0.8, 3])
    k1, k2, _ = estimate_from_export(
        *revolve_profile([(0, 0), (1, 0), *fillet, (0, 3.2)], count), seed
    )
    k1, k2 = (k.reshape(-1, count)[2:-1].T for k in (k1, k2))
    assert_allclose(k1[:, 1:-1], 5, rtol=0.05)
    assert np.abs(k2 - (fillet[:, 0] - 0.8) / 0.2 / fillet[:, 0])[:, 1:-1].max() < 0.1


@given(counts, st.floats(0.05, 3), seeds)
def test_hole_in_a_plate_is_concave(count, thickness, seed):
    hole = revolve_profile([(1, 0)], count)[0][:, :2]
    polygon = np.vstack([hole, [(4, 3), (-2, 3), (-2, -3), (4, -3)]])
    top = Delaunay(np.vstack([polygon, [0, 0]])).simplices
    top, layer = top[top.max(axis=1) < len(polygon)], len(polygon)
    walls = [
        np.r_[loop, loop + layer][make_grid_faces(2, len(loop), False, True)]
        for loop in (np.arange(count), count + np.arange(4))
    ]
    points = np.vstack([np.c_[polygon, np.full(layer, z)] for z in (0, thickness)])
    k1, k2, _ = estimate_from_export(points, np.vstack([top, top + layer, *walls]), seed)
    assert_allclose(k1, np.tile([-1] * count + [0] * 4, 2), atol=0.02)
    assert not k2.any()


@pytest.mark.parametrize("opening", [0.3, 0.8, np.pi / 2])
def test_lens_is_spherical_at_crease(opening):
    polar = np.linspace(0, opening, 12)
    half = np.column_stack([np.sin(polar), np.cos(opening) - np.cos(polar)])
    k1, k2, _ = estimate_from_export(*revolve_profile([*half, *half[-2::-1] * [1, -1]], 48), 0)
    assert_allclose([k1, k2], 1, atol=0.04)


def make_uv_sphere(rows, columns):
    polar = np.linspace(0, np.pi, rows + 1)
    return revolve_profile(np.column_stack([np.sin(polar).round(12), -np.cos(polar)]), columns)


SMOOTH_MESHES = {
    "octahedron": make_convex_hull(np.vstack([np.eye(3), -np.eye(3)])),
    **{
        f"icosphere {n}": make_convex_hull(trimesh.creation.icosphere(n).vertices) for n in range(3)
    },
    **{
        f"globe {size}": make_uv_sphere(*size)
        for size in [(4, 8), (6, 6), (5, 32), (16, 8), (8, 16)]
    },
    **{
        f"{n} points": make_convex_hull(Rotation.random(n, rng=n).apply([0, 0, 1]))
        for n in (20, 50, 500)
    },
    **{f"torus {size}": make_torus_mesh(*size) for size in [(12, 8), (64, 8), (16, 32)]},
}


@pytest.mark.parametrize("name", SMOOTH_MESHES)
def test_coarse_smooth_mesh_has_no_creases(name):
    mesh, _ = repair_mesh(Mesh(*(np.array(part) for part in SMOOTH_MESHES[name])))
    assert len(segment_at_creases(mesh).original) == len(mesh.vertices)


def test_curvature_below_rounding_tolerance_is_not_planar():
    x, y = np.mgrid[-1:1:60j, -1:1:60j].reshape(2, -1)
    c = sf.mesh_curvature(np.c_[x, y, -1e-4 * (x**2 + y**2)], make_grid_faces(60, 60, False, False))
    assert_allclose([c.k1, c.k2], 2e-4, rtol=1e-3)


@pytest.mark.parametrize("name", ["cad_cylinder.stl", "open_tube.stl"])
def test_reported_cad_files(shared_data, name):
    mesh = sf.read_mesh(shared_data / "reported/cad" / name)
    c = sf.mesh_curvature(mesh.vertices, mesh.faces)
    assert_allclose(c.k1, 0.1 * (np.hypot(*mesh.vertices.T[:2]) > 5), atol=1e-4)
    assert c.valid.all() and not c.k2.any() and not c.warnings


@given(st.integers(16, 96), st.floats(0.4, 1), seeds)
def test_stepped_shaft_is_a_cylinder_up_to_its_taper(count, slope, seed):
    profile = [(0, 0), (2, 0), (2, 1), (2, 2), (2 - slope, 3), (2 - slope, 4), (0, 4)]
    k1, k2, _ = estimate_from_export(*revolve_profile(profile, count), seed)
    assert_allclose(k1.reshape(-1, count)[[1, 2, 5]].T * [2, 2, 2 - slope], 1, rtol=0.01)
    assert not k2.any()


def test_voxel_steps_are_not_creases():
    mask = np.linalg.norm(np.mgrid[-11:12, -11:12, -11:12], axis=0) < 10
    cube = trimesh.creation.box()
    triangles = [
        np.argwhere(mask & ~np.roll(mask, -normal.astype(int), (0, 1, 2)))[:, None] + corners
        for corners, normal in zip(cube.triangles, cube.face_normals.round(), strict=True)
    ]
    points = np.reshape(triangles, (-1, 3))
    mesh, _ = repair_mesh(Mesh(points, np.arange(len(points)).reshape(-1, 3)))
    assert len(segment_at_creases(mesh).original) == len(mesh.vertices)
