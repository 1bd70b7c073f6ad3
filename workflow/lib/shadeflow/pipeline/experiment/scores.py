"""Angular errors, false creases, Gaussian curvature and settling times of saved solves."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from shadeflow.core.angles import ALIGNMENTS, compute_angle_deg
from shadeflow.core.typing import Array

# A solve has settled once its error stays within this distance of its final error.
_SETTLING_TOLERANCE_DEG = 1.0
# A result has a false crease if too many pixels, at least the margin from the silhouette, have a
# second difference that exceeds the true maximum within the radius by more than the tolerance.
_MAX_CREASE_PIXELS, _CREASE_MARGIN_PX, _CREASE_RADIUS_PX, _CREASE_TOLERANCE = 5, 4, 3, 0.05
# A pixel is doubly curved if its principal curvatures have |κ2 / κ1| of at least this.
_MIN_CURVATURE_RATIO = 1 / 3


def score_solves(solves: Mapping[str, Array], truth: Array, mask: Array) -> dict[str, Array]:
    """Score T saved solves against the true normals (H, W, 3).

    Returns each solve's mean and median error, its mean error after each alignment, `creased` and
    `gaussian_curvature_change`; the silhouette baseline's errors; the error `curves` (T, S) and
    their `settling_steps`; and the mean error maps (H, W) under true and wrong lights.
    """
    # Fortran order makes each component contiguous, as in the solves.
    expected = np.asfortranarray(truth[mask], float)
    # The silhouette baseline is scored as one more solve.
    rows = [_compute_errors(row, expected) for row in (*solves["normals"], solves["silhouette"])]
    errors, *aligned_errors = map(np.array, zip(*rows, strict=True))
    means, medians = errors.mean(axis=1), np.median(errors, axis=1)
    scores = {
        **_score_shapes(solves["normals"], truth, mask),
        "mean_error_deg": means[:-1],
        "median_error_deg": medians[:-1],
        "silhouette_error_deg": np.array([means[-1], medians[-1]]),
    }
    for name, values in zip(ALIGNMENTS, aligned_errors, strict=True):
        scores |= {f"{name}_error_deg": values[:-1], f"silhouette_{name}_error_deg": values[-1]}
    is_true_light = solves["perturbation"] == "none"
    for name, selection in (("true", is_true_light), ("wrong", ~is_true_light)):
        scores[f"error_map_{name}"] = np.zeros(mask.shape, np.float32)
        scores[f"error_map_{name}"][mask] = errors[:-1][selection].mean(axis=0)
    if "snapshots" in solves:
        sample, steps = expected[solves["sample"]].astype(np.float32), solves["snapshot_iterations"]
        curves = np.array(
            [compute_angle_deg(row, sample).mean(-1, float) for row in solves["snapshots"]]
        )
        # The sampling bias is nearly constant over the iterations, and is known at the last one.
        curves += scores["mean_error_deg"][:, None] - curves[:, -1:]
        scores["curves"] = np.pad(curves, ((0, 0), (0, len(steps) - curves.shape[1])), "edge")
        if "iterations" in solves:
            pairs = zip(scores["curves"], solves["iterations"], strict=True)
            scores["settling_steps"] = np.array(
                [compute_settling_step(curve, np.minimum(steps, last)) for curve, last in pairs]
            )
    return scores


def compute_curvatures(normals: Array, pixels: tuple[Array, ...]) -> tuple[Array, Array]:
    """Return κ1 κ2 and κ1 + κ2 (N,) of `normals` (H, W, 3) at N interior `pixels`, per pixel.

    In an orthographic view, the Jacobian of (nx, ny) has the eigenvalues κ1 and κ2.
    """
    width, (rows, columns) = normals.shape[1], pixels
    planes = np.moveaxis(normals, -1, 0)[:2].reshape(2, -1)
    right, left, above, below = (
        planes.take(rows * width + columns + offset, axis=1) for offset in (1, -1, -width, width)
    )
    d_dx, d_dy = (right - left) / 2, (above - below) / 2
    return d_dx[0] * d_dy[1] - d_dx[1] * d_dy[0], d_dx[0] + d_dy[1]


def select_doubly_curved_pixels(truth: Array, mask: Array) -> tuple[Array, ...]:
    """Return the rows and columns (N,) at which the true normals (H, W, 3) are doubly curved."""
    pixels = np.nonzero(~_dilate_disk(np.pad(~mask, 1, constant_values=True), 1)[1:-1, 1:-1])
    gaussian, trace = compute_curvatures(truth, pixels)
    # |κ1 κ2| / (κ1² + κ2²) increases with |κ2 / κ1|, as r / (1 + r²).
    threshold = _MIN_CURVATURE_RATIO / (1 + _MIN_CURVATURE_RATIO**2)
    is_selected = np.abs(gaussian) > threshold * np.abs(trace**2 - 2 * gaussian)
    return tuple(index[is_selected] for index in pixels)


def compute_settling_step(curve: Array, steps: Array) -> int:
    """Return the step from which the errors `curve` (S,) at `steps` (S,) stay near the last."""
    excess = curve - curve[-1]
    if not len(unsettled := np.flatnonzero(np.abs(excess) > _SETTLING_TOLERANCE_DEG)):
        return 0
    crossing = slice(unsettled[-1], unsettled[-1] + 2)
    (before, after), (first, last) = excess[crossing], steps[crossing]
    fraction = (before - np.sign(before) * _SETTLING_TOLERANCE_DEG) / (before - after)
    return int(np.ceil(first + fraction * (last - first)))


def compute_second_differences(normals: Array) -> Array:
    """Return the norm (H, W) of the larger second difference of `normals`, by row or column."""
    planes = np.ascontiguousarray(np.moveaxis(normals, -1, 0))
    vertical, horizontal = (np.square(np.diff(planes, 2, axis)).sum(axis=0) for axis in (1, 2))
    squared = np.zeros_like(planes[0])
    squared[1:-1] = vertical
    squared[:, 1:-1] = np.maximum(squared[:, 1:-1], horizontal)
    return np.sqrt(squared)


def compute_crease_thresholds(truth: Array, mask: Array) -> Array:
    """Return the largest second difference (H, W) that the true normals (H, W, 3) allow."""
    true_differences = compute_second_differences(truth) * ~_dilate_disk(~mask, 1)
    thresholds = _dilate_disk(true_differences, _CREASE_RADIUS_PX) + _CREASE_TOLERANCE
    return np.where(_dilate_disk(~mask, _CREASE_MARGIN_PX - 0.01), np.inf, thresholds)


def has_false_crease(normals: Array, thresholds: Array) -> bool:
    """Return whether `normals` (H, W, 3) exceed `thresholds` (H, W) at too many pixels."""
    return int((compute_second_differences(normals) > thresholds).sum()) > _MAX_CREASE_PIXELS


def _compute_errors(normals: Array, truth: Array) -> list[Array]:
    """Return the errors (N,) of `normals` (N, 3), and then their mean after each alignment."""
    aligned = [align(normals.astype(float), truth) for align in ALIGNMENTS.values()]
    # Saved normals have less than single precision, in which the angles take half the time.
    expected = truth.astype(np.float32)
    errors, *aligned_errors = (
        compute_angle_deg(row.astype(np.float32), expected).astype(float)
        for row in (normals, *aligned)
    )
    return [errors, *(row.mean() for row in aligned_errors)]


def _score_shapes(solves: Array, truth: Array, mask: Array) -> dict[str, Array]:
    """Return `creased` and `gaussian_curvature_change` (T,) of the normals `solves` (T, N, 3)."""
    thresholds = compute_crease_thresholds(truth, mask)
    region = select_doubly_curved_pixels(truth, mask)
    true_curvature = compute_curvatures(truth, region)[0]
    planes, creased, median_ratios = np.zeros((3, *mask.shape), np.float32), [], []
    normal_map = np.moveaxis(planes, 0, -1)
    for normals in solves:
        for plane, component in zip(planes, normals.T, strict=True):
            plane[mask] = component
        creased.append(has_false_crease(normal_map, thresholds))
        # The median ignores the unbounded values at occluding contours.
        ratios = np.abs(compute_curvatures(normal_map, region)[0] / true_curvature)
        median_ratios.append(np.median(ratios) if ratios.size else np.nan)
    return {"gaussian_curvature_change": np.array(median_ratios) - 1, "creased": np.array(creased)}


def _dilate_disk(image: Array, radius: float) -> Array:
    """Return the maximum over a disk. Importing SciPy would take longer than most scoring jobs."""
    padding, (height, width) = int(radius), image.shape
    padded = np.pad(image, padding)
    disk = np.hypot(*np.ogrid[-padding : padding + 1, -padding : padding + 1]) <= radius
    return reduce(np.maximum, (padded[i : i + height, j : j + width] for i, j in np.argwhere(disk)))
