import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from scipy import ndimage

from shadeflow.core.angles import compute_angle_deg
from shadeflow.core.errors import InputError
from shadeflow.io.encodings import linear_to_srgb
from shadeflow.preprocessing.masks import read_mask
from shadeflow.preprocessing.photograph import read_photograph
from shadeflow.reconstruction.reconstruct import reconstruct_photograph

# An off-center ball, so that a flip or a rotation is detectable.
ROWS, COLUMNS = np.indices((80, 100))
X, Y = (COLUMNS - 42) / 27, (35 - ROWS) / 27
BALL = X**2 + Y**2 < 0.99
SHADING = 0.8 * BALL * np.maximum(-0.3 * X + 0.4 * Y + 0.866 * np.sqrt(np.abs(1 - X**2 - Y**2)), 0)
EDGE = BALL & ~ndimage.binary_erosion(BALL, iterations=2)


def to_uint8(*planes):
    return np.rint(255 * np.dstack(planes).squeeze()).astype(np.uint8)


@pytest.fixture
def read_samples(tmp_path):
    def save_and_read(samples, mask=None, **options):
        Image.fromarray(samples).save(tmp_path / "photo.png")
        if mask is not None:
            Image.fromarray(mask).save(tmp_path / "mask.png")
            options["mask"] = tmp_path / "mask.png"
        return read_photograph(tmp_path / "photo.png", **options)

    return save_and_read


def test_colour_is_linear_rgb_and_image_is_luminance(read_samples):
    color = SHADING[..., None] * [1, 0.5, 0.2]
    photo = read_samples(to_uint8(linear_to_srgb(color)), BALL)
    assert_allclose(photo.colour, color, atol=0.005)
    assert_allclose(photo.image, color @ [0.2126, 0.7152, 0.0722], atol=0.005)
    assert photo.warnings == ()
    assert read_samples(to_uint8(linear_to_srgb(SHADING))).colour is None


ALPHA_CROPS = {
    "round corners": np.hypot(
        np.maximum(abs(ROWS - 39.5) - 28, 0), np.maximum(abs(COLUMNS - 49.5) - 38, 0)
    )
    < 12,
    "transparent margin": np.pad(np.ones((74, 90), bool), ((3,), (5,))),
    "round crop": np.hypot(ROWS - 39.5, COLUMNS - 45) < 40,
    "transparent spot": np.hypot(ROWS - 70, COLUMNS - 90) > 4,
}


@pytest.mark.parametrize("background", [0, 0.9])
@pytest.mark.parametrize("name", ALPHA_CROPS)
def test_alpha_crop_is_not_mask(read_samples, name, background):
    image, opaque_mask = linear_to_srgb(np.where(BALL, SHADING, background)), ALPHA_CROPS[name]
    trimmed = read_samples(to_uint8(np.where(opaque_mask, image, 0.5), opaque_mask))
    assert_array_equal(trimmed.mask, read_samples(to_uint8(image)).mask)


def test_tightly_cropped_alpha_is_mask(read_samples):
    photo = read_samples(to_uint8(linear_to_srgb(SHADING), BALL)[8:63, 15:70])
    assert_array_equal(photo.mask, BALL[8:63, 15:70])


@pytest.mark.parametrize("patch", [np.hypot(X, Y) < 0.3, X < -0.5], ids=["interior", "boundary"])
def test_translucent_region_is_object_but_hole_and_drop_shadow_are_not(read_samples, patch):
    solid = BALL & (np.hypot(X - 0.6, Y) > 0.15)
    alpha = np.where(solid, np.where(patch, 0.4, 1), 0.3 * (np.roll(BALL, 7, 0) & ~BALL))
    assert np.sum(read_samples(to_uint8(linear_to_srgb(SHADING) * solid, alpha)).mask != solid) < 5


@pytest.mark.parametrize("matte", [None, 0, 1])
@pytest.mark.parametrize("is_linear_blend", [False, True])
def test_matte_is_removed_from_boundary(read_samples, matte, is_linear_blend):
    alpha = ndimage.gaussian_filter(BALL.astype(float), 0.7)
    image = SHADING if is_linear_blend else linear_to_srgb(SHADING)
    image = image if matte is None else alpha * image + (1 - alpha) * matte
    photo = read_samples(to_uint8(linear_to_srgb(image) if is_linear_blend else image, alpha))
    assert np.abs(photo.image - SHADING)[EDGE & photo.mask].mean() < 0.005


@pytest.mark.parametrize(("background", "blur", "zoom"), [(0, 1, 1), (0.9, 0.7, 1), (0, 1, 4)])
def test_blur_is_removed_from_boundary(read_samples, background, blur, zoom):
    shading, ball, edge = (part.repeat(zoom, 0).repeat(zoom, 1) for part in (SHADING, BALL, EDGE))
    blurred = ndimage.gaussian_filter(np.where(ball, shading, background), blur * zoom)
    photo = read_samples(to_uint8(linear_to_srgb(blurred)), ball)
    before, after = (np.abs(image - shading)[edge].mean() for image in (blurred, photo.image))
    assert after < before / 2


