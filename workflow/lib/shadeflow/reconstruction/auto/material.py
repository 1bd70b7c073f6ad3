"""The albedo and the ambient level under a known light, without reconstructing the shape."""

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.reconstruction.auto.border import build_pyramid
from shadeflow.reconstruction.auto.light import KnownLighting, fit_matte, fit_reflectance
from shadeflow.reconstruction.auto.prediction import PredictedLevel
from shadeflow.reconstruction.engine.subproblems import split_components
from shadeflow.reconstruction.prior.inference import TRAINING_AREA, predict_normals
from shadeflow.reconstruction.prior.network import WEIGHTS_PATH
from shadeflow.reconstruction.reflectance import Reflectance
from shadeflow.rendering.choices import Border, Lighting

# The image's peak is broad if this fraction of the pixels is near it.
_NEAR_PEAK, _MIN_PEAK_FRACTION = 0.95, 0.012
# A narrow or a broad peak is a highlight if it exceeds the fitted one by this ratio.
_MAX_PEAK_RATIO, _MAX_BROAD_RATIO = 1.1, 1.5
_MIN_AMBIENT = 0.15  # of the albedo. A smaller fitted level is an error of the network's normals.


def estimate_material(
    image: Array,
    mask: Array,
    light: Array,
    lighting: Lighting,
    color: Array | None = None,
    border: Border = "auto",
) -> Reflectance:
    """Return the matte material of the largest object in `image` (H, W), under the unit `light`.

    It is fitted to the normals of one small pass of the network. Without a highlight, the
    image's extremes are more accurate than that fit.
    """
    if components := split_components(mask):
        box, mask = components[0]
        image, color = image[box], None if color is None else color[box]
    known = KnownLighting(light, lighting, None, False, border)
    pyramid = build_pyramid(image, mask, color, known)
    inputs = pyramid.color, pyramid.coverage, float(np.arctan2(light[1], light[0]))
    is_cut, level = pyramid.is_cut, pyramid.light_level
    prediction = predict_normals(*inputs, [TRAINING_AREA / 2], WEIGHTS_PATH, False, is_cut)
    normals = PredictedLevel.from_prediction(prediction, level).prediction.normals
    fitted = fit_reflectance(normals, level, light, known, is_cut)
    albedo, ambient = fitted.albedo, fitted.ambient
    if not is_cut:
        exact = fit_matte(normals, level, known, 0)
        peak = exact.albedo + exact.ambient
        is_broad = np.mean(level.image[level.mask] > _NEAR_PEAK * peak) > _MIN_PEAK_FRACTION
        if peak < (_MAX_BROAD_RATIO if is_broad else _MAX_PEAK_RATIO) * (albedo + ambient):
            ambient = exact.ambient or ambient * (ambient > _MIN_AMBIENT * albedo)
            albedo = peak - ambient
    return Reflectance(light, lighting, albedo, ambient).scale_intensity(pyramid.exposure)
