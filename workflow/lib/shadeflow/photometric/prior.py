"""The prior on the normals: `auto` on a few images, or a factorization for a relief.

A relief's images are unchanged if it is inverted under opposite lights, or deepened under lights
of smaller slant.
"""

import numpy as np
from scipy import ndimage

from shadeflow.core.directions import CONVEXITY_FLIP, VIEW_DIRECTION, normalize_vectors
from shadeflow.core.errors import InputError
from shadeflow.core.masks import fill_outside_mask
from shadeflow.core.typing import Array
from shadeflow.photometric.light_checks import correlate_lights
from shadeflow.photometric.stack import ImageGrid, ProgressCallback, colorize
from shadeflow.reconstruction.auto.light import KnownLighting
from shadeflow.reconstruction.auto.solve import reconstruct_auto

# The number of images that `auto` solves. In a large capture the prior has little influence.
_MAX_PREDICTIONS, _LARGE_CAPTURE_IMAGES, _LARGE_CAPTURE_PREDICTIONS = 8, 24, 4
# The brightness of equally strong sources determines their slants, given this many images and
# this R². The median tangent of the slants must be in this range, and is otherwise set to 1.
_MIN_SLANT_IMAGES, _MIN_SLANT_R2, _MIN_TANGENT, _MAX_TANGENT = 6, 0.97, 0.25, 4
# The correlation above which the images confirm the directions in their file names.
_MIN_HINT_CORRELATION = 0.6


def predict_prior(
    grid: ImageGrid, progress: ProgressCallback, lights: Array | None = None, refine: bool = True
) -> Array:
    """Return the mean normal of `auto` on a few images, and its error in radians (h, w, 4).

    The mean is weighted by inverse variance. The errors are strongly correlated between images,
    so averaging is not assumed to reduce them. `refine` says whether `lights` may be adjusted.
    """
    mask, weighted_sum, weights = grid.mask, np.zeros((*grid.mask.shape, 3)), []
    indices = _select_well_lit_images(grid)
    grid, lights = grid.select(indices), None if lights is None else lights[indices]
    for index, image in enumerate(grid.images):
        progress(index / len(indices))
        light = None if lights is None else normalize_vectors(lights[index])
        color = np.broadcast_to(colorize(image, grid.color), (*mask.shape, 3))
        known = KnownLighting(light, "point", None, refine, grid.border)
        try:
            result = reconstruct_auto(image, mask, known, color=color)
        except InputError:  # The image is black or constant within the mask.
            continue
        weights.append(np.radians(np.nan_to_num(np.asarray(result.expected_error), nan=90)) ** -2)
        weighted_sum += weights[-1][..., None] * result.normals
    if not weights:
        raise InputError("the images show no shading on the object. Check the exposure and mask.")
    normals = normalize_vectors(weighted_sum + 1e-9 * VIEW_DIRECTION)
    return fill_outside_mask(np.dstack([normals, np.mean(weights, axis=0) ** -0.5]), mask)


