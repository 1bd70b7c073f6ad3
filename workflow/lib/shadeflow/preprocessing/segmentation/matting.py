"""Remove the background's contribution from the pixels along a silhouette.

Such a pixel is coverage · object + (1 − coverage) · background, which would be misread as shading.
"""

from functools import partial

import numpy as np
from scipy import ndimage

from shadeflow.core.masks import compute_equivalent_radius, compute_padded_box, fill_outside_mask
from shadeflow.core.resampling import compute_block_means
from shadeflow.core.silhouette import find_contour
from shadeflow.core.typing import Array
from shadeflow.preprocessing.segmentation import grids
from shadeflow.preprocessing.segmentation.grids import compute_color_distance

WORKING_RADIUS_PX = 48
BLUR_SIGMAS = (0, *np.geomspace(0.012, 0.08, 13))  # Relative to the radius. Less is harmless.
MAX_SAMPLE_COUNT = 4000


@np.errstate(all="ignore")
def tighten_mask(values: Array, mask: Array) -> Array | None:
    """Return `mask` (H, W) without the thin band of background that it includes, or None.

    The band is black, white or the color of `values` (H, W, C) outside the mask. It covers most
    of the boundary, and ends in a step edge.
    """
    box, block_size, radius = _select_working_region(mask)
    coarse_mask = compute_block_means(mask[box], block_size) > 0.99
    coarse = compute_block_means(values[box], block_size)
    boundary = find_contour(coarse_mask)
    if radius < 8 or not boundary.any():
        return None
    tones = grids.compute_tones(np.concatenate([coarse, 0 * coarse[:1], 0 * coarse[:1] + 1]))
    tones, black_and_white = tones[:-2], tones[-2:, 0]
    band_tone = np.median(tones[boundary], axis=0)
    candidates = np.array([np.median(tones[find_contour(~coarse_mask)], axis=0), *black_and_white])
    contrast = compute_color_distance(tones, band_tone)
    band = contrast < 0.04
    if compute_color_distance(candidates, band_tone).min() > 0.04 or band[boundary].mean() < 0.75:
        return None
    object_boundary = coarse_mask & find_contour(~band)
    if object_boundary.sum() < boundary.sum() / 3:
        return None
    distance = ndimage.distance_transform_edt(coarse_mask)
    width = np.median(distance[object_boundary])
    if not 1 < width < 0.12 * radius + 2 or np.median(contrast[object_boundary]) < 0.25:
        return None
    coarse_mask &= ~(band & (distance < width))
    tightened = mask.copy()
    tightened[box] &= grids.upsample_mask(coarse_mask, block_size, mask[box].shape)
    return tightened


@np.errstate(all="ignore")
def remove_blur(values: Array, mask: Array) -> bool:
    """Correct `values` (H, W, C) in place and return True, if blur spreads them beyond `mask`."""
    box, block_size, radius = _select_working_region(mask)
    if radius < 8:
        return False
    values, mask = values[box], mask[box]
    fraction, coarse = (compute_block_means(image, block_size) for image in (mask, values))
    distance, nearest = ndimage.distance_transform_edt(fraction <= 0.5, return_indices=True)
    is_distant = distance > 0.16 * radius + 1
    halo = (fraction <= 0.5) & ~is_distant
    if not (is_distant.any() and halo.any() and (fraction > 0.5).any()):
        return False
    background = fill_outside_mask(coarse, is_distant)
    observed, object_contrast = (coarse - background)[halo], (coarse[*nearest] - background)[halo]

    def compute_error(coverage: Array) -> float:
        predicted = (coverage / coverage[*nearest])[halo, None] * object_contrast
        return float(np.sum((observed - predicted) ** 2))

    coverages = [ndimage.gaussian_filter(fraction, s * radius, mode="nearest") for s in BLUR_SIGMAS]
    errors = [compute_error(coverage) for coverage in coverages]
    best = int(np.argmin(errors))
    if best < 2 or not errors[best] < 0.15 * errors[0]:
        return False

    mixed = np.nonzero(grids.upsample_mask(coverages[best] < 0.998, block_size, mask.shape) & mask)
    coordinates = (np.array(mixed) + 0.5) / block_size - 0.5
    interpolate = partial(ndimage.map_coordinates, coordinates=coordinates, order=1, mode="nearest")
    coverage = np.maximum(interpolate(coverages[best]), 0.4)[:, None]
    background = np.transpose([interpolate(plane) for plane in np.moveaxis(background, -1, 0)])
    values[mixed] = _unmix_colors(values[mixed], coverage, background, 1)
    return True


