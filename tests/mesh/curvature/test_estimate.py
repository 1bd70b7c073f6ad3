import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull
from scipy.spatial.transform import Rotation

import shadeflow as sf
from benchmarks.support import surfaces
from benchmarks.support.surfaces import (
    compute_errors,
    compute_tensors,
    make_ellipsoid,
    make_torus,
    make_tube,
)
from shadeflow.io.meshes import read_mesh

both_methods = pytest.mark.parametrize("method", ["jet", "rusinkiewicz"])
CUBIC = (1.3, -0.4, 0.5, -0.8, 0.3, 0.9)


def estimate_surface(surface, method="jet", **options):
    return sf.mesh_curvature(surface.vertices, surface.faces, method, **options)


def make_cubic_patch(count, k1, k2, f, g, h, i):
    """The surface z = −q on a grid, and the index of the vertex at its origin."""
    s, t = surfaces.make_grid_coordinates(count, count, 0) / (count - 1) - 0.5
    q = (k1 * s**2 + k2 * t**2) / 2 + (
        f * s**3 + 3 * g * s**2 * t + 3 * h * s * t**2 + i * t**3
    ) / 6
    return (
        np.stack([s, t, -q], axis=1),
        surfaces.make_grid_faces(count, count, False, False),
        count**2 // 2,
    )


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_jet_is_accurate_on_the_torus(jitter):
    surface = make_torus(jitter=jitter)
    mean, third = compute_errors(estimate_surface(surface), surface)
    assert mean < 0.001
    assert third < 0.02


@pytest.mark.parametrize("smoothing", [0, 0.4])
def test_rusinkiewicz_is_accurate_on_the_regular_torus(smoothing):
    surface = make_torus()
    mean, third = compute_errors(
        estimate_surface(surface, "rusinkiewicz", smoothing=smoothing), surface
    )
    assert mean < 0.001
    assert third < 0.006


def test_rusinkiewicz_correlates_with_published_values(shared_data):
    with np.load(shared_data / "meshes/blob01-curvature.npz") as file:
        reference = dict(file)
    c = sf.mesh_curvature(reference["position"], reference["index"], "rusinkiewicz")
    second, third = surfaces.compute_correlations(c, reference)
    assert second >= 0.99
    assert third >= 0.95


def test_rusinkiewicz_reproduces_published_values_from_published_normals(shared_data, monkeypatch):
    with np.load(shared_data / "meshes/blob01-curvature.npz") as file:
        reference = dict(file)
    normals = reference["normal"].astype(float)
    monkeypatch.setattr("shadeflow.mesh.creases.compute_vertex_normals", lambda _: normals)
    c = sf.mesh_curvature(reference["position"], reference["index"], "rusinkiewicz", smoothing=0)
    signs = np.sign(np.vecdot(c.dir1, reference["pdir"]))[:, None]
    assert_allclose(np.column_stack([c.k1, c.k2]), reference["curvs"], atol=1e-3)
    assert_allclose(signs * c.third, reference["dcurvs"], atol=0.02)


REFINEMENTS = {
    "sphere": lambda level: make_ellipsoid(3 + level, (2, 2, 2)),
    "ellipsoid": lambda level: make_ellipsoid(3 + level, (1, 0.7, 1.4)),
    "cylinder": lambda level: make_tube(32 * 2**level),
    "irregular cylinder": lambda level: make_tube(32 * 2**level, jitter=0.3),
}


@pytest.mark.parametrize("shape", REFINEMENTS)
def test_jet_converges_including_boundary(shape):
    actual = []
    for surface in map(REFINEMENTS[shape], (0, 1, 2)):
        second, third = compute_tensors(estimate_surface(surface))
        actual.append([np.std(second - surface.second), np.std(third - surface.third)])
    actual = np.array(actual)
    assert (actual[1:] < actual[:-1] / 2.5).all()
    assert actual[-1, 0] < 1e-3


@pytest.mark.parametrize("shape", ["sphere", "ellipsoid", "cylinder"])
def test_rusinkiewicz_converges_at_most_vertices_of_a_regular_mesh(shape):
    actual = []
    for surface in map(REFINEMENTS[shape], (0, 2)):
        second, third = compute_tensors(estimate_surface(surface, "rusinkiewicz"))
        differences = (second - surface.second, third - surface.third)
        actual.append([np.median(np.abs(d).reshape(len(d), -1).max(axis=1)) for d in differences])
    assert (np.array(actual[1]) < np.array(actual[0]) / [8, 1.5] + 1e-9).all()


@both_methods
def test_cubic_patch_gives_its_signed_coefficients(method):
    actual = []
    for count in (21, 81):
        vertices, faces, origin = make_cubic_patch(count, *CUBIC)
        c = sf.mesh_curvature(vertices, faces, method)
        sign = np.sign(c.dir1[origin, 0])
        values = [c.k1[origin], c.k2[origin], *sign * c.third[origin]]
        actual.append(np.abs(np.subtract(values, CUBIC)).max())
    assert actual[1] < min(actual[0] / 8 + 1e-9, 0.002)
    assert_allclose(c.normal[origin], [0, 0, 1], atol=1e-4)


@given(st.floats(-3, -1), st.lists(st.floats(-0.9, 0.9), min_size=5, max_size=5))
def test_open_concave_surface_keeps_its_sign(k1, rest):
    vertices, faces, origin = make_cubic_patch(15, k1, *rest)
    c = sf.mesh_curvature(vertices, faces)
    assert_allclose([c.k1[origin], c.k2[origin]], [k1, rest[0]], atol=1e-3)
    assert_allclose(np.sign(c.dir1[origin, 0]) * c.third[origin], rest[1:], atol=0.02)


