"""Estimation of each pixel's b = albedo · normal from its samples.

A sample is max(0, ℓ·b), plus ambient light, plus a highlight common to all pixels: a decreasing
function of the angle between the normal and the halfway vector. Cauchy weights discount shadows
and other outliers. The network's normal is a Gaussian prior on the direction of b, which decides
what few lights leave undetermined. The last axis of each array indexes the N pixels.
"""

from typing import Any, Literal, NamedTuple

import numpy as np
from scipy import ndimage

from shadeflow.core.fitted_constants import load_module_constants
from shadeflow.core.photometry import fit_light
from shadeflow.core.typing import Array
from shadeflow.jit import kernel
from shadeflow.photometric.lighting import IncidentLight, LightModel
from shadeflow.photometric.stack import Samples

ITERATION_COUNT = 10
# The halfway angles at which the highlight is measured. It is 0 beyond the last.
_GLOSS_ANGLES = np.radians([0, 3, 6, 10, 15, 21, 28, 36, 45])
# Table entries per unit of √(1 − cos), which is nearly proportional to the angle.
_GLOSS_RESOLUTION = 128
# Python floats would promote the kernel's arithmetic to float64.
_ZERO, _HALF, _ONE, _EPSILON = np.float32(0), np.float32(0.5), np.float32(1), np.float32(1e-6)
_BLACK_WEIGHT, _CLIPPED_WEIGHT = np.float32(0.02), np.float32(1e-3)
_MIN_NORMAL_Z = 0.02
# A sample that implies less than this fraction of the pixel's highest albedo is in shadow.
_SHADOW_FRACTION = 0.05
# The prior has its full weight at pixels with fewer lit samples than this.
_MIN_LIT_SAMPLES = 3
# Below this residual, which cameras rarely attain, the prior is down-weighted. That requires
# enough images for the residual to measure the noise.
_CLEAN_RESIDUAL, _MIN_REDUNDANT_IMAGES = 0.01, 5
# The residual of a real capture, and the lowest fraction of it that one extra image can confirm.
_TYPICAL_RESIDUAL, _MIN_NOISE_FRACTION = 0.03, 0.6


class StereoConstants(NamedTuple):
    """Constants that `make constants` fits. Intensities are in units of the pixel's albedo."""

    first_width: float  # the scale of the Cauchy weights in the first iteration
    last_width: float  # the same in the last iteration
    negative_residual_weight: float  # multiplies the squared residual of a sample that is too dark
    dark_threshold: float  # darker samples get less weight, as interreflection dominates them
    shadow_weight: float  # the weight of a sample in attached shadow
    gloss_uncertainty: float  # the highlight's standard deviation, relative to its height
    prior_weight: float  # divided by the squared expected error of the network's normal
    neighbor_weight: float  # divided by the number of images
    spread_error: float  # the expected error per unit of posterior standard deviation
    residual_error: float  # the same per unit of mean residual
    unknown_lights_error: float  # what estimating the lights adds, per unit of the prior's error


CONSTANTS = StereoConstants(**load_module_constants(__file__))


class Pixels(NamedTuple):
    """Unit normals (3, N), with albedos, posterior standard deviations and mean residuals (N,)."""

    normals: Array
    albedos: Array
    spread: Array = np.zeros(())
    residual: Array = np.zeros(())

    def compute_expected_error(self, constants: StereoConstants, noise: float = 1) -> Array:
        """Return each pixel's error in radians at a relative `noise`, for exact lights."""
        spread_error = constants.spread_error * noise * self.spread
        return spread_error + constants.residual_error * self.residual


