"""Interpret an alpha channel as the object's mask, or as a crop such as rounded corners."""

import numpy as np
from scipy import ndimage

from shadeflow.core.masks import fill_outside_mask
from shadeflow.core.resampling import compute_block_means
from shadeflow.core.silhouette import find_contour
from shadeflow.core.typing import Array
from shadeflow.io.images import compute_luminance
from shadeflow.preprocessing.segmentation import grids
from shadeflow.preprocessing.segmentation.background import is_boundary_unshaded
from shadeflow.preprocessing.segmentation.margins import is_rectangle
from shadeflow.preprocessing.segmentation.silhouette import Silhouette, detect_silhouette

OPAQUE_THRESHOLD = 127
ALPHA_TOLERANCE = 20


def convert_alpha_to_mask(alpha: Array, values: Array) -> Array:
    """Return where uint8 `alpha` (H, W) exceeds half, plus the object's translucent regions.

    Such a region is enclosed, or is uniform and continues the adjacent `values` (H, W, C).
    A feathered edge and a drop shadow are neither.
    """
    mask, block_size = alpha > OPAQUE_THRESHOLD, grids.compute_block_size(alpha)
    coarse = compute_block_means(alpha, block_size)
    opaque = coarse > OPAQUE_THRESHOLD
    translucent = ~opaque & (coarse > ALPHA_TOLERANCE)
    if not ndimage.binary_erosion(translucent).any():
        return mask
    holes, _ = ndimage.label(~opaque)
    open_holes = np.concatenate([holes[coarse <= ALPHA_TOLERANCE], holes[[0, -1]].ravel()])
    added = ~opaque & ~np.isin(holes, np.unique(open_holes))

    is_flat = ndimage.morphological_gradient(coarse, 3) < ALPHA_TOLERANCE / 2
    labels, count = ndimage.label(is_flat & translucent)
    luminance = compute_luminance(compute_block_means(values, block_size)) if count else coarse
    largest_labels = np.argsort(-np.bincount(labels[labels > 0], minlength=1))[: min(count, 16)]
    for seed in (labels == label for label in largest_labels):
        is_similar = np.abs(coarse - np.median(coarse[seed])) < ALPHA_TOLERANCE / 2
        region = seed | (ndimage.binary_dilation(seed, iterations=3) & is_similar)
        neighbors = ndimage.binary_dilation(region, iterations=2) & opaque
        seam = ndimage.binary_dilation(neighbors, iterations=2) & region
        is_uniform = np.ptp(np.percentile(coarse[region], [25, 75])) < ALPHA_TOLERANCE
        if is_uniform and seam.any() and 0.5 * luminance[neighbors].mean() < luminance[seam].mean():
            added |= region
    if not added.any():
        return mask
    if block_size > 1:
        added |= ndimage.binary_dilation(added) & ndimage.binary_closing(added | opaque)
    return mask | (grids.upsample_mask(added, block_size, alpha.shape) & (alpha > ALPHA_TOLERANCE))


def segment_within_alpha(alpha: Array, values: Array) -> Silhouette | None:
    """Return the object in `values` (H, W, C), if `alpha` (H, W) only crops the image.

    Alpha is normally the mask, so three conditions must hold: the opaque region is a rectangle or
    an ellipse, its boundary is unshaded, and it contains a distinct object.
    """
    block_size = grids.compute_block_size(alpha)
    opaque = compute_block_means(alpha, block_size) > 250
    # Resampling mixes the outermost pixels with transparent ones.
    interior = ndimage.binary_erosion(opaque, border_value=1)
    if not interior.any() or not (is_rectangle(opaque, 0.94) or _is_ellipse(opaque)):
        return None
    filled = fill_outside_mask(compute_block_means(values, block_size), interior)
    if not is_boundary_unshaded(grids.compute_tones(filled), interior):
        return None
    silhouette = detect_silhouette(filled)
    if silhouette is None or silhouette.is_cut or silhouette.sharp_fraction < 0.3:
        return None
    mask = silhouette.mask & opaque
    boundary_coverage = mask[grids.find_boundary(interior)].mean()
    if not 0.02 < mask.sum() / opaque.sum() < 0.9 or boundary_coverage > 0.3:
        return None
    return silhouette._replace(mask=grids.upsample_mask(mask, block_size, alpha.shape))


def _is_ellipse(region: Array) -> bool:
    """Return whether `region` is an axis-aligned ellipse, possibly clipped by the image border."""
    y, x = np.indices(region.shape) - np.argwhere(region).mean(axis=0)[:, None, None]
    terms, edge = np.dstack([x * x, y * y, x, y]), find_contour(region) | find_contour(~region)
    ellipse = terms @ np.linalg.lstsq(terms[edge], np.ones(edge.sum()))[0] <= 1
    return bool(np.sum(ellipse != region) < 0.01 * region.sum() + edge.sum() / 8)
