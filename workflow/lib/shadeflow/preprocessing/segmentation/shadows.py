"""Estimate the part of a silhouette that attached shadow hides against a dark background."""

import numpy as np
from scipy import ndimage

from shadeflow.core.masks import compute_padded_box
from shadeflow.core.photometry import fit_light
from shadeflow.core.resampling import compute_block_means
from shadeflow.core.silhouette import find_contour, inflate
from shadeflow.core.typing import Array
from shadeflow.io.images import compute_luminance
from shadeflow.preprocessing.segmentation import grids

OBJECT_PIXELS, LIGHT_FIT_PIXELS = 80**2, 28**2
TERMINATOR_LEVEL = 0.1  # Of full intensity. A boundary twice as bright is not a terminator.


def extend_into_shadow(mask: Array, tones: Array, background_tones: Array) -> Array:
    """Extend `mask` (H, W) where the object fades into a background as dark as its shadow.

    Such a boundary is a terminator. The cross-section is modeled as a circle whose radius ρ is the
    mask's local thickness. If the terminator's normal has the slant φ, the silhouette lies
    ρ (1 − sin φ) beyond it. φ follows from the light, which is fitted to the extended mask, so
    the two estimates alternate.
    """
    block_size = grids.compute_block_size(mask[compute_padded_box(mask)], OBJECT_PIXELS)
    coarse_mask = compute_block_means(mask, block_size) > 0.5
    if coarse_mask.sum() < 50 or coarse_mask.all():
        return mask
    box = compute_padded_box(coarse_mask, 0.25)
    background = compute_luminance(compute_block_means(background_tones, block_size)[box] ** 2)
    intensity = compute_luminance(compute_block_means(tones, block_size)[box] ** 2) - background
    visible = extended = coarse_mask[box]
    if intensity[find_contour(visible)].min() > 2 * TERMINATOR_LEVEL * intensity[visible].max():
        return mask
    # Regolith is brightest at its silhouette, and a matte surface is not.
    depth = ndimage.distance_transform_edt(visible)
    limb, center = visible & (depth <= 0.12 * depth.max() + 1), depth > 0.3 * depth.max()
    is_regolith = np.percentile(intensity[limb], 80) > 1.05 * np.percentile(intensity[center], 95)
    for _ in range(1 if is_regolith else 3):  # Regolith's light would drift toward the horizon.
        light = _estimate_light(extended, visible, intensity, is_regolith)
        if light[2] <= 0.2 * np.linalg.norm(light):
            return mask
        extended = _extend_terminator(visible, extended, intensity, light, is_regolith)
        extended &= visible | (background < 0.06 * np.linalg.norm(light))
    added = np.zeros_like(coarse_mask)
    added[box] = extended & ndimage.binary_dilation(extended & ~visible, iterations=2)
    return mask | grids.upsample_mask(added, block_size, mask.shape) if added.any() else mask


def _estimate_light(extended: Array, visible: Array, intensity: Array, is_regolith: bool) -> Array:
    """Return the light (3,), scaled by albedo, that best shades the inflated `extended` mask."""
    white = np.percentile(intensity[visible], 90)
    if (block_size := round(np.sqrt(extended.sum() / LIGHT_FIT_PIXELS))) > 1:
        extended = compute_block_means(extended, block_size) > 0.5
        visible = compute_block_means(visible, block_size) > 0.99
        intensity = compute_block_means(intensity, block_size)
    is_lit = visible & (intensity > 0.05 * white)
    normals, observed = inflate(extended)[is_lit], intensity[is_lit]
    if not is_regolith:
        return fit_light(normals, observed, outlier=0.5 * white)
    # Lommel–Seeliger's law, albedo · n·ℓ / (n·ℓ + n_z), is linear in ℓ for a known albedo.
    design = (1.2 * white - observed[:, None]) * normals
    return white * fit_light(design, observed * normals[:, 2], outlier=0.1 * white)


def _extend_terminator(
    visible: Array, extended: Array, intensity: Array, light: Array, is_regolith: bool
) -> Array:
    """Dilate `visible` by the width that `light` leaves in shadow on the `extended` mask."""
    boundary, strength = find_contour(visible), np.linalg.norm(light)
    blurred = ndimage.gaussian_filter(-visible.astype(float), 2, mode="nearest")
    row_gradient, column_gradient = np.gradient(blurred)
    inward_light = np.maximum(light[1] * row_gradient - light[0] * column_gradient, 0)
    inward_light /= np.maximum(np.hypot(row_gradient, column_gradient), 1e-9)
    sin_slant = light[2] / np.hypot(light[2], inward_light)
    shadow_width = _compute_local_thickness(extended) * (1 - sin_slant)
    # A boundary that is already in shadow covers part of that width.
    covered_width = np.maximum(ndimage.distance_transform_edt(intensity < 0.03 * strength) - 1, 0)
    # Regolith stays bright almost up to its terminator, so its intensity is no evidence.
    weight = np.clip(2 - intensity / (TERMINATOR_LEVEL * strength), float(is_regolith), 1)
    weight = weight * (intensity > -0.01 * strength)  # A shadow darker than the background shows.
    radius = ndimage.gaussian_filter(boundary * (shadow_width - covered_width) * weight, 2)
    radius /= np.maximum(ndimage.gaussian_filter(boundary.astype(float), 2), 1e-9)
    distance, nearest = ndimage.distance_transform_edt(~visible, return_indices=True)
    return visible | (distance <= radius[*nearest] + 0.5)


def _compute_local_thickness(mask: Array) -> Array:
    """Return the radius (H, W) of the largest disc in `mask` that nearly covers each pixel."""
    distance = ndimage.distance_transform_edt(mask)
    radii = np.zeros(mask.shape)
    for radius in np.linspace(0, distance.max(), 9)[1:]:
        radii[ndimage.distance_transform_edt(distance < radius) <= 1.15 * radius + 1.5] = radius
    return radii
