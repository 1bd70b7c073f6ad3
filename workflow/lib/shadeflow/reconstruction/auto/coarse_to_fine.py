"""Refinement of the network's prediction: classify the image, then fit each pyramid level."""

from collections.abc import Iterator
from operator import attrgetter

import numpy as np
from scipy import ndimage

from shadeflow.core.typing import Array
from shadeflow.reconstruction.auto.constants import AutoConstants, AutoWeights
from shadeflow.reconstruction.auto.energy import LIGHT_LEVELS, Fit, LevelEnergy
from shadeflow.reconstruction.auto.light import KnownLighting, fit_matte, fit_reflectance
from shadeflow.reconstruction.auto.prediction import PredictedLevel
from shadeflow.reconstruction.auto.pyramid import ImagePyramid
from shadeflow.reconstruction.auto.relief import flatten_prediction
from shadeflow.reconstruction.auto.response import Response, list_response_families
from shadeflow.reconstruction.prior.inference import Prediction
from shadeflow.reconstruction.reflectance import Reflectance

_MAX_COST_RATIO = 1.05  # The search through a response family stops at this rise of the cost.
_RESPONSE_PENALTY = 1.2  # Blur or chance often favor a weak curve, so it must win by this factor.
_HIGHLIGHT_RATIO = 2  # A peak this far above the matte shading would mimic a steep response.
_RETINEX_PENALTY = 20  # on the model error after albedo edges were removed, since others may remain
# On a relief, a small crater has a large residual until it is fitted, so this replaces `outlier`.
# It applies only once the light is fixed, since true outliers would rotate the light and surface.
_DETAIL_OUTLIER = 0.2


class Refinement:
    """An image pyramid and the network's prediction. `known` is converted to unit exposure."""

    def __init__(self, pyramid: ImagePyramid, prediction: Prediction, known: KnownLighting) -> None:
        self.pyramid, self.known = pyramid, known.normalize_albedo(pyramid.exposure)
        self._prediction = prediction
        self._coarse = PredictedLevel.from_prediction(prediction, pyramid.light_level)
        self._relief_light: Array | None = None

    def classify(self, constants: AutoConstants) -> tuple[float, Response | None]:
        """Solve the coarsest level as if it were exact. Return the model error and any response.

        The model error is the product of four indicators, none sufficient alone: the network's
        gain, and the fit's energy, residual and distance from the prior. Responses are ranked by
        the energy times the square root of that distance.
        """
        pyramid, weights = self.pyramid, constants.exact._replace(jump=np.inf)
        predicted = PredictedLevel.from_prediction(self._prediction, pyramid.levels[0])
        energy = LevelEnergy(predicted, weights, 0, pyramid.noise, pyramid.is_cut)
        gain = self._coarse.gain_deviation.mean() * _RETINEX_PENALTY**pyramid.had_albedo_edges
        material, fix_light = self._fit_initial_material(0), self.known.light_is_fixed

        def score_response(response: Response | None) -> tuple[float, float]:
            fit = energy.minimize(Fit.from_material(material, response), 0, fix_light)
            distance = float(np.linalg.norm(fit.change, axis=-1)[energy.grid.mask].mean())
            residual = energy.compute_mean_residual(fit)
            return fit.energy * distance**0.5, float(gain * fit.energy * residual * distance)

        linear_cost, model_error = score_response(None)
        if (
            model_error >= constants.photograph.model_error
            or pyramid.is_cut
            or pyramid.regolith
            or material.albedo > _HIGHLIGHT_RATIO * self._fit_initial_material(1).albedo
        ):
            return model_error, None
        best_cost, best_response = linear_cost / _RESPONSE_PENALTY, None
        for family in list_response_families(self.known.lighting):
            previous_cost = linear_cost
            for response in family:
                cost, error = score_response(response)
                if cost >= _MAX_COST_RATIO * previous_cost:
                    break
                # Accept a response only if it explains the entire image, which rules out gloss.
                if cost < best_cost and error < constants.exact.model_error:
                    best_cost, model_error, best_response = cost, error, response
                previous_cost = cost
        return model_error, best_response

    def flatten_relief(self) -> bool:
        """Replace the prior by that of a shallow relief if the surface is one, and return that."""
        pyramid, is_fixed = self.pyramid, self.known.light_is_fixed
        if pyramid.is_cut:
            light = self._fit_initial_material(1).light
            if flattened := flatten_prediction(pyramid, self._prediction, light, is_fixed):
                self._prediction, self._relief_light = flattened
                self._coarse = PredictedLevel.from_prediction(flattened[0], pyramid.light_level)
        return self._relief_light is not None

    def fit_levels(
        self, weights: AutoWeights, mismatch: float, response: Response | None = None
    ) -> Iterator[Fit]:
        """Yield the fit on each level, from the coarsest."""
        fit = Fit.from_material(self._fit_initial_material(mismatch), response)
        for index in range(len(self.pyramid.levels)):
            if self._relief_light is not None and index >= LIGHT_LEVELS:
                weights = weights._replace(outlier=_DETAIL_OUTLIER)
            yield (fit := self._fit_level(index, weights, mismatch, fit))

    def _fit_level(self, index: int, weights: AutoWeights, mismatch: float, start: Fit) -> Fit:
        pyramid, starts = self.pyramid, [start]
        predicted = PredictedLevel.from_prediction(self._prediction, pyramid.levels[index])
        energy = LevelEnergy(predicted, weights, mismatch, pyramid.noise, pyramid.is_cut)
        # Where the normal passes close to the light, continuing and reversing give the same
        # shading, and the network predicts their mean. So also start from steeper and from more
        # detailed normals, if the image is exact enough for the energy to identify the best.
        if index == 0 and mismatch < 0.5:
            normals = predicted.prediction.normals
            detail = normals - ndimage.gaussian_filter(normals, energy.grid.radius / 6, axes=(0, 1))
            starts += [start._replace(change=item) for item in (normals * [1, 1, 0], 2 * detail)]
        del predicted  # The minimization needs its memory.
        options = index, self.known.light_is_fixed, index == len(pyramid.levels) - 1
        return min((energy.minimize(fit, *options) for fit in starts), key=attrgetter("energy"))

    def _fit_initial_material(self, mismatch: float) -> Reflectance:
        normals, matte = self._coarse.prediction.normals, self._coarse.apply_gain(mismatch)
        if self._relief_light is not None:
            return fit_reflectance(normals, matte, self._relief_light, self.known, is_relief=True)
        return self.pyramid.regolith or fit_matte(normals, matte, self.known, mismatch)
