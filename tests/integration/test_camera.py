import numpy as np
from numpy.testing import assert_allclose

from shadeflow.integration.camera import correct_silhouette_normals, make_centered_camera


def test_silhouette_normals_become_perpendicular_to_rays():
    camera = make_centered_camera(20, (9, 11))
    y, x = np.mgrid[4:-5:-1, -5:6] / 20
    ray = np.dstack([x, y, -np.ones_like(x)])
    silhouette, frontal = np.tile([0.6, -0.8, 0], (9, 11, 1)), np.tile([0.1, 0, 0.995], (9, 11, 1))
    assert_allclose(np.vecdot(correct_silhouette_normals(silhouette, camera), ray), 0, atol=1e-6)
    assert_allclose(correct_silhouette_normals(frontal, camera), frontal, atol=1e-4)
