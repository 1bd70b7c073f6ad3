"""The light and the prior of a relief, which has no contour to determine them.

A relief has two interpretations with the same image: rotating the normals and the light by 180°
about the view axis inverts it.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from shadeflow.core.directions import CONVEXITY_FLIP, compute_unit_normal, normalize_vectors
from shadeflow.core.masks import fill_outside_mask
from shadeflow.core.photometry import LUMINANCE
from shadeflow.core.silhouette import compute_contour_normals, find_contour
from shadeflow.core.typing import Array
from shadeflow.reconstruction.auto.pyramid import ImagePyramid
from shadeflow.reconstruction.engine.subproblems import Level
from shadeflow.reconstruction.prior.inference import Prediction
from shadeflow.reconstruction.prior.inputs import LOG_OFFSET
from shadeflow.reconstruction.result import Reconstruction

_BEVEL_PX = 3  # the width of the band along a cut that may be a bevel, on the light's level
_MIN_BEVEL_R2 = 0.4  # A bevel's direction explains this fraction of its brightness's variance.
_LEFT_BIAS = np.radians(20)  # Like shaded maps, assume a nearly horizontal light is on the left.
# Light from above is no better than chance up to the first of these tilts from horizontal, and is
# taken as certain from the second.
_AMBIGUOUS_TILTS_DEG = (20, 30)
# Shape and brightness are averaged over a window of this many radii to give a relief's base. If the
# logarithm of that brightness varies more than this, the surface is deep.
_BASE_WIDTH, _MAX_BASE_CONTRAST = 1.0, 0.15
# Reliefs are photographed under oblique light, and the network underestimates its slant.
_PRIOR_SLANT, _SLANT_PRIOR_WEIGHT = np.radians(45), 0.6


def estimate_relief_tilt(level: Level) -> tuple[float, bool]:
    """Return the light's tilt, and whether a bevel determined it.

    The bevel of a raised object, such as a coin, is brightest where it faces the light. Without
    one, the strongest gradients give only the light's axis, and it is assumed to be from above.
    """
    interior = ndimage.binary_erosion(level.mask, iterations=_BEVEL_PX, border_value=1)
    if not level.mask.all() and interior.any():
        border = find_contour(level.mask)
        step = (level.image - fill_outside_mask(level.image, interior))[border]
        design = np.c_[compute_contour_normals(level.mask)[border][:, :2], np.ones(len(step))]
        fit = np.linalg.lstsq(design, step)[0]
        if np.var(design @ fit) > _MIN_BEVEL_R2 * np.var(step) + 1e-6:
            return float(np.arctan2(fit[1], fit[0])), True
    gradient = ndimage.sobel(level.image, 1) - 1j * ndimage.sobel(level.image, 0)
    axis = np.angle(np.sum(gradient[interior] ** 2)) / 2
    return float((axis - _LEFT_BIAS) % np.pi + _LEFT_BIAS), False


def flatten_prediction(
    pyramid: ImagePyramid, prediction: Prediction, light: Array, light_is_fixed: bool
) -> tuple[Prediction, Array] | None:
    """Return the prediction and the light (3,) for a shallow relief, or None for a deep surface.

    Without a contour, the network invents large undulations, and explains fine detail as albedo.
    A relief is the opposite: it is planar at a large scale, where its brightness varies with the
    illumination, and its detail is shape.
    """
    coverage = pyramid.coverage
    window = 1 + 2 * round(_BASE_WIDTH * np.sqrt(coverage.sum() / np.pi) / 2)

    def smooth(values: Array) -> Array:
        weighted = np.stack([values * coverage, coverage])
        for _ in range(2):
            weighted = ndimage.uniform_filter(weighted, window, mode="constant", axes=(1, 2))
        return weighted[0] / np.maximum(weighted[1], 1e-6)

    base = np.log(np.maximum(smooth(pyramid.color @ LUMINANCE), 0) + LOG_OFFSET)
    if base[coverage > 0].std() > _MAX_BASE_CONTRAST:
        return None
    # A deeper relief under a light of smaller slant has nearly the same image.
    slant, depth_factor = max(np.arccos(np.clip(light[2], 0.1, 1)), 1e-3), 1.0
    if not light_is_fixed:
        blended = slant + _SLANT_PRIOR_WEIGHT * (_PRIOR_SLANT - slant)
        light = compute_unit_normal(blended, np.arctan2(light[1], light[0]))
        depth_factor = min(np.tan(slant) / np.tan(blended), 1)
    x, y, z = np.moveaxis(prediction.normals, -1, 0)
    normals = np.dstack([depth_factor * (x - smooth(x)), depth_factor * (y - smooth(y)), z])
    gain = fill_outside_mask(base[coverage > 0].mean() - base, coverage > 0)
    return prediction._replace(normals=normalize_vectors(normals), gain=gain), light


def compute_inversion_probability(level: Level) -> float:
    """Return the probability that `estimate_relief_tilt` inverts the relief."""
    tilt, has_bevel = estimate_relief_tilt(level)
    elevation_deg = np.degrees(np.arcsin(np.sin(tilt)))
    return 0.0 if has_bevel else float(np.interp(elevation_deg, _AMBIGUOUS_TILTS_DEG, [0.5, 0]))


def invert_relief(result: Reconstruction) -> Reconstruction:
    """Return the other interpretation of `result`, which has the same shading."""
    normals, light = result.normals * CONVEXITY_FLIP, result.light * CONVEXITY_FLIP
    return replace(result, normals=normals, light=light)
