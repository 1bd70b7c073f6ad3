import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from PIL import Image
from scipy import ndimage

from shadeflow.io.encodings import linear_to_srgb, srgb_to_linear
from shadeflow.io.images import read_image
from shadeflow.preprocessing.masks import read_mask
from shadeflow.preprocessing.sample import sample_photograph
from shadeflow.preprocessing.segmentation.silhouette import detect_silhouette


def make_ball(size=96, radius=0.8):
    y, x = np.mgrid[1 : -1 : size * 1j, -1 : 1 : size * 1j] / radius
    z = np.sqrt(np.maximum(1 - x**2 - y**2, 0))
    return 0.4 + 0.4 * (0.6 * y + 0.8 * z), z > 0


def compute_iou(silhouette, mask):
    return (silhouette.mask & mask).sum() / (silhouette.mask | mask).sum()


def compress_jpeg(image):
    buffer = io.BytesIO()
    Image.fromarray(np.rint(255 * linear_to_srgb(image)).astype("u1")).save(buffer, "jpeg")
    return srgb_to_linear(np.asarray(Image.open(buffer)) / 255)


@pytest.mark.parametrize("stops", [-6, 5.5])
@pytest.mark.parametrize("background", [0, 0.02, 0.85, 1])
def test_clean_silhouette_is_exact_at_any_exposure(background, stops):
    image, mask = make_ball()
    silhouette = detect_silhouette(10**stops * np.where(mask, image, background))
    assert_array_equal(silhouette.mask, mask)
    assert silhouette.has_dark_background == (background < 0.5)


@pytest.mark.parametrize("background", [0.01, 0.9])
def test_silhouette_is_robust_to_noise_and_jpeg(background):
    image, mask = make_ball()
    image = np.where(mask, image, background)
    noise = np.random.default_rng(0).normal(0, 0.015, mask.shape)
    assert compute_iou(detect_silhouette(image + noise), mask) > 0.98
    assert compute_iou(detect_silhouette(compress_jpeg(image)), mask) > 0.98


def test_hole_is_kept_and_shadow_is_filled():
    image, mask = make_ball()
    rows, columns = np.indices(mask.shape)
    mask &= np.hypot(rows - 35, columns - 40) > 6
    shadow = np.clip(np.hypot(rows - 62, columns - 55) / 10 - 0.3, 0, 1) ** 2
    assert_array_equal(detect_silhouette(mask * image * shadow).mask, mask)


def test_shadow_darker_than_background_is_object():
    image, mask = make_ball()
    assert (
        compute_iou(detect_silhouette(np.where(mask, np.maximum(2 * image - 0.8, 0), 0.03)), mask)
        > 0.99
    )


def test_object_may_touch_border_and_have_several_components():
    image, mask = (np.hstack([part, part])[:60] for part in make_ball())
    assert_array_equal(detect_silhouette(image * mask).mask, mask)


def test_large_image_gives_full_resolution_mask():
    image, mask = make_ball(1201)
    assert compute_iou(detect_silhouette(image * mask), mask) > 0.995


def test_ringing_leaves_no_slivers():
    with Image.open(sample_photograph()) as sample:
        enlarged = np.asarray(sample.resize((1333, 1000), Image.Resampling.BICUBIC))
    mask = detect_silhouette(srgb_to_linear(enlarged / 255)).mask
    assert ndimage.label(mask, np.ones((3, 3)))[1] == 1


@settings(max_examples=15)
@given(st.integers(0, 999), st.floats(4, 12), st.floats(0, 1), st.booleans())
def test_relief_has_no_silhouette(seed, width, slant, has_flat_border):
    heights = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(128, 128)), width)
    if has_flat_border:
        heights *= np.outer(*[np.clip(2 * np.hanning(128) - 0.4, 0, 1) ** 2] * 2)
    q, p = np.array(np.gradient(heights)) * 0.3 / np.std(np.gradient(heights))
    image = np.maximum(np.cos(slant) - np.sin(slant) * p, 0) / np.sqrt(1 + p**2 + q**2)
    assert detect_silhouette(image) is None


@pytest.mark.parametrize("level", [0, 0.5, np.nan])
def test_constant_image_has_no_silhouette(level):
    assert detect_silhouette(np.full((30, 30), level)) is None


def composite_image(image, mask, background):
    return np.where(mask[..., None], image[..., None], background)


