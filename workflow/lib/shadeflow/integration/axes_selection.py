"""Selection of a normal map's axes: OpenGL's, unless the statistics of its normals exclude them.

In the camera frame, normals face the viewer, point outward along a silhouette, and are integrable.
With w_x = n × ∂n/∂x and w_y = n × ∂n/∂y, integrability is w_x · e_x + w_y · e_y = 0. That is n_z²
times the curl of the slopes, so it is bounded at a silhouette. It is linear in the axes e_x and
e_y, so one moment matrix applies to every convention.
"""

import math
from dataclasses import astuple, dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from shadeflow.core.diagnostics import Diagnostic, make_assumption, make_warning
from shadeflow.core.errors import InputError
from shadeflow.core.masks import compute_strided_box
from shadeflow.core.typing import Array
from shadeflow.integration.axes import ALL_AXES, OPENGL, Axes

SAMPLE_COUNT = 20_000
MAX_CONTOUR_PIXELS = 400**2
# Fine texture is measurable only at a short distance, a noisy smooth surface only at a long one.
DISTANCES = (1, 4, 16)
MIN_CELL_COUNT = 30
QUANTIZATION = 0.02  # the change of normal that 8-bit quantization can cause
GRAZING_TOLERANCE = 0.15  # noise and perspective can make z this negative
CONTOUR_PRIOR = 4  # ridge regularization, in contour pixels
# Back-facing fractions: the allowance for outliers, and the maximum in a camera's view.
OUTLIER_FRACTION, MAX_BACK_FRACTION = 0.1, 0.25
# A residual is significantly worse than another if it exceeds this ratio of it plus the margin.
RESIDUAL_RATIO, RESIDUAL_MARGIN = 1.4, 0.03
MAX_RESIDUAL = 0.35
# The outward component of contour normals at a silhouette, and at the edge of a shallow dome.
SILHOUETTE_MIN_OUTWARD, DOME_MIN_OUTWARD = 0.75, 0.25
MAX_ROTATION_DEG = 12  # smaller rotations are within the error of a camera calibration
_WORLD_SPACE_HINT = (
    "They appear to be world-space or object-space normals. Export them in camera space, or apply"
    " the camera's rotation."
)
# The candidates undergo four tests in order. These are the reasons for failing the first three.
_FAILURE_REASONS = (
    "the normals face away from the viewer",
    "the normals fit no surface",
    "the contour's normals point inward, which is correct only for a concavity",
)
FACING, PLAUSIBLE, CONVEX = 1, 3, 4  # numbers of tests passed
_FRAMES = np.array([axes.to_matrix() for axes in ALL_AXES])


@dataclass(frozen=True)
class AxesStatistics:
    """Sums over unit vectors n in a file's axes. Adding two gives the statistics of both files.

    `count` and `total` (3,) are Σ1 and Σn. `sign_counts` (2, 3) counts the clearly negative and
    clearly positive values of each channel. `contour_gram` and `contour_cross` are Σooᵀ and Σonᵀ
    over the contour, whose outward direction is o. `moments` (D, 6, 6) are those of (w_x, w_y).
    """

    count: int
    total: Array
    sign_counts: Array
    contour_gram: Array
    contour_cross: Array
    moments: Array

    def __add__(self, other: AxesStatistics) -> AxesStatistics:
        return AxesStatistics(*map(np.add, astuple(self), astuple(other), strict=True))

    def fit_contour_axes(self) -> Array:
        """Return x and y (2, 3) in the file's axes, fitted to the contour by least squares."""
        return np.linalg.solve(self.contour_gram + CONTOUR_PRIOR * np.eye(2), self.contour_cross)

    def compute_residuals(self, frames: Array) -> Array:
        """Return the relative curl in `frames` (..., 3, 3): 0 for a surface, 0.6 for noise."""
        axes = frames[..., :2, :].reshape(*frames.shape[:-2], 6)
        ratios = [np.vecdot(axes @ m, axes) / np.trace(m) for m in self.moments if m.any()]
        return np.sqrt(np.min(ratios or [0 * axes[..., 0]], axis=0).clip(0))

    def fit_frames(self) -> list[Array]:
        """Return the unconstrained frames (3, 3) that best fit the contour, then integrability."""
        null_vectors = np.linalg.eigh(self.moments).eigenvectors[..., 0].reshape(-1, 2, 3)
        frames = []
        for estimate in (self.fit_contour_axes(), *null_vectors):
            left, singular_values, right = np.linalg.svd(estimate, full_matrices=False)
            if singular_values[1] > 0.5:  # Otherwise it determines at most one axis.
                x, y = left @ right
                z = np.cross(x, y)
                frames.append(np.array([x, y, z if z @ self.total > 0 else -z]))
        return frames


