"""The network's prediction for an image pyramid, before refinement."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from shadeflow.core.masks import fill_outside_mask
from shadeflow.core.photometry import LUMINANCE
from shadeflow.core.resampling import resize_image
from shadeflow.core.silhouette import inflate
from shadeflow.core.typing import Array
from shadeflow.reconstruction.auto import light
from shadeflow.reconstruction.auto.light import KnownLighting
from shadeflow.reconstruction.auto.pyramid import ImagePyramid
from shadeflow.reconstruction.auto.relief import estimate_relief_tilt
from shadeflow.reconstruction.auto.response import fit_regolith, invert_regolith
from shadeflow.reconstruction.engine.subproblems import Level
from shadeflow.reconstruction.prior import inference
from shadeflow.reconstruction.prior.inference import TRAINING_AREA, Prediction
from shadeflow.reconstruction.prior.inputs import LOG_OFFSET

# The object areas at which the network runs. The larger are skipped if they would upsample.
_AREAS = (1.2 * TRAINING_AREA, 2.0 * TRAINING_AREA, 3.2 * TRAINING_AREA)
_TIE_RATIO = 1.25  # Two errors within this ratio are a tie.
# Regolith is a candidate below the first ratio of its cost to that of Lambert's law, and the only
# one below the second. A smaller object has too few pixels near its contour.
_MAX_COST_RATIO, _DECISIVE_COST_RATIO, _MIN_FIT_PIXELS = 0.92, 0.65, 500


class PredictedLevel(NamedTuple):
    """One level of the pyramid, with the network's prediction at its size."""

    level: Level
    prediction: Prediction

    @classmethod
    def from_prediction(cls, prediction: Prediction, level: Level) -> Self:
        """Resample `prediction` to the size of `level`."""
        normals, *maps = (resize_image(part, level.mask.shape) for part in prediction)
        normals /= np.sqrt(np.einsum("...i,...i", normals, normals))[..., None]
        return cls(level, Prediction(normals, *maps))

    @property
    def gain_deviation(self) -> Array:
        """The gain's deviation (N,) from its median. It is near 0 on a uniform matte object."""
        gain = self.prediction.gain[self.level.mask]
        return np.abs(gain - np.median(gain))

    def apply_gain(self, fraction: float = 1.0) -> Level:
        """Return the level after applying `fraction` of the gain that makes it matte."""
        image = (self.level.image + LOG_OFFSET) * np.exp(fraction * self.prediction.gain)
        return self.level._replace(image=(image - LOG_OFFSET) * self.level.mask)


def list_material_candidates(pyramid: ImagePyramid, known: KnownLighting) -> list[ImagePyramid]:
    """Return `pyramid`, or its conversion from regolith, or both if the silhouette cannot decide.

    The two laws differ most near the contour, where the inflated silhouette is accurate.
    """
    level = pyramid.levels[0]
    usable = level.mask & ~level.clipped
    if pyramid.is_cut or known.lighting != "point" or usable.sum() < _MIN_FIT_PIXELS:
        return [pyramid]
    inflated, known = inflate(level.mask), known.normalize_albedo(pyramid.exposure)
    initial = light.fit_matte(inflated, level, known, 1)
    samples = inflated[usable], level.image[usable]
    regolith, cost_ratio = fit_regolith(*samples, initial, known.light_is_fixed)
    # Regolith is at most twice as bright as its albedo, and the image's exposure is 1.
    if cost_ratio > _MAX_COST_RATIO or 2 * regolith.albedo < 1:
        return [pyramid]
    regolith = replace(regolith, albedo=known.albedo or regolith.albedo)
    nz = resize_image(fill_outside_mask(inflated[..., 2], level.mask), pyramid.coverage.shape)
    gray = pyramid.color @ LUMINANCE
    gain = invert_regolith(regolith, gray, nz)[0] / np.maximum(gray, 1e-6)
    converted = replace(pyramid, color=pyramid.color * gain[..., None], regolith=regolith)
    # An even blend resembles a tone curve, which only the refinement can rule out.
    is_decisive = cost_ratio < _DECISIVE_COST_RATIO and regolith.lommel_seeliger > 0.5
    return [converted] if is_decisive else [pyramid, converted]


def predict_shape(pyramid: ImagePyramid, known: KnownLighting, weights: Path) -> Prediction:
    """Return the network's prediction, on the grid of `pyramid.coverage`.

    The network requires the light at the top. If the light is unknown, a cheap prediction from a
    rough tilt gives normals, from which the tilt is fitted.
    """
    inputs, level = (pyramid.color, pyramid.coverage), pyramid.light_level
    if (direction := pyramid.regolith.light if pyramid.regolith else known.light) is not None:
        tilt = float(np.arctan2(direction[1], direction[0]))
    elif pyramid.is_cut:
        tilt = estimate_relief_tilt(level)[0]
    else:
        tilt = inference.estimate_tilt(*inputs, weights)
    if not (pyramid.is_cut or known.light_is_fixed or pyramid.regolith):
        initial = inference.predict_normals(*inputs, tilt, [0.8 * TRAINING_AREA], weights, False)
        rough = PredictedLevel.from_prediction(initial, level)
        normals, image = rough.prediction.normals[level.mask], rough.apply_gain().image[level.mask]
        x, y, _, _ = light.fit_first_order(normals, image, known.lighting)
        tilt = float(np.arctan2(y, x))
    areas = [area for area in _AREAS if area < pyramid.coverage.sum()] or _AREAS[:1]
    prediction = inference.predict_normals(*inputs, tilt, areas, weights, is_cut=pyramid.is_cut)
    if pyramid.is_cut or not _is_inflation_accurate(prediction, pyramid.levels[0]):
        return prediction
    normals = fill_outside_mask(inflate(level.mask), level.mask)
    return prediction._replace(normals=resize_image(normals, pyramid.coverage.shape))


def _is_inflation_accurate(prediction: Prediction, level: Level) -> bool:
    """Return whether the inflated silhouette fits `level` as well as `prediction`, as on a sphere.

    It must also lie within the network's expected error.
    """
    coarse, mask = PredictedLevel.from_prediction(prediction, level), level.mask
    predicted, inflated = coarse.prediction.normals[mask], inflate(mask)[mask]
    distance = np.linalg.norm(inflated - predicted, axis=1).mean()
    if distance > _TIE_RATIO * coarse.prediction.error[mask].mean():
        return False
    image, residuals = coarse.apply_gain().image[mask], []
    is_lit = image >= min(light.SHADOW_LEVEL, np.median(image))
    for normals in (inflated[is_lit], predicted[is_lit]):
        # The shading under any distant lighting is nearly quadratic in the normal.
        design = np.c_[normals, np.einsum("ni,nj->nij", normals, normals).reshape(-1, 9)]
        fitted = design @ light.fit_robustly(design, image[is_lit], np.eye(12) / 10)
        residuals.append(np.median(np.abs(fitted - image[is_lit])))
    return bool(residuals[0] <= _TIE_RATIO * residuals[1])
