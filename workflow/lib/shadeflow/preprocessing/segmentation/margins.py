"""Detect what surrounds an image's content: a print's border, bars, a text strip or a collar."""

import numpy as np
from scipy import ndimage, spatial

from shadeflow.core.typing import Array
from shadeflow.preprocessing.segmentation import grids
from shadeflow.preprocessing.segmentation.background import has_rounded_edge
from shadeflow.preprocessing.segmentation.grids import compute_color_distance

MIN_STEP = 0.04  # In tones.
MAX_MARGIN_FRACTION, MAX_TEXT_FRACTION = 0.3, 0.22  # Of the image's height or width.
BLUR_PX = 2


def find_content_box(tones: Array) -> tuple[slice, slice] | None:
    """Return the rows and columns of `tones` (H, W, C) within its margins, if it has any.

    A margin is a run of rows or columns that ends in a step along its full length. It is uniform,
    except for any text.
    """
    views = [tones, tones[::-1], tones.swapaxes(0, 1), tones.swapaxes(0, 1)[::-1]]
    margins = [_measure_uniform_margin(view) for view in views]
    for index, view in enumerate(views):
        start, end = margins[2:] if index < 2 else margins[:2]
        # Without an opposite margin the step must be larger, because it may be a floor's edge.
        min_step = MIN_STEP if margins[index ^ 1] else 4 * MIN_STEP
        content = view[:, start : view.shape[1] - end]
        if margins[index] and _compute_step_fraction(content, margins[index], min_step) < 0.8:
            margins[index] = 0
        margins[index] = max(margins[index], _measure_text_strip(content))
    top, bottom, left, right = margins
    height, width = tones.shape[:2]
    box = slice(top, height - bottom), slice(left, width - right)
    if not any(margins):
        return None
    # If the margins' tone continues within the box, they are the background of an object.
    outer = np.concatenate([np.delete(tones[:, 0], box[0], 0), np.delete(tones[0], box[1], 0)])
    contrast = compute_color_distance(grids.get_border_pixels(tones[box]), np.median(outer, axis=0))
    return box if np.mean(contrast < MIN_STEP) < 0.2 else None


def _measure_uniform_margin(tones: Array) -> int:
    """Return the row count of a uniform margin at the top, judged by the central columns."""
    height, width = tones.shape[:2]
    strip = tones[: int(MAX_MARGIN_FRACTION * height) + BLUR_PX + 1, width // 3 : -(width // 3)]
    strip = strip[:, :: max(1, strip.shape[1] // 64)]
    medians = np.median(strip, axis=1)
    steps = compute_color_distance(medians[1:], medians[:-1])
    spread = np.quantile(compute_color_distance(strip, medians[:, None]), 0.85, axis=1)
    is_uniform = spread < np.clip(0.5 * steps.max(), 2 * MIN_STEP, 4 * MIN_STEP)
    uniform_count = len(is_uniform) if is_uniform.all() else int(np.argmin(is_uniform))
    rows = np.flatnonzero(steps[: min(uniform_count, len(steps) - BLUR_PX)] > MIN_STEP) + 1
    center, row_count, step_row = tones[:, width // 6 : width - width // 6], 0, 0
    for row in rows.tolist():
        if _compute_step_fraction(center, row) <= 0.7:
            continue
        # A further step ends a further uniform band, or is the blur of the previous step.
        if not step_row or (
            row > step_row + 1 and np.median(spread[step_row:row]) < steps[row - 1] / 8
        ):
            row_count = step_row = row
        elif row <= step_row + BLUR_PX and steps[row] < steps[row - 1] / 2:
            row_count = row
    return row_count


def _measure_text_strip(tones: Array) -> int:
    """Return the row count of a strip at the top that has thin strokes on one constant tone."""
    strip = tones[: int(MAX_TEXT_FRACTION * len(tones)) + 1]
    if min(strip.shape[:2]) < 8:
        return 0
    steps = np.quantile(compute_color_distance(strip[1:], strip[:-1]), 0.25, axis=1)
    for row in np.flatnonzero(steps > MIN_STEP)[::-1].tolist():
        contrast = compute_color_distance(strip[: row + 1], np.median(strip[: row + 1], (0, 1)))
        is_ink = contrast > 0.3
        is_thick = ndimage.minimum_filter(is_ink, max(row // 2, 4))
        is_text = ndimage.label(is_ink)[1] > 2 and is_thick.sum() < 0.05 * is_ink.sum()
        if is_text and np.median(contrast) < MIN_STEP:
            return row + 1
    return 0


def _compute_step_fraction(tones: Array, row: int, min_step: float = MIN_STEP) -> float:
    """Return the fraction of columns in which `tones` changes by `min_step` just above `row`."""
    rows = tones[max(row - 1 - BLUR_PX, 0) : row + 1]
    return float(np.mean(compute_color_distance(rows[1:], rows[:-1]).max(axis=0) > min_step))


def find_collar_content(tones: Array) -> Array | None:
    """Return the mask (H, W) of a rotated tile, if `tones` (H, W, C) have a no-data collar.

    A collar has one constant tone, which covers three or four of the image's corners.
    """
    collar_tone = np.median(tones[[0, 0, -1, -1], [0, -1, 0, -1]], axis=0)
    contrast = compute_color_distance(tones, collar_tone)
    height, width = contrast.shape
    threshold = 0.35 * np.median(contrast[height // 3 : -height // 3, width // 3 : -width // 3])
    content = ndimage.binary_opening(contrast > max(threshold, MIN_STEP), np.ones((2, 2)))
    if not 0.3 < content.mean() < 1 or np.median(contrast[~content]) > MIN_STEP / 4:
        return None
    # The convex hull includes shadows that are as dark as the collar.
    hull, (rows, columns) = np.ones_like(content), np.ogrid[:height, :width]
    points = np.argwhere(grids.find_boundary(content))
    for row_weight, column_weight, offset in spatial.ConvexHull(points).equations:
        hull &= row_weight * rows < 1e-6 - offset - column_weight * columns
    if hull.all() or content.sum() < 0.9 * hull.sum() or not is_rectangle(hull, 0.97):
        return None
    return None if has_rounded_edge(tones, ndimage.binary_erosion(hull, border_value=1)) else hull


def is_rectangle(region: Array, min_coverage: float) -> bool:
    """Return whether `region` fills `min_coverage` of a rectangle, possibly rotated or clipped."""
    step = grids.compute_block_size(region, 100**2)
    subsampled = region[::step, ::step]
    boundary = np.argwhere(grids.find_boundary(region))
    points = step * np.indices(subsampled.shape).reshape(2, -1).T
    for angle in np.radians(np.arange(90)):
        axes = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
        extents, rotated = boundary @ axes, points @ axes
        is_enclosed = (extents.min(axis=0) <= rotated) & (rotated <= extents.max(axis=0))
        if subsampled.sum() > min_coverage * np.sum(is_enclosed[:, 0] & is_enclosed[:, 1]):
            return True
    return False
