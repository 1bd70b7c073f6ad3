"""A patch from the derivatives of a height field z(x, y), and back.

They are related by z cos σ = −(n_x x + n_y y) − q, with z increasing toward the viewer.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.directions import compute_slant_and_tilt
from shadeflow.core.errors import InputError
from shadeflow.core.tensors import build_symmetric_tensor, get_cubic_terms, pull_back_tensor
from shadeflow.core.typing import Array
from shadeflow.core.validation import format_first_index, get_broadcast_shape, validate_array
from shadeflow.theory.patch import Patch, validate_inputs

ASYMMETRY_TOLERANCE = 1e-6


class HeightDerivatives(NamedTuple):
    """The derivatives of z along x and y: (..., 2), (..., 2, 2) and (..., 2, 2, 2)."""

    gradient: Array
    hessian: Array
    third: Array


def height_derivatives(patch: Patch) -> HeightDerivatives:
    """Return the first three derivatives of the patch's height over the image (appendix A.1).

    Args:
        patch: One patch, or an array of them (...).

    Returns:
        The `gradient` (..., 2), `hessian` (..., 2, 2) and `third` (..., 2, 2, 2) of z.

    Examples:
        >>> sf.height_derivatives(sf.Patch(k1=2, k2=1)).hessian.diagonal()
        array([-2., -1.])
    """
    validate_inputs(patch)
    normal, m = patch.normal(), patch.image_step()
    cos = normal[..., 2:]
    return HeightDerivatives(
        gradient=-normal[..., :2] / cos,
        hessian=-m.mT @ (patch.curvatures()[..., None] * m) / cos[..., None],
        third=-pull_back_tensor(patch.sag_third_derivative(), m) / cos[..., None, None],
    )


def patch_from_height(
    gradient: ArrayLike, hessian: ArrayLike, third: ArrayLike | None = None
) -> Patch:
    """Return the patch (...) whose height has these derivatives, with |k1| ≥ |k2| and |phi| ≤ π/2.

    Without `third`, the height is quadratic; f, g, h and i are then 0 only at zero slant.
    See appendix A.1 of the paper.

    Args:
        gradient: The slopes (z_x, z_y) (..., 2) of the height toward the viewer.
        hessian: Its second derivatives (..., 2, 2), per unit of length.
        third: Its third derivatives (..., 2, 2, 2), per squared unit of length.

    Examples:
        >>> dome = sf.patch_from_height([0, 0], [[-2, 0], [0, -1]])
        >>> float(dome.k1), float(dome.k2)
        (2.0, 1.0)
    """
    gradient = validate_array("gradient", gradient, (2,))
    hessian = _symmetrize("hessian", hessian, order=2)
    third = np.zeros((2, 2, 2)) if third is None else _symmetrize("third", third, order=3)
    shapes = {"gradient": gradient.shape[:-1], "hessian": hessian.shape[:-2]}
    get_broadcast_shape(**shapes, third=third.shape[:-3])

    plane = Patch(*compute_slant_and_tilt(np.insert(-gradient, 2, 1, axis=-1)))
    projection, cos = plane.image_step_inverse(), np.cos(plane.slant)[..., None, None]
    # The shape operator is symmetric in the plane's tilt basis.
    (a, b), (_, c) = np.moveaxis(-(projection.mT @ hessian @ projection) * cos, (-2, -1), (0, 1))
    quadric = Patch(plane.slant, plane.tilt, *diagonalize_curvature((a + c) / 2, (a - c) / 2, b))
    sag = -pull_back_tensor(third, quadric.image_step_inverse()) * cos[..., None]
    f, g, h, i = np.moveaxis(get_cubic_terms(sag - quadric.sag_third_derivative()), -1, 0)
    return quadric.replace(f=f, g=g, h=h, i=i)


def diagonalize_curvature(mean: Array, cosine: Array, sine: Array) -> tuple[Array, Array, Array]:
    """Return k1, k2 and phi for the curvature `mean` + `cosine` cos 2θ + `sine` sin 2θ along θ."""
    sign = np.where(mean < 0, -1.0, 1.0)
    amplitude = sign * np.hypot(cosine, sine)
    return mean + amplitude, mean - amplitude, np.arctan2(sign * sine, sign * cosine) / 2


def _symmetrize(name: str, value: ArrayLike, order: int) -> Array:
    """Return derivatives with their mixed partials averaged, if those nearly agree."""
    tensor = validate_array(name, value, (2,) * order)
    y_orders = np.indices((2,) * order).sum(axis=0)
    means = [tensor[..., y_orders == y_order].mean(axis=-1) for y_order in range(order + 1)]
    symmetric = build_symmetric_tensor(np.stack(means, axis=-1))
    asymmetric = np.abs(tensor - symmetric) > ASYMMETRY_TOLERANCE * np.abs(tensor).max(initial=0)
    if asymmetric.any():
        location = format_first_index(asymmetric.any(axis=tuple(range(-order, 0))))
        raise InputError(
            f"{name}{location} must be symmetric to be a derivative of a height field. "
            "Make its mixed partial derivatives equal, for instance by averaging them."
        )
    return symmetric
