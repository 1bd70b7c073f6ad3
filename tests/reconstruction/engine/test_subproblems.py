import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from shadeflow.reconstruction.engine.subproblems import Level, downsample_level, resize_normals


def make_level(image, mask):
    return Level(image * mask, mask, np.zeros_like(mask), 1.0)


@given(st.integers(8, 40), st.integers(8, 40), st.floats(1, 6))
def test_downsampling_preserves_the_mean(rows, columns, factor):
    image = np.random.default_rng(rows).random((rows, columns))
    small = downsample_level(make_level(image, np.ones(image.shape, bool)), factor)
    assert_allclose(small.image.mean(), image.mean(), rtol=1e-5)


def test_background_does_not_darken_the_contour(sphere):
    small = downsample_level(make_level(np.ones(sphere.mask.shape), sphere.mask), 2.7)
    assert_allclose(small.image[small.mask], 1, rtol=1e-5)


def test_normals_survive_a_round_trip(sphere):
    parts = [downsample_level(make_level(sphere.normals[..., k], sphere.mask), 2) for k in range(3)]
    normals = resize_normals(np.dstack([part.image for part in parts]), parts[0].mask, sphere.mask)
    assert sphere.compute_error(normals) < 1
    assert_allclose(np.linalg.norm(normals, axis=-1), sphere.mask, atol=1e-5)
