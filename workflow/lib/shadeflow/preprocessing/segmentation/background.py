"""A smooth background model, fitted to the image border and to the pixels that continue it."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander2d
from scipy import ndimage

from shadeflow.core.typing import Array
from shadeflow.preprocessing.segmentation.grids import compute_color_distance, find_boundary

MAX_DEGREE = 6
INLIER_FRACTION = 0.6  # Of the border. The object may cover the rest.
MIN_TOLERANCE = 0.012  # In tones: three levels of an 8-bit file.
MAX_TOLERANCE = 0.15
MAX_CURVATURE = 0.006  # In tones. A vignette has half of this, and a ball under a dull sky twice.


class Background(NamedTuple):
    """A smooth model of the background."""

    tones: Array  # (H, W, C), extrapolated behind the object
    tolerance: float  # Nearly all background pixels are this close to `tones`,
    border_error: float  # and 97% of the image's border is this close.


def fit_background(tones: Array) -> Background | None:
    """Return the background of coarse `tones` (H, W, C), or None if the border is not smooth."""
    border = np.ones(tones.shape[:2], bool)
    border[1:-1, 1:-1] = False
    y, x = np.mgrid[-1 : 1 : len(border) * 1j, -1 : 1 : border.shape[1] * 1j]
    basis = legvander2d(y, x, [MAX_DEGREE, MAX_DEGREE])
    degrees = np.indices((MAX_DEGREE + 1, MAX_DEGREE + 1)).sum(axis=0).ravel()

    def fit_polynomial(inliers: Array, degree: int) -> Array:
        terms, term_degrees = basis[..., degrees <= degree], degrees[degrees <= degree]
        design = terms[inliers]
        # Only this ridge penalty constrains the higher terms behind the object.
        ridge = np.diag(1e-6 * len(design) * term_degrees**2 + 1e-9)
        return terms @ np.linalg.solve(design.T @ design + ridge, design.T @ tones[inliers])

    model = np.broadcast_to(np.median(tones[border], axis=0), tones.shape)
    for degree in (1, 1, 1, 2, 2, 2):  # Least trimmed squares.
        residual = compute_color_distance(tones, model)
        threshold = np.quantile(residual[border], INLIER_FRACTION)
        model = fit_polynomial(border & (residual <= threshold), degree)
    inliers = border
    for degree in (2, 4, 4, MAX_DEGREE, MAX_DEGREE):
        residual = compute_color_distance(tones, model)
        tolerance = max(4 * float(np.median(residual[inliers])), MIN_TOLERANCE)
        matches = residual < tolerance
        if not matches[border].any():
            return None
        inliers = ndimage.binary_propagation(border & matches, mask=matches)
        model = fit_polynomial(inliers, degree)

    # No polynomial fits the line where a table meets a wall, but interpolating each row does.
    weight = np.linspace(0, 1, tones.shape[1])[:, None]
    row_model = tones[:, :1] * (1 - weight) + tones[:, -1:] * weight
    row_tolerance = min(tolerance, 2 * MIN_TOLERANCE)
    row_matches = compute_color_distance(tones, row_model) < row_tolerance
    if (
        np.quantile(compute_color_distance(tones[:, 0], tones[:, -1]), 0.95) < 2 * MAX_TOLERANCE
        and row_matches[[0, -1]].mean() > 0.75
        and row_matches.sum() > 1.1 * np.sum(compute_color_distance(tones, model) < row_tolerance)
    ):
        model, tolerance = row_model, row_tolerance
    border_residual = compute_color_distance(tones, model)[border]
    is_dark = np.quantile(tones[border].max(axis=-1), INLIER_FRACTION) < 2 * MAX_TOLERANCE
    if np.quantile(border_residual, INLIER_FRACTION) > MAX_TOLERANCE / 2 and not is_dark:
        return None
    border_error = float(np.quantile(border_residual, 0.97))
    return Background(model.astype(np.float32), min(tolerance, MAX_TOLERANCE), border_error)


def is_boundary_unshaded(tones: Array, region: Array) -> bool:
    """Return whether `tones` (H, W, C) vary linearly toward the boundary of a convex `region`.

    A background does. Near a silhouette the slant grows rapidly, so the shading is nonlinear.
    """
    curvature = _compute_boundary_curvature(tones, region)
    # Averaging along the boundary cancels noise, but not a silhouette's curvature.
    window_size = len(curvature) // 16 + 1
    mean = ndimage.uniform_filter1d(curvature, window_size, axis=0, mode="wrap")
    noise = np.median(compute_color_distance(curvature, mean)) / np.sqrt(window_size)
    return bool(np.quantile(compute_color_distance(mean, 0), 0.6) < MAX_CURVATURE + 2 * noise)


def has_rounded_edge(tones: Array, region: Array) -> bool:
    """Return whether `tones` (H, W, C) darken evenly toward one edge of a convex `region`.

    Unlike `is_boundary_unshaded`, this tolerates a relief, whose shading varies along the edge.
    """
    curvature = _compute_boundary_curvature(tones, region).mean(axis=1)
    mean, mean_square = ndimage.uniform_filter1d(
        [curvature, curvature**2], len(curvature) // 6 + 1, mode="wrap"
    )
    return bool(np.max(-mean - 2 * np.sqrt(np.abs(mean_square - mean**2))) > 2 * MAX_CURVATURE)


def _compute_boundary_curvature(tones: Array, region: Array) -> Array:
    """Return the radial second difference (N, C) of `tones`, in order along the boundary."""
    boundary = np.argwhere(find_boundary(region))
    center = boundary.mean(axis=0)
    offsets = (boundary - center)[np.argsort(np.arctan2(*(boundary - center).T))]
    points = np.moveaxis(center + np.multiply.outer([1, 0.92, 0.84], offsets), -1, 0)
    outer, middle, inner = np.dstack(
        [ndimage.map_coordinates(channel, points, order=1) for channel in np.moveaxis(tones, -1, 0)]
    )
    return outer - 2 * middle + inner
