import numpy as np
import pytest
from numpy.testing import assert_allclose

import shadeflow as sf

PATCH = sf.Patch(slant=0.6, tilt=1.1, k1=1.3, k2=-0.4, phi=0.7, f=0.5, g=-0.8, h=0.3, i=0.9)
LIGHT = [0.3, -0.5, 0.8]


def test_paraboloid_image_matches_closed_form():
    image, mask, _ = sf.render_patch(sf.Patch(k1=1, k2=1), [0, 1, 0], size=71, extent=1)
    y, x = np.meshgrid(np.linspace(1, -1, 71), np.linspace(-1, 1, 71), indexing="ij")
    assert mask.all()
    assert_allclose(image, y / np.sqrt(1 + x**2 + y**2), atol=1e-14)


@pytest.mark.parametrize("order", range(4))
def test_taylor_error_has_expected_convergence_order(order):
    def compute_error(extent):
        image = sf.render_patch(PATCH, LIGHT, 5, extent, ambient=0.2).image
        return np.abs(sf.taylor_image(PATCH, LIGHT, order, 5, extent, ambient=0.2) - image).max()

    assert np.log2(compute_error(0.004) / compute_error(0.002)) == pytest.approx(
        order + 1, abs=0.03
    )


def test_patches_broadcast_against_lights():
    image, mask, normals = sf.render_patch(PATCH.replace(k1=[[1], [3]]), np.eye(3), size=9)
    assert image.shape == mask.shape == normals.shape[:-1] == (2, 3, 9, 9)
    assert not mask.all()
    assert_allclose(image[1, 2], sf.render_patch(PATCH.replace(k1=3), [0, 0, 1], size=9).image)


@pytest.mark.parametrize(
    "invalid", [{"order": 4}, {"order": -1}, {"size": 2.5}, {"size": 10**5}, {"extent": -1}]
)
def test_invalid_argument_is_named_in_error(invalid):
    with pytest.raises(ValueError, match=f"^{next(iter(invalid))} "):
        sf.taylor_image(PATCH, LIGHT, **{"order": 1} | invalid)
