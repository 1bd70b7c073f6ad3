"""The reflectance model, which maps a normal to an intensity."""

from dataclasses import dataclass, replace

import numpy as np

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.typing import Array
from shadeflow.rendering.choices import CONTRAST, Lighting
from shadeflow.rendering.shading import get_matte_coefficients, shade_matte

# The highlight is 1 / (1 + SHARPNESS (1 − h·n))², a broad lobe that halves 7° from its center.
SHARPNESS = 50.0


@dataclass(frozen=True)
class Reflectance:
    """One material under one distant unit light: matte shading, a constant, and a highlight."""

    light: Array
    lighting: Lighting
    albedo: float = 1.0
    ambient: float = 0.0
    gloss: float = 0.0
    lommel_seeliger: float = 0.0  # the weight of that law in a blend with Lambert's

    @property
    def contrast(self) -> float:
        """The slope of the matte shading with respect to ℓ·n."""
        return self.albedo * CONTRAST[self.lighting]

    @property
    def model(self) -> Array:
        """The a and b (4,) of the matte shading a·n + b, where it is lit."""
        direction, bias = get_matte_coefficients(self.light, self.lighting)
        offset = self.ambient + self.albedo * bias
        return np.array([*(self.albedo * direction), offset])

    def scale_intensity(self, factor: float) -> Reflectance:
        """Return the same material in an image that is `factor` times as bright."""
        albedo, ambient, gloss = (factor * x for x in (self.albedo, self.ambient, self.gloss))
        return replace(self, albedo=albedo, ambient=ambient, gloss=gloss)

    def shade(self, normals: Array) -> Array:
        """Return the image (...) of unit normals (..., 3), with attached shadows."""
        light = self.light.astype(normals.dtype)
        matte = shade_matte(normals, light, self.lighting, self.lommel_seeliger)
        image = float(self.albedo) * matte + float(self.ambient)
        return image + self.compute_highlight(normals) if self.gloss else image

    def compute_highlight(self, normals: Array) -> Array:
        """Return the specular component (...) at unit `normals` (..., 3)."""
        halfway = normalize_vectors(self.light + np.array([0, 0, 1 + 1e-9])).astype(normals.dtype)
        return float(self.gloss) / (1 + SHARPNESS * (1 - normals @ halfway)) ** 2
