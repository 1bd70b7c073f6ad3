"""The fit of a distant light and a material to an image with approximately known normals."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage

from shadeflow.core.directions import VIEW_DIRECTION, normalize_vectors
from shadeflow.core.photometry import estimate_noise, fit_light
from shadeflow.core.typing import Array
from shadeflow.reconstruction.engine.subproblems import Level
from shadeflow.reconstruction.reflectance import Reflectance
from shadeflow.rendering.choices import CONTRAST, Border, Lighting

SHADOW_LEVEL = 0.03  # At unit exposure, a pixel this close to the darkest may be in shadow,
_OUTLIER = 0.1  # and a residual of this size counts half.
_RIDGE = 2e-3  # on the coefficients that the visible normals do not determine, as on a relief
# The limits of the prior's accuracy: the smallest detectable ambient level, the angular uncertainty
# of the peak, and the fraction of pixels that may be gross errors.
_MIN_AMBIENT, _PEAK_ANGLE, _OUTLIER_FRACTION = 0.2, np.radians(20), 0.004
# The caller's initial light is assumed to be off by 20°, and the fit to the network by 5°.
_INITIAL_LIGHT_WEIGHT = (5 / 20) ** 2


@dataclass(frozen=True)
class KnownLighting:
    """The lighting and the border that the caller specified. None and "auto" are estimated."""

    light: Array | None
    lighting: Lighting
    albedo: float | None
    refine_light: bool
    border: Border = "auto"

    @property
    def light_is_fixed(self) -> bool:
        return self.light is not None and not self.refine_light

    def normalize_albedo(self, exposure: float) -> Self:
        """Return the lighting with its albedo in units of `exposure`."""
        # An albedo far from the image's scale would overflow the float32 weights.
        albedo = self.albedo and float(np.clip(self.albedo / exposure, 1e-2, 1e3))
        return replace(self, albedo=albedo)


def fit_matte(normals: Array, level: Level, known: KnownLighting, mismatch: float) -> Reflectance:
    """Return the light and matte material with which `normals` (H, W, 3) best reproduce `level`.

    The lower the `mismatch`, the more the material comes from the image's extremes instead.
    """
    usable, fixed = level.mask & ~level.clipped, known.light if known.light_is_fixed else None
    *a, b = fit_first_order(normals[usable], level.image[usable], known.lighting, fixed)
    light = normalize_vectors(a + 1e-9 * VIEW_DIRECTION) if fixed is None else fixed
    if fixed is None and known.light is not None:
        light = normalize_vectors(light + _INITIAL_LIGHT_WEIGHT * known.light)
    if known.albedo:
        return Reflectance(light, known.lighting, known.albedo)
    albedo = max(light @ a / CONTRAST[known.lighting], SHADOW_LEVEL)
    fitted = np.array([albedo, b - albedo * (1 - CONTRAST[known.lighting])])
    if mismatch < 1:
        exact = _estimate_from_extremes(Reflectance(light, known.lighting, *fitted), normals, level)
        fitted = (1 - mismatch) * exact + mismatch * fitted
    return Reflectance(light, known.lighting, *fitted)


def fit_first_order(
    normals: Array, image: Array, lighting: Lighting, light: Array | None = None
) -> Array:
    """Return the a and b (4,) for which a·n + b fits the lit pixels (N,); a lies along `light`."""
    lit = image > max(np.percentile(image, 0.5), 0) + SHADOW_LEVEL
    lit |= lit.mean() <= 0.1
    basis = np.eye(3) if light is None else light[:, None]
    design = np.column_stack([normals[lit] @ basis, np.ones(lit.sum())])
    # Regularize toward no ambient light: b = 0 for a point light, and b = |a| for a hemisphere.
    bias, regularizer = 1 / CONTRAST[lighting] - 1, np.zeros((1, design.shape[1]))
    regularizer[0, -2:] = -bias, 1
    fit = fit_robustly(design, image[lit], regularizer)
    if bias and light is None:
        regularizer[0, :3] = -normalize_vectors(fit[:3] + 1e-9 * VIEW_DIRECTION)
        fit = fit_robustly(design, image[lit], regularizer)
    return np.append(basis @ fit[:-1], fit[-1])


def fit_reflectance(
    normals: Array, level: Level, light: Array, known: KnownLighting, is_relief: bool
) -> Reflectance:
    """Return the glossy material with which `normals` (H, W, 3) best reproduce `level`."""
    usable = level.mask & ~level.clipped
    image, shading = level.image[usable], Reflectance(light, known.lighting).shade(normals[usable])
    if is_relief:  # Its normals span too few directions to separate ambient light or gloss.
        albedo = known.albedo or max(image.mean() / max(shading.mean(), 0.1), SHADOW_LEVEL)
        return Reflectance(light, known.lighting, float(albedo))
    gloss = Reflectance(light, known.lighting, 0, 0, known.lighting == "point").shade(
        normals[usable]
    )
    if known.albedo:
        (height,) = fit_robustly(gloss[:, None], image - known.albedo * shading, np.eye(1) / 10)
        return Reflectance(light, known.lighting, known.albedo, 0.0, max(float(height), 0.0))
    design = np.column_stack([shading, np.ones_like(shading), gloss])
    fit = fit_robustly(design, image, np.eye(3)[1:] / 10)
    if fit[2] < 0:
        fit = fit_robustly(design * [1, 1, 0], image, np.eye(3)[1:] / 10)
    return Reflectance(light, known.lighting, *np.maximum(fit, [SHADOW_LEVEL, -np.inf, 0]).tolist())


def fit_robustly(design: Array, values: Array, regularizer: Array) -> Array:
    """Call `fit_light` at unit exposure, with a penalty on regularizer · x."""
    return fit_light(design, values, _OUTLIER, _RIDGE * regularizer.T @ regularizer)


def _estimate_from_extremes(initial: Reflectance, normals: Array, level: Level) -> Array:
    """Return the albedo and the ambient level (2,) from the extremes of an exact image.

    It peaks where the surface faces the light, and has a plateau where it faces away.
    """
    cosine = np.where(level.mask, normals @ initial.light, 0)
    shadow = level.image[cosine < -np.sin(_PEAK_ANGLE / 2)] if initial.lighting == "point" else []
    ambient = initial.ambient if initial.ambient > _MIN_AMBIENT * initial.albedo else 0.0
    if len(shadow) > _OUTLIER_FRACTION * level.mask.sum():
        ambient = float(np.median(shadow))
    image, facing = level.image[level.mask] - ambient, cosine > np.cos(_PEAK_ANGLE)
    shading = replace(initial, albedo=1, ambient=0).shade(normals[level.mask])
    if clipped := level.clipped[level.mask].mean():
        # Near a smooth peak, the area above a level is proportional to its distance from the peak.
        edge, below = np.quantile(image, [1, max(1 - 2 * clipped, 0)])
        max_albedo = edge / max(np.quantile(shading, 1 - clipped) - (1 - np.cos(_PEAK_ANGLE)), 0.1)
        albedo = min(2 * edge - below, max_albedo)
    elif facing.sum() > _OUTLIER_FRACTION * level.mask.sum():
        # A slight blur lowers the peak by less than the noise would raise it.
        width = min(estimate_noise(level.image, level.mask) / 0.005, 2)
        albedo = ndimage.gaussian_filter(level.image, width)[facing].max() - ambient
    else:
        albedo = max(image.mean() / max(shading.mean(), 0.1), np.quantile(image, 0.99))
    return np.array([max(albedo, SHADOW_LEVEL), ambient])
