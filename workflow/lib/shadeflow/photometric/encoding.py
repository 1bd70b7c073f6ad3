"""Selection between sRGB and linear encoding for untagged images, by their fit to the model."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.silhouette import inflate
from shadeflow.core.typing import Array
from shadeflow.io.encodings import CURVES_BY_NAME, linear_to_srgb
from shadeflow.photometric.calibration import Calibrator
from shadeflow.photometric.estimation import PARAMETER_RATIO
from shadeflow.photometric.lighting import LightModel
from shadeflow.photometric.pixels import estimate_lights
from shadeflow.photometric.prior import estimate_relief_normals
from shadeflow.photometric.stack import ImageGrid, ImageStack

MIN_IMAGES = 6
_MAX_IMAGES, _MIN_PIXELS, _MAX_PIXELS = 16, 100, 10_000
_ENCODERS: dict[str, Callable[[Array], Array]] = {"srgb": linear_to_srgb, "linear": np.asarray}
# The residual ratio that overrides the default encoding. The second applies if the residual
# exceeds this fraction of the mean code value, since either of two poor fits may win by chance.
_OVERRIDE_RATIO, _POOR_FIT_OVERRIDE_RATIO, _POOR_FIT_FRACTION = 0.9, 0.6, 0.03
# The expected error in radians of the initial shape.
_INITIAL_ERROR = 0.5
# Darker captures have too few distinct code values.
_MIN_LUMINANCE = 1e-3
_FULL_MODEL, _MAX_REFINEMENTS, _CONVERGED_RATIO = ("lights", "inverse_distance", "ambient"), 4, 0.9


def select_encoding(
    stack: ImageStack, mask: Array, default: str, ambient: Array | None, lights: Array | None
) -> str:
    """Return the encoding that best fits `stack`, which was decoded with `default`.

    Residuals are compared in the files' code values. `lights` (K, 3) only initialize one fit, so
    they may be inaccurate. `ambient` (H, W) is the luminance that was subtracted from `stack`.
    """
    stride = math.ceil(math.sqrt(np.count_nonzero(mask) / _MAX_PIXELS))
    subset, indices = np.s_[::stride, ::stride], np.flatnonzero(stack.scales > 0.03 * stack.unit)
    indices, mask = indices[:: len(indices) // _MAX_IMAGES + 1], mask[subset]
    if len(indices) < MIN_IMAGES or mask.sum() < _MIN_PIXELS or stack.unit < _MIN_LUMINANCE:
        return default
    ambient = np.zeros(mask.shape) if ambient is None else ambient[subset]
    images = [stack.images[k][subset] * stack.scales[k] + ambient for k in indices]
    codes = _ENCODERS[default](np.clip([*images, ambient], 0, 1))
    lights = None if lights is None else lights[indices]
    alternative = "linear" if default == "srgb" else "srgb"
    best = _Hypothesis(codes, mask, alternative).search(lights)
    is_poor = best.score >= _POOR_FIT_FRACTION * codes[:-1, mask].mean()
    threshold = best.score / (_POOR_FIT_OVERRIDE_RATIO if is_poor else _OVERRIDE_RATIO)
    hypothesis = _Hypothesis(codes, mask, default)
    if hypothesis.search(lights).score <= threshold:
        return default
    # The default's fit may be a local minimum, so it also restarts from the alternative's lights.
    restart = hypothesis.refine(hypothesis.fit(best.model, _FULL_MODEL))
    return default if restart.score <= threshold else alternative


class _Fit(NamedTuple):
    """A light model, and its smooth residual in code values."""

    residual: float
    model: LightModel

    @property
    def score(self) -> float:
        """The residual, with the penalty that model selection puts on near sources.

        On a round object, the falloff of near sources mimics a tone curve. With a smaller penalty,
        the wrong encoding would tie with the right one by sources that the solve then rejects.
        """
        return self.residual / (PARAMETER_RATIO if self.model.inverse_distance.any() else 1)


class _Hypothesis:
    """The `codes` (K + 1, H, W), whose last image is the ambient one, decoded with `encoding`."""

    def __init__(self, codes: Array, mask: Array, encoding: str) -> None:
        *images, ambient = CURVES_BY_NAME[encoding].to_linear(codes)[..., None]
        frames = zip(images - ambient, codes[:-1] > 0.99, strict=True)
        stack = ImageStack.from_frames(frames, len(images))
        grid = ImageGrid.from_stack(stack, mask)
        normals = estimate_relief_normals(grid)[0] if grid.is_relief else inflate(grid.mask)
        prior = np.dstack([normals, np.full(grid.mask.shape, _INITIAL_ERROR)])
        self._calibrator = calibrator = Calibrator(grid._replace(prior=prior))
        rows, columns = (np.argwhere(calibrator.subset) + grid.offset).T.astype(int)
        self._observed = calibrator.samples.intensities * stack.unit + ambient[rows, columns, 0]
        self._unit, self._encode = stack.unit, _ENCODERS[encoding]

    def search(self, lights: Array | None) -> _Fit:
        """Return the fit with the best score from several initializations."""
        start = estimate_lights(self._calibrator.samples).normalize_strength()
        fits = [self.fit(start, {"lights"}), self.fit(start, _FULL_MODEL)]
        if lights is not None:
            start = LightModel.from_lights(normalize_vectors(lights))
            fits.append(self.fit(start, {"strengths", "inverse_distance"}))
        fits.append(self.refine(min(fits, key=lambda fit: fit.residual)))
        return min(fits, key=lambda fit: fit.score)

    def refine(self, fit: _Fit) -> _Fit:
        """Continue from `fit` with the full model until the residual converges."""
        for _ in range(_MAX_REFINEMENTS):
            previous, fit = fit, self.fit(fit.model, _FULL_MODEL)
            if fit.residual > _CONVERGED_RATIO * previous.residual:
                return fit if fit.residual < previous.residual else previous
        return fit

    def fit(self, start: LightModel, free: Collection[str]) -> _Fit:
        """Fit the fields `free`."""
        fit = self._calibrator.fit(start, free)
        predicted = (self._observed - fit.residuals * self._unit).clip(0)
        residuals = self._encode(self._observed) - self._encode(predicted)
        return _Fit(self._calibrator.compute_smooth_size(residuals), fit.model)