Y, X = np.mgrid[0:1:96j, 0:1:96j][..., None]
BACKGROUNDS = {
    "white gradient": 0.95 - 0.25 * Y,
    "gray gradient through the object's tone": 0.2 + 0.6 * X,
    "blue gradient": (0.2 + 0.8 * Y) * [0.2, 0.35, 0.6],
    "two hues": Y * [0.02, 0.02, 0.1] + (1 - Y) * [0.5, 0.3, 0.1],
    "vignette": 0.9 * np.exp(-3 * ((X - 0.4) ** 2 + (Y - 0.45) ** 2)),
    "wall and table": np.where(Y > 0.7, [0.35, 0.2, 0.1], [0.5, 0.55, 0.6]) * (1 - 0.3 * X),
}


@pytest.mark.parametrize("name", BACKGROUNDS)
def test_nonuniform_background_is_segmented(name):
    image, mask = make_ball()
    composite = composite_image(np.maximum(2 * image - 0.8, 0), mask, BACKGROUNDS[name])
    assert compute_iou(detect_silhouette(composite), mask) > 0.985
    assert compute_iou(detect_silhouette(compress_jpeg(composite.squeeze())), mask) > 0.96


def test_soft_cast_shadow_is_excluded():
    image, mask = make_ball(128, 0.6)
    shadow = ndimage.gaussian_filter(np.roll(mask, (10, 8), (0, 1)).astype(float), 4)
    assert (
        compute_iou(detect_silhouette(np.where(mask, image / 2, 0.9 - 0.5 * shadow)), mask) > 0.98
    )


@pytest.mark.parametrize("size", [96, 300])
def test_silhouette_in_attached_shadow_is_estimated(size):
    image, mask = make_ball(size)
    lit = np.maximum(2 * image - 0.8, 0) * mask
    assert np.mean(lit[mask] > 0) < 0.91
    assert compute_iou(detect_silhouette(lit), mask) > 0.97


def test_night_side_of_regolith_is_estimated():
    y, x = np.mgrid[1.3:-1.3:128j, -1.3:1.3:128j]
    z = np.sqrt(np.maximum(1 - x**2 - y**2, 0))
    incidence = np.maximum(0.6 * y + 0.8 * z, 0) * (z > 0)
    assert np.mean(incidence[z > 0] > 0) < 0.91
    assert compute_iou(detect_silhouette(incidence / (incidence + z + 1e-9)), z > 0) > 0.96


@pytest.mark.parametrize("background", [0, 0.9])
def test_small_object_in_large_image_is_detected(background):
    image, mask = (np.pad(part, ((100, 470), (400, 170))) for part in make_ball(24))
    assert compute_iou(detect_silhouette(np.where(mask, image, background)), mask) > 0.97


def test_caption_is_excluded():
    image, mask = make_ball(128, 0.6)
    composite = image * mask
    composite[116:122, 10:100] = 1
    assert_array_equal(detect_silhouette(composite).mask, mask)


MARGINS = {
    "thin": [(2, 1)],
    "print": [(((6, 25), (6, 6)), 0.9)],
    "bars": [(((12, 12), (0, 0)), 0.4)],
    "mount and line": [(7, 0.8), (2, 0.05)],
}


@pytest.mark.parametrize("background", [0, 0.15])
@pytest.mark.parametrize("name", MARGINS)
def test_margin_is_not_background(name, background):
    image, mask = make_ball()
    image = np.where(mask, image, background)
    for width, level in MARGINS[name]:
        image, mask = np.pad(image, width, constant_values=level), np.pad(mask, width)
    assert_array_equal(detect_silhouette(image).mask, mask)
    assert compute_iou(detect_silhouette(compress_jpeg(image)), mask) > 0.97


@pytest.mark.parametrize(
    "photo",
    ["diligent_ball/052", "diligent_bear/053", "harvard_cat/008", "harvard_pig/008"],
)
def test_front_lit_photographs_match_their_masks(shared_data, photo):
    path = shared_data / f"photos/{photo}.png"
    silhouette = detect_silhouette(read_image(path).luminance)
    # The pig has 0.955: where shadow hides its silhouette, the estimate includes some background.
    min_iou = 0.95 if "pig" in photo else 0.96
    assert compute_iou(silhouette, read_mask(path.with_name("mask.png"))) > min_iou
