"""Estimation, on the downsampled images, of everything that all pixels have in common."""

import math
from collections.abc import Sequence, Set
from itertools import combinations
from typing import Literal, NamedTuple

import numpy as np

from shadeflow.core.diagnostics import Diagnostic, make_assumption, make_warning
from shadeflow.core.directions import CONVEXITY_FLIP, normalize_vectors
from shadeflow.core.resampling import interpolate_grid
from shadeflow.core.typing import Array
from shadeflow.photometric import light_checks, prior
from shadeflow.photometric.calibration import SMOOTHING_SIZE, Calibrator, LightFit
from shadeflow.photometric.lighting import LightMetadata, LightModel, has_unequal_lengths
from shadeflow.photometric.pixels import CONSTANTS, PixelModel, Pixels, estimate_lights
from shadeflow.photometric.stack import ImageGrid, ProgressCallback

# The residual ratio that justifies fitting unspecified strengths, adding any other parameter,
# and overriding the user's input.
_STRENGTH_RATIO, PARAMETER_RATIO, _OVERRIDE_RATIO = 0.85, 0.65, 0.4
_QUANTIZATION_RESIDUAL = 0.0005
# More distant sources, in image widths, are treated as directional.
_MAX_DISTANCE = 40
# Smaller errors in the slants, as a factor, and in specified strengths are accepted.
_SLANT_TOLERANCE, _STRENGTH_TOLERANCE = 1.15, 0.05
# A smaller ambient fraction is attributed to interreflection. With few images, unequal strengths
# can mimic ambient light, so the second threshold applies.
_MIN_AMBIENT, _MIN_AMBIENT_FEW_IMAGES, _MIN_AMBIENT_IMAGES = 0.05, 0.2, 6
# Strengths are about 1, whereas positions in cm or mm are longer than this.
_MIN_POSITION_LENGTH = 5


class Scene(NamedTuple):
    """The inputs of the per-pixel solve."""

    selection: ModelSelection
    model: PixelModel
    pixels: Pixels  # the subset that `model` was fitted on
    light_error: float  # the expected error in radians due to uncertain lights
    diagnostics: list[Diagnostic]


def estimate_calibrated(
    grid: ImageGrid, names: Sequence[str], metadata: LightMetadata, progress: ProgressCallback
) -> Scene:
    """Check `metadata.lights` against the images, and complete their model."""
    source = "are as specified" if metadata.origin is None else "were measured on the mirror ball"
    records = [make_assumption("lights", f"The lights {source}.")]
    lights, observed, warnings = np.asarray(metadata.lights), None, []
    if not grid.is_relief:
        # The network does not get the lights, so that it can check them.
        grid = grid._replace(prior=prior.predict_prior(grid, progress))
        estimated = estimate_lights(grid.get_samples(grid.sparse_mask)).lights
        observed = normalize_vectors(estimated)[:, :2]
    elif len(lights) > 2:
        observed = prior.factorize_relief(grid)[0]
    if observed is not None:
        check = light_checks.DirectionCheck(observed, ignore_sign=grid.is_relief)
        if (frame := metadata.alternative_frame) and check.is_correction(lights, frame[0]):
            lights = np.c_[lights[:, :2] @ frame[0], lights[:, 2]]
            records.append(make_assumption("light_frame_corrected", frame[1]))
        warnings = check.check_lights(lights, names)
    if grid.is_relief:
        records += light_checks.check_slant_range(lights)
        frontal, filled = np.c_[lights[:, :2], abs(lights[:, 2])], grid.fill_background()
        grid = grid._replace(prior=prior.predict_prior(filled, progress, frontal, refine=False))

    selection = ModelSelection(grid, lights, metadata, warnings)
    fit = selection.fit
    if selection.is_reversed:
        warnings.insert(0, light_checks.make_mismatch_warning("their x and y are reversed"))
    if not (warnings or grid.is_relief or fit.model.inverse_distance.any()):
        warnings += light_checks.check_object_slants(lights, estimated, selection.calibrator, fit)
    model, pixels = _fit_pixels(grid, fit.model, heights=selection.heights)
    has_fitted_strengths, error = "strengths" in fit.free, 0.0
    if not metadata.has_strengths and not selection.are_positions and fit.model.is_directional:
        # With the prior, even two or three images determine the strengths.
        refit = _fit_pixels(grid, LightModel.from_lights(normalize_vectors(lights)), "strengths")
        ratio = 1 if has_fitted_strengths else _STRENGTH_RATIO
        if np.median(refit[1].residual) < np.median(pixels.residual) * ratio:
            (model, pixels), has_fitted_strengths = refit, True
    if has_fitted_strengths:
        reason = "did not fit the images" if metadata.has_strengths else "differ"
        message = f"The lights' strengths {reason}, and were estimated."
        records.append(make_assumption("strengths_estimated", message))
        if grid.is_relief:
            # Unequal strengths mimic a tilt of the entire relief, which is then not measured.
            error = light_checks.compute_mean_slant(normalize_vectors(pixels.normals.mean(axis=1)))
    return Scene(selection, model, pixels, error, records + selection.list_diagnostics())


