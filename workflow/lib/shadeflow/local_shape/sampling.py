"""Weighted samples of the patches and lights that explain a measured jet.

Let S be the shape operator and C the third-order tensor in the basis U of the tangent plane, and
let T map an image step into that basis. With ℓ_t = Uᵀℓ and t = (tan σ, 0),

    I = ℓᵀn + β        ∇I = Tᵀ S ℓ_t        H = Tᵀ (C[ℓ_t] + (ℓ_tᵀ S t) S − (ℓᵀn) S²) T

So the intensity leaves a circle of lights for each normal. Given both, the gradient is linear in S,
and given S too, the Hessian is linear in C. Each is thus sampled from its Gaussian conditional,
and the weight is the product of the two marginal densities.

Arrays have their components first, and then the shape (P, N) of N samples at each of P points.
The points use the same random numbers, and the results have the precision of the observation.
"""

from typing import NamedTuple

import numpy as np

from shadeflow.core.directions import compute_slant_and_tilt, compute_tangent_basis
from shadeflow.core.typing import Array
from shadeflow.local_shape.prior import PatchPrior, build_patch_from_harmonics
from shadeflow.theory.densities.light_laws import LightLaw, UniformLights
from shadeflow.theory.patch import Patch

# A patch with a steeper slant than this cosine is too foreshortened to fill a window.
_MIN_NORMAL_Z = 0.02


class Observation(NamedTuple):
    """Jets of ℓᵀn at P points, with the albedo, the contrast and β removed.

    After its component axis, each field broadcasts to (P, N), so the albedo can vary by sample.
    """

    cosine: Array
    gradient: Array  # (2, ...)
    vech: Array  # (3, ...)
    noise: Array  # (5, ...): of the cosine, of Ix or Iy, of Ixx + Iyy, of Ixx − Iyy and of Ixy
    radius: Array | float  # the object's, in pixels


class WeightedSamples(NamedTuple):
    """Normals and lights (3, P, N), harmonics as in `compute_harmonics`, and weights (P, N)."""

    normals: Array
    lights: Array
    second: Array
    third: Array
    log_weights: Array  # not normalized
    weights: Array  # sum to 1 at each point, or to 0 if no sample is feasible

    def take(self, indices: Array) -> WeightedSamples:
        """Return the samples at `indices` along the last axis."""
        return WeightedSamples(*(array[..., indices] for array in self))

    def build_patches(self) -> Patch:
        """Return the patches (P, N)."""
        slant, tilt = compute_slant_and_tilt(np.moveaxis(self.normals, 0, -1))
        return build_patch_from_harmonics(slant, tilt, self.second, self.third)


def sample_posterior(
    observation: Observation,
    light: Array | LightLaw,
    prior: PatchPrior,
    count: int,
    rng: np.random.Generator,
    order: int = 2,
) -> WeightedSamples:
    """Sample `count` patches and lights per point that fit its jet up to `order`."""
    noise, dtype = observation.noise, observation.noise.dtype
    cosine = observation.cosine + noise[0] * rng.standard_normal(count).astype(dtype)
    # Reflect intensities that noise has pushed above the maximum.
    cosine = np.clip(1 - np.abs(1 - cosine), -1 + 1e-7, 1 - 1e-7)
    normals, lights, log_weights = _sample_normals_and_lights(cosine, light, rng)

    sine = np.maximum(np.hypot(normals[0], normals[1]), 1e-12)
    (cos_tilt, sin_tilt), cos_slant = normals[:2] / sine, normals[2]
    image_steps = np.array([[cos_tilt / cos_slant, -sin_tilt], [sin_tilt / cos_slant, cos_tilt]])
    # The components of ℓ_t.
    u = cos_slant * (cos_tilt * lights[0] + sin_tilt * lights[1]) - sine * lights[2]
    v = cos_tilt * lights[1] - sin_tilt * lights[0]
    roughness, log_ratio = _sample_roughness(observation, prior, count, rng, order)
    deviations = prior.spreads()[:, None, None].astype(dtype)

    # ∇I = Tᵀ S ℓ_t, by each harmonic of S.
    response = np.array([[a * u + b * v, a * u - b * v, a * v + b * u] for a, b in image_steps])
    mean, scales = prior.mean / observation.radius, deviations[:3] * roughness
    residual, response = observation.gradient - mean * response[:, 0], response * scales
    second, log_gradient = _sample_conditional(response, residual, noise[[1, 1]], rng, order > 0)
    second *= scales
    second[0] += mean

    # The part of H that S explains, and the response of the rest to each harmonic of C.
    uu, uv, vv = second[0] + second[1], second[2], second[0] - second[1]
    drift = (u * uu + v * uv) * sine / cos_slant
    squared = np.array([uu * uu + uv * uv, uv * (uu + vv), vv * vv + uv * uv])
    explained = _project_to_image(drift * np.array([uu, uv, vv]) - cosine * squared, image_steps)
    by_harmonic = [[3 * u, v, u, v], [v, u, -v, u], [u, 3 * v, -u, -v]]
    scales, (xx, xy, yy) = deviations[3:] * roughness**2, observation.vech
    residual = np.array([xx + yy, xx - yy, xy]) - explained
    response = _project_to_image(np.array(by_harmonic) * scales, image_steps)
    third, log_hessian = _sample_conditional(response, residual, noise[2:], rng, order > 1)

    log_weights += log_ratio + log_gradient + log_hessian
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True).clip(min=-1e38))
    weights /= weights.sum(axis=-1, keepdims=True).clip(min=1)
    return WeightedSamples(normals, lights, second, third * scales, log_weights, weights)


