import numpy as np
import pytest
from numpy.testing import assert_allclose

import shadeflow as sf
from shadeflow.core.angles import compute_angle_deg


def test_the_error_is_in_degrees_per_pixel_and_nan_where_there_is_nothing_to_compare():
    angles = np.radians([[1e-6, 30, 180], [90, 10, 20]])
    normals = 3 * np.dstack([np.sin(angles), 0 * angles, np.cos(angles)])
    normals[1, 1] = 0
    errors = sf.angular_error(normals, [0, 0, 1], mask=[[1, 1, 1], [1, 1, 0]])
    assert_allclose(errors, [[1e-6, 30, 180], [90, np.nan, np.nan]])


@pytest.mark.parametrize(
    ("truth", "mask", "message"),
    [
        (np.ones((2, 2)), None, "truth has"),
        (np.ones((3, 3)), None, "broadcast"),
        ([0, 0, 1], [1] * 3, "mask has"),
    ],
)
def test_shapes_that_disagree_are_named(truth, mask, message):
    with pytest.raises(sf.InputError, match=message):
        sf.angular_error(np.ones((2, 2, 3)), truth, mask)


def test_small_angle_is_accurate_in_float32():
    angle = compute_angle_deg(np.float32([1e-5, 0, 1]), np.float32([0, 0, 1]))
    assert angle.dtype == np.float32 and np.isclose(angle, np.degrees(1e-5), rtol=1e-5)
