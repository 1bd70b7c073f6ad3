"""An image's intensity, gradient and Hessian at one scale, by Gaussian derivative filters."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from shadeflow.core.errors import InputError
from shadeflow.core.image_validation import validate_image_and_mask
from shadeflow.core.tensors import build_symmetric_tensor
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_positive

MIN_SCALE = 0.5


class Jet(NamedTuple):
    """An image to second order at each pixel, with x right, y up and lengths in pixels."""

    intensity: Array  # (H, W)
    gradient: Array  # (H, W, 2): (Ix, Iy)
    hessian: Array  # (H, W, 2, 2)
    flow: Array  # (H, W): the isophote's angle from x toward y, in [0, π)
    valid: Array  # (H, W): where the window lies in the mask and the image; the rest is NaN

    @property
    def vech(self) -> Array:
        """The Hessian as (Ixx, Ixy, Iyy) (H, W, 3), as the densities take it."""
        return self.hessian[..., [0, 0, 1], [0, 1, 1]]


def measure(image: ArrayLike, mask: ArrayLike | None = None, scale: float = 2.0) -> Jet:
    """Measure an image's intensity, gradient, Hessian and shading flow at every pixel.

    The derivatives are per pixel, with x right and y up, so `recover_light` and the densities
    accept them with a `Patch` whose curvatures are per pixel too.

    Args:
        image: Linear intensities, gray (H, W) or RGB (H, W, 3).
        mask: The object's pixels (H, W). No pixel outside it affects a valid measurement.
        scale: The Gaussian window's standard deviation in pixels; its radius is 3 × `scale`.
            A larger scale reduces both noise and detail.

    Returns:
        The `intensity` (H, W), `gradient` (H, W, 2), `hessian` (H, W, 2, 2), its `vech` (H, W, 3),
        and the `flow` (H, W), which is the isophote's angle in [0, π). They are NaN except where
        `valid` (H, W) says that the window lies in the mask.

    Examples:
        >>> rows, columns = np.indices((21, 21))
        >>> jet = sf.measure(0.01 * columns**2 - 0.1 * rows)
        >>> jet.gradient[10, 10].round(3), jet.vech[10, 10].round(3) + 0
        (array([0.2, 0.1]), array([0.02, 0.  , 0.  ]))
    """
    gray, _, object_mask = validate_image_and_mask(image, mask)
    scale = validate_scale(scale, gray.shape)
    valid, filters = erode_by_window(object_mask, scale), build_filters(scale)
    values = np.where(object_mask, gray, 0).astype(float)
    row_filtered = [ndimage.correlate1d(values, taps[::-1], axis=0) for taps in filters]

    def differentiate(x_order: int, y_order: int) -> Array:
        derivative = ndimage.correlate1d(row_filtered[y_order], filters[x_order], axis=1)
        return np.where(valid, derivative, np.nan)

    return Jet(*_assemble_jet(differentiate, scale), valid)


def measure_points(image: Array, rows: Array, columns: Array, scale: float) -> Jet:
    """Return the jets (P, ...) of `measure` at P pixels, whose windows must lie in the image."""
    filters, radius = build_filters(scale), get_window_radius(scale)
    windows = np.lib.stride_tricks.sliding_window_view(image, (2 * radius + 1,) * 2)
    corners = zip(rows - radius, columns - radius, strict=True)
    by_order = np.array([filters[:, ::-1] @ windows[corner] @ filters.T for corner in corners])
    return Jet(*_assemble_jet(lambda x, y: by_order[:, y, x], scale), np.ones(len(rows), bool))


def validate_scale(scale: float, shape: tuple[int, ...]) -> float:
    """Return `scale` if it is at least `MIN_SCALE` and its window fits in an image of `shape`."""
    value, max_scale = validate_positive("scale", scale), (min(shape) - 1) // 2 / 3
    if value < MIN_SCALE:
        raise InputError(f"`scale` must be at least {MIN_SCALE} pixels; got {value:g}.")
    if get_window_radius(value) > 3 * max_scale + 0.5:
        smaller_scale = f"a scale of {math.floor(10 * max_scale) / 10:g} or less"
        fix = smaller_scale if max_scale >= MIN_SCALE else "a larger image"
        raise InputError(f"at `scale={value:g}`, the window is larger than the image. Use {fix}.")
    return value


def get_window_radius(scale: float) -> int:
    """Return the radius of the square window in pixels."""
    return math.ceil(3 * scale - 1e-9)


def erode_by_window(mask: Array, scale: float) -> Array:
    """Return the pixels (H, W) whose entire window lies in the mask."""
    return ndimage.minimum_filter(mask, 2 * get_window_radius(scale) + 1, mode="constant")


def build_filters(scale: float) -> Array:
    """Return the filters (3, taps) of orders 0 to 2, scaled so as to be exact on a quadratic."""
    x = np.arange(-get_window_radius(scale), get_window_radius(scale) + 1)
    weight = np.exp(-0.5 * (x / scale) ** 2)
    weight /= weight.sum()
    second = (x**2 - weight @ x**2) * weight
    return np.array([weight, x * weight / (weight @ x**2), 2 * second / (second @ x**2)])


def compute_noise_gains(scale: float) -> Array:
    """Return the deviations (5,) of I, Ix or Iy, Ixx + Iyy, Ixx − Iyy, Ixy under unit noise."""
    filters = build_filters(scale)
    intensity, gradient, hessian, _ = _assemble_jet(lambda x, y: np.outer(*filters[[y, x]]), scale)
    (xx, xy), (_, yy) = hessian.T
    return np.linalg.matrix_norm([intensity, gradient[..., 0], xx + yy, xx - yy, xy])


def _assemble_jet(
    differentiate: Callable[[int, int], Array], scale: float
) -> tuple[Array, Array, Array, Array]:
    """Return the intensity, gradient, Hessian and flow, given the derivative by orders in x, y."""
    x, y, radius = differentiate(1, 0), differentiate(0, 1), get_window_radius(scale)
    xx, xy, yy = differentiate(2, 0), differentiate(1, 1), differentiate(0, 2)
    # Blurring lowers a peak, and near the brightest point that would tilt the normal by degrees.
    window_variance = build_filters(scale)[0] @ np.arange(-radius, radius + 1) ** 2
    intensity = differentiate(0, 0) - window_variance / 2 * (xx + yy)
    flow = np.arctan2(x, -y) % np.pi % np.pi  # A tiny negative angle first wraps to π itself.
    return intensity, np.stack([x, y], -1), build_symmetric_tensor(np.stack([xx, xy, yy], -1)), flow