def estimate_uncalibrated(
    grid: ImageGrid, metadata: LightMetadata, progress: ProgressCallback
) -> Scene:
    """Estimate the lights from the images and the prior."""
    if grid.is_relief:
        predicted, is_sign_known = prior.predict_relief(grid, progress, metadata.azimuth_hints)
    else:
        predicted = prior.predict_prior(grid, progress)
    grid = grid._replace(prior=predicted)
    model, pixels = _fit_pixels(grid, None, "lights")
    lights = model.light_model.lights
    selection = ModelSelection(grid, lights, metadata, [])
    if grid.is_relief and (selection.is_reversed or selection.fit.model.inverse_distance.any()):
        # The falloff of near sources reveals their azimuths, and so the convexity.
        sign = CONVEXITY_FLIP if selection.is_reversed else 1
        grid.prior[..., :3] = prior.detrend_normals(grid.prior[..., :3]) * sign
        selection = ModelSelection(grid, lights * sign, metadata, [])
        model, pixels = _fit_pixels(grid, None, "lights")
    if not selection.fit.model.is_directional:
        model, pixels = _fit_pixels(grid, selection.fit.model, heights=selection.heights)

    error = CONSTANTS.unknown_lights_error * float(selection.calibrator.samples.prior_errors.mean())
    detail = "The silhouette determines the convexity."
    if grid.is_relief:
        detail = "The relief was assumed to face the camera."
        warning, depth_error = light_checks.assess_relief(pixels.normals, is_sign_known)
        selection.warnings.append(warning)
        error += depth_error
    records = [make_assumption("lights", f"The lights were estimated. {detail}")]
    return Scene(selection, model, pixels, error, records + selection.list_diagnostics())


def _fit_pixels(
    grid: ImageGrid,
    light_model: LightModel | None,
    free: Literal["lights", "strengths"] | None = None,
    heights: Array | float = 0,
) -> tuple[PixelModel, Pixels]:
    """Fit a subset of the pixels, starting from `light_model` or else from the prior's lights."""
    subset = grid.sparse_mask
    samples, points = grid.get_samples(subset), grid.compute_points(heights)[:, subset]
    return PixelModel(light_model or estimate_lights(samples), CONSTANTS).fit(samples, points, free)


