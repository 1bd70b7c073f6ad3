"""Validation of the arguments `image`, `mask`, `light` and `albedo`."""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.errors import InputError
from shadeflow.core.masks import binarize_mask
from shadeflow.core.photometry import LUMINANCE
from shadeflow.core.typing import Array
from shadeflow.core.validation import MAX_PIXELS, validate_numeric


def validate_image_and_mask(
    image: ArrayLike, mask: ArrayLike | None
) -> tuple[Array, Array | None, Array]:
    """Return a finite gray image (H, W), its colors (H, W, 3) if it has any, and its mask."""
    values = validate_numeric("image", image)
    if values.shape[2:] not in ((), (3,)) or values.ndim < 2 or not values.size:
        raise InputError(f"image has shape {values.shape}. Pass gray (H, W) or RGB (H, W, 3).")
    shape = values.shape[:2]
    if shape[0] * shape[1] > MAX_PIXELS:
        raise InputError(f"image has over {MAX_PIXELS // 10**6} megapixels. Reduce it first.")
    binary_mask = np.ones(shape, bool) if mask is None else binarize_mask(mask, shape)
    pixel_count = np.count_nonzero(binary_mask)
    if pixel_count == 0:
        raise InputError("mask is empty. Mark the object's pixels, or leave the mask out.")
    if pixel_count < 3 * 3:
        name = "image" if mask is None else "mask"
        raise InputError(f"{name} has only {pixel_count} pixels. A shape needs at least 9.")
    if not (is_finite := np.isfinite(values)).all():
        if invalid_count := np.count_nonzero(binary_mask & ~np.atleast_3d(is_finite).all(axis=2)):
            raise InputError(
                f"image is NaN or infinite at {invalid_count:,} pixels of the object. "
                "Fill them with numbers, or pass a mask that leaves them out."
            )
        values = np.where(is_finite, values, 0)
    gray, color = (values @ LUMINANCE, values) if values.ndim == 3 else (values, None)
    dtype = np.float64 if gray.dtype == np.float64 else np.float32
    return gray.astype(dtype, copy=False), color, binary_mask


def validate_light(light: ArrayLike) -> Array:
    """Return a light (3,) of any length as a unit vector."""
    vector = validate_numeric("light", light).astype(float)
    if vector.shape != (3,) or not np.isfinite(vector).all():
        raise InputError(f"light is {light!r}. Give three finite numbers: x, y and z.")
    if not vector.any():
        raise InputError("light is zero, which has no direction. Point it toward the light.")
    return normalize_vectors(vector)


def validate_albedo(albedo: object) -> float:
    """Return `albedo` as a positive, finite number."""
    if not (isinstance(albedo, numbers.Real) and 0 < float(albedo) < np.inf):
        raise InputError(f"albedo is {albedo!r}. Give a positive number, or None to estimate it.")
    return float(albedo)
