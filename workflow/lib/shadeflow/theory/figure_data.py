"""Statistics for the figures on the printed D²n's error and on the gradient direction's spread."""

import numpy as np

from shadeflow.core.tensors import kron
from shadeflow.core.typing import Array
from shadeflow.theory.patch import Patch


def compute_printed_errors(patch: Patch) -> dict[str, Array]:
    """Return relative Frobenius errors (...) of the printed D²n: of "both" errors, and of each."""
    exact, printed, m = patch.a_matrix(), patch.a_matrix("printed"), patch.image_step()
    signs = np.array([[1], [1], [-1]])  # The paper has the sign of A's third row wrong.
    variants = {"both": printed, "sign": signs * exact, "slant terms": signs * printed}
    # The factor R of D²n is a rotation, which changes no norm.
    errors = np.linalg.matrix_norm((np.array([*variants.values()]) - exact) @ kron(m, m))
    return dict(zip(variants, errors / np.linalg.matrix_norm(exact @ kron(m, m)), strict=True))


def measure_direction_spread(normals: Array, lights: Array) -> Array:
    """Shade `normals` (H, W, 3) under `lights` (N, 3), and return 1 − |E exp(2iθ)| (H, W).

    θ is the gradient's angle: the result is 0 for a fixed isophote direction, 1 for a uniform one.
    """
    total = np.zeros(normals.shape[:2], complex)
    for light in lights:
        row_derivative, column_derivative = np.gradient(normals @ light)
        gradient = column_derivative - 1j * row_derivative
        with np.errstate(invalid="ignore"):
            total += gradient / gradient.conj()
    return 1 - np.abs(total) / len(lights)


def predict_direction_spread(dn: Array) -> Array:
    """Return the spread (...) that Dn (..., 3, 2) gives under lights with no preferred direction.

    ∇I = Dnᵀℓ, so with the singular values s1 ≥ s2 of Dn its angle is that of (s1 cos α, s2 sin α)
    for a uniform α. Then E cos 2θ = (s1 − s2) / (s1 + s2). It is NaN on a plane.
    """
    s1, s2 = np.moveaxis(np.linalg.svd(np.nan_to_num(dn), compute_uv=False), -1, 0)
    with np.errstate(invalid="ignore"):
        return 2 * s2 / (s1 + s2)


def find_smooth_pixels(mask: Array, depth: Array, max_slope: float = 4.0) -> Array:
    """Return the pixels (H, W) whose differences cross no silhouette and no occluding edge."""
    heights = np.pad(np.where(mask, depth, np.nan), 1, constant_values=np.nan)
    neighbors = [heights[:-2, 1:-1], heights[2:, 1:-1], heights[1:-1, :-2], heights[1:-1, 2:]]
    return (np.abs(neighbors - heights[1:-1, 1:-1]) < max_slope).all(axis=0)
