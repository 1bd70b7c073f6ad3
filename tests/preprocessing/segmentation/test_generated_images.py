"""The segmentation heuristics on generated images that need none of them."""

import numpy as np
import pytest

from benchmarks.support.object_images import (
    ALBEDO_PATTERNS,
    BACKGROUNDS,
    MARGINS,
    SHAPES,
    add_background,
    render_object,
)
from shadeflow.preprocessing.segmentation.matting import remove_blur, tighten_mask
from shadeflow.preprocessing.segmentation.silhouette import detect_silhouette


@pytest.mark.parametrize("shape", SHAPES)
def test_heuristics_do_not_alter_clean_image(shape):
    # The cycle covers every pair of a shape, a margin and a background.
    for k, background in enumerate(BACKGROUNDS, start=SHAPES.index(shape)):
        margin, pattern = MARGINS[1 + k % 3], ALBEDO_PATTERNS[k % 2]
        values, mask = add_background(*render_object(shape, pattern), margin, background)
        silhouette = detect_silhouette(values)
        iou = np.sum(silhouette.mask & mask) / np.sum(silhouette.mask | mask)
        # On black, the shadowed region is invisible.
        assert iou > (0.75 if background == "black" else 0.98), (margin, background)
        assert not silhouette.has_margins
        assert tighten_mask(values, mask) is None
        assert not remove_blur(values, mask)
