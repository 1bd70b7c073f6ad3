"""Checks of the lights against the images, and of the residual that their model leaves."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import linear_sum_assignment

from shadeflow.core.diagnostics import Diagnostic, make_assumption, make_warning
from shadeflow.core.directions import normalize_vectors
from shadeflow.core.typing import Array
from shadeflow.photometric.calibration import Calibrator, LightFit

# Lights are suspect from this mismatch on. A correction must reduce it by this ratio.
_MAX_MISMATCH, _CORRECTION_RATIO = 0.15, 0.5
_AXIS_CORRECTIONS = {
    "their y is reversed": [[1, 0], [0, -1]],
    "their x is reversed": [[-1, 0], [0, 1]],
    "their x and y are reversed": [[-1, 0], [0, -1]],
    "their x and y are swapped": [[0, 1], [1, 0]],
    "their x and y are swapped and reversed": [[0, -1], [-1, 0]],
    "they are rotated by 90° counterclockwise": [[0, -1], [1, 0]],
    "they are rotated by 90° clockwise": [[0, 1], [-1, 0]],
}
# The network estimates the slants of an object's lights to within this factor or this angle.
_SLANT_FACTOR_TOLERANCE, _SLANT_TOLERANCE = 1.35, np.radians(11)
# An object is round if its mean slant is at least this fraction of the network's.
_MIN_ROUNDNESS = 0.55
# Accurate real captures have a smooth residual below the first limit, and below the second if
# the smooth part is this fraction of the total.
_MAX_RESIDUAL, _MAX_DOMINANT_RESIDUAL, _DOMINANT_FRACTION = 0.06, 0.024, 0.85
# Sources 15 widths away change a plane's slope by this much per image width. With fewer images
# than this, their distance cannot be detected.
_MAX_SLOPE_TREND, _MIN_NEAR_IMAGES = 0.2, 5
# The relative error of a relief's slopes if the lights' slants are unknown.
_UNKNOWN_DEPTH_ERROR = 0.3


class DirectionCheck(NamedTuple):
    """Compares lights (K, 3) with the x and y (K, 2) that were `observed` in the images."""

    observed: Array
    ignore_sign: bool

    def compute_mismatch(self, lights: Array, matrix: ArrayLike = ((1, 0), (0, 1))) -> float:
        """Return 1 minus the correlation, after mapping x and y by `matrix` (2, 2)."""
        correlation = correlate_lights(normalize_vectors(lights)[:, :2] @ matrix, self.observed)
        return 1 - (abs(correlation) if self.ignore_sign else correlation)

    def is_correction(self, lights: Array, matrix: ArrayLike) -> bool:
        """Return whether `lights` match only after mapping x and y by `matrix`."""
        before, after = self.compute_mismatch(lights), self.compute_mismatch(lights, matrix)
        limit = min(_CORRECTION_RATIO * before, 2 * _MAX_MISMATCH)
        return before >= _MAX_MISMATCH and after < limit

    def check_lights(self, lights: Array, names: Sequence[str]) -> list[Diagnostic]:
        """Return a warning with the likely cause, if `lights` disagree with the images `names`."""
        if np.median(lights[:, 2]) < 0:
            return [make_mismatch_warning("their z is reversed, as they are behind the object")]
        if (mismatch := self.compute_mismatch(lights)) < _MAX_MISMATCH:
            return []
        cause, matrix = min(
            _AXIS_CORRECTIONS.items(), key=lambda item: self.compute_mismatch(lights, item[1])
        )
        if self.is_correction(lights, matrix):
            return [make_mismatch_warning(cause)]
        xy, observed = _standardize(normalize_vectors(lights)[:, :2]), _standardize(self.observed)
        cause, order = "they belong to other images", linear_sum_assignment(-observed @ xy.T)[1]
        if self.compute_mismatch(lights[order]) < _CORRECTION_RATIO * mismatch:
            worst = np.linalg.norm(xy - observed, axis=1).argmax()
            cause = f"they are permuted: {names[worst]} matches the light of {names[order[worst]]}"
        return [make_mismatch_warning(cause)]


def make_mismatch_warning(cause: str) -> Diagnostic:
    """Return the warning for lights that disagree with the images because of `cause`."""
    return make_warning(
        "light_mismatch",
        f"The lights disagree with the images, as if {cause}. They must have x right, y up and z"
        " toward the camera, in the order of the images. Correct them, or omit `lights`.",
    )


def make_slant_warning(factor: float) -> Diagnostic:
    """Return the warning for lights whose true slants are `factor` times the specified ones."""
    size, effect, cause = "large", "flat", "Ambient light has the same effect."
    if factor > 1:
        size, effect = "small", "deep"
        cause = "They may be a mirror ball's normals, which have half the slant of the lights."
    return make_warning(
        "light_slants",
        f"The lights' slants all seem too {size}: the images indicate {factor:.1f} times their"
        f" angle from the camera, so the surface is too {effect}. {cause} Correct the lights, or"
        " measure them with `ball`.",
    )


def check_object_slants(
    lights: Array, observed: Array, calibrator: Calibrator, fit: LightFit
) -> Iterator[Diagnostic]:
    """Yield a warning if the slants of `lights` differ from those `observed` by the network."""
    expected, actual = (compute_mean_slant(normalize_vectors(a).T) for a in (observed, lights))
    # The network mistakes a flat object, such as a coin, for a round one under frontal lights.
    prior_slant = compute_mean_slant(calibrator.samples.prior_normals)
    if (
        compute_mean_slant(fit.pixels.normals) > _MIN_ROUNDNESS * prior_slant
        and max(expected / actual, actual / expected) > _SLANT_FACTOR_TOLERANCE
        and abs(expected - actual) > _SLANT_TOLERANCE
    ):
        yield make_slant_warning(expected / actual)


def check_slant_range(lights: Array) -> Iterator[Diagnostic]:
    """Yield a record if all `lights` (K, 3) of a relief have the same slant."""
    if np.ptp(np.arccos(normalize_vectors(lights)[:, 2])) < np.radians(5):
        yield make_assumption(
            "constant_slant",
            "All lights have the same slant, so ambient light or a wrong slant would scale the"
            " relief's depth undetected.",
        )


def check_residual(
    calibrator: Calibrator, fit: LightFit, lamp_distance: float | None
) -> Iterator[Diagnostic]:
    """Yield warnings if `fit` leaves a smooth residual, or may have missed near sources."""
    dominant_limit = max(_MAX_DOMINANT_RESIDUAL, _DOMINANT_FRACTION * fit.total_residual)
    if fit.smooth_residual > min(_MAX_RESIDUAL, dominant_limit):
        yield make_warning(
            "smooth_residual",
            f"The fit leaves a smooth residual of {fit.smooth_residual:.0%} of the brightness, so"
            " the surface may be distorted. Common causes are uneven illumination, wrong lights,"
            " a tone curve (see `encoding`), a moving shadow, or object motion.",
        )
    is_distance_unknown = lamp_distance is None and "inverse_distance" not in fit.free
    if is_distance_unknown and calibrator.grid.is_relief and len(fit.residuals) < _MIN_NEAR_IMAGES:
        covariances = [np.cov(calibrator.plane[axis], fit.pixels.normals[axis]) for axis in (0, 1)]
        if all(matrix[0, 1] > _MAX_SLOPE_TREND * matrix[0, 0] for matrix in covariances):
            yield make_warning(
                "possible_near_lights",
                "The relief is dome-shaped, which near light sources would cause, and there are"
                " too few images to estimate their distance. Set `lamp_distance` to that"
                " distance, or to 'far' if the dome is real.",
            )


def assess_relief(normals: Array, is_sign_known: bool) -> tuple[Diagnostic, float]:
    """Return the warning for a relief with unknown lights, and the added error in radians.

    An inverted relief is wrong by twice its slant, and has a probability of one half.
    """
    message = (
        "The relief may be too deep or too flat, as the lights' slants are unknown. To measure"
        " it, specify `lights` or `ball`. "
    )
    if is_sign_known:
        message += "The file names determined the azimuth of each light."
    else:
        message += "It may also be inside out: if bumps appear as dents, set `inside_out=True`."
    error = (_UNKNOWN_DEPTH_ERROR + (not is_sign_known)) * compute_mean_slant(normals)
    return make_warning("uncalibrated_relief", message), error


def compute_mean_slant(vectors: Array) -> float:
    """Return the mean angle in radians between unit `vectors` (3, ...) and the view direction."""
    return float(np.arccos(np.clip(vectors[2], -1, 1)).mean()) + 1e-9


def correlate_lights(first: Array, second: Array) -> float:
    """Return the correlation of two sets of lights' x and y (K, 2)."""
    return float(np.vdot(_standardize(first), _standardize(second)))


def _standardize(xy: Array) -> Array:
    centered = xy - xy.mean(axis=0)
    return centered / (np.linalg.norm(centered) + 1e-12)
