"""Measurements of an image's intensities: luminance, noise, saturation and the light."""

import numpy as np
import scipy

from shadeflow.core.typing import Array

# Linear RGB to luminance, for the primaries of sRGB.
LUMINANCE = np.array([0.2126, 0.7152, 0.0722], np.float32)
# High-order differences are averaged in windows of this size. For white noise of deviation 1, this
# quantile of the averages has this value.
_WINDOW_SIZE, _QUANTILE, _WHITE_NOISE_QUANTILE = 5, 0.03, 0.41
# The smoothest regions of a rough shape have up to this fraction of its median roughness.
_SHAPE_FRACTION = 0.35
_MIN_LEVEL_COUNT = 24
# A fraction of the maximum: about three levels of an sRGB file, by which a JPEG roughens a plateau.
_JPEG_TOLERANCE = 0.03
_ITERATIONS = 4


def estimate_noise(image: Array, mask: Array) -> float:
    """Return the standard deviation of white noise, from differences that smooth shading lacks."""
    if min(image.shape) < 3:
        return 0.0
    differences = np.diff(np.diff(image, 2, axis=0), 2, axis=1)
    is_valid = scipy.ndimage.minimum_filter(mask, 3)[1:-1, 1:-1]
    # Shadows and clipped highlights hide their noise.
    low, high = image[mask].min(), image[mask].max()
    is_valid &= (image[1:-1, 1:-1] > low) & (image[1:-1, 1:-1] < high)
    return float(np.median(np.abs(differences[is_valid])) / (6 * 0.6745)) if is_valid.any() else 0.0


def estimate_noise_floor(image: Array, mask: Array) -> float:
    """Return the standard deviation of the noise or the rounding that every part of an image has.

    `estimate_noise` mistakes a rough shape for noise. This uses the image's smoothest regions, and
    subtracts the shape's contribution there.
    """
    levels = np.unique(image[mask])
    # Rounding leaves plateaus, which are smooth. A few levels far apart are the faces of a solid.
    step = float(np.median(np.diff(levels))) if len(levels) >= _MIN_LEVEL_COUNT else 0.0
    unclipped = mask & (image > levels[0]) & (image < levels[-1])
    interior = scipy.ndimage.minimum_filter(unclipped, _WINDOW_SIZE + 4, mode="constant")
    if not interior.any():
        return step / 12**0.5
    differences = np.abs(np.diff(np.diff(image, 4, axis=0), 4, axis=1)) / 70
    averages = scipy.ndimage.uniform_filter(differences, _WINDOW_SIZE)[interior[2:-2, 2:-2]]
    floor = np.quantile(averages, _QUANTILE) / _WHITE_NOISE_QUANTILE
    shape_roughness = _SHAPE_FRACTION * estimate_noise(image, mask)
    return float(np.sqrt(max(floor**2 - shape_roughness**2, step**2 / 12)))


def find_clipped_pixels(image: Array, mask: Array) -> Array:
    """Return the pixels (H, W) of a plateau at the maximum, if the sensor saturated.

    A smooth peak in a file of few levels has a plateau too, but no larger than the level below.
    """
    peak = np.max(image, where=mask, initial=-np.inf)
    at_peak = mask & (image == peak)
    peak_count = np.count_nonzero(at_peak)
    if peak_count <= max(0.005 * np.count_nonzero(mask), 8):
        return np.zeros_like(mask)
    next_level = mask & (image == np.max(image, where=mask & ~at_peak, initial=-np.inf))
    if peak_count > 4 * np.count_nonzero(next_level):
        return at_peak
    near_peak = mask & (image > (1 - _JPEG_TOLERANCE) * peak)
    next_band = mask & ~near_peak & (image > (1 - 2 * _JPEG_TOLERANCE) * peak)
    is_plateau = peak_count > max(np.count_nonzero(near_peak) / 3, 2 * np.count_nonzero(next_band))
    return near_peak & is_plateau


def fit_light(design: Array, image: Array, outlier: float, ridge: Array | float = 0.0) -> Array:
    """Return the x (K,) with design · x ≈ image (N,), by reweighted least squares.

    Each row of `design` (N, K) holds functions of one normal, such as its components and a 1. A
    residual of `outlier` has weight ½. `ridge` (K, K) adds xᵀ · ridge · x to the mean square.
    """
    design, weight = design.astype(float), np.ones(len(image))
    ridge = ridge + 1e-9 * np.eye(design.shape[1])
    for _ in range(_ITERATIONS):
        weighted = design.T * (weight / max(weight.sum(), 1e-300))
        light = np.linalg.solve(weighted @ design + ridge, weighted @ image)
        weight = 1 / (1 + ((design @ light - image) / outlier) ** 2)
    return light
