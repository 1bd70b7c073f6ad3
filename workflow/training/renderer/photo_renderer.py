"""Simulated photographs of a view, with random lights, material, paint and camera effects.

The light comes mostly from the top, since inference rotates each image that way.
"""

import io
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy.linalg import toeplitz

from renderer.layers import ViewLayers
from renderer.light_transport import (
    compute_indirect_light,
    compute_visibility,
)
from renderer.paint import sample_albedo, sample_smooth_noise
from shadeflow.core.directions import normalize_vectors
from shadeflow.core.photometry import LUMINANCE
from shadeflow.core.seeds import sample_log_uniform
from shadeflow.core.typing import Array

_VIEWER = np.array([0, 0, 1], np.float32)


class DistantLight(NamedTuple):
    """K distant point lights and an ambient term."""

    directions: Array  # (K, 3), of unit length
    strengths: Array  # (K,)
    sky: Array  # (4,): ambient light that shades as sky[:3]·n + sky[3]


class Rendering(NamedTuple):
    """A photograph, and what it would be without paint, gloss, cast shadows and bounced light."""

    color: Array  # (3, S, S), linear
    matte: Array  # (S, S)
    appearance: str  # "ideal", "matte", "glossy" or "painted"


def render_photograph(view: ViewLayers, rng: Generator, weak_bounce: bool = False) -> Rendering:
    """Return a random photograph of a view."""
    # Users often render single-part shapes with exact Lambertian shading.
    is_ideal = rng.random() < (0.3 if np.ptp(view.part) == 0 else 0.05)
    lights = _sample_lights(rng, is_ideal)
    cosines, ambient = _compute_direct_and_ambient(view, lights)
    matte = np.tensordot(lights.strengths, cosines, 1) + ambient
    if is_ideal:
        matte = _blur_weighted(
            matte + 0.25 * rng.random() ** 6, view.coverage, rng.uniform(0.2, 0.55)
        )
        matte += 0.025 * rng.random() ** 4 * rng.standard_normal(matte.shape, np.float32)
        return Rendering(np.stack([np.minimum(matte, rng.uniform(0.75, 3))] * 3), matte, "ideal")
    color, appearance = compute_radiance(view, lights, rng, weak_bounce)
    return Rendering(_simulate_camera(color, view.coverage, rng), matte, appearance)


def _compute_direct_and_ambient(view: ViewLayers, lights: DistantLight) -> tuple[Array, Array]:
    cosines = np.maximum(np.tensordot(lights.directions, view.normals, 1), 0)
    return cosines, np.tensordot(lights.sky[:3], view.normals, 1) + lights.sky[3]


def compute_radiance(
    view: ViewLayers, lights: DistantLight, rng: Generator, weak_bounce: bool
) -> tuple[Array, str]:
    """Return the outgoing radiance (3, S, S) of a random material, and its appearance label."""
    cosines, ambient = _compute_direct_and_ambient(view, lights)
    softness = sample_log_uniform(rng, 0.005, 0.2)
    irradiance = np.stack(
        [compute_visibility(view, direction, softness) for direction in lights.directions]
    )
    irradiance *= lights.strengths[:, None, None]
    direct = (irradiance * _compute_diffuse(view, cosines, lights, rng)).sum(axis=0)
    albedo = sample_albedo(view, rng)
    brightness = np.tensordot(LUMINANCE, albedo, 1)
    occlusion, bounced = compute_indirect_light(
        view, brightness * (direct + ambient), rng.uniform(0, 1)
    )
    # Later bounces add a geometric series.
    reflectance = min(rng.uniform(0.1, 1.3), 1) / brightness.max()
    bounced *= reflectance / (1 - 0.7 * reflectance * brightness * occlusion)
    if not weak_bounce:
        # The depth map's horizon misses overhangs, and so up to half of the light in a crease.
        bounced *= rng.uniform(1.1, 2.3)
    color = albedo * (direct + ambient * (1 - occlusion) + bounced)
    if rng.random() < 0.1:
        color *= np.exp(-rng.uniform(0, 3) * occlusion)  # dirt in the creases
    is_glossy = rng.random() < 0.6
    if is_glossy:
        color = _add_specular(
            color, albedo, view, irradiance * np.minimum(5 * cosines, 1), lights, rng
        )
    is_painted = brightness.min() < 0.7 * brightness.max()
    return color, "painted" if is_painted else "glossy" if is_glossy else "matte"


def _sample_lights(rng: Generator, is_ideal: bool) -> DistantLight:
    count = 1 if is_ideal else rng.choice([1, 2, 3], p=[0.72, 0.12, 0.16])
    slant = np.radians(80 if is_ideal or rng.random() < 0.1 else 55)
    slant, tilt = slant * rng.random(count + 1) ** 0.7, rng.uniform(0, 2 * np.pi, count + 1)
    directions = np.column_stack(
        [np.sin(slant) * np.cos(tilt), np.sin(slant) * np.sin(tilt), np.cos(slant)]
    )
    strengths = np.array([1.0, *rng.uniform(0.2, 1, count - 1)])
    if is_ideal:
        sky = float(rng.random() < 0.6)
        strengths *= 1 - sky
    else:
        sky = sample_log_uniform(rng, 0.15, 4) if rng.random() < 0.22 else 0.1 * rng.random() ** 2
        directions[-1] = (
            normalize_vectors(directions[-1] + rng.normal(0, 0.7, 3)) * rng.random() ** 0.5
        )
    # At inference, the light's tilt is known only approximately when the image is rotated.
    scatter = 0.25 if rng.random() < 0.25 else 0.05
    x, y, _ = normalize_vectors(
        strengths @ directions[:-1] + sky / 2 * directions[-1]
    ) + rng.normal(0, scatter, 3)
    directions[:, :2] = directions[:, :2] @ np.array([[y, x], [-x, y]]) / np.hypot(x, y)
    arrays = directions[:-1], strengths, sky / 2 * np.append(directions[-1], 1)
    return DistantLight(*(array.astype(np.float32) for array in arrays))


