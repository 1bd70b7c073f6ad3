import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import shadeflow as sf
from benchmarks.support.surfaces import make_ellipsoid
from shadeflow.mesh.curvature.result import compute_camera_axes

AXES = np.array([1, 0.7, 1.4])
views = st.tuples(*[st.integers(-3, 3)] * 3).filter(any)


@pytest.fixture(scope="module")
def ellipsoid_curvature():
    surface = make_ellipsoid(6, AXES)
    return surface.vertices, sf.mesh_curvature(surface.vertices, surface.faces)


def trace_normal(pixel, camera):
    """The ellipsoid's normal on one line of sight, in the camera's frame."""
    a = camera @ np.diag(AXES**-2) @ camera.T
    z = np.roots([a[2, 2], 2 * a[2, :2] @ pixel, pixel @ a[:2, :2] @ pixel - 1]).max()
    gradient = a @ [*pixel, z]
    return gradient / np.linalg.norm(gradient)


@given(views, st.integers(0, 2999))
def test_patch_predicts_ray_traced_normals(ellipsoid_curvature, view, choice):
    (vertices, c), camera = ellipsoid_curvature, compute_camera_axes(view)
    vertex = np.flatnonzero(c.normal @ camera[2] > 0.6)[choice]
    patch, pixel, steps = c.patch(vertex, view), camera[:2] @ vertices[vertex], 1e-4 * np.eye(2)

    def differentiate_normal(position):
        pairs = [
            trace_normal(position + s, camera) - trace_normal(position - s, camera) for s in steps
        ]
        return np.stack(pairs, axis=-1) / 2e-4

    d2n = (
        np.stack(
            [differentiate_normal(pixel + s) - differentiate_normal(pixel - s) for s in steps],
            axis=-1,
        )
        / 2e-4
    )
    assert_allclose(patch.normal(), trace_normal(pixel, camera), atol=1e-4)
    assert_allclose(patch.dn(), differentiate_normal(pixel), atol=1e-3)
    assert_allclose(patch.d2n(), d2n, atol=0.02 * np.abs(d2n).max())


@given(views)
def test_camera_is_right_handed_and_upright(view):
    camera = compute_camera_axes(view)
    assert_allclose(camera @ camera.T, np.eye(3), atol=1e-12)
    assert_allclose(np.cross(camera[0], camera[1]), view / np.linalg.norm(view), atol=1e-12)
    assert camera[0, 1] == 0 <= camera[1, 1]


def test_mask_gives_an_array_of_patches(ellipsoid_curvature):
    _, c = ellipsoid_curvature
    visible = c.visible((1, 2, 3))
    assert_allclose(c.patch(visible, (1, 2, 3)).k1, c.k1[visible])
    assert 0.49 < visible.mean() < 0.51


def test_patch_rejects_invalid_vertex(ellipsoid_curvature):
    vertices, c = ellipsoid_curvature
    with pytest.raises(sf.InputError, match="faces away"):
        c.patch(vertices[:, 2].argmin())
    with pytest.raises(sf.InputError, match="vertex must be"):
        c.patch(len(vertices))
    with pytest.raises(sf.InputError, match="view must be"):
        c.patch(0, view=(0, 0, 0))
    with pytest.raises(sf.InputError, match="no estimate"):
        sf.mesh_curvature(np.eye(3), [[0, 1, 2]]).patch(0)
