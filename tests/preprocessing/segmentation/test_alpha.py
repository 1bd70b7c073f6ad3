from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from benchmarks.support.object_images import (
    ALBEDO_PATTERNS,
    MARGINS,
    SHAPES,
    add_background,
    encode_srgb,
    render_object,
)
from shadeflow.preprocessing.photograph import read_photograph


@pytest.mark.parametrize(("shape", "albedo_pattern"), list(product(SHAPES, ALBEDO_PATTERNS)))
def test_alpha_is_mask_at_any_margin(tmp_path, shape, albedo_pattern):
    for margin, background in zip(MARGINS, ["black", "white"] * 2, strict=True):
        values, mask = add_background(*render_object(shape, albedo_pattern), margin, background)
        Image.fromarray(encode_srgb(values, mask)).save(tmp_path / "cutout.png")
        photo = read_photograph(tmp_path / "cutout.png")
        assert photo.mask_source == "alpha"
        assert_array_equal(photo.mask, mask)


ALPHA_CROPS = {
    "round corners": lambda y, x: np.hypot(*np.maximum(np.abs([y, x]) - 0.75, 0)) <= 0.25,
    "round crop": lambda y, x: np.hypot(y, x) < 1,
    "rotated": lambda y, x: np.abs([0.97 * x + 0.24 * y, 0.97 * y - 0.24 * x]).max(axis=0) < 0.85,
}


@pytest.mark.parametrize("background", ["blue gradient", "vignette", "wall and table"])
@pytest.mark.parametrize("name", ALPHA_CROPS)
def test_alpha_crop_is_ignored_with_assumption(tmp_path, name, background):
    values, mask = add_background(*render_object("pebble 1", "plain"), 0.4, background)
    opaque_mask = ALPHA_CROPS[name](*np.mgrid[-1 : 1 : len(mask) * 1j, -1 : 1 : mask.shape[1] * 1j])
    Image.fromarray(encode_srgb(values * opaque_mask[..., None], opaque_mask)).save(
        tmp_path / "trimmed.png"
    )
    photo = read_photograph(tmp_path / "trimmed.png")
    assert np.sum(photo.mask != mask) < 0.03 * mask.sum()
    assert any("only crops" in message for message in photo.assumptions)