class PixelModel(NamedTuple):
    """Everything that the pixels have in common."""

    light_model: LightModel
    constants: StereoConstants
    gloss: Array = np.zeros(2 * _GLOSS_RESOLUTION, np.float32)  # the highlight's lookup table
    prior_scale: float = 1.0  # the factor on the weights of the prior and the neighbors

    def estimate_noise(self, pixels: Pixels) -> float:
        """Return the noise level, relative to the one that `pixels.spread` assumes."""
        # Each pixel's three unknowns absorb part of its error.
        if (count := len(self.light_model.lights)) <= 3:
            return 1.0
        error = float(np.mean(pixels.residual)) * np.sqrt(count / (count - 3))
        return float(np.clip(error / _TYPICAL_RESIDUAL, _MIN_NOISE_FRACTION / (count - 3), 1))

    def update_pixels(
        self, samples: Samples, incident: IncidentLight, pixels: Pixels, cauchy_scale: float
    ) -> Pixels:
        """Return `pixels` after one iteration of reweighted least squares."""
        inputs = samples.intensities, *incident, self.gloss, pixels.normals, 1 / pixels.albedos
        arrays = [np.ascontiguousarray(array, np.float32) for array in inputs]
        constants = StereoConstants._make(np.array(self.constants, np.float32))
        sums = _sum_normal_equations(*arrays, samples.clipped, np.float32(cauchy_scale), constants)
        prior_scales = np.clip(_MIN_LIT_SAMPLES - sums[10], self.prior_scale, 1, dtype=np.float32)
        precision = constants.prior_weight * prior_scales / np.square(samples.prior_errors)
        rows, columns = np.triu_indices(3)
        outer_products = samples.prior_normals[rows] * samples.prior_normals[columns]
        projector = (rows == columns)[:, None] - outer_products
        covariance = invert_symmetric(sums[:6] + precision * projector)
        b = np.einsum("ijn,jn->in", covariance, sums[6:9])
        b[2] = np.maximum(b[2], _MIN_NORMAL_Z * np.hypot(b[0], b[1]) + _EPSILON)
        length = np.sqrt(np.einsum("in,in->n", b, b))
        # A pixel that is black in every image has only the prior.
        normals = np.where(length > 1e-3, b / length, samples.prior_normals)
        radial_variance = np.einsum("in,ijn,jn->n", normals, covariance, normals)
        variance = np.einsum("iin->n", covariance) - radial_variance
        spread = np.where(length > 1e-3, np.sqrt(np.abs(variance)), np.inf)
        # The prior is down-weighted, but the posterior cannot be wider than it.
        spread = np.minimum(spread, samples.prior_errors)
        albedos = np.maximum(pixels.albedos * length, _EPSILON).astype(np.float32)
        residual = sums[9] / len(samples.intensities)
        return Pixels(normals.astype(np.float32), albedos, spread, residual)

    def fit(
        self, samples: Samples, points: Array, free: Literal["lights", "strengths"] | None = None
    ) -> tuple[PixelModel, Pixels]:
        """Alternately fit the highlight, the pixels at `points` and any `free` distant lights."""
        model, incident = self, self.light_model.illuminate(points)
        pixels = initialize_pixels(samples, incident)
        for iteration, scale in enumerate(self.list_cauchy_scales(ITERATION_COUNT)):
            # The network's errors would be fitted as a highlight, so the first iteration is matte.
            if iteration:
                model = model._replace(gloss=_fit_gloss(samples, incident, pixels))
            pixels = model.update_pixels(samples, incident, pixels, scale)
            if len(samples.intensities) >= _MIN_REDUNDANT_IMAGES:
                ratio = np.clip(np.median(pixels.residual) / _CLEAN_RESIDUAL, 0.1, 1)
                model = model._replace(prior_scale=float(ratio) ** 2)
            if free:
                strengths, cosines, indices = _locate_in_gloss_table(incident, pixels.normals)
                specular = strengths * model.gloss.take(indices.astype(np.intp), mode="clip")
                diffuse = np.maximum(samples.intensities - specular * (cosines > 0), 0)
                pixels = _align_with_prior(pixels, samples) if free == "lights" else pixels
                directions = None if free == "lights" else model.light_model.lights
                light_model = _fit_lights(diffuse, samples.clipped, pixels, directions)
                model = model._replace(light_model=light_model)
                incident = light_model.illuminate(points)
        return model, pixels

    def list_cauchy_scales(self, iteration_count: int) -> Array:
        """Return the decreasing scale of each iteration's weights."""
        return np.geomspace(self.constants.first_width, self.constants.last_width, iteration_count)

    def blend_with_neighbors(self, normals: Array, errors: Array, predicted: Array) -> Array:
        """Blend `normals` (H, W, 3) with the `predicted` ones, corrected by the neighbors.

        The network's error is spatially correlated, so well-determined neighbors measure it. Unlike
        a blur, this preserves creases. `errors` (H, W) are in radians, and NaN outside the mask.
        """
        weight = self.prior_scale * self.constants.neighbor_weight / len(self.light_model.lights)
        variance = np.nan_to_num(np.square(errors))[..., None]
        precision = (variance > 0) / (variance + np.float32(1e-6))
        offsets, total_precision = (
            ndimage.gaussian_filter(array, 1.0, mode="constant", axes=(0, 1))
            for array in (precision * (normals - predicted), precision)
        )
        corrected = _normalize_nonzero(predicted + offsets / (total_precision + np.float32(1e-12)))
        return _normalize_nonzero(normals + np.float32(weight) * variance * corrected)


