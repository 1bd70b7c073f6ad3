"""Binary masks: their conversion from any array, their extent, and the values outside them.

The object is what differs from the background. In a mask of constant regions any difference counts,
so labels may be any numbers or colors. A mask with gradients or noise is soft, and is thresholded
at half its maximum. An alpha channel marks the object, whatever its color.
"""

import math

import numpy as np
import scipy  # It imports `ndimage` on first use.
from numpy.typing import ArrayLike

from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_numeric

_MAX_LABEL = 16  # integers up to this are labels, not gray levels
_TOLERANCE = 0.1  # of the maximum
_JPEG_BLOCK_AREA = 64  # pixels; compression can leave this many at one false level


def binarize_mask(mask: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return the pixels that `mask` marks, as a new array of booleans.

    `mask` has this `shape`, and may have a channel axis: gray or RGB, then alpha. NaN and negative
    numbers count as 0.
    """
    values = validate_numeric("mask", mask)
    if values.shape not in (shape, *((*shape, channels) for channels in (1, 2, 3, 4))):
        raise InputError(f"mask has shape {values.shape}. Pass one of shape {shape}.")
    if values.shape == shape and (values.dtype == bool or not values.size):
        return values.astype(bool)
    values = values.reshape(-1, shape[-1] if shape else 1, *values.shape[len(shape) :] or (1,))
    if values.dtype.kind in "if":
        values = np.where(np.isfinite(values) & (values > 0), values, 0)
    elif values.dtype == bool:
        values = values.view(np.uint8)
    if values.shape[2] in (1, 3):
        return _binarize_colors(values).reshape(shape)
    return _binarize_with_alpha(values[..., :-1], values[..., -1]).reshape(shape)


def _binarize_with_alpha(color: Array, alpha: Array) -> Array:
    """Return the opaque pixels (H, W), unless `alpha` only crops a mask of constant colors."""
    if alpha.min() > alpha.max() / 2 or not alpha.any():
        return _binarize_colors(color)
    opaque = _threshold_contrast(alpha)
    edge = color[opaque & ~scipy.ndimage.binary_erosion(opaque)]
    background = _compute_median(edge)
    tolerance = _TOLERANCE * color.max()
    differs = _compute_distance(color, background) > tolerance
    has_uniform_edge = np.mean(_compute_distance(edge, background) <= tolerance) > 0.75
    has_margin = np.sum(opaque & ~differs) > 2 * len(edge)
    if not (has_uniform_edge and has_margin and differs[opaque].any()):
        return opaque
    composite = np.where(opaque[..., None], color, background)
    is_shaded = (composite[1:] != composite[:-1]).any(axis=-1).sum() > opaque.sum() / 4
    return opaque if is_shaded else opaque & _binarize_colors(composite)


def _binarize_colors(color: Array) -> Array:
    """Return the pixels (H, W) that differ from the background of an image (H, W, C).

    That is black, or the darkest level. Where nothing is dark, it is the color of the border.
    """
    brightness = np.maximum.reduce(list(np.moveaxis(color, -1, 0)))
    minimum, peak = brightness.min(), brightness.max()
    if minimum == 0 or (color == color[0, 0]).all():
        return _threshold_contrast(brightness)
    is_integral = _is_integral(brightness)
    labels = is_integral and peak <= _MAX_LABEL
    if not labels and (minimum <= _TOLERANCE * peak or (color.shape[2] == 1 and not is_integral)):
        return _threshold_contrast(brightness - minimum)
    border = np.concatenate([color[0], color[-1], color[:, 0], color[:, -1]])
    background = _compute_median(border)
    # Labels may fill the frame, and then none of them is the background.
    if labels and np.mean(_compute_distance(border, background) == 0) < 0.9:
        return brightness > 0
    return _threshold_contrast(_compute_distance(color, background))


def _threshold_contrast(contrast: Array) -> Array:
    """Return the object (H, W), from each pixel's distance (H, W) from the background."""
    peak = contrast.max()
    if (peak <= _MAX_LABEL and _is_integral(contrast)) or not _is_soft(contrast):
        return contrast > 0
    strong = contrast > peak / 2
    return strong | _find_dim_objects(contrast, strong)


def _is_soft(contrast: Array) -> bool:
    """Return whether the values (H, W) change by ramps or noise, rather than in steps."""
    changes = intermediate_count = 0
    peak = contrast.max()
    for lines in (contrast, contrast.T):
        before, center, after = lines[:-2], lines[1:-1], lines[2:]
        is_speck = (before == after) & ((before == 0) | (before == peak))
        changes += int(np.count_nonzero(lines[1:] != lines[:-1]))
        is_intermediate = (center != before) & (center != after) & (center < peak) & ~is_speck
        intermediate_count += int(np.count_nonzero(is_intermediate))
    # Labels have almost no such pixels. The narrowest soft edge has one for every three changes.
    return intermediate_count > changes / 8


def _find_dim_objects(contrast: Array, strong: Array) -> Array:
    """Return the objects (H, W) of a soft mask that are a low plateau, as resized labels are."""
    objects, peak = np.zeros_like(strong), contrast.max()
    dim = contrast[(contrast > 0) & (contrast < 0.6 * peak)]
    levels, counts = np.unique(dim, return_counts=True)
    border_level = np.median(np.concatenate([*contrast[[0, -1]], *contrast.T[[0, -1]]]))
    min_area = max(np.count_nonzero(strong) / 50, _JPEG_BLOCK_AREA)
    common = (counts > min_area) & (levels > 2 * border_level)
    for level in levels[common][np.argsort(-counts[common])[:_MAX_LABEL]]:
        plateau = scipy.ndimage.binary_erosion(contrast == level)
        if np.count_nonzero(plateau) <= min_area:
            continue
        components, count = scipy.ndimage.label(contrast > level / 2)
        plateau_area, weak_area, strong_area = (
            np.bincount(components[part], minlength=count + 1)
            for part in (plateau, ~strong, strong)
        )
        # A faint plateau beside an object is the tail of its edge, or a JPEG's rounding.
        is_separate = (strong_area == 0) | (level > _TOLERANCE * peak)
        objects |= (is_separate & (plateau_area > np.maximum(weak_area / 4, min_area)))[components]
    return objects


def _is_integral(values: Array) -> bool:
    return values.dtype.kind != "f" or bool((values == np.rint(values)).all())


def _compute_median(colors: Array) -> Array:
    """Return the median (C,) of colors (N, C), in their dtype."""
    return np.sort(colors, axis=0)[len(colors) // 2]


def _compute_distance(color: Array, other: Array) -> Array:
    """Return the greatest difference (...) in any channel, without overflow in unsigned types."""
    return (np.maximum(color, other) - np.minimum(color, other)).max(axis=-1)


def compute_equivalent_radius(mask: Array) -> float:
    """Return the radius of a disc with the mask's area."""
    return float(np.sqrt(np.count_nonzero(mask) / np.pi))


def compute_bounding_box(mask: Array) -> tuple[slice, ...]:
    """Return the smallest box that contains a mask (H, W), which must not be empty."""
    occupied = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    return tuple(slice(int(indices[0]), int(indices[-1]) + 1) for indices in occupied)


def pad_box(box: tuple[slice, ...], pixels: int, step: int | None = None) -> tuple[slice, ...]:
    """Return a box padded by `pixels` in each direction, within the image."""
    return tuple(slice(max(span.start - pixels, 0), span.stop + pixels, step) for span in box)


def compute_padded_box(mask: Array, margin: float = 0, min_pixels: int = 0) -> tuple[slice, ...]:
    """Return the box of a mask (H, W), padded by `min_pixels` plus `margin` times its length."""
    box = compute_bounding_box(mask)
    return pad_box(box, min_pixels + int(margin * max(mask[box].shape)))


def compute_strided_box(
    mask: Array, samples: float = math.inf, margin: float = 0
) -> tuple[slice, ...]:
    """Return slices that cover a mask (H, W) and a margin with at most about `samples` samples."""
    box = compute_bounding_box(mask)
    step = max(math.ceil(math.sqrt(mask[box].size / samples)), 1)
    return pad_box(box, math.ceil(margin * max(mask[box].shape)), step)


def fill_outside_mask(image: Array, mask: Array) -> Array:
    """Return `image` (H, W, ...) in float32, with nearest-neighbor values outside `mask`."""
    nearest = scipy.ndimage.distance_transform_edt(
        ~mask, return_distances=False, return_indices=True
    )
    return image[tuple(nearest)].astype(np.float32)
