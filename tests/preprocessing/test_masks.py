import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from scipy import ndimage

from shadeflow.core.errors import InputError
from shadeflow.core.masks import binarize_mask
from shadeflow.preprocessing.masks import check_polarity, read_mask

ROWS, COLUMNS = np.indices((40, 50))
DISC = np.hypot(ROWS - 18, COLUMNS - 27) < 14


def paint_disc(foreground, background):
    return np.where(DISC[..., None], foreground, background).astype(np.uint8).squeeze()


MASK_IMAGES = {
    "one-bit.png": DISC,
    "0-1.png": paint_disc([1], [0]),
    "0-255.png": paint_disc([255], [0]),
    "16-bit 0-1.png": DISC.astype(np.uint16),
    "labels.png": (DISC * np.where(ROWS < 10, 1, 5)).astype(np.uint8),
    "labels 1 and 255.png": (DISC * np.where(ROWS < 20, 1, 255)).astype(np.uint8),
    "16-bit labels.png": (DISC * np.where(ROWS < 20, 3, 26001)).astype(np.uint16),
    "colors.png": (DISC[..., None] * np.where(ROWS[..., None] < 20, [0, 0, 9], 255)).astype("u1"),
    "soft.png": ndimage.gaussian_filter(paint_disc([255], [0]), 0.8),
    "lossy.jpg": paint_disc([255], [0]),
    "blue.png": paint_disc([0, 0, 128], [0, 0, 0]),
    "red on white.png": paint_disc([255, 0, 0], [255, 255, 255]),
    "color map.png": paint_disc([253, 231, 37], [68, 1, 84]),
    "black on transparent.png": paint_disc([0, 0, 0, 255], [0, 0, 0, 0]),
    "transparent margin.png": paint_disc([255] * 4, [0, 0, 0, 255])
    * np.pad(np.ones((36, 46, 1), "u1"), ((2,), (2,), (0,))),
    "transparent corner.png": paint_disc([255] * 4, [0, 0, 0, 255])
    * (ROWS + COLUMNS > 5)[..., None],
    "cut-out.png": np.dstack([5 * COLUMNS, 255 * DISC]).astype(np.uint8),
    "opaque.png": paint_disc([255, 255, 255, 255], [0, 0, 0, 255]),
    "floats.tiff": np.where(DISC, 1, np.nan).astype(np.float32),
}


@pytest.mark.parametrize("name", MASK_IMAGES)
def test_all_mask_styles_give_same_mask(tmp_path, name):
    Image.fromarray(MASK_IMAGES[name]).save(tmp_path / name)
    assert_array_equal(read_mask(tmp_path / name), DISC)
    assert_array_equal(binarize_mask(MASK_IMAGES[name], DISC.shape), DISC)


@pytest.mark.parametrize("background", [(0, 0, 0), (68, 1, 84), (255, 255, 255)])
def test_every_palette_label_is_object(tmp_path, background):
    labels = Image.fromarray((DISC * np.where(ROWS < 20, 1, 2)).astype(np.uint8))
    labels.putpalette([*background, 70, 20, 100, 253, 231, 37])
    labels.save(tmp_path / "labels.png")
    assert_array_equal(read_mask(tmp_path / "labels.png"), DISC)


@pytest.mark.parametrize("quality", [20, 50, 95])
def test_jpeg_compression_preserves_components(tmp_path, quality):
    disc = DISC.repeat(3, axis=0).repeat(3, axis=1)
    Image.fromarray(np.hstack([90 * disc, 255 * disc]).astype("u1")).save(
        tmp_path / "labels.jpg", quality=quality
    )
    assert np.sum(read_mask(tmp_path / "labels.jpg") != np.hstack([disc, disc])) < disc.sum() / 100


def test_black_mask_is_rejected_and_white_mask_is_full(tmp_path):
    np.save(tmp_path / "black.npy", np.zeros((5, 5), bool))
    np.save(tmp_path / "white.npy", np.ones((5, 5)))
    assert read_mask(tmp_path / "white.npy").all()
    with pytest.raises(InputError, match=r"black\.npy is an empty mask"):
        read_mask(tmp_path / "black.npy")


def test_inverted_mask_is_rejected():
    image = DISC * COLUMNS / 50
    assert check_polarity("mask.png", DISC, image) == []
    with pytest.raises(InputError, match=r"mask\.png looks inverted"):
        check_polarity("mask.png", ~DISC, image)


def test_inverted_mask_on_relief_gives_warning_without_absolute_path():
    (warning,) = check_polarity("/home/user/mask.png", ~DISC, np.sin(ROWS) * np.cos(COLUMNS))
    assert warning.message.startswith("mask.png looks inverted")
