"""Images of a patch: the true one, and its Taylor approximations."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.errors import InputError
from shadeflow.core.tensors import get_cubic_terms
from shadeflow.core.typing import Array
from shadeflow.core.validation import MAX_PIXELS, validate_integer, validate_non_negative
from shadeflow.theory.cubic import compute_visible_normals
from shadeflow.theory.patch import Patch, validate_inputs
from shadeflow.theory.shading import image_derivatives

PIXELS_PER_BLOCK = 12_000


class PatchImage(NamedTuple):
    """The shading (..., H, W), visibility mask and normals (..., H, W, 3); 0 outside the mask."""

    image: Array
    mask: Array
    normals: Array


def render_patch(
    patch: Patch, light: ArrayLike, size: int = 129, extent: float = 0.5, ambient: ArrayLike = 0.0
) -> PatchImage:
    """Shade the cubic surface with I = ℓᵀn + β, unclamped, over |x|, |y| ≤ `extent`.

    The outermost pixel centers are at ±`extent`, so an odd `size` has a pixel at the origin.
    See section 3 of the paper.

    Args:
        patch: One patch, or an array of them (...).
        light: A vector (..., 3) toward the light. Its length scales the shading.
        size: The image's width and height in pixels.
        extent: Half the image's width, in the patch's unit of length.
        ambient: The constant β (...) of I = ℓᵀn + β.

    Returns:
        The `image` (..., H, W), `mask` (..., H, W) and `normals` (..., H, W, 3).

    Examples:
        >>> image, mask, normals = sf.render_patch(sf.Patch(k1=1), [0, 0.6, 0.8], size=33)
        >>> print(image[16, 16].round(3))
        0.8
    """
    light, ambient = validate_inputs(patch, light=light, ambient=ambient)
    x, y = _compute_pixel_centers(size, extent, ambient.shape)
    block_count = min(size, size**2 * math.prod(patch.shape) // PIXELS_PER_BLOCK + 1)
    patch = patch[..., None, None]
    blocks = [compute_visible_normals(patch, x, rows) for rows in np.array_split(y, block_count)]
    normals = np.concatenate([normals for normals, _ in blocks], axis=-3)
    mask = np.concatenate([visible for _, visible in blocks], axis=-2)
    shading = np.vecdot(normals, light[..., None, None, :]) + ambient[..., None, None]
    image = np.where(mask, shading, 0.0)
    mask, normals = np.broadcast_to(mask, image.shape), np.broadcast_to(normals, (*image.shape, 3))
    return PatchImage(image, mask.copy(), normals.copy())


def taylor_image(
    patch: Patch,
    light: ArrayLike,
    order: int,
    size: int = 129,
    extent: float = 0.5,
    ambient: ArrayLike = 0.0,
) -> Array:
    """Return the Taylor polynomial (..., H, W) of `render_patch`'s image, as in section 3.

    Args:
        patch: One patch, or an array of them (...).
        light: A vector (..., 3) toward the light. Its length scales the shading.
        order: The polynomial's degree, from 0 to 3.
        size: The image's width and height in pixels.
        extent: Half the image's width, in the patch's unit of length.
        ambient: The constant β (...) of I = ℓᵀn + β.

    Examples:
        >>> patch = sf.Patch(slant=0.6, k1=1.3, k2=-0.4, f=0.5, g=-0.8, h=0.3, i=0.9)
        >>> image = sf.render_patch(patch, [0, 0.6, 0.8], 33, 0.05).image
        >>> np.allclose(sf.taylor_image(patch, [0, 0.6, 0.8], 3, 33, 0.05), image, atol=1e-3)
        True
    """
    if (order := validate_integer("order", order)) > 3:
        raise InputError(f"order must be 0, 1, 2 or 3, as derivatives stop at D³I; got {order}.")
    jet = image_derivatives(patch, light, ambient)
    x, y = _compute_pixel_centers(size, extent, jet.intensity.shape)
    partials = [jet.intensity[..., None], jet.gradient, jet.vech, get_cubic_terms(jet.third)]
    image = np.zeros((*jet.intensity.shape, size, size))
    for degree in range(order + 1):
        for y_order in range(degree + 1):
            x_order = degree - y_order
            monomial = x**x_order * y**y_order / (math.factorial(x_order) * math.factorial(y_order))
            image += partials[degree][..., y_order, None, None] * monomial
    return image


def _compute_pixel_centers(size: int, extent: float, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Return x (1, W) and y (H, 1), with row 0 at the top."""
    size, extent = validate_integer("size", size, 2), validate_non_negative("extent", extent)
    if size**2 * math.prod(shape) > MAX_PIXELS:
        raise InputError(
            f"size {size} exceeds the limit of {MAX_PIXELS:,} pixels in total. "
            "Reduce size, or render fewer patches per call."
        )
    coordinates = np.linspace(-extent, extent, size)
    return coordinates[None, :], coordinates[::-1, None]
