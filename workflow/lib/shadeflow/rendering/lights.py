"""True light directions, and their perturbations."""

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.directions import compute_tangent_basis, normalize_vectors
from shadeflow.core.errors import InputError, validate_choice
from shadeflow.core.image_validation import validate_light
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_scalar

PERTURBATIONS = ("toward", "away", "cw", "ccw")


def make_light_arc(count: int) -> Array:
    """Return lights (count, 3) above the viewer, at slants spaced evenly from 10° to 80°."""
    slants = np.radians(np.linspace(10, 80, count))
    return np.column_stack([np.zeros(count), np.sin(slants), np.cos(slants)])


def sample_cap(rng: np.random.Generator, axis: Array, radius: float) -> Array:
    """Return one light (3,), uniform over the cap within the angle `radius` of `axis`."""
    axis = normalize_vectors(axis)
    away, tangent = compute_tangent_basis(axis)
    height, azimuth = rng.uniform(np.cos(radius), 1), rng.uniform(0, 2 * np.pi)
    heading = np.cos(azimuth) * away + np.sin(azimuth) * tangent
    return height * axis + np.sqrt(1 - height**2) * heading


def perturb_light(light: ArrayLike, way: str, angle: float) -> Array:
    """Rotate a light along a great circle, as the paper's section 4 does to perturb it.

    Args:
        light: A vector (3,) toward the light, of any length.
        way: "toward" the viewer, "away" from the viewer, "cw" or "ccw" as the viewer sees it,
            or "none". These are the values of a study's column `perturbation`.
        angle: In radians, from −π to π. The paper's is π/8.

    Returns:
        A unit vector (3,) at that angle from the light.

    Examples:
        >>> sf.perturb_light([0, 1, 1], "toward", np.pi / 4).round(6) + 0
        array([0., 0., 1.])
    """
    validate_choice("way", way, ("none", *PERTURBATIONS))
    direction, angle = validate_light(light), validate_scalar("angle", angle)
    if abs(angle) > np.pi:
        raise InputError(f"angle must be in radians, from −π to π; got {angle:g}. Use np.radians.")
    # Renormalizing a unit vector changes its last bit, which L-BFGS would amplify.
    if np.allclose(direction, light, rtol=1e-12, atol=0):
        direction = np.array(light, float)
    if way == "none":
        return direction
    away, ccw = compute_tangent_basis(direction)
    heading = {"toward": -away, "away": away, "cw": -ccw, "ccw": ccw}[way]
    return np.cos(angle) * direction + np.sin(angle) * heading