def _compute_diffuse(
    view: ViewLayers, cosines: Array, lights: DistantLight, rng: Generator
) -> Array:
    """Return each light's shading (K, S, S): Minnaert's law, optionally with retroreflection."""
    power = rng.normal(1.02, 0.09)
    shading = (cosines + 1e-6) ** power * np.maximum(view.nz, 0.1) ** ((power - 1) * rng.random())
    if rng.random() < 0.35:
        backward = lights.directions[:, 2, None, None] - cosines * view.nz
        retroreflection = np.maximum(backward, 0) / np.maximum(np.maximum(cosines, view.nz), 0.1)
        shading *= 1 + rng.uniform(0, 0.4) * retroreflection
    return shading


def _add_specular(
    color: Array,
    albedo: Array,
    view: ViewLayers,
    irradiance: Array,
    lights: DistantLight,
    rng: Generator,
) -> Array:
    """Add a broad specular lobe, a narrow one or both, from the GGX distribution."""
    halfway = normalize_vectors(lights.directions + _VIEWER).astype(np.float32)
    normals = view.normals / (np.linalg.norm(view.normals, axis=0) + 1e-6)
    sin_squared = np.maximum(1 - np.tensordot(halfway, normals, 1) ** 2, 0)

    def sample_lobe(low: float, high: float) -> Array:
        spread = 1 / sample_log_uniform(rng, low, high) ** 2 - 1
        return (irradiance / (1 + spread * sin_squared) ** 2).sum(axis=0) / np.maximum(view.nz, 0.3)

    if rng.random() < 0.12:  # metal, whose gloss has its color
        return rng.uniform(0.08, 0.5) * color + albedo * sample_lobe(0.2, 0.55)
    gloss, kind = np.zeros_like(view.nz), rng.random()
    if kind < 0.75:
        gloss += sample_log_uniform(rng, 0.08, 1.3) * sample_lobe(0.17, 0.55)
    if kind > 0.55:
        gloss += sample_log_uniform(rng, 0.5, 15) * sample_lobe(0.035, 0.15)
    if rng.random() < 0.25:
        gloss *= rng.random(256, np.float32)[view.part.astype(int)]
    return color + float(albedo[:, view.coverage > 0].mean()) * gloss


def _simulate_camera(color: Array, coverage: Array, rng: Generator) -> Array:
    """Apply uneven light, blur, the background's bleed, noise, clipping, a tone curve and JPEG."""
    if rng.random() < 0.6:
        color = np.tensordot(LUMINANCE, color, 1)[None]
    mask = coverage > 0
    color = color * np.exp(0.06 * rng.random() * sample_smooth_noise(rng, len(coverage), 1))
    color /= np.quantile(color.max(axis=0)[mask][::5], 0.9) + 1e-6
    width = rng.uniform(0.25, 0.55) if rng.random() < 0.85 else rng.uniform(0.55, 1.2)
    bleed, background = 0.7 * rng.random() ** 2, rng.random() ** 4
    weight = coverage + bleed * (1 - coverage)
    color = _blur_weighted(
        background + (color - background) * (coverage / (weight + 1e-6)), weight, width
    )
    if rng.random() < 0.6:
        color += sample_log_uniform(rng, 0.001, 0.025) * rng.standard_normal(
            color.shape, np.float32
        )
    white = sample_log_uniform(rng, 1, 8)
    color = np.clip((color + rng.normal(0.003, 0.006)) / white, 1e-6, 1)
    color **= rng.normal(1, 0.03) if rng.random() < 0.85 else rng.uniform(0.6, 1.35)
    color = np.broadcast_to(color, (3, *coverage.shape))
    return _compress_jpeg(color, int(rng.integers(60, 98))) if rng.random() < 0.08 else color


def _blur_weighted(image: Array, weight: Array, width: float) -> Array:
    taps = np.exp(-0.5 * (np.arange(len(weight), dtype=np.float32) / width) ** 2)
    blur = toeplitz(taps * (taps > 1e-4))
    return blur @ (image * weight) @ blur / (blur @ weight @ blur + 1e-6)


def _compress_jpeg(color: Array, quality: int) -> Array:
    file, encoded = io.BytesIO(), np.rint(255 * np.moveaxis(color, 0, -1) ** (1 / 2.2))
    Image.fromarray(encoded.astype(np.uint8)).save(file, "JPEG", quality=quality)
    return (np.moveaxis(np.asarray(Image.open(file), np.float32), -1, 0) / 255) ** 2.2
