import numpy as np
import pytest

import shadeflow as sf
from benchmarks.support.surfaces import make_torus_mesh, make_tube
from shadeflow.mesh.mesh import Mesh
from shadeflow.plotting import colors
from shadeflow.plotting.meshes import CurvatureViews


def render_views(vertices, faces, view=(0, 0, 1)):
    return CurvatureViews(Mesh(vertices, faces), sf.mesh_curvature(vertices, faces), 101, view)


def has_hue(pixel, color):
    expected = colors.parse_color(color)
    return np.allclose(pixel[:3] / pixel[:3].max(), expected / expected.max(), atol=0.02)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_torus_colors_match_curvature_at_any_scale(unit):
    vertices, faces = make_torus_mesh(80, 32)
    views = render_views(unit * (vertices + 100), faces)
    outer, inner, hole = 95, 75, 50
    assert has_hue(views.sign[50, outer], colors.POSITIVE)
    assert has_hue(views.sign[50, inner], colors.NEGATIVE)
    assert views.sign[50, hole, 3] == 0
    red, green = views.third[50, :, :2].T.astype(float)
    assert red[inner] / green[inner] < 0.1 < 0.5 < red[outer] / green[outer]


def test_cylinder_noise_is_drawn_as_zero():
    surface = make_tube(64, jitter=0.3)
    views = render_views(surface.vertices, surface.faces, view=(1, 0, 0))
    assert all(has_hue(pixel, colors.NEUTRAL) for pixel in views.sign[50, 10:90])
    assert all(has_hue(pixel, colors.NEUTRAL) for pixel in views.third[50, 10:90])


def test_missing_estimates_have_distinct_color():
    views = render_views(np.eye(3), np.array([[0, 1, 2]]), view=(1, 1, 1))
    assert has_hue(views.sign[50, 50], colors.MISSING)
    assert has_hue(views.third[50, 50], colors.MISSING)
