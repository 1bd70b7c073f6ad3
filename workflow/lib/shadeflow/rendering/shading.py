"""Shading under distant light: Lambertian as in the paper, plus regolith, gloss and noise."""

import numpy as np

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.errors import validate_choice
from shadeflow.core.typing import Array
from shadeflow.rendering.choices import CONTRAST

# Below this ℓ·n, interreflection biases a pixel's estimate of the albedo.
_MIN_ALBEDO_COSINE = 0.3


def get_matte_coefficients(light: Array, lighting: str) -> tuple[Array, float]:
    """Return the a (3,) and b of the shading a·n + b where a surface with albedo 1 is lit."""
    validate_choice("lighting", lighting, CONTRAST)
    return CONTRAST[lighting] * light, 1 - CONTRAST[lighting]


def shade_matte(normals: Array, light: Array, lighting: str, lommel_seeliger: float = 0.0) -> Array:
    """Return the image (...) of normals (..., 3) with albedo 1. A zero normal gives black.

    `lommel_seeliger` is the weight of that law, 2 μ₀ / (μ₀ + μ), in a blend with Lambert's, μ₀.
    """
    direction, ambient = get_matte_coefficients(light, lighting)
    matte = np.maximum(normals @ direction + ambient, 0) * normals.any(axis=-1)
    if lommel_seeliger:
        cosine_sum = np.maximum(matte + np.maximum(normals[..., 2], 0), 1e-9)
        matte = matte * (1 - lommel_seeliger + 2 * lommel_seeliger / cosine_sum)
    return matte


def shade_material(
    normals: Array,
    lights: Array,
    lighting: str,
    gloss: float = 0.0,
    shininess: float = 40.0,
    gamma: float = 1.0,
    lommel_seeliger: float = 0.0,
) -> Array:
    """Return the image (...) under `lights` (K, 3), whose lengths are their strengths.

    Each light adds its matte shading and the highlight gloss · max(0, nᵀh)^shininess, with h
    halfway between it and the viewer. The sum is raised to the power `gamma`.
    """
    image = np.zeros(normals.shape[:-1])
    for light in lights[lights.any(axis=1)]:
        strength = np.linalg.norm(light)
        image += strength * shade_matte(normals, light / strength, lighting, lommel_seeliger)
        if gloss and (halfway := light / strength + [0, 0, 1]).any():
            cosine = np.maximum(normals @ normalize_vectors(halfway), 0)
            image += strength * gloss * cosine**shininess
    return image**gamma


def apply_material(
    image: Array, albedo: Array, normals: Array, lights: Array, gamma: float = 1.0, **gloss: float
) -> Array:
    """Add gloss, further lights and `gamma` to a photograph (H, W) taken under `lights[0]`."""
    matte = shade_matte(normals, lights[0], "point")
    added = shade_material(normals, lights, "point", **gloss) - matte
    return albedo * np.maximum(image / albedo + added, 0) ** gamma


def fit_albedo(images: Array, lights: Array, normals: Array) -> float:
    """Return the median of I / ℓ·n over the well lit pixels of images (K, H, W), or else 0."""
    cosines = np.moveaxis(normals @ lights.T, -1, 0)
    lit = cosines > _MIN_ALBEDO_COSINE
    return float(np.median(images[lit] / cosines[lit])) if lit.any() else 0.0


def add_noise(image: Array, mask: Array, noise: float, rng: np.random.Generator) -> Array:
    """Add Gaussian noise of standard deviation `noise` in `mask`, without clipping."""
    return image + noise * mask * rng.standard_normal(image.shape)
