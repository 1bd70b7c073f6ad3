"""Classification of a mask's border, as an occluding contour or as a cut.

At a contour, the surface curves away from the viewer. At a cut it simply ends, as at the edge of a
coin, a crop or a letterbox.
"""

from dataclasses import replace
from typing import Literal

import numpy as np
from scipy import ndimage

from shadeflow.core.masks import compute_bounding_box, pad_box
from shadeflow.core.typing import Array
from shadeflow.reconstruction.auto.light import KnownLighting, fit_robustly
from shadeflow.reconstruction.auto.pyramid import ImagePyramid, downsample_to_area
from shadeflow.reconstruction.engine.subproblems import Level
from shadeflow.reconstruction.prior.inference import TRAINING_AREA, estimate_tilt, predict_normals
from shadeflow.reconstruction.prior.inputs import estimate_exposure
from shadeflow.reconstruction.prior.network import WEIGHTS_PATH
from shadeflow.rendering.choices import CONTRAST, Lighting

# The shading is measured at this mask area, without a band of this width that may be a bevel.
_AREA, _BEVEL_PX, _MIN_INTERIOR_PIXELS = 2000, 2, 50
# A roundness outside this range is decisive. At its geometric mean, it is neutral.
_CUT_ROUNDNESS, _CONTOUR_ROUNDNESS = 0.03, 0.18
_EVIDENCE_EXPONENT = 5  # on the remaining evidence, which varies less than the roundness


def classify_border(
    image: Array, mask: Array, lighting: Lighting = "point"
) -> Literal["contour", "cut"]:
    """Return the kind of border of one object in a linear, gray `image` (H, W).

    The shading usually decides. Otherwise there are two more cues: the kind for which the network
    expects the lower error, and that a cut is rarely concave. A full mask has a cut.
    """
    if mask.all():
        return "cut"
    roundness = _compute_roundness(image, mask) / CONTRAST[lighting]
    if _CUT_ROUNDNESS < roundness < _CONTOUR_ROUNDNESS:
        pyramid = ImagePyramid.from_image(image, mask)
        evidence = _compute_error_ratio(pyramid) / _compute_solidity(pyramid.levels[0].mask)
        roundness *= evidence**_EVIDENCE_EXPONENT
    return "contour" if roundness**2 > _CUT_ROUNDNESS * _CONTOUR_ROUNDNESS else "cut"


def build_pyramid(
    image: Array, mask: Array, color: Array | None, known: KnownLighting
) -> ImagePyramid:
    """Return the pyramid of one object, with `known.border` classified if it is "auto"."""
    pyramid = ImagePyramid.from_image(image, mask, color)
    level, border = pyramid.light_level, known.border
    if border == "auto":
        border = classify_border(level.image, level.mask, known.lighting)
    return replace(pyramid, is_cut=pyramid.is_cut or border == "cut")


def _compute_roundness(image: Array, mask: Array) -> float:
    """Return how strongly the shading follows a dome over `mask`, under the best light.

    Within a contour, the normals span a hemisphere, so the fitted shading has high contrast. The
    shading of a relief is unrelated to its border. The result is that contrast, times the square
    root of the ratio of the fitted to the residual variation.
    """
    box = pad_box(compute_bounding_box(mask), int(np.sqrt(mask.sum()) / 20) + 1)
    values = np.where(mask[box], image[box], 0) / estimate_exposure(image, mask)
    level = downsample_to_area(Level(values, mask[box], np.zeros_like(mask[box]), 1.0), _AREA)
    interior = ndimage.binary_erosion(level.mask, iterations=_BEVEL_PX, border_value=1)
    if (pixel_count := interior.sum()) < _MIN_INTERIOR_PIXELS:
        return np.inf
    design = np.column_stack([_approximate_dome(level.mask)[interior], np.ones(pixel_count)])
    fitted = design @ fit_robustly(design, level.image[interior], np.zeros((1, 4)))
    # The factor converts a median absolute deviation to a standard deviation.
    residual = 1.48 * np.median(np.abs(level.image[interior] - fitted))
    contrast = fitted.std() / max(fitted.mean(), 1e-6)
    return float(contrast * min(fitted.std() / (residual + 1e-6), 2) ** 0.5)


def _approximate_dome(mask: Array) -> Array:
    """Return rough normals (H, W, 3) of the inflated `mask`, much faster than `inflate`."""
    distance = ndimage.distance_transform_edt(mask)
    sine = 1 - distance / distance.max()
    row_slope, column_slope = (ndimage.gaussian_filter(distance, 2, k) for k in ((1, 0), (0, 1)))
    return np.dstack([-sine * column_slope, sine * row_slope, np.sqrt(1 - sine**2)])


def _compute_solidity(mask: Array) -> float:
    """Return the area of `mask` divided by that of its convex hull, as a polygon of 64 sides."""
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    projections = np.indices(mask.shape).reshape(2, -1).T @ [np.cos(angles), np.sin(angles)]
    in_hull = (projections <= projections[mask.ravel()].max(axis=0)).all(axis=1)
    return float(mask.sum() / in_hull.sum())


def _compute_error_ratio(pyramid: ImagePyramid) -> float:
    """Return the network's mean expected error for a cut, divided by that for a contour."""
    inputs = pyramid.color, pyramid.coverage
    tilt = estimate_tilt(*inputs, WEIGHTS_PATH)
    cut, contour = (
        predict_normals(*inputs, tilt, [TRAINING_AREA / 2], WEIGHTS_PATH, False, is_cut).error
        for is_cut in (True, False)
    )
    return float(np.vdot(cut, pyramid.coverage) / np.vdot(contour, pyramid.coverage))