@both_methods
@given(st.integers(0, 1000), st.floats(-9, 9))
def test_values_follow_rigid_motion_and_scale(method, seed, exponent):
    surface, scale = make_torus(40, 16, jitter=0.3), 10.0**exponent
    rotation = Rotation.random(rng=seed).as_matrix()
    before = estimate_surface(surface, method)
    after = sf.mesh_curvature(scale * (surface.vertices @ rotation.T + 1000), surface.faces, method)
    assert_allclose(scale * after.k1, before.k1, atol=1e-7)
    assert_allclose(scale * after.k2, before.k2, atol=1e-7)
    assert_allclose(scale**2 * after.third, before.third, atol=1e-6)
    assert_allclose(after.dir1, before.dir1 @ rotation.T, atol=1e-6)


@both_methods
def test_frame_is_ordered_orthonormal_and_outward(method):
    surface = make_ellipsoid(3, (1, 0.7, 1.4))
    c = estimate_surface(surface, method)
    assert (np.abs(c.k1) >= np.abs(c.k2)).all()
    assert_allclose(np.linalg.det(np.stack([c.dir1, c.dir2, c.normal], axis=1)), 1)
    assert_allclose(np.linalg.norm(c.dir1, axis=1), 1)
    assert (np.vecdot(c.normal, surface.vertices) > 0).all()
    assert_array_equal(c.third.max(axis=1), c.third_size)


@both_methods
def test_flip_negates_curvature(method):
    surface = make_torus(40, 16)
    assert_allclose(
        estimate_surface(surface, method, flip=True).mean, -estimate_surface(surface, method).mean
    )


@both_methods
def test_rows_match_input_vertices_after_repair(method):
    surface = make_torus(40, 16, jitter=0.3)
    soup = np.vstack([[9, 9, 9], surface.vertices[surface.faces.ravel()]])
    c = sf.mesh_curvature(soup, np.arange(1, len(soup)).reshape(-1, 3)[:, ::-1], method)
    assert_allclose(
        c.mean[1:], estimate_surface(surface, method).mean[surface.faces.ravel()], atol=1e-9
    )
    assert np.isnan([c.k1[0], *c.dir1[0], *c.third[0]]).all()
    assert c.counts() == {"estimated": len(soup) - 1, "without_third_order": 0, "not_estimated": 1}
    assert c.repairs["flipped_faces"] == len(surface.faces)


def test_jet_is_accurate_on_thin_triangles():
    points = Rotation.random(3000, rng=0).apply([0, 0, 1])
    c = sf.mesh_curvature(points, ConvexHull(points).simplices)
    assert_allclose(np.concatenate([c.k1, c.k2]), 1, atol=0.01)


def test_more_rings_average_out_noise():
    surface = make_torus(80, 32, jitter=0.3)
    noise = np.random.default_rng(0).normal(0, 2e-3, surface.vertices.shape)
    noisy = surface._replace(vertices=surface.vertices + noise)
    two, five = (
        compute_errors(estimate_surface(noisy, rings=rings), surface)[0] for rings in (2, 5)
    )
    assert five < two / 8


@pytest.mark.parametrize(("count", "degree"), [(2, 0), (3, 2), (4, 3), (7, 4)])
def test_jet_lowers_its_degree_on_a_small_grid(count, degree):
    vertices, faces, _ = make_cubic_patch(count, 0.1, 0.05, 0, 0, 0, 0)
    c = sf.mesh_curvature(vertices, faces)
    assert c.degree.max() == degree
    assert_array_equal(np.isnan(c.k1), c.degree < 2)
    assert_array_equal(np.isnan(c.third).any(axis=1), ~c.valid)
    assert_allclose(c.k1[c.degree > 0], 0.1, rtol=0.01)


@both_methods
def test_isolated_triangle_has_no_estimate(method):
    c = sf.mesh_curvature(np.eye(3), [[0, 1, 2]], method)
    assert np.isnan(c.k1).all()
    assert c.describe() == "0 of 3 vertices, 3 flagged as not estimated"


@pytest.fixture(scope="module")
def real_meshes(shared_data):
    paths = [path for path in (shared_data / "meshes").iterdir() if path.suffix != ".npz"]
    assert paths
    return list(map(read_mesh, paths))


@both_methods
def test_every_real_mesh_is_estimated_or_flagged(real_meshes, method):
    for mesh in real_meshes:
        c = sf.mesh_curvature(mesh.vertices, mesh.faces, method)
        assert c.valid[np.unique(mesh.faces)].mean() > 0.95
        assert_array_equal(np.isfinite(c.third).all(axis=1), c.valid)
        assert_array_equal(np.isfinite(c.k1), c.degree >= 2)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"vertices": np.eye(2)}, "vertices has shape"),
        ({"vertices": [[0, 0, 0], [1]]}, "vertices is not an array"),
        ({"vertices": np.full((3, 3), np.nan)}, "NaN"),
        ({"vertices": np.zeros((3, 3))}, "zero area"),
        ({"faces": np.zeros((0, 3), int)}, "faces has shape"),
        ({"faces": [[1, 2, 3]]}, "indices from 0 to 2"),
        ({"faces": [[0, 1, -1]]}, "indices from 0 to 2"),
        ({"faces": [[0, 1, 1.5]]}, "fractions"),
        ({"faces": np.broadcast_to([0, 1, 2], (20_000_001, 3))}, "at most 20,000,000"),
        ({"method": "quadric"}, "rusinkiewicz"),
        ({"rings": 0}, "rings"),
        ({"rings": 31}, "30"),
        ({"smoothing": -1}, "smoothing"),
    ],
)
def test_invalid_argument_raises_input_error(change, message):
    with pytest.raises(sf.InputError, match=message):
        sf.mesh_curvature(**{"vertices": np.eye(3), "faces": [[0, 1, 2]], **change})
