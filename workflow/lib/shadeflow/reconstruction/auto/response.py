"""Invertible departures from Lambert's law: soft lights, tone curves and regolith.

A window or a softbox illuminates a surface beyond the terminator, and a tone curve remaps its
intensity. In both cases the image is an increasing function of the matte shading μ₀ = ℓ·n.
Regolith, as on the Moon, blends the Lommel–Seeliger law with Lambert's by a weight L. It does not
darken toward the incidence limb, and can be inverted to μ₀ given n_z:

    I / albedo = (1 − L) μ₀ + 2 L μ₀ / (μ₀ + n_z)
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.photometry import fit_light
from shadeflow.core.typing import Array
from shadeflow.reconstruction.reflectance import Reflectance
from shadeflow.rendering.shading import shade_matte

# Flatter curves are indistinguishable from the identity, and a smaller L is confused with shape.
_HALF_ANGLES_DEG = (35, 45, 55, 70)
_POWERS = ((0.7, 0.55, 0.45), (1.4, 1.7, 2.0, 2.2))
_REGOLITH_WEIGHTS = (0.5, 0.75, 1.0)
_OUTLIER_THRESHOLD = 0.05  # At unit exposure, the loss is linear beyond this residual.
_MAX_BRIGHTNESS = 1.8  # The law of regolith has a pole at twice the albedo.


class Response(NamedTuple):
    """The brightness (K,) at each level of linear shading (K,). Both increase to 1."""

    cause: str
    shading: Array
    brightness: Array

    def invert(self, image: Array) -> Array:
        """Return the shading at the brightness `image`, extrapolated with slope 1 above 1."""
        return np.interp(image, self.brightness, self.shading) + np.maximum(image - 1, 0)


@cache
def list_response_families(lighting: str) -> list[list[Response]]:
    """Return the response families, each by increasing nonlinearity."""
    ramp = np.linspace(0, 1, 200)
    tone_curves = [
        [Response(f"a tone curve of power {power:g}", ramp, ramp**power) for power in powers]
        for powers in _POWERS
    ]
    soft_lights = [list(map(_make_soft_light, _HALF_ANGLES_DEG))] if lighting == "point" else []
    return soft_lights + tone_curves


def _make_soft_light(half_angle_deg: int) -> Response:
    """Return the response of a light that is spread uniformly over a cone."""
    angle, cos_azimuth = np.radians(half_angle_deg), np.cos(np.linspace(0, np.pi, 40))[:, None]
    cosine = np.linspace(-np.sin(angle), 1, 100)
    cos_polar = np.linspace(np.cos(angle), 1, 40)[:, None, None]
    incidence = cos_polar * cosine + cos_azimuth * np.sqrt((1 - cos_polar**2) * (1 - cosine**2))
    brightness = np.maximum(incidence, 0).mean(axis=(0, 1))
    cause = f"a soft light with a half-angle of {half_angle_deg}°"
    return Response(cause, cosine, brightness / brightness[-1])


def fit_regolith(
    normals: Array, image: Array, material: Reflectance, light_is_fixed: bool
) -> tuple[Reflectance, float]:
    """Fit regolith to `normals` (N, 3) and `image` (N,), starting from the matte `material`.

    Return it, and the ratio of its cost to that of Lambert's law with ambient light.
    """
    materials = [material]
    for weight in np.repeat([0, *_REGOLITH_WEIGHTS], 2).tolist():
        # Two Gauss–Newton steps per L. The image is homogeneous in a = albedo · ℓ, so it is J a.
        light = material.light
        jacobian = np.outer(shade_matte(normals, light, "point", weight), light)
        if not light_is_fixed:
            cosine, nz = np.maximum(normals @ light, 0)[:, None], normals[:, 2:]
            slope = (cosine > 0) * (1 - weight + 2 * weight * nz / (cosine + nz + 1e-6) ** 2)
            jacobian += slope * (normals - cosine * light)
        design = np.c_[jacobian, np.full(len(image), weight == 0)]
        *a, ambient = fit_light(design, image, 2 * _OUTLIER_THRESHOLD)
        light = light if light_is_fixed else normalize_vectors(a + 1e-9 * light)
        material = Reflectance(light, "point", max(light @ a, 1e-3), ambient, 0.0, weight)
        materials.append(material)
    residuals = np.array([material.shade(normals) - image for material in materials])
    costs = np.sum(np.hypot(1, residuals / _OUTLIER_THRESHOLD) - 1, axis=1)
    # A highlight can make the steps diverge, so the initial material is a Lambertian candidate too.
    best = 4 + 2 * int(np.argmin(costs[4::2]))
    return materials[best], float(costs[best] / (costs[:3].min() + 1e-12))


def invert_regolith(material: Reflectance, image: Array, nz: Array) -> tuple[Array, Array]:
    """Return the matte shading that corresponds to `image` at `nz`, and its derivative by `nz`."""
    albedo, lambert_weight = float(material.albedo), 1 - material.lommel_seeliger
    brightness, nz = np.clip(image / albedo, 0, _MAX_BRIGHTNESS), np.maximum(nz, 0.05)
    linear_term = lambert_weight * nz + 2 * material.lommel_seeliger - brightness
    root = np.sqrt(linear_term**2 + 4 * lambert_weight * brightness * nz)
    cosine = 2 * brightness * nz / (linear_term + root)
    return albedo * cosine, albedo * (brightness - lambert_weight * cosine) / root