@np.errstate(all="ignore")
def remove_matte(values: Array, alpha: Array) -> bool:
    """Correct `values` (H, W, C) in place and return True, if translucent pixels contain a matte.

    The matte may be black, white or the transparent pixels' color, and blended in linear or in
    gamma-encoded values. The candidate that best extrapolates the opaque pixels is selected.
    """
    mixed = np.nonzero((alpha > 100) & (alpha < 255))
    if len(mixed[0]) < 16:
        return False
    points = np.array(mixed)[:, :: 1 + len(mixed[0]) // MAX_SAMPLE_COUNT]
    offsets = np.indices((9, 9)).reshape(2, -1) - 4
    offsets = offsets[:, np.argsort(np.hypot(*offsets), kind="stable")]
    window = _get_pixels(alpha, points[..., None] + offsets[:, None])
    inward, outward = offsets[:, np.argmax(window >= 245, axis=1)], offsets[:, window.argmin(1)]
    is_edge = (window.max(axis=1) >= 245) & (window.min(axis=1) < 50) & (window[:, 0] < 245)
    if is_edge.sum() < 16:
        return False
    points, inward, outward = (array[:, is_edge] for array in (points, inward, outward))
    observed, near, far = (_get_pixels(values, points + step * inward) for step in range(3))
    expected, coverage = np.maximum(2 * near - far, 0), _get_pixels(alpha, points)[:, None] / 255
    background = np.median(_get_pixels(values, points + 2 * outward), axis=0)

    def compute_error(colors: Array) -> float:
        return float(np.mean(np.abs(colors - expected)))

    mattes = (0 * background, 0 * background + 1, background)
    candidates = [(matte, gamma) for matte in mattes for gamma in (1, 2.2)]
    errors = [compute_error(_unmix_colors(observed, coverage, *pair)) for pair in candidates]
    if not min(errors) < 0.6 * compute_error(observed):
        return False
    matte, gamma = candidates[int(np.argmin(errors))]
    values[mixed] = _unmix_colors(values[mixed], alpha[mixed][:, None] / 255, matte, gamma)
    return True


def _get_pixels(image: Array, indices: Array) -> Array:
    """Return the pixels of `image` at the row and column `indices` (2, ...), clamped to it."""
    return image[indices[0].clip(0, len(image) - 1), indices[1].clip(0, image.shape[1] - 1)]


def _select_working_region(mask: Array) -> tuple[tuple[slice, ...], int, float]:
    """Return the padded bounding box of `mask`, a block size, and the mask's radius in blocks."""
    box, radius = compute_padded_box(mask, 0.15, 3), compute_equivalent_radius(mask)
    block_size = min(int(radius / WORKING_RADIUS_PX), min(mask[box].shape) // 8)
    block_size = max(block_size, grids.compute_block_size(mask[box]))
    return box, block_size, radius / block_size


def _unmix_colors(values: Array, coverage: Array, background: Array, gamma: float) -> Array:
    """Return the object's colors (N, C), where `values` ** (1 / `gamma`) were blended."""
    values, background = (np.maximum(array, 0) ** (1 / gamma) for array in (values, background))
    return np.maximum((values - (1 - coverage) * background) / coverage, 0) ** gamma