def _sample_normals_and_lights(
    cosine: Array, light: Array | LightLaw, rng: np.random.Generator
) -> tuple[Array, Array, Array]:
    """Sample pairs with ℓᵀn = `cosine`. A normal's probability is its projected area, n_z."""

    def sample_uniform(low: float, high: float) -> Array:
        return rng.uniform(low, high, (1, cosine.shape[1])).astype(cosine.dtype)

    azimuth, sine = sample_uniform(0, 2 * np.pi), np.sqrt(1 - cosine**2)
    first, second = sine * np.cos(azimuth), sine * np.sin(azimuth)
    if not isinstance(light, LightLaw):
        axes = np.array([light, *compute_tangent_basis(light)], cosine.dtype)
        normals = np.tensordot(axes, [cosine, first, second], (0, 0))
        visible = normals[2] > _MIN_NORMAL_Z
        normals[:, ~visible] = [[0.6], [0], [0.8]]
        log_weights = np.where(visible, np.log(normals[2]), -np.inf)
        return normals, np.broadcast_to(axes[0, :, None, None], normals.shape), log_weights

    z, tilt = np.sqrt(sample_uniform(_MIN_NORMAL_Z**2, 1)), sample_uniform(0, 2 * np.pi)
    x, y, sin_slant = np.cos(tilt), np.sin(tilt), np.sqrt(1 - z**2)
    normals = np.array([sin_slant * x, sin_slant * y, z])
    tangential = [first * z * x - second * y, first * z * y + second * x, -first * sin_slant]
    lights = cosine * normals + tangential
    if isinstance(light, UniformLights):
        return normals, lights, np.zeros_like(cosine)
    return normals, lights, light.log_density(np.moveaxis(lights, 0, -1))


def _sample_roughness(
    observation: Observation, prior: PatchPrior, count: int, rng: np.random.Generator, order: int
) -> tuple[Array, Array]:
    """Sample τ per pixel from a shifted proposal, and return it with the log importance ratio.

    Real creases are far sharper than the prior expects. At those, every sample from the prior
    itself would be too smooth and have a negligible weight.
    """
    by_gradient = np.abs(observation.gradient).max(axis=0) / (2 * prior.mean_spread) * (order > 0)
    by_hessian = np.abs(observation.vech).max(axis=0) / (3 * prior.third_mean) * (order > 1)
    required_roughness = np.maximum(by_gradient, np.sqrt(by_hessian)) * observation.radius
    shift = 0.75 * np.log(required_roughness.clip(min=1)) / (prior.roughness or np.inf)
    noise = rng.standard_normal(count).astype(shift.dtype)
    roughness = np.exp(prior.roughness * (noise + shift)) / observation.radius
    return roughness, -shift * (noise + shift / 2)


def _project_to_image(tensor: Array, image_steps: Array) -> Array:
    """Return (xx + yy, xx − yy, xy) of Tᵀ M T, given M as (uu, uv, vv)."""
    (a, b), (c, d) = image_steps
    uu, uv, vv = tensor
    xx, yy = a * a * uu + 2 * a * b * uv + b * b * vv, c * c * uu + 2 * c * d * uv + d * d * vv
    return np.array([xx + yy, xx - yy, a * c * uu + (a * d + b * c) * uv + b * d * vv])


def _sample_conditional(
    response: Array, observed: Array, noise: Array, rng: np.random.Generator, is_conditioned: bool
) -> tuple[Array, Array]:
    """Sample z ~ N(0, 1) (k, ...) given response · z + noise = observed, with its log density.

    The noise terms are additional unknowns. Each row of `response` (m, k, ...) is orthogonalized
    against the previous ones, and then determines the sample's component along itself.
    """
    count, unknown_count, *shape = response.shape
    z = rng.standard_normal((unknown_count + count, 1, shape[1])).astype(response.dtype)
    z, log_density = np.repeat(z, shape[0], axis=1), np.zeros(shape, z.dtype)
    basis: list[tuple[Array, Array]] = []
    for index in range(count * is_conditioned):
        row, value = np.zeros_like(z), observed[index]
        row[:unknown_count], row[unknown_count + index] = response[index], noise[index]
        for basis_row, basis_value in basis:
            projection = np.einsum("i...,i...", row, basis_row)
            row -= projection * basis_row
            value = value - projection * basis_value
        length = np.sqrt(np.einsum("i...,i...", row, row))
        row, value = row / length, value / length
        z += row * (value - np.einsum("i...,i...", row, z))
        log_density -= value**2 / 2 + np.log(length)
        basis.append((row, value))
    return z[:unknown_count], log_density
