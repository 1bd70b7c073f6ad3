"""Detection of a mirror ball, and the light directions that its highlights show."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from shadeflow.core.directions import VIEW_DIRECTION, normalize_vectors
from shadeflow.core.errors import InputError
from shadeflow.core.masks import pad_box
from shadeflow.core.photometry import fit_light
from shadeflow.core.text import parse_number
from shadeflow.core.typing import Array
from shadeflow.photometric.lighting import compute_points
from shadeflow.photometric.stack import ImageStack

_MIN_RADIUS = 4
_SEARCH_IMAGES, _SEARCH_SIZE, _CONTOUR_RAYS = 12, 400, 72
# Candidates are connected components at these fractions of white, and darker than the first.
_THRESHOLDS = (0.5, 0.25, 0.1, 0.03, 0.01)
# The fraction of a candidate that must lie within the disc of equal area.
_MIN_CIRCULARITY = 0.9
# A highlight exceeds the ball's median and this multiple of its noise, on a small area fraction.
_MIN_HIGHLIGHT_TO_NOISE, _MAX_HIGHLIGHT_FRACTION = 8, 0.15


class Ball(NamedTuple):
    """A circle in pixels. The center of the first pixel is at column 0 and row 0."""

    column: float
    row: float
    radius: float

    def __str__(self) -> str:
        return ",".join(f"{round(value, 1):g}" for value in self)

    def find_window(self, shape: Sequence[int], radii: float) -> tuple[tuple[slice, slice], Array]:
        """Return the slices within `radii` radii of the center, and their distances in radii."""
        extent = radii * self.radius + 1
        rows, columns = (
            slice(max(int(center - extent), 0), max(min(int(center + extent) + 1, size), 0))
            for center, size in zip((self.row, self.column), shape, strict=False)
        )
        y, x = np.ogrid[rows, columns]
        return (rows, columns), np.hypot(y - self.row, x - self.column) / self.radius


def parse_ball(text: str) -> Ball:
    """Parse "column,row,radius"."""
    values = [parse_number(token) for token in text.split(",")]
    if len(values) != 3 or not np.isfinite(values).all() or values[2] < _MIN_RADIUS:
        raise InputError(
            f"`ball` must be the column and row of the center and a radius ≥ {_MIN_RADIUS}, in"
            f" pixels, such as 120,80,45; got {text}"
        )
    return Ball(*values)


def find_ball(stack: ImageStack) -> Ball | None:
    """Return a dark, circular region whose highlight moves between the images, if any."""
    count = len(stack.images)
    subset = stack.select(np.arange(count)[:: math.ceil(count / _SEARCH_IMAGES)])
    step = min(max(max(stack.color.shape) // _SEARCH_SIZE, 1), *stack.color.shape[:2])
    diffuse = _compute_diffuse_image(subset.images, np.s_[::step, ::step])
    for candidate in _find_dark_circles(diffuse):
        ball = refine_ball(subset, Ball(*(step * value for value in candidate)))
        positions = [xy for xy in _locate_highlights(subset, ball) if xy is not None]
        has_highlights = len(positions) >= max(0.75 * len(subset.images), 2)
        if has_highlights and np.ptp(positions, axis=0).max() > 0.15:
            return ball
    return None


def refine_ball(stack: ImageStack, ball: Ball) -> Ball:
    """Fit the circle to a distinct contour near `ball`, or return `ball` if there is none.

    On a ball 24 pixels wide, an error of half a pixel would rotate each light by 5°.
    """
    box, _ = ball.find_window(stack.color.shape, 1.8)
    images = stack.images[:: len(stack.images) // (2 * _SEARCH_IMAGES) + 1]
    smooth = ndimage.gaussian_filter(_compute_diffuse_image(images, box), 0.5 + ball.radius / 100)
    angles = np.linspace(0, 2 * np.pi, _CONTOUR_RAYS, endpoint=False)
    rays = np.c_[np.cos(angles), np.sin(angles), np.ones(_CONTOUR_RAYS)]
    circle, tolerance = np.array(ball, float), 0.3 + 0.015 * ball.radius
    for search_range in (0.1 * ball.radius + 2, 0.03 * ball.radius + 1.5):
        offsets = np.linspace(-search_range, search_range, 81)
        columns, rows = circle[:2, None, None] + rays.T[:2, :, None] * (circle[2] + offsets)
        coordinates = [rows - box[0].start, columns - box[1].start]
        slopes = np.gradient(ndimage.map_coordinates(smooth, coordinates, mode="nearest"), axis=1)
        edges = offsets[np.argmax(slopes * np.sign(slopes.sum()), axis=1)]
        correction = fit_light(rays, edges, tolerance / 2)
        circle += correction
    inlier_fraction = np.mean(np.abs(rays @ correction - edges) < tolerance)
    return Ball(*circle.tolist()) if inlier_fraction > 0.7 else ball


def measure_lights(
    stack: ImageStack, ball: Ball, names: Sequence[object], focal: float | None
) -> tuple[Array, Array]:
    """Return the light directions (K, 3), and the points (K, 3) of the ball that reflect them.

    For the normal m at a highlight and the view vector v, the direction is 2 (m·v) m − v. `focal`
    is in pixels, or None for an orthographic camera.
    """
    positions = list(_locate_highlights(stack, ball))
    if missing := [name for name, xy in zip(names, positions, strict=True) if xy is None]:
        raise InputError(
            f"{missing[0]} shows no highlight on the ball at {ball}. Check the column, row and"
            " radius in `ball`, or remove that image."
        )
    xy, shape = np.array(positions), stack.color.shape
    normals = np.c_[xy, np.sqrt(np.maximum(1 - np.vecdot(xy, xy), 0))]
    radius, view = ball.radius / shape[1], VIEW_DIRECTION
    center = compute_points(ball.row, ball.column, radius, shape)
    if focal is not None:
        view = normalize_vectors(focal / shape[1] * VIEW_DIRECTION - center * [1, 1, 0])
    normals = Rotation.align_vectors(view, VIEW_DIRECTION)[0].apply(normals)
    return 2 * (normals @ view)[:, None] * normals - view, center + radius * normals


def _compute_diffuse_image(images: Sequence[Array], window: tuple[slice, ...]) -> Array:
    """Return a per-pixel quantile in `window` that excludes highlights and most shadows."""
    ranked = np.sort(np.array([image[window] for image in images], np.float32), axis=0)
    return ranked[min(2 * len(images) // 3, len(images) - 2)]


def _find_dark_circles(image: Array) -> Iterator[Ball]:
    smooth = ndimage.median_filter(image, 3)
    white = np.quantile(smooth, 0.98)
    for fraction in _THRESHOLDS:
        for foreground in (smooth < fraction * white, smooth > fraction * white):
            labels = ndimage.label(ndimage.binary_opening(foreground))[0]
            areas, boxes = np.bincount(labels.ravel())[1:], ndimage.find_objects(labels)
            for index in np.flatnonzero(areas > np.pi * _MIN_RADIUS**2):
                region = ndimage.binary_fill_holes(labels[box := boxes[index]] == index + 1)
                pixels, radius = np.argwhere(region), np.sqrt(region.sum() / np.pi)
                row, column = center = pixels.mean(axis=0)
                circularity = np.mean(np.linalg.norm(pixels - center, axis=1) < radius)
                if circularity <= _MIN_CIRCULARITY:
                    continue
                remainder = smooth.copy()
                remainder[pad_box(box, 2)] = 0
                if np.median(smooth[box][region]) < _THRESHOLDS[0] * np.quantile(remainder, 0.98):
                    yield Ball(column + box[1].start, row + box[0].start, radius)


def _locate_highlights(stack: ImageStack, ball: Ball) -> Iterator[Array | None]:
    """Yield x and y (2,) of each image's highlight in radii from the center, or None."""
    box, distances = ball.find_window(stack.color.shape, 1)
    mask = distances < 0.95
    images = np.array([image[box] for image in stack.images], np.float32)
    images = images * stack.scales[:, None, None]
    # A reflection that appears in every image, such as a window, is not the light source.
    background = np.sort(images, axis=0)[len(images) // 4]
    for image in images:
        excess = ndimage.gaussian_filter(image - background, 0.5 + ball.radius / 100)
        excess -= np.median(excess[mask])
        peak = np.unravel_index(np.argmax(excess * mask), excess.shape)
        noise = np.median(abs(excess[mask]))
        threshold = max(np.median(image[mask]), _MIN_HIGHLIGHT_TO_NOISE * noise)
        labels = ndimage.label((excess > excess[peak] / 4) & mask)[0]
        highlight = labels == labels[peak]
        if excess[peak] <= threshold or highlight.sum() > _MAX_HIGHLIGHT_FRACTION * mask.sum():
            yield None
            continue
        row, column = ndimage.center_of_mass((excess - excess[peak] / 4) * highlight)
        offset = column + box[1].start - ball.column, ball.row - row - box[0].start
        yield np.array(offset) / ball.radius
