"""Segment an object against a smooth background, or detect that the surface fills the image."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from shadeflow.core.masks import compute_padded_box
from shadeflow.core.resampling import compute_block_means, compute_pixel_centers, interpolate_grid
from shadeflow.core.silhouette import find_contour
from shadeflow.core.typing import Array
from shadeflow.io.images import compute_luminance
from shadeflow.preprocessing.segmentation import background, grids
from shadeflow.preprocessing.segmentation.graph_cut import refine_boundary, segment_coarse
from shadeflow.preprocessing.segmentation.margins import find_collar_content, find_content_box
from shadeflow.preprocessing.segmentation.shadows import extend_into_shadow

MIN_SIZE_PX = 8
MIN_SHARP_FRACTION = 0.45  # Of the boundary. A raised region of a relief has less.
DECISIVE_SHARP_FRACTION = 0.85  # A shadow or a crater in textured terrain has less.
MAX_DARK_TONE = 0.5  # A quarter of the object's white, in linear values.


class Silhouette(NamedTuple):
    """The result of a segmentation."""

    mask: Array  # (H, W)
    has_dark_background: bool = False
    sharp_fraction: float = 1  # of the boundary, which is a step edge
    has_margins: bool = False
    is_cut: bool = False  # whether the surface fills the image up to its margins or its collar


def detect_silhouette(values: Array) -> Silhouette | None:
    """Return the object in linear `values` (H, W) or (H, W, C), if its background is smooth."""
    shape, block_size = values.shape, grids.compute_block_size(values)
    values = compute_block_means(np.atleast_3d(values), block_size)
    if min(values.shape[:2]) < MIN_SIZE_PX:
        return None
    tones = grids.compute_tones(values)
    if (box := find_content_box(tones)) and min(tones[box].shape[:2]) >= MIN_SIZE_PX:
        result: Silhouette | None = _segment_content(values, tones, box)
    elif (tile := find_collar_content(tones)) is not None:
        result = Silhouette(tile, has_margins=True, is_cut=True)
    else:
        result = _segment_tones(tones)
    return result and result._replace(mask=grids.upsample_mask(result.mask, block_size, shape))


def _segment_content(values: Array, tones: Array, box: tuple[slice, slice]) -> Silhouette:
    """Return the object within the margins around `box`, or else all of `box`."""
    # The pixels next to a margin may be mixed with it.
    inset_box = tuple(
        slice(axis.start + (axis.start > 0), axis.stop - (axis.stop < size))
        for axis, size in zip(box, tones.shape, strict=False)
    )
    content = grids.compute_tones(values[inset_box])
    # A cylinder or a square object also appears to have margins, but has rounded edges.
    region = np.ones(content.shape[:2], bool)
    is_rounded = background.has_rounded_edge(content, region)
    may_be_background = not is_rounded or background.is_boundary_unshaded(content, region)
    if may_be_background and (result := _segment_tones(content)):
        return _embed_silhouette(result, inset_box, tones.shape)._replace(has_margins=True)
    mask = np.zeros(tones.shape[:2], bool)
    mask[box] = True
    # The graph cut also follows rounded corners, and the edges of a slightly rotated slab.
    may_be_object = is_rounded or not grids.get_border_pixels(mask).any()
    if may_be_object and (result := _segment_tones(tones)):
        min_coverage = 0.5 if result.sharp_fraction > DECISIVE_SHARP_FRACTION else 0.98
        if result.mask[box].mean() > min_coverage:
            return result
    return Silhouette(mask, has_margins=True, is_cut=not is_rounded)


def _segment_tones(tones: Array) -> Silhouette | None:
    """Segment `tones`. A relief has a smooth border too, so require darkness or a sharp edge."""
    block_size = grids.compute_block_size(tones, grids.COARSE_PIXELS)
    coarse = compute_block_means(tones, block_size)
    if min(coarse.shape[:2]) < MIN_SIZE_PX or (model := background.fit_background(coarse)) is None:
        return None
    # Segment a small object again in a crop, where it has more coarse pixels.
    outliers = grids.compute_color_distance(coarse, model.tones) > 2 * model.tolerance
    if block_size > 1 and outliers.any():
        coarse_box = compute_padded_box(outliers, 0.3, 3)
        if outliers[coarse_box].size < outliers.size / 4:
            box = tuple(slice(s.start * block_size, s.stop * block_size) for s in coarse_box)
            if result := _segment_tones(tones[box]):
                return _embed_silhouette(result, box, tones.shape)
    background_level = float(np.median(grids.get_border_pixels(model.tones).max(axis=-1)))
    is_dark = background_level < MAX_DARK_TONE
    coarse_mask = _remove_minor_components(segment_coarse(coarse, model, is_dark))
    if not coarse_mask.any() or coarse_mask.all():
        return None
    # A pattern, such as the joints of a wall, divides the presumed background into many components.
    background_areas = np.bincount(ndimage.label(~coarse_mask)[0][~coarse_mask])
    if not is_dark and background_areas.max() < 0.15 * background_areas.sum():
        return None

    centers = (compute_pixel_centers(size, block_size) for size in tones.shape[:2])
    background_tones = interpolate_grid(model.tones, *centers)
    mask = grids.upsample_mask(coarse_mask, block_size, tones.shape)
    mask = refine_boundary(tones, background_tones, mask, block_size, is_dark)
    sharpness = _compute_sharpness(tones)
    mask = _fill_shading_holes(mask, sharpness, is_dark)
    if mask.all() or mask.sum() < MIN_SIZE_PX**2:
        return None
    sharp_fraction = float(np.mean(sharpness[find_contour(mask)] > 0.65))
    # The more edges there are in the background, the sharper an object's boundary must be.
    min_sharp_fraction = 0 if is_dark else MIN_SHARP_FRACTION
    if background_level > MAX_DARK_TONE / 2:
        min_sharp_fraction += 2 * _compute_clutter(coarse - model.tones, coarse_mask)
    if sharp_fraction < min(min_sharp_fraction, DECISIVE_SHARP_FRACTION):
        return None
    if is_dark:
        mask = extend_into_shadow(mask, tones, background_tones)
    # Ringing along the boundary can leave slivers, which would be solved as objects.
    labels = ndimage.label(mask, np.ones((3, 3)))[0]
    mask &= (np.bincount(labels.ravel()) > 0.001 * mask.sum())[labels]
    luminance = compute_luminance(coarse**2)
    is_darker = np.median(luminance[~coarse_mask]) < 0.5 * luminance[coarse_mask].mean()
    return Silhouette(mask, is_dark or bool(is_darker), sharp_fraction)


def _compute_clutter(residual: Array, mask: Array) -> float:
    """Return the edge energy of `residual` (H, W, C) away from `mask`, relative to that near it."""
    is_near = ndimage.binary_dilation(mask, iterations=3)
    if is_near.all():
        return 0
    edges = ndimage.gaussian_gradient_magnitude(residual, 1, axes=(0, 1)).max(axis=-1)
    energy = np.maximum(edges - 2 * np.quantile(edges[~is_near], 0.25), 0) ** 2
    return float(energy[~is_near].sum() / max(energy[is_near].sum(), 1e-12))


def _embed_silhouette(
    silhouette: Silhouette, box: tuple[slice, ...], shape: tuple[int, ...]
) -> Silhouette:
    """Return the `silhouette` of the crop `box` in an image of `shape`."""
    mask = np.zeros(shape[:2], bool)
    mask[box] = silhouette.mask
    return silhouette._replace(mask=mask)


def _compute_sharpness(tones: Array) -> Array:
    """Return the ratio (H, W) of the local ranges at two scales: 1 at a step, ⅓ on a ramp."""
    step = max(1, round(max(tones.shape) / 400))
    channels = np.moveaxis(tones[::step, ::step], -1, 0).copy()
    narrow, wide = (
        ndimage.morphological_gradient(channels, (1, size, size)).max(axis=0) for size in (5, 13)
    )
    ratio = narrow / np.where(wide > 0, wide, 1)
    return ratio.repeat(step, axis=0).repeat(step, axis=1)[: len(tones), : tones.shape[1]]


def _remove_minor_components(mask: Array) -> Array:
    """Remove tiny components, and small ones that touch the border or are thin and distant.

    The latter are typically mounting corners and captions.
    """
    labels, count = ndimage.label(mask, np.ones((3, 3)))
    areas = np.bincount(labels[ndimage.binary_erosion(mask, border_value=1)], minlength=count + 1)
    min_fraction = np.full(count + 1, 0.02)
    min_fraction[grids.get_border_pixels(labels)] = 0.3
    if count > 1 and areas.any():
        indices, largest = np.arange(count + 1), areas.argmax()
        radii = ndimage.maximum(ndimage.distance_transform_edt(mask), labels, indices)
        gaps = ndimage.minimum(ndimage.distance_transform_edt(labels != largest), labels, indices)
        min_fraction[(radii < 0.2 * radii[largest]) & (gaps > 0.2 * radii[largest])] = 0.3
    return (areas > min_fraction * areas.max())[labels]


def _fill_shading_holes(mask: Array, sharpness: Array, is_dark: bool) -> Array:
    """Fill the holes that are shadows or highlights. A true hole has a sharp edge, or is large."""
    labels, count = ndimage.label(~mask)
    boundary = find_contour(~mask)
    area_fraction = np.bincount(labels[~mask], minlength=count + 1) / max(mask.sum(), 1)
    perimeter = np.bincount(labels[boundary], minlength=count + 1)
    sharp_length = np.bincount(labels[boundary & (sharpness > 0.45)], minlength=count + 1)
    is_hole = (sharp_length > 0.8 * perimeter) & (area_fraction > 0.004)
    is_hole |= is_dark & (area_fraction > 0.05)
    is_hole[grids.get_border_pixels(labels)] = True
    return mask | ~is_hole[labels]