class ModelSelection:
    """Selects the simplest light model that explains a capture, starting from `lights` (K, 3).

    The baseline is directional sources without ambient light. Each additional parameter must
    reduce the smooth residual by a fixed ratio.

    Attributes:
        fit: The selected fit.
        heights: Its heights (h, w) on `grid`.
        warnings: The input list, extended. Lights that start with a warning get only the baseline.
        are_positions: Whether the input lights were interpreted as the sources' positions.
        is_reversed: Whether a negative distance shows that the lights' x and y are reversed.
    """

    def __init__(
        self, grid: ImageGrid, lights: Array, metadata: LightMetadata, warnings: list[Diagnostic]
    ) -> None:
        self.grid, self.calibrator, self._metadata = grid, Calibrator(grid), metadata
        self.warnings, self.are_positions, self.is_reversed = warnings, False, False
        distance = metadata.lamp_distance or np.inf
        self._start = LightModel.from_lights(lights, distance).normalize_strength()
        if metadata.origin is not None:
            self._start = self._start._replace(origin=metadata.origin)
        # Three images fit any light model.
        is_testable = len(lights) > 3 and not warnings
        self._fits: dict[frozenset[str], LightFit] = {}
        if metadata.positions is not None:
            self._test_positions(metadata.positions, is_testable)
        self.fit = self._select_fit() if is_testable else self._fit(set())
        if "ambient" in self.fit.free:
            message = (
                f"About {np.mean(_compute_ambient_fractions(self.fit)):.0%} of the illumination is"
                " ambient light. It was estimated and removed, which is less accurate than"
                " measuring it: darken the room, or pass an image with the light source off as"
                " `ambient`. A wrong `encoding` can have the same effect."
            )
            warnings.append(make_warning("ambient_estimated", message))
        rows, columns = (np.arange(size) / self.calibrator.stride for size in grid.mask.shape)
        self.heights = interpolate_grid(self.fit.heights, rows, columns)

    def list_diagnostics(self) -> list[Diagnostic]:
        """Return the assumptions of the fit, and its warnings or else those of its residual."""
        records, lamp_distance = [], self._metadata.lamp_distance
        if self.are_positions:
            message = "The lights were read as positions, so a more distant source is dimmer."
            records.append(make_assumption("light_positions", message))
        message = "The light sources were assumed to be far."
        if (distance := self.fit.model.distance) < np.inf:
            source = "estimated" if lamp_distance is None else "specified"
            message = f"The light sources are {distance:.3g} image widths away, as {source}."
        residual_warnings = light_checks.check_residual(self.calibrator, self.fit, lamp_distance)
        records.append(make_assumption("lamp_distance", message))
        return [*records, *(self.warnings or residual_warnings)]

    def _fit(self, names: Set[str]) -> LightFit:
        """Return the cached fit of the fields `names`, and of the lights if they are unknown."""
        free = frozenset(names if self._metadata.lights is not None else {*names, "lights"})
        if free not in self._fits:
            self._fits[free] = self.calibrator.fit(self._start, free)
        return self._fits[free]

    def _test_positions(self, positions: Array, is_testable: bool) -> None:
        """Start from identical sources at `positions` (K, 3), if that is what the input means."""
        self.are_positions = self._metadata.are_positions
        if not (self.are_positions or has_unequal_lengths(positions)):
            return
        lengths = np.linalg.norm(positions, axis=1, keepdims=True)
        # The initial lights include any strengths that were specified beside the positions.
        lights, distances = self._start.lights / lengths**3, np.log(lengths / lengths.mean())
        start = self._start._replace(lights=lights, distances=distances).normalize_strength()
        if is_testable and not self.are_positions:
            free = {"inverse_distance"} if self._metadata.lamp_distance is None else set()
            candidate = self.calibrator.fit(start, free)
            self.are_positions = _is_better(candidate, self._fit(free), _OVERRIDE_RATIO)
        if self.are_positions:
            self._start, self._fits = start, {}
        elif not is_testable and lengths.min() > _MIN_POSITION_LENGTH:
            message = (
                "The lights' lengths were read as strengths, but they look like positions. If they"
                " are, name the columns x_cm, y_cm and z_cm."
            )
            self.warnings.append(make_warning("possible_positions", message))

    def _select_fit(self) -> LightFit:
        """Return the fit with the best score, after the checks of its parameters."""
        has_lights = self._metadata.lights is not None
        is_distance_free = self._metadata.lamp_distance is None
        names = ["ambient"] + ["strengths"] * has_lights + ["inverse_distance"] * is_distance_free
        sizes = range(1, len(names) + 1)
        candidates = [set(subset) for size in sizes for subset in combinations(names[::-1], size)]
        if is_distance_free:
            # A handheld source has a different distance in each image.
            candidates.append({"distances", *names[1:]})
        fits = [self._fit(set())]
        for free in candidates:
            # No parameter explains the noise, of which smoothing leaves a known fraction.
            noise = min(fit.total_residual for fit in fits) / SMOOTHING_SIZE
            ratio = math.prod(map(self._get_ratio, free))
            if noise + _QUANTIZATION_RESIDUAL < self._compute_score(fits[0]) * ratio:
                fits = sorted([*fits, self._fit(free)], key=self._compute_score)
        fit = self._resolve_ambient_ambiguity(fits[0])
        return self._check_distance(self._check_slants(fit) if has_lights and fits[1:] else fit)

    def _compute_score(self, fit: LightFit) -> float:
        """Return the smooth residual, penalized for each parameter; huge if one is negligible."""
        names = fit.free - {"lights"}
        ratios = [self._get_ratio(name) * self._is_significant(name, fit) for name in names]
        return (fit.smooth_residual + _QUANTIZATION_RESIDUAL) / (math.prod(ratios) or 1e-30)

    def _get_ratio(self, name: str) -> float:
        """Return the residual ratio below which the parameter `name` is added to the model."""
        if name == "strengths":
            return _OVERRIDE_RATIO if self._metadata.has_strengths else _STRENGTH_RATIO
        return PARAMETER_RATIO

    def _is_significant(self, name: str, fit: LightFit) -> bool:
        """Return whether the fitted parameter `name` is physical and large enough to matter."""
        if name == "ambient":
            # Ambient light is nonnegative, and no shadow is darker than it.
            fractions, darkest = _compute_ambient_fractions(fit), self.calibrator.darkest_fractions
            is_valid = np.quantile(fractions, 0.1) > 0 and np.mean(darkest < fractions / 2) < 0.05
            has_few_images = len(fit.residuals) < _MIN_AMBIENT_IMAGES
            threshold = _MIN_AMBIENT_FEW_IMAGES if has_few_images else _MIN_AMBIENT
            return bool(is_valid and fractions.mean() > threshold)
        if name == "inverse_distance":
            # On a relief, lights rotated by 180° appear only as a negative distance.
            value = fit.model.inverse_distance[0]
            return bool((abs(value) if self.grid.is_relief else value) > 1 / _MAX_DISTANCE)
        is_specified = name == "strengths" and self._metadata.has_strengths
        return not is_specified or bool(fit.model.strengths.std() > _STRENGTH_TOLERANCE)

    def _resolve_ambient_ambiguity(self, best: LightFit) -> LightFit:
        """Return `best`, or the fit with ambient light if its strengths only mimic that."""
        if "ambient" in best.free or "strengths" not in best.free:
            return best
        fit = self._fit(best.free - {"strengths"} | {"ambient"})
        if _is_better(best, fit, _STRENGTH_RATIO) or not self._is_significant("ambient", fit):
            return best
        if len(best.residuals) >= _MIN_AMBIENT_IMAGES:
            return fit
        message = (
            "Either the lights differ in strength, as was assumed, or ambient light flattens the"
            " surface. To decide, pass an image with the light source off as `ambient`."
        )
        self.warnings.append(make_warning("ambient_or_strengths", message))
        return best

    def _check_slants(self, fit: LightFit) -> LightFit:
        """If a common factor on the slants fits as well, warn and drop what compensated for it."""
        distance = fit.free & {"inverse_distance"}
        slant_fit = self._fit({"slant", *distance})
        factor = float(np.exp(slant_fit.model.slant[0]))
        if (
            max(factor, 1 / factor) >= _SLANT_TOLERANCE
            and _is_better(slant_fit, self._fits.get(distance, fit), PARAMETER_RATIO)
            and not _is_better(fit, slant_fit, 1 if "ambient" in fit.free else _STRENGTH_RATIO)
        ):
            self.warnings.append(light_checks.make_slant_warning(factor))
            is_near = 0 < slant_fit.model.distance < _MAX_DISTANCE
            return self._fit({"strengths", *(distance if is_near else ())})
        return fit

    def _check_distance(self, fit: LightFit) -> LightFit:
        """Replace a `fit` with a negative distance, and test a specified `lamp_distance`."""
        if fit.model.distance < 0:
            far_fit = self._fit(fit.free - {"inverse_distance", "distances"})
            self.is_reversed = _is_better(fit, far_fit, _OVERRIDE_RATIO)
            return far_fit
        if self._metadata.lamp_distance is None:
            return fit
        free_fit = self._fit(fit.free | {"inverse_distance"})
        if not _is_better(free_fit, fit, PARAMETER_RATIO):
            return fit
        if -_MAX_DISTANCE < (distance := free_fit.model.distance) < 0:
            self.is_reversed = self.grid.is_relief
            return fit
        estimate = f"{distance:.3g} widths away" if 0 < distance < _MAX_DISTANCE else "far"
        message = (
            "The specified distance was used, but the images indicate light sources that are"
            f" {estimate}. Correct `lamp_distance`, or omit it."
        )
        self.warnings.append(make_warning("lamp_distance_mismatch", message))
        return fit


def _is_better(fit: LightFit, baseline: LightFit, ratio: float) -> bool:
    floor = _QUANTIZATION_RESIDUAL
    return fit.smooth_residual + floor < ratio * (baseline.smooth_residual + floor)


def _compute_ambient_fractions(fit: LightFit) -> Array:
    """Return the ambient shading (N,), relative to the mean of the total shading."""
    model, normals = fit.model._replace(height_offset=np.zeros(1)), fit.pixels.normals
    incident = model.illuminate(np.zeros_like(normals))
    return incident.shade_ambient(normals) / abs(incident.shade(normals).mean())