def _select_well_lit_images(grid: ImageGrid) -> Array:
    """Return a few indices, evenly spaced over the half of the images with the least shadow."""
    if (count := len(grid.images)) <= _MAX_PREDICTIONS:
        return np.arange(count)
    dark, bright = np.quantile(grid.images[:, grid.mask][:, ::7], [0.2, 0.9], axis=1)
    candidates = np.sort(np.argsort(-dark / (bright + 1e-12))[: max(count // 2, _MAX_PREDICTIONS)])
    size = _LARGE_CAPTURE_PREDICTIONS if count > _LARGE_CAPTURE_IMAGES else _MAX_PREDICTIONS
    return candidates[np.linspace(0, len(candidates) - 1, size).round().astype(int)]


def factorize_relief(grid: ImageGrid) -> tuple[Array, Array]:
    """Return (x/z, y/z) of the lights (K, 2) and of the normals (2, h, w), up to a signed factor.

    For a shallow relief, an image divided by the mean image is 1 − ℓ_t·∇z. Two principal components
    of three or more images give the slopes up to a 2×2 matrix, which integrability determines.
    """
    mask = grid.mask
    interior = ndimage.binary_erosion(mask, iterations=2, border_value=1)
    images = grid.fill_background().images / (grid.brightness[:, None, None] + 1e-12)
    ratios = np.minimum((images + 0.05) / (images.mean(axis=0) + 0.05), 3)
    ratios -= ratios.mean(axis=(1, 2), keepdims=True, where=mask)
    # Low frequencies may be the falloff of a near source.
    low_pass = ndimage.uniform_filter(ratios, max(images.shape[1:]) // 4 + 1, axes=(1, 2))
    detail = (ratios - low_pass) / np.maximum(1 + low_pass, 0.1)
    detail = ndimage.gaussian_filter(detail, 1.5, axes=(1, 2))
    basis = np.linalg.eigh(detail[:, mask] @ detail[:, mask].T)[1][:, -2:]
    row_gradient, column_gradient = np.gradient(np.tensordot(basis.T, detail, 1), axis=(1, 2))
    # Integrability: ∂(Mf)_x/∂y = ∂(Mf)_y/∂x.
    terms = np.concatenate([-row_gradient, -column_gradient])[:, interior]
    matrix = np.linalg.eigh(terms @ terms.T)[1][:, 0].reshape(2, 2)
    return basis @ np.linalg.pinv(matrix), np.tensordot(matrix @ basis.T, ratios, 1)


def estimate_relief_normals(grid: ImageGrid) -> tuple[Array, Array]:
    """Return frontal normals (h, w, 3) and the lights' (x/z, y/z) (K, 2), up to inversion."""
    light_slopes, slopes = factorize_relief(grid)
    factor = _estimate_depth_factor(light_slopes, grid.brightness)
    normals = normalize_vectors(np.dstack([*(slopes / factor), np.ones(slopes.shape[1:])]))
    return normals, light_slopes * factor


def predict_relief(
    grid: ImageGrid, progress: ProgressCallback, azimuth_hints: Array | None
) -> tuple[Array, bool]:
    """Return a prior as `predict_prior` does, and whether `azimuth_hints` decided its convexity.

    Otherwise the convexity with the lower expected error is selected.
    """
    if len(grid.images) == 2:
        lights = None if azimuth_hints is None else np.c_[azimuth_hints, np.ones(2)]
        return predict_prior(grid.fill_background(), progress, lights), lights is not None
    normals, light_slopes = estimate_relief_normals(grid)
    correlation = 0.0 if azimuth_hints is None else correlate_lights(azimuth_hints, light_slopes)
    signs = [np.sign(correlation)] if abs(correlation) > _MIN_HINT_CORRELATION else [1, -1]
    errors = []
    for sign in signs:
        lights = np.c_[sign * normalize_vectors(light_slopes + 1e-12), np.ones(len(light_slopes))]
        errors.append(predict_prior(grid.fill_background(), lambda fraction: None, lights)[..., 3])
        progress(len(errors) / len(signs))
    best = int(np.argmin(np.mean(errors, axis=(1, 2))))
    normals = normals if signs[best] > 0 else normals * CONVEXITY_FLIP
    return np.dstack([normals, errors[best]]).astype(np.float32), len(signs) == 1


def detrend_normals(normals: Array) -> Array:
    """Remove the quadratic trend that near sources add to the slopes of a relief (h, w, 3)."""
    slopes = normals[..., :2] / normals[..., 2:]
    y, x = np.indices(normals.shape[:2]).reshape(2, -1) / max(normals.shape)
    basis = np.linalg.qr(np.c_[np.ones_like(x), x, y, x * x, x * y, y * y])[0]
    slopes = slopes - (basis @ (basis.T @ slopes.reshape(-1, 2))).reshape(slopes.shape)
    return normalize_vectors(np.dstack([slopes, np.ones(normals.shape[:2])]))


def _estimate_depth_factor(slopes: Array, brightness: Array) -> float:
    """Return the factor that converts the lights' `slopes` (K, 2) to tangents of their slants.

    On a plane under equally strong sources, 1 / brightness² is proportional to 1 + tan².
    """
    median_slope = float(np.median(np.linalg.norm(slopes, axis=1))) + 1e-12
    attenuation = (brightness.mean() / brightness) ** 2
    if len(slopes) >= _MIN_SLANT_IMAGES:
        design = np.c_[np.vecdot(slopes, slopes), slopes, np.ones(len(slopes))]
        design = design / attenuation[:, None]
        quadratic, x, y, constant = solution = np.linalg.lstsq(design, np.ones(len(slopes)))[0]
        minimum = constant - (x * x + y * y) / (4 * quadratic)
        is_accurate = np.var(design @ solution) < (1 - _MIN_SLANT_R2) * np.var(np.log(attenuation))
        if is_accurate and minimum > 0 and quadratic > 0:
            factor = float(np.sqrt(quadratic / minimum))
            if _MIN_TANGENT < factor * median_slope < _MAX_TANGENT:
                return factor
    return 1 / median_slope
