"""The shading I = ℓᵀn + β at the center of a patch, and the recovery of the light from it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.tensors import multiply_vector_matrix
from shadeflow.core.typing import Array
from shadeflow.theory.patch import RANK_TOLERANCE, Formula, Patch, reject_patches, validate_inputs


class ImageDerivatives(NamedTuple):
    """I (...), ∇I (..., 2), H (..., 2, 2) and D³I (..., 2, 2, 2)."""

    intensity: Array
    gradient: Array
    hessian: Array
    third: Array

    @property
    def vech(self) -> Array:
        """The Hessian as (Ixx, Ixy, Iyy) (..., 3)."""
        return self.hessian[..., [0, 0, 1], [0, 1, 1]]


def image_derivatives(patch: Patch, light: ArrayLike, ambient: ArrayLike = 0.0) -> ImageDerivatives:
    """Return the image's derivatives at the patch's center, as in section 3 of the paper.

    Args:
        patch: One patch, or an array of them (...).
        light: A vector (..., 3) toward the light. Its length scales the shading.
        ambient: The constant β (...) of I = ℓᵀn + β.

    Returns:
        The `intensity` (...), `gradient` (..., 2), `hessian` (..., 2, 2), `vech` (..., 3) and
        `third` (..., 2, 2, 2), per unit of length to the power of their order.

    Examples:
        >>> sf.image_derivatives(sf.Patch(k1=2, k2=1), [0.36, 0.48, 0.8]).gradient
        array([0.72, 0.48])
    """
    light, ambient = validate_inputs(patch, light=light, ambient=ambient)
    return ImageDerivatives(
        intensity=np.vecdot(light, patch.normal()) + ambient,
        gradient=multiply_vector_matrix(light, patch.dn()),
        hessian=np.einsum("...i,...iab->...ab", light, patch.d2n()),
        third=np.einsum("...i,...iabc->...abc", light, patch.d3n()),
    )


def recover_light(
    patch: Patch, intensity: ArrayLike, gradient: ArrayLike, ambient: ArrayLike = 0.0
) -> Array:
    """Return the light (..., 3) that gives this intensity (...) and image gradient (..., 2).

    `intensity` fixes the normal component of the light and `gradient` the tangential one,
    so both principal curvatures must be nonzero. See section 3.4 of the paper.

    Args:
        patch: One patch, or an array of them (...).
        intensity: The intensity I (...).
        gradient: The image gradient (Ix, Iy) (..., 2), in intensity per unit of length.
        ambient: The constant β (...) of I = ℓᵀn + β.

    Examples:
        >>> patch = sf.Patch(slant=0.6, k1=1.3, k2=-0.4, f=0.5, g=-0.8, h=0.3, i=0.9)
        >>> jet = sf.image_derivatives(patch, [0.36, 0.48, 0.8])
        >>> print(sf.recover_light(patch, jet.intensity, jet.gradient).round(6))
        [0.36 0.48 0.8 ]
    """
    arrays = validate_inputs(patch, intensity=intensity, gradient=gradient, ambient=ambient)
    reject_patches(
        patch.dn_rank() < 2,
        "is flat in at least one direction, so the gradient does not determine the light."
        " Use a point where k1 and k2 are both nonzero.",
    )
    return _compute_minimum_norm_light(patch, *arrays)


def recover_light_from_hessian(patch: Patch, vech: ArrayLike, formula: Formula = "exact") -> Array:
    """Return the light B⁻ᵀ vech H (..., 3) that gives a Hessian, as in section 3.4 of the paper.

    Args:
        patch: One patch, or an array of them (...).
        vech: The image Hessian as (Ixx, Ixy, Iyy) (..., 3), per squared unit of length.
        formula: "exact", or "printed" for the paper's D²n.

    Examples:
        >>> patch = sf.Patch(slant=0.6, k1=1.3, k2=-0.4, f=0.5, g=-0.8, h=0.3, i=0.9)
        >>> jet = sf.image_derivatives(patch, [0.36, 0.48, 0.8])
        >>> print(sf.recover_light_from_hessian(patch, jet.vech).round(6))
        [0.36 0.48 0.8 ]
    """
    (vech,) = validate_inputs(patch, vech=vech)
    reject_patches(
        patch.d2n_rank(formula) < 3,
        "has a D²n of rank below 3, so the Hessian does not determine the light."
        " Use recover_light, or other third-order terms.",
    )
    return multiply_vector_matrix(vech, np.linalg.inv(patch.d2n_vech(formula)))


def shading_residual(
    patch: Patch,
    intensity: ArrayLike,
    gradient: ArrayLike,
    vech: ArrayLike,
    ambient: ArrayLike = 0.0,
    formula: Formula = "exact",
) -> Array:
    """Return vech H − ((I − β)nᵀ + ∇IᵀDn⁺)B (..., 3), the second-order shading equation's residual.

    It is 0 exactly where a light exists that produces these measurements. If a principal
    curvature is 0, the light along that direction must not affect H, as on a generalized cylinder.
    The residual has the Hessian's units. See section 3.4 of the paper.

    Args:
        patch: One patch, or an array of them (...).
        intensity: The intensity I (...).
        gradient: The image gradient (Ix, Iy) (..., 2), in intensity per unit of length.
        vech: The image Hessian as (Ixx, Ixy, Iyy) (..., 3), per squared unit of length.
        ambient: The constant β (...) of I = ℓᵀn + β.
        formula: "exact", or "printed" for the paper's D²n.

    Examples:
        >>> patch = sf.Patch(slant=0.6, k1=1.3, k2=-0.4, f=0.5, g=-0.8, h=0.3, i=0.9)
        >>> jet = sf.image_derivatives(patch, [0.36, 0.48, 0.8])
        >>> np.allclose(sf.shading_residual(patch, jet.intensity, jet.gradient, jet.vech), 0)
        True
    """
    *arrays, vech = validate_inputs(
        patch, intensity=intensity, gradient=gradient, ambient=ambient, vech=vech
    )
    row_magnitudes = np.abs(patch.a_matrix(formula)).max(axis=-1)
    threshold = RANK_TOLERANCE * row_magnitudes.max(axis=-1, keepdims=True)
    reject_patches(
        ((row_magnitudes[..., :2] > threshold) & ~patch.is_curved()).any(axis=-1),
        "is flat in a direction in which the light changes H, so the light cannot be eliminated."
        " Use nonzero k1 and k2.",
    )
    light = _compute_minimum_norm_light(patch, *arrays)
    return vech - multiply_vector_matrix(light, patch.d2n_vech(formula))


def _compute_minimum_norm_light(
    patch: Patch, intensity: Array, gradient: Array, ambient: Array
) -> Array:
    normal_component = (intensity - ambient)[..., None] * patch.normal()
    return normal_component + multiply_vector_matrix(gradient, patch.dn_pinv())
