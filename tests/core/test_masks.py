import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import ndimage

from benchmarks.support.object_images import SHAPES, encode_srgb, render_object
from shadeflow.core.errors import InputError
from shadeflow.core.masks import binarize_mask

ROWS, COLUMNS = np.indices((90, 160))
LEFT, RIGHT = (np.hypot(ROWS - 45, COLUMNS - center) < 25 for center in (40, 120))
BOTH = LEFT | RIGHT


def binarize(values):
    return binarize_mask(values, BOTH.shape)


@given(
    st.lists(st.integers(1, 65535) | st.sampled_from([1, 2, 255]), min_size=2, max_size=12),
    st.sampled_from([np.uint16, np.int32, np.float32]),
    st.booleans(),
)
def test_every_label_is_object_whether_or_not_they_touch(labels, kind, scaled):
    values = (BOTH * np.array(labels)[COLUMNS * len(labels) // 160]).astype(kind)
    assert_array_equal(binarize(values / 65535 if scaled else values), BOTH)


def test_specks_with_high_labels_do_not_hide_an_object_with_a_low_one():
    values = 1 * LEFT
    values[5, ::4] = np.arange(100, 140)
    assert_array_equal(binarize(values), values > 0)


@given(st.floats(0.4, 9), st.sampled_from([None, 255, 65535]))
def test_soft_mask_is_thresholded_at_half(blur, white):
    soft = ndimage.gaussian_filter(BOTH.astype(float), blur)
    values = soft if white is None else np.rint(white * soft).astype(np.uint16)
    assert_array_equal(binarize(values), values > values.max() / 2)


@pytest.mark.parametrize("factor", [2, 4])
def test_an_antialiased_boundary_is_soft(factor):
    rows, columns = np.indices((90 * factor, 160 * factor)) / factor
    fine = np.hypot(rows - 45, columns - 40) < 25
    cover = fine.reshape(90, factor, 160, factor).mean(axis=(1, 3))
    assert_array_equal(binarize(255 * cover), cover > 0.5)


@pytest.mark.parametrize("label", [8, 60, 128])
def test_resized_labels_keep_their_boundaries(label):
    values = np.rint(ndimage.gaussian_filter(label * LEFT + 255.0 * RIGHT, 0.7))
    assert np.sum(binarize(values) != BOTH) < 10


NOISE = np.random.default_rng(0).random(BOTH.shape)


@pytest.mark.parametrize(
    "values",
    [
        np.where(BOTH, 0.9, 0.1),
        np.where(BOTH, 0.6, 0.4),
        np.where(BOTH, 1, -1),
        np.where(BOTH, 2, 1),
        np.where(BOTH, 250, 3),
        np.where(BOTH, 1, np.nan),
        0.7 * BOTH + 0.3 * NOISE,
        np.where(BOTH, 255, NOISE > 0.5),
        np.dstack([LEFT, RIGHT, LEFT]),
        BOTH[..., None],
        BOTH.tolist(),
    ],
)
def test_the_background_need_not_be_zero_or_even(values):
    assert_array_equal(binarize(values), BOTH)


def test_labels_may_fill_the_frame_or_be_a_list_of_pixels():
    assert binarize(np.where(COLUMNS < 100, 1, 2)).all()
    assert_array_equal(binarize_mask([1, 0, 2, 7], (4,)), [True, False, True, True])


@pytest.mark.parametrize("shape", SHAPES)
def test_rgba_mask_is_its_alpha(shape):
    light, mask = render_object(shape, "spotted")
    assert_array_equal(binarize_mask(encode_srgb(light, mask), mask.shape), mask)


@pytest.mark.parametrize("values", ["mask.png", [[1], [1, 0]], BOTH.T, BOTH * 1j, None])
def test_invalid_mask_is_refused(values):
    with pytest.raises(InputError, match="mask"):
        binarize(values)
