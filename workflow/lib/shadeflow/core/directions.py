"""Unit vectors, rotations, and the frame that slant and tilt attach to a tangent plane.

The camera is orthographic: x points right, y up and z toward the viewer. Angles are radians.
"""

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.tensors import stack_matrix
from shadeflow.core.typing import Array

# The direction toward the viewer.
VIEW_DIRECTION = np.array([0.0, 0.0, 1.0])
# Multiplying the normals and the light by this turns a surface inside out, with the same image.
CONVEXITY_FLIP = np.array([-1, -1, 1], np.float32)


def normalize_vectors(vectors: ArrayLike) -> Array:
    """Return non-zero vectors (..., 3) at unit length, however long or short they were."""
    scaled = vectors / np.abs(vectors).max(axis=-1, keepdims=True)
    return scaled / np.linalg.norm(scaled, axis=-1, keepdims=True)


def compute_tangent_basis(light: Array) -> tuple[Array, Array]:
    """Return the unit directions of growing slant and of growing tilt at a unit light.

    A light on the view axis has an undefined tilt, and counts as tilted 90°.
    """
    x, y, z = light
    sine = np.hypot(x, y)
    cos_tilt, sin_tilt = (x / sine, y / sine) if sine > 1e-12 else (0.0, 1.0)
    return np.array([z * cos_tilt, z * sin_tilt, -sine]), np.array([-sin_tilt, cos_tilt, 0.0])


def build_rotation_matrix(angle: Array) -> Array:
    """Return the counterclockwise rotations (..., 2, 2) by `angle` (...)."""
    cos, sin = np.cos(angle), np.sin(angle)
    return stack_matrix([[cos, -sin], [sin, cos]])


def compute_unit_normal(slant: Array, tilt: Array) -> Array:
    """Return the unit vectors (..., 3) with this slant (...) and tilt (...)."""
    sin = np.sin(slant)
    return np.stack([sin * np.cos(tilt), sin * np.sin(tilt), np.cos(slant)], axis=-1)


def compute_slant_and_tilt(normal: Array) -> tuple[Array, Array]:
    """Return the slant and tilt (...) of vectors (..., 3). A frontal vector has tilt 0."""
    x, y, z = np.moveaxis(normal, -1, 0)
    radial = np.hypot(x, y)
    return np.arctan2(radial, z), np.where(radial > 0, np.arctan2(y, x), 0.0)


def compute_tilt_basis(slant: Array, tilt: Array) -> Array:
    """Return U (..., 3, 2): the tangent plane's steepest direction, and its level one."""
    cos, sin, foreshortening = np.cos(tilt), np.sin(tilt), np.cos(slant)
    return stack_matrix(
        [[foreshortening * cos, -sin], [foreshortening * sin, cos], [-np.sin(slant), 0]]
    )
