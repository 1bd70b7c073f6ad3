"""Conversions between full and working resolution, tone mapping, and the boundaries of masks."""

import math

import numpy as np
from scipy import ndimage

from shadeflow.core.resampling import compute_pixel_centers, interpolate_grid
from shadeflow.core.typing import Array
from shadeflow.io.images import iterate_row_blocks

WORKING_PIXELS = 400_000
COARSE_PIXELS = 128**2
BLACK_OFFSET = 0.002  # Relative to white. It bounds the square root's amplification of dark noise.


def compute_block_size(image: Array, max_pixels: int = WORKING_PIXELS) -> int:
    """Return the downsampling factor that reduces `image` (H, W, ...) to about `max_pixels`."""
    height, width = image.shape[:2]
    return max(1, min(math.ceil(math.sqrt(height * width / max_pixels)), min(height, width) // 8))


def upsample_mask(mask: Array, block_size: int, shape: tuple[int, ...]) -> Array:
    """Return a downsampled `mask` at its original `shape`, with a smoothed boundary."""
    if block_size == 1:
        return mask
    blurred = ndimage.gaussian_filter(mask.astype(np.float32), 0.6, mode="nearest")
    rows, columns = (compute_pixel_centers(size, block_size) for size in shape[:2])
    upsampled = np.empty(shape[:2], bool)
    for block in iterate_row_blocks(upsampled):
        upsampled[block] = interpolate_grid(blurred, rows[block], columns) > 0.5
    return upsampled


def compute_tones(values: Array) -> Array:
    """Return the tones √(`values` / white) (H, W, C), in which noise is similar at all levels."""
    step = compute_block_size(values, 4 * COARSE_PIXELS)
    brightness = compute_color_distance(values[::step, ::step], 0)
    bright_values = brightness[brightness >= 0.1 * np.percentile(brightness, 99.8)]
    white = np.percentile(bright_values, 90) if bright_values.size else 0
    tones = values / np.float32(white if white > 1e-30 else 1) + np.float32(BLACK_OFFSET)
    return np.sqrt(np.clip(tones, 0, 100, out=tones), out=tones)


def compute_color_distance(first: Array, second: Array | float) -> Array:
    """Return the Chebyshev distance (...) between colors (..., C)."""
    return np.maximum.reduce(np.abs(np.moveaxis(first - second, -1, 0).copy()))


def filter_3x3(image: Array, reducer: np.ufunc) -> Array:
    """Apply a 3×3 minimum or maximum filter, in a tenth of the time of SciPy's."""
    padded = np.pad(image, 1, mode="edge")
    rows = reducer(reducer(padded[:-2], padded[1:-1]), padded[2:])
    return reducer(reducer(rows[:, :-2], rows[:, 1:-1]), rows[:, 2:])


def get_border_pixels(image: Array) -> Array:
    """Return the outermost pixels (N, ...) of `image` (H, W, ...)."""
    return np.concatenate([image[0], image[-1], image[1:-1, 0], image[1:-1, -1]])


def find_boundary(mask: Array) -> Array:
    """Return the pixels of `mask` that are on its contour or on the image border."""
    return mask & ~ndimage.binary_erosion(mask)