def compute_statistics(vectors: Array, mask: Array) -> AxesStatistics:
    """Return the statistics of unit `vectors` (H, W, 3) within `mask` (H, W)."""
    step = math.ceil(math.sqrt(np.count_nonzero(mask) / SAMPLE_COUNT)) or 1
    samples = vectors[np.unravel_index(np.flatnonzero(mask)[:: step**2], mask.shape)].astype(float)
    box = compute_strided_box(mask, MAX_CONTOUR_PIXELS, margin=0.02) if mask.any() else ...
    contour, outward = find_contour(mask[box])
    return AxesStatistics(
        count=len(samples),
        total=samples.sum(axis=0),
        sign_counts=np.sum([samples < -GRAZING_TOLERANCE, samples > GRAZING_TOLERANCE], axis=1),
        contour_gram=outward.T @ outward,
        contour_cross=outward.T @ vectors[box][contour],
        moments=np.array([_compute_moments(vectors, mask, length, step) for length in DISTANCES]),
    )


def find_contour(mask: Array) -> tuple[tuple[Array, Array], Array]:
    """Return the rows and columns (N,) of the contour of `mask`, and outward directions (N, 2).

    The image border, one-pixel holes and isolated pixels are excluded.
    """
    rows, columns = np.nonzero(mask & ~ndimage.binary_erosion(mask, border_value=1))
    offsets = np.arange(-3, 4)
    weights = np.exp(-(offsets**2) / 4.5)
    padded = np.pad(mask, 3, mode="edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, (7, 7))[rows, columns]
    slopes = offsets * weights / np.sum(np.maximum(offsets, 0) * weights) / weights.sum()
    outward = np.column_stack([windows @ -slopes @ weights, windows @ weights @ slopes])
    magnitude = np.linalg.norm(outward, axis=1)
    is_reliable = magnitude > 0.5
    return (rows[is_reliable], columns[is_reliable]), outward[is_reliable] / magnitude[
        is_reliable, None
    ]


def _compute_moments(vectors: Array, mask: Array, distance: int, step: int) -> Array:
    """Return the moments (6, 6). Cells are normalized to limit the influence of creases."""
    start, end = np.s_[:-distance:step], np.s_[distance::step]
    corners = [(start, start), (start, end), (end, start), (end, end)]
    is_complete = np.logical_and.reduce([mask[corner] for corner in corners])
    if np.count_nonzero(is_complete) < MIN_CELL_COUNT:
        return np.zeros((6, 6))
    n00, n01, n10, n11 = (vectors[corner][is_complete] for corner in corners)
    mean = (n00 + n01 + n10 + n11) / 4
    dx, dy = n01 + n11 - n00 - n10, n00 + n01 - n10 - n11
    rotations = np.hstack([np.cross(mean, dx), np.cross(mean, dy)], dtype=float)
    rotations /= np.linalg.norm(rotations, axis=1, keepdims=True) + QUANTIZATION
    return rotations.T @ rotations


class AxesSelection(NamedTuple):
    """The selected axes. The first diagnostic is the reason for them; the others are warnings."""

    axes: Axes
    diagnostics: tuple[Diagnostic, ...]


def select_axes(
    statistics: AxesStatistics,
    name: object,
    requested_axes: Axes | None = None,
    allow_rotation: bool = False,
) -> AxesSelection:
    """Return the axes of the file or set of files called `name`.

    Normals that are rotated against the camera frame are rejected, unless `requested_axes` is set.
    `allow_rotation` is for off-center objects under perspective, and for a study's wrong lights.
    """
    pass_counts = _count_passed_tests(statistics)
    if not pass_counts.any():
        raise InputError(f"The normals of {name} face in all directions. {_WORLD_SPACE_HINT}")
    plausible, convex = (_list_axes(pass_counts >= count) for count in (PLAUSIBLE, CONVEX))
    # A shallow contour may bound a concavity, so it cannot exclude OpenGL's axes.
    best = OPENGL if OPENGL in plausible else convex[0]
    axes, alternatives = requested_axes or best, _describe_alternatives(best, plausible)
    is_back_facing = axes.to_matrix()[2] @ statistics.total <= 0

    warnings = []
    rotation_deg = (
        0 if allow_rotation else _estimate_rotation_deg(statistics, pass_counts >= FACING)
    )
    if rotation_deg > MAX_ROTATION_DEG:
        message = f"The normals of {name} fit a surface only if rotated by {rotation_deg:.0f}°."
        message += f" {_WORLD_SPACE_HINT}"
        if requested_axes is None or is_back_facing:
            raise InputError(f"{message} If they are off-center in a wide view, set `focal`.")
        warnings.append(make_warning("rotated_normals", message))
    elif axes not in plausible:
        failure = _FAILURE_REASONS[pass_counts[ALL_AXES.index(axes)]]
        advice = f"With {_format_axes(axes)}, {failure}. Use {_format_axes(best)}.{alternatives}"
        if is_back_facing:
            raise InputError(f"{name} has other axes: most of it faces away. {advice}")
        warnings.append(make_warning("wrong_axes", f"{name} seems to have other axes. {advice}"))
    elif statistics.compute_residuals(axes.to_matrix()) > MAX_RESIDUAL:
        message = f"The normals of {name} fit no surface well, with any axes. They may be noisy"
        warnings.append(make_warning("non_integrable", f"{message} or painted; check the depth."))

    if requested_axes is not None:
        reason = "as requested."
    elif axes == OPENGL:
        reason = f"which is the default and is consistent with the data.{alternatives}"
    else:
        reason = (
            f"because with OpenGL's axes {_FAILURE_REASONS[pass_counts[ALL_AXES.index(OPENGL)]]}."
        )
        if convex == plausible[:1]:
            reason += alternatives
        else:
            message = f"{name} was read with {_format_axes(axes)}.{alternatives}"
            warnings.append(make_warning("ambiguous_axes", message))
    message = f"Red, green and blue were assumed to point {axes.red}, {axes.green} and {axes.blue}"
    assumption = make_assumption("axes", f"{message} ({_format_axes(axes)}), {reason}")
    return AxesSelection(axes, (assumption, *warnings))


def find_plausible_axes(statistics: AxesStatistics) -> list[Axes]:
    """Return the axes that `statistics` do not exclude."""
    return _list_axes(_count_passed_tests(statistics) >= PLAUSIBLE)


def is_integrable(statistics: AxesStatistics) -> bool:
    """Return whether the normals fit a surface in any frame, aligned with the channels or not."""
    frames = np.array([*_FRAMES, *statistics.fit_frames()])
    return statistics.compute_residuals(frames).min() <= MAX_RESIDUAL


def _count_passed_tests(statistics: AxesStatistics) -> Array:
    """Return how many consecutive tests each of `ALL_AXES` passes, relative to the best of them."""
    z, (negative, positive) = _FRAMES[:, 2], statistics.sign_counts
    back_fractions = ((z > 0) @ negative + (z < 0) @ positive) / max(statistics.count, 1)
    is_facing = back_fractions <= min(back_fractions.min() + OUTLIER_FRACTION, MAX_BACK_FRACTION)
    is_facing &= z @ statistics.total >= np.abs(statistics.total).max() / 4
    residuals = statistics.compute_residuals(_FRAMES)
    max_residual = RESIDUAL_RATIO * residuals.min(where=is_facing, initial=1) + RESIDUAL_MARGIN
    tests = [is_facing, is_facing & (residuals <= max_residual)]
    # Along x and y, this is near 1 at a silhouette, −1 for a negated axis, and 0 with no contour.
    outward = np.vecdot(statistics.fit_contour_axes(), _FRAMES[:, :2])
    for limit in (SILHOUETTE_MIN_OUTWARD, DOME_MIN_OUTWARD):
        best = outward[np.where(tests[-1], outward.sum(axis=1), -np.inf).argmax()]
        tests.append(tests[-1] & ((best < limit) | (outward > best / 2)).all(axis=1))
    return np.sum(tests, axis=0)


def _estimate_rotation_deg(statistics: AxesStatistics, is_candidate: Array) -> float:
    """Return the angle from the nearest axes to a frame that fits significantly better, or 0."""
    min_residual = statistics.compute_residuals(_FRAMES[is_candidate]).min()
    for frame in statistics.fit_frames():
        residual = statistics.compute_residuals(frame)
        if residual < MAX_RESIDUAL and RESIDUAL_RATIO * residual + RESIDUAL_MARGIN < min_residual:
            trace = np.sum(frame * _FRAMES, axis=(1, 2)).max()
            return math.degrees(math.acos(min((trace - 1) / 2, 1)))
    return 0


def _list_axes(is_selected: Array) -> list[Axes]:
    return [ALL_AXES[index] for index in np.flatnonzero(is_selected)]


def _format_axes(axes: Axes) -> str:
    return f'`normal_map="{axes}"`'


def _describe_alternatives(selected: Axes, plausible: list[Axes]) -> str:
    """Return sentences that name the most likely other axes that fit equally well."""
    inverse = selected.invert()
    others = [axes for axes in plausible if axes not in (selected, inverse)][:1]
    sentences = [f" {_format_axes(axes)} fits equally well." for axes in others]
    if inverse in plausible:
        sentences.append(f" If convex and concave are exchanged, use {_format_axes(inverse)}.")
    return "".join(sentences)
