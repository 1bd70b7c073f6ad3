import numpy as np
import pytest
from numpy.testing import assert_allclose

import shadeflow as sf
from benchmarks.support.reliefs import REPORT_SEEDS, make_relief

TILTS = np.radians(45 * np.arange(8) + 10)
SLANTS = np.radians([25, 45] * 4)
LIGHTS = np.c_[np.sin(SLANTS) * np.cos(TILTS), np.sin(SLANTS) * np.sin(TILTS), np.cos(SLANTS)]


@pytest.fixture(scope="module")
def view():
    return sf.render_mesh(sf.make_blob(31), 72)


def render_images(view, lights=LIGHTS, albedo=0.8):
    return np.array([albedo * np.maximum(view.normals @ light, 0) for light in lights])


def compute_error(result, view):
    return sf.angular_error(result.normals, view.normals)[view.mask].mean()


@pytest.mark.usefixtures("few_predictions")
def test_coin_with_unknown_lights_has_cut_border_and_stays_flat():
    coin = make_relief("coin", REPORT_SEEDS[0])
    result = sf.photometric_stereo(render_images(coin, LIGHTS[:6]), coin.mask)
    inverted = sf.angular_error(result.normals * [-1, -1, 1], coin.normals)[coin.mask].mean()
    assert result.border == "cut"
    assert min(compute_error(result, coin), inverted) < 3


def test_known_lights_recover_normals_and_albedo(view):
    lights = LIGHTS * np.linspace(0.6, 1.4, 8)[:, None]
    albedo = np.where(np.indices(view.mask.shape).sum(axis=0) // 9 % 2, 0.8, 0.4)
    result = sf.photometric_stereo(render_images(view, lights, albedo), view.mask, lights)
    assert compute_error(result, view) < 1
    assert result.border == "contour"
    assert np.median(np.abs(result.albedo / albedo - 1)[view.mask]) < 0.02
    assert_allclose(result.lights, lights, atol=1e-3)
    assert result.warnings == ()


def test_unknown_lights_are_estimated(view):
    result = sf.photometric_stereo(render_images(view), view.mask)
    assert sf.angular_error(result.lights, LIGHTS).max() < 6
    assert compute_error(result, view) < 5


def test_outliers_bias_less_than_least_squares(view):
    images = np.array([sf.shade(view.normals, light, gloss=0.6) for light in LIGHTS]).clip(0, 1.1)
    images[0, 25:45] = images[3, :, 30:50] = 0
    least_squares = np.einsum("ik,khw->hwi", np.linalg.pinv(LIGHTS), images)
    least_squares_error = sf.angular_error(least_squares, view.normals)[view.mask].mean()
    assert (
        compute_error(sf.photometric_stereo(images, view.mask, LIGHTS), view)
        < least_squares_error / 3
    )


def test_two_images_suffice(view):
    result = sf.photometric_stereo(render_images(view, LIGHTS[[1, 3]]), view.mask, LIGHTS[[1, 3]])
    assert compute_error(result, view) < 5


@pytest.mark.parametrize(
    "lights", [LIGHTS * [1, -1, 1], LIGHTS * [-1, 1, 1], LIGHTS[[0, 5, 2, 3, 4, 1, 6, 7]]]
)
@pytest.mark.usefixtures("few_predictions")
def test_inconsistent_lights_warn(view, lights):
    (warning,) = sf.photometric_stereo(render_images(view), view.mask, lights).warnings
    assert "lights" in warning


@pytest.mark.usefixtures("few_predictions")
def test_black_image_is_excluded_with_warning(view):
    images = render_images(view)
    images[2] = 0
    result = sf.photometric_stereo(images, view.mask, LIGHTS)
    assert ["images[2] is black" in warning for warning in result.warnings] == [True]
    assert compute_error(result, view) < 1.5


@pytest.mark.usefixtures("few_predictions")
def test_shifted_image_is_reported():
    view = sf.render_mesh(sf.make_blob(31), 128)
    albedo = 0.5 + 0.3 * np.kron(np.random.default_rng(0).random((32, 32)), np.ones((4, 4)))
    images = render_images(view, albedo=albedo)
    images[5] = np.roll(images[5], 4, axis=1)
    (warning,) = sf.photometric_stereo(images, view.mask, LIGHTS).warnings
    assert "moved for images[5]" in warning


def test_invalid_captures_are_rejected(view):
    images = render_images(view)
    for arguments, cause in [
        ((images[:1], view.mask), "two or more"),
        (([images[0], images[1, 1:]], view.mask), "one size"),
        ((images, view.mask, LIGHTS[:7]), "7 lights for 8 images"),
        (([images[0], images[0] / 2, images[0]], view.mask), "same lighting"),
    ]:
        with pytest.raises(sf.InputError, match=cause):
            sf.photometric_stereo(*arguments)


@pytest.mark.parametrize("shadow", [0, 0.01])
@pytest.mark.parametrize("indices", [[1, 3, 6], [3, 6, 0], [1, 3, 5, 7], [0, 1, 3, 5, 7]])
def test_pixel_lit_by_one_source_keeps_albedo(view, indices, shadow):
    images = render_images(view, LIGHTS[indices])
    images[:-1, 34:38, 34:38] = shadow
    result = sf.photometric_stereo(images, view.mask, LIGHTS[indices])
    assert_allclose(result.albedo[34:38, 34:38], 0.8, atol=0.2 if len(indices) < 5 else 0.08)
