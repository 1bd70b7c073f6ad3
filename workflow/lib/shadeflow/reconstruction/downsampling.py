"""Downsampling of a large photograph before it is solved, which bounds time and memory.

The solvers use at most `MAX_SOLVE_PIXELS` of an object, so only the output files need more.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import ndimage

from shadeflow.core.masks import compute_padded_box
from shadeflow.core.resampling import compute_block_means
from shadeflow.core.typing import Array
from shadeflow.integration.upsampling import Frame
from shadeflow.io.images import compute_luminance
from shadeflow.preprocessing.photograph import Photograph
from shadeflow.reconstruction.engine.subproblems import MAX_SOLVE_PIXELS

_STRIDE = 4  # of the sample from which the objects' areas are estimated


def downsample_photograph(photograph: Photograph) -> tuple[Photograph, Frame | None]:
    """Return block means in which the largest object keeps `MAX_SOLVE_PIXELS`, and the frame.

    With a smaller object the size is unchanged, and the frame is None.
    """
    image, color = photograph.image, photograph.colour
    mask = np.ones(image.shape, bool) if photograph.mask is None else photograph.mask
    labels = ndimage.label(mask[::_STRIDE, ::_STRIDE])[0]
    area = _STRIDE**2 * int(np.bincount(labels.ravel())[1:].max(initial=0))
    # `reconstruct` reports invalid values, which averaging would hide.
    if mask.size < 4 * MAX_SOLVE_PIXELS or not np.isfinite(image).all(where=mask):
        return photograph, None
    if (factor := math.isqrt(area // MAX_SOLVE_PIXELS)) < 2:
        color = None if color is None else _clear_surroundings(color, mask)
        return replace(photograph, image=_clear_surroundings(image, mask), colour=color), None

    values = np.atleast_3d(image if color is None else color)
    coverage, means = compute_block_means(mask, factor), compute_block_means(values, factor)
    # A block on the silhouette averages only the object's pixels.
    blocks = np.array(np.nonzero((coverage > 0) & (coverage < 1)))
    pixels = factor * blocks[..., None] + np.indices((factor, factor)).reshape(2, 1, -1)
    means[*blocks] = values[*pixels].mean(axis=1, where=mask[*pixels][..., None])
    downsampled = replace(
        photograph,
        image=compute_luminance(means),
        mask=None if photograph.mask is None else coverage >= 0.5,
        colour=None if color is None else means,
    )
    return downsampled, Frame(mask, factor)


def _clear_surroundings(values: Array, mask: Array) -> Array:
    """Return `values` (H, W, ...) with zeros beyond the preview. Unwritten pages use no memory."""
    box, cleared = compute_padded_box(mask, 0.05, 1), np.zeros(values.shape, values.dtype)
    cleared[box] = values[box]
    return cleared