def initialize_pixels(samples: Samples, incident: IncidentLight, stride: int = 1) -> Pixels:
    """Return the prior's normals, with a robust albedo from every `stride`-th image."""
    incident, normals = incident._replace(vectors=incident.vectors[::stride]), samples.prior_normals
    shading = np.maximum(incident.project(normals), 0.2 * incident.compute_strengths())
    shading += np.maximum(incident.shade_ambient(normals), _EPSILON)
    ratios = np.sort(samples.intensities[::stride] / shading, axis=0)
    shadow_count = (ratios < _SHADOW_FRACTION * ratios[-1]).sum(axis=0, keepdims=True)
    rank = shadow_count + 2 * (len(ratios) - shadow_count) // 5
    return Pixels(normals, np.maximum(np.take_along_axis(ratios, rank, axis=0)[0], _EPSILON))


def estimate_lights(samples: Samples) -> LightModel:
    """Return the distant lights that best explain `samples` with the prior's normals."""
    pixels = Pixels(samples.prior_normals, np.maximum(samples.intensities.mean(axis=0), 1e-6))
    for _ in range(3):
        model = _fit_lights(samples.intensities, samples.clipped, pixels)
        pixels = initialize_pixels(samples, model.illuminate(np.zeros_like(pixels.normals)))
    return model


def _fit_lights(
    intensities: Array, clipped: Array, pixels: Pixels, directions: Array | None = None
) -> LightModel:
    """Fit each light to its lit, unclipped samples; with `directions`, only its strength."""
    lights = []
    for k, shading in enumerate(intensities / pixels.albedos):
        peak = np.quantile(shading, 0.8) + 1e-12
        # The upper bound excludes pixels with an underestimated albedo, which would dominate.
        is_lit = (shading > 0.15 * peak) & (shading < 2 * peak) & ~clipped[k]
        basis = np.eye(3) if directions is None else directions[k, :, None]
        light = basis @ fit_light(pixels.normals.T[is_lit] @ basis, shading[is_lit], 0.05 * peak)
        lights.append(light if light.any() else [0, 0, 1e-6])
    return LightModel.from_lights(np.array(lights))


def _align_with_prior(pixels: Pixels, samples: Samples) -> Pixels:
    """Resolve the 3×3 ambiguity of uncalibrated photometric stereo in favor of the prior."""
    b = normals = pixels.normals.astype(float)
    for _ in range(10):
        squared_errors = np.square(b / np.linalg.norm(b, axis=0) - samples.prior_normals)
        weighted = normals / (samples.prior_errors**2 + squared_errors.sum(axis=0))
        target = samples.prior_normals * np.sum(b * samples.prior_normals, axis=0)
        ridge = 1e-6 * np.vdot(weighted, normals) * np.eye(3)
        b = np.linalg.solve(weighted @ normals.T + ridge, weighted @ target.T + ridge).T @ normals
        b /= np.linalg.norm(b, axis=0).mean()
    lengths = np.linalg.norm(b, axis=0)
    albedos = (pixels.albedos * lengths).astype(np.float32)
    return pixels._replace(normals=(b / lengths).astype(np.float32), albedos=albedos)


def _fit_gloss(samples: Samples, incident: IncidentLight, pixels: Pixels) -> Array:
    """Return the highlight's lookup table: the median Lambertian residual at each halfway angle."""
    strengths, cosines, indices = _locate_in_gloss_table(incident, pixels.normals)
    is_lit, diffuse = cosines > 0.1, pixels.albedos * incident.shade(pixels.normals)
    residuals = ((samples.intensities - diffuse) / strengths)[is_lit]
    knots = _GLOSS_RESOLUTION * np.sqrt(1 - np.cos(_GLOSS_ANGLES))
    edges = np.append((knots[1:] + knots[:-1]) / 2, 1.15 * knots[-1])
    bins = np.searchsorted(edges, indices[is_lit])
    groups = [residuals[bins == knot] for knot in range(len(knots))]
    heights = np.array([np.median(group) if len(group) > 20 else 0 for group in groups])
    monotonic = np.maximum.accumulate(np.maximum(heights - heights[-1], 0)[::-1])[::-1]
    return np.interp(np.arange(2 * _GLOSS_RESOLUTION) + 0.5, knots, monotonic).astype(np.float32)


def _locate_in_gloss_table(incident: IncidentLight, normals: Array) -> tuple[Array, Array, Array]:
    """Return each sample's light strength, cosine of incidence and gloss index (K, N)."""
    strengths = incident.compute_strengths()
    cosines, light_z = incident.project(normals) / strengths, incident.vectors[:, 2] / strengths
    return strengths, cosines, _compute_gloss_index.py_func(cosines, light_z, normals[2])


