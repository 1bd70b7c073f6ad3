import numpy as np
import pytest

from shadeflow.plotting.examples import render_oblique_views


def test_oblique_view_foreshortens_each_plane_by_its_angle_to_the_camera():
    slants = np.radians([-30, 0, 40])
    normals = np.array([np.tile([np.sin(x), 0, np.cos(x)], (41, 40, 1)) for x in slants])
    images = render_oblique_views(normals, np.ones((41, 40), bool))
    for slant, image in zip(slants, images, strict=True):
        is_drawn = image[..., 2] < 255
        aspect = is_drawn.any(axis=0).sum() / is_drawn.any(axis=1).sum()
        assert aspect == pytest.approx(np.cos(np.radians(40) - slant) / np.cos(slant), abs=0.02)


@pytest.mark.parametrize("value", [0, np.nan, -1])
def test_unusable_normals_give_a_shaded_surface(value):
    [image] = render_oblique_views(np.full((1, 8, 8, 3), value, float), np.ones((8, 8), bool))
    assert 0 < image.min() < 255
