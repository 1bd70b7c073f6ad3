import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shadeflow.core.resampling import resize_image


@pytest.mark.parametrize("shape", [(4, 5), (7, 3), (1, 11)])
def test_downsampling_averages_over_area(shape):
    image = np.random.default_rng(0).random((7, 11, 3))
    common_grid = image.repeat(shape[0], axis=0).repeat(shape[1], axis=1)
    expected = common_grid.reshape(shape[0], 7, shape[1], 11, 3).mean(axis=(1, 3))
    assert_allclose(resize_image(image, shape), expected, rtol=1e-6)


def test_downsampled_mask_has_exact_coverage():
    assert_array_equal(resize_image(np.ones((97, 61), bool), (13, 17)), 1)


def test_upsampling_preserves_a_ramp():
    ramp = np.tile(np.arange(4) + 0.5, (2, 1))
    assert_allclose(resize_image(ramp, (3, 8))[0, 1:-1], (np.arange(1, 7) + 0.5) / 2)