@kernel(fastmath=True)
def _compute_gloss_index(cosine: Any, light_z: Any, normal_z: Any) -> Any:
    """Return the fractional index into the highlight's table, for unit ℓ and n."""
    halfway_cosine = (cosine + normal_z) / np.sqrt(np.abs((_ONE + light_z) / _HALF) + _EPSILON)
    return np.float32(_GLOSS_RESOLUTION) * np.sqrt(np.abs(_ONE - halfway_cosine))


@kernel(fastmath=True)
def _sum_normal_equations(
    intensities: Array,
    vectors: Array,
    ambient: Array,
    gloss: Array,
    normals: Array,
    inverse_albedos: Array,
    clipped: Array,
    cauchy_scale: float,
    constants: StereoConstants,
) -> Array:
    """Return Σ w ℓℓᵀ (6), Σ w I ℓ (3), Σ |residual| and the lit sample count, as rows (11, N).

    All are normalized to albedo and strength 1. Each loop writes few arrays, so that it vectorizes.
    """
    nx, ny, nz = normals[0], normals[1], normals[2]
    sums = np.zeros((11, nx.size), np.float32)
    # Ambient light is linear in b near the current normal, so it adds to each light vector.
    offsets = np.empty_like(normals)
    for axis in range(3):
        for i in range(nx.size):
            offsets[axis, i] = ambient[0] * normals[axis, i] + ambient[1 + axis]
    ambient_shading = offsets[0] * nx + offsets[1] * ny + offsets[2] * nz
    gains, cosines, specular = np.empty_like(nx), np.empty_like(nx), np.empty_like(nx)
    weights, diffuse, lights = np.empty_like(nx), np.empty_like(nx), np.empty_like(normals)
    for k in range(len(intensities)):
        lx, ly, lz = vectors[k, 0], vectors[k, 1], vectors[k, 2]
        for i in range(nx.size):
            gains[i] = _ONE / np.sqrt(lx[i] * lx[i] + ly[i] * ly[i] + lz[i] * lz[i] + _EPSILON**2)
            cosines[i] = (lx[i] * nx[i] + ly[i] * ny[i] + lz[i] * nz[i]) * gains[i]
        for i in range(nx.size):
            specular[i] = _compute_gloss_index(cosines[i], lz[i] * gains[i], nz[i])
        for i in range(nx.size):
            specular[i] = gloss[min(np.uint32(specular[i]), np.uint32(len(gloss) - 1))]
        for i in range(nx.size):
            cosine, total = cosines[i], intensities[k, i] * gains[i] * inverse_albedos[i]
            direct = total - ambient_shading[i] * gains[i]
            highlight = specular[i] * inverse_albedos[i] if cosine > 0 else _ZERO
            residual = direct - highlight - max(cosine, _ZERO)
            weight = min(max(direct / constants.dark_threshold, _BLACK_WEIGHT), _ONE)
            sums[10, i] += weight * weight
            weight *= _ONE if cosine > 0 else constants.shadow_weight
            weight *= _CLIPPED_WEIGHT if clipped[k, i] else _ONE
            asymmetry = constants.negative_residual_weight if residual < 0 else _ONE
            loss = residual * residual * asymmetry
            uncertainty = constants.gloss_uncertainty * highlight
            weights[i] = weight / (loss + cauchy_scale * cauchy_scale + uncertainty * uncertainty)
            diffuse[i] = total - highlight
            sums[9, i] += min(abs(residual), _HALF)
        row = 0
        for axis in range(3):
            for i in range(nx.size):
                lights[axis, i] = (vectors[k, axis, i] + offsets[axis, i]) * gains[i]
        for axis in range(3):
            for column in range(axis, 3):
                for i in range(nx.size):
                    sums[row, i] += weights[i] * lights[axis, i] * lights[column, i]
                row += 1
            for i in range(nx.size):
                sums[6 + axis, i] += weights[i] * lights[axis, i] * diffuse[i]
    return sums


def invert_symmetric(upper_triangles: Array) -> Array:
    """Return the inverses (3, 3, N) of symmetric matrices with `upper_triangles` (6, N)."""
    a, b, c, d, e, f = upper_triangles.astype(float)
    a, d, f = (diagonal + 1e-7 * (a + d + f) for diagonal in (a, d, f))
    xy, xz, yz = c * e - b * f, b * e - c * d, b * c - a * e
    inverse = np.array([[d * f - e * e, xy, xz], [xy, a * f - c * c, yz], [xz, yz, a * d - b * b]])
    inverse /= a * inverse[0, 0] + b * xy + c * xz
    return inverse


def _normalize_nonzero(vectors: Array) -> Array:
    return vectors / np.sqrt(np.maximum(np.vecdot(vectors, vectors), 1e-12))[..., None]
