import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.silhouette import (
    compute_contour_normals,
    find_contour,
    inflate,
)

Y, X = np.mgrid[1.1:-1.1:64j, -1.1:1.1:64j]
DISK = X**2 + Y**2 < 1
SPHERE_NORMALS = np.dstack([X, Y, np.sqrt(np.abs(1 - X**2 - Y**2))])


def test_disk_inflates_to_a_sphere():
    assert compute_angle_deg(inflate(DISK)[DISK], SPHERE_NORMALS[DISK]).mean() < 2


def test_contour_normals_point_outward():
    contour = find_contour(DISK)
    assert (
        compute_angle_deg(compute_contour_normals(DISK)[contour], SPHERE_NORMALS[contour]).mean()
        < 6
    )


def test_image_border_is_not_a_contour():
    band = np.zeros((20, 30), bool)
    band[:, 5:25] = True
    assert find_contour(band).sum() == 2 * 20
    assert_allclose(inflate(band)[..., 1], 0, atol=1e-3)
    assert_allclose(inflate(np.ones((5, 5), bool))[..., 2], 1)


@pytest.mark.parametrize("density", [0, 0.002, 0.6, 0.99])
def test_inflation_matches_direct_solution_on_scattered_masks(density):
    mask = np.pad(np.random.default_rng(0).random((23, 31)) < density, 1)
    stencil = np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]])
    basis = np.eye(mask.size)[mask.ravel()].reshape(-1, *mask.shape)
    laplacian = ndimage.correlate(basis, stencil[None], mode="constant")[:, mask]
    u = np.zeros(mask.shape)
    u[mask] = np.linalg.solve(laplacian, np.full(mask.sum(), 4))
    by_row, by_column = np.gradient(u)
    expected = np.dstack([-by_column, by_row, 2 * np.sqrt(u)])
    assert (compute_angle_deg(inflate(mask), expected)[mask] < 0.05).all()