@pytest.mark.parametrize("as_alpha", [False, True])
@pytest.mark.parametrize(("background", "dilation_px"), [(0, 1), (0, 3), (1, 2)])
def test_loose_mask_is_tightened(read_samples, background, dilation_px, as_alpha):
    image = linear_to_srgb(np.where(BALL, SHADING / 2, background))
    loose = ndimage.binary_dilation(BALL, iterations=dilation_px)
    photo = (
        read_samples(to_uint8(image * loose, loose))
        if as_alpha
        else read_samples(to_uint8(image), loose)
    )
    assert np.sum(photo.mask != BALL) < np.sum(loose != BALL) / 6


@pytest.mark.parametrize("erosion", [1, 2, 4])
def test_eroded_mask_is_not_treated_as_blur(read_samples, erosion):
    photo = read_samples(
        to_uint8(linear_to_srgb(SHADING)), ndimage.binary_erosion(BALL, iterations=erosion)
    )
    assert_allclose(photo.image, SHADING, atol=0.005)
    assert photo.warnings == ()


@pytest.mark.parametrize(
    ("mask", "hint"),
    [
        (BALL[::-1, ::-1], "180°"),
        (BALL[:, ::-1], "mirrored"),
        (np.roll(BALL, 7, axis=0), "Draw it"),
        (np.hypot(ROWS - 68, COLUMNS - 85) < 8, "100% of it lies on the background"),
    ],
)
def test_misaligned_mask_gives_warning(read_samples, mask, hint):
    (warning,) = read_samples(to_uint8(linear_to_srgb(SHADING)), mask).warnings
    assert "miss the object" in warning and hint in warning
    assert "/" not in warning


@pytest.mark.parametrize("mask", [BALL, None], ids=["mask", "no mask"])
@pytest.mark.parametrize("encoding", ["srgb", "linear"])
@pytest.mark.parametrize("depth", [np.uint8, np.uint16])
def test_untagged_file_in_nondefault_encoding_gives_warning(read_samples, depth, encoding, mask):
    signal = linear_to_srgb(SHADING) if encoding == "srgb" else SHADING
    samples = np.rint(np.iinfo(depth).max * signal).astype(depth)
    photo = read_samples(samples, mask)
    has_hint = [f'Set `encoding="{encoding}"`' in warning for warning in photo.warnings]
    assert has_hint == ([] if photo.encoding == encoding else [True])
    assert read_samples(samples, mask, encoding=photo.encoding).warnings == ()


@pytest.mark.parametrize(
    "files", ["clean.png", "white_backdrop.png", "cutout_dark_rim.png", "lens_blur.png mask.png"]
)
def test_reported_images_match_clean_reconstruction(shared_data, files):
    directory = shared_data / "reported"
    truth, mask_pixels = np.load(directory / "truth.npy"), read_mask(directory / "mask.png")

    def compute_error(names):
        result = reconstruct_photograph(
            read_photograph(*(directory / name for name in names.split()))
        )
        common_mask = mask_pixels & result.mask
        assert common_mask.sum() > 0.97 * mask_pixels.sum()
        return compute_angle_deg(result.normals[common_mask], truth[common_mask]).mean()

    assert compute_error(files) < compute_error("clean.png mask.png") + 2


@pytest.mark.parametrize(
    ("name", "expects_warning"),
    [
        ("reported/srgb16.png", True),
        ("photos/diligent_ball/021.png", False),
        ("cases/blob1-point.npz", False),
    ],
)
def test_estimated_mask_does_not_bias_encoding_check(shared_data, name, expects_warning):
    warnings = read_photograph(shared_data / name).warnings
    assert any("`encoding=" in warning for warning in warnings) == expects_warning


@pytest.mark.parametrize(("background", "warning_count"), [(0, 1), (0.6, 0)])
def test_mask_none_warns_only_on_dark_background(read_samples, background, warning_count):
    photo = read_samples(to_uint8(linear_to_srgb(np.where(BALL, SHADING, background))), None)
    assert len(read_photograph(photo.path, "none").warnings) == warning_count


def test_mask_may_be_none_but_not_array(read_samples):
    photo = read_samples(to_uint8(linear_to_srgb(SHADING)))
    assert_array_equal(read_photograph(photo.path, None).mask, photo.mask)
    for arguments in ((photo.path, BALL), (SHADING,)):
        with pytest.raises(InputError, match="must be the path of"):
            read_photograph(*arguments)


def test_reported_masks_give_complete_objects_and_calibrated_error(shared_data):
    directory = shared_data / "reported/masks"
    truth, mask_pixels = np.load(directory / "truth.npy"), read_mask(directory / "mask.png")

    def reconstruct_files(*names):
        return reconstruct_photograph(read_photograph(*(directory / name for name in names)))

    assert compute_angle_deg(reconstruct_files("cutout.png").normals, truth)[mask_pixels].mean() < 3
    assert reconstruct_files("pair.png", "pair_labels.png").mask.sum() == 2 * mask_pixels.sum()
    result = reconstruct_files("overexposed.png", "mask.png")
    clipped = mask_pixels & (read_photograph(directory / "overexposed.png").image > 0.999)
    error = compute_angle_deg(result.normals, truth)[clipped].mean()
    assert any("overexposed" in warning for warning in result.warnings)
    assert 0.5 < result.expected_error[clipped].mean() / error < 2
    assert (
        result.expected_error[clipped].mean()
        > 1.3 * result.expected_error[mask_pixels & ~clipped].mean()
    )
