import numpy as np
import pytest
from renderer.layers import BACKGROUND_DEPTH, ViewLayers
from renderer.light_transport import (
    compute_indirect_light,
    compute_visibility,
)

Y, X = np.mgrid[40:-40:-1, -40:40] + 0.0


def make_height_field(height, back=BACKGROUND_DEPTH):
    row_slope, column_slope = np.gradient(height)
    normals = np.array([-column_slope, row_slope, 1 + 0 * X]) / np.sqrt(
        1 + column_slope**2 + row_slope**2
    )
    return ViewLayers(*np.float32([*normals, 1 + 0 * X, height, back + 0 * X, 0 * X]))


def test_shadow_length_matches_occluder_height():
    light, wall = np.float32([1, 0, 1]) / np.sqrt(2), 20.0 * (X >= 0) * (X < 3)
    shadow = X[40][compute_visibility(make_height_field(wall), light, 0)[40] < 0.5]
    assert (shadow.min(), shadow.max()) == pytest.approx((-20, -1), abs=2)
    shadow = X[40][
        compute_visibility(make_height_field(wall, np.where(wall, 15, BACKGROUND_DEPTH)), light, 0)[
            40
        ]
        < 0.5
    ]
    assert (shadow.min(), shadow.max()) == pytest.approx((-20, -12), abs=3)


def test_occlusion_is_half_beside_wall_and_zero_on_plane():
    white = np.ones(X.shape, np.float32)
    occlusion, bounced = compute_indirect_light(make_height_field(200.0 * (X >= 0)), white, 0.2)
    assert occlusion[40, 37] == pytest.approx(0.5, abs=0.02)
    assert 0.4 * occlusion[40, 37] < bounced[40, 37] <= occlusion[40, 37]
    assert not compute_indirect_light(make_height_field(0.7 * X), white, 0.2)[0].any()
