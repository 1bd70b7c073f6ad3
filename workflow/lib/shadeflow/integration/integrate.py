"""Depth from normals, preserving discontinuities at occlusions."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from shadeflow.core.errors import InputError
from shadeflow.core.masks import binarize_mask, compute_bounding_box
from shadeflow.core.typing import Array
from shadeflow.core.validation import MAX_PIXELS, validate_numeric
from shadeflow.integration.camera import convert_to_orthographic, validate_camera
from shadeflow.integration.heights import fit_heights
from shadeflow.integration.steps import DEFAULT_MODEL, DiscontinuityModel
from shadeflow.io.normal_packings import is_color_packed, unpack_colors

# Multiples of the median expected error: the standard deviation that it adds to every step, and
# the error above which a normal is an outlier.
STEP_NOISE_RATIO, OUTLIER_RATIO = 0.6, 3.5
# The center of a highlight can fit a wrong normal well, and so have a low expected error. Gaps
# between outliers are filled up to this fraction of the object's size, and they grow by a pixel.
CLOSING_FRACTION = 0.05
MAX_LOG_RATIO = 80  # of two distances, which keeps both within single precision


def integrate(
    normals: ArrayLike,
    mask: ArrayLike | None = None,
    camera: ArrayLike | None = None,
    periodic: bool = False,
    *,
    expected_error: ArrayLike | None = None,
) -> Array:
    """Integrate a normal map into depth, preserving discontinuities at occlusions.

    The method is not from the paper.

    Normals that are NaN, zero or facing away from the camera are excluded. If `mask` includes such
    pixels, their depth is interpolated.

    Normals do not determine the offset between connected components of the mask, so the farthest
    point of each is put on one plane. A region that occludes along its whole boundary is attached
    to the surface behind it.

    Args:
        normals: Vectors (H, W, 3) of any length, with x right, y up and z toward the viewer.
            Row 0 is the top. Colors, which are (n + 1)/2 from 0 to 1, 255 or 65535, are decoded.
        mask: The surface's pixels (H, W), as booleans, labels or a soft mask, thresholded at half
            its range. By default, those with a usable normal.
        camera: OpenCV's matrix [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], in pixels, with cx a column
            and cy a row. By default the view is orthographic.
        periodic: Whether the map tiles, so that its last row and column adjoin its first. Any mean
            slope is then removed. It excludes `camera`, and a `mask` that omits a pixel.
        expected_error: Each normal's expected angular error (H, W) in degrees, or NaN if unknown.
            Its median suppresses weak discontinuities, and normals far above that lose weight.

    Returns:
        Depth (H, W) in single precision, and 0 outside the mask. Without a camera it is the
        height toward the viewer in pixels, from 0 at the lowest point. With one it is the
        positive distance along the view axis, up to scale: the farthest point is at fx.

    Raises:
        InputError: If an argument has the wrong shape or conflicts with `periodic`, or if no normal
            in the mask can be used.

    Examples:
        A sphere of radius 20 is 4 pixels higher at its center than 12 pixels from it.

        >>> import numpy as np
        >>> import shadeflow as sf
        >>> y, x = np.mgrid[20:-21:-1, -20:21]
        >>> z = np.sqrt(np.maximum(20**2 - x**2 - y**2, 0))
        >>> height = sf.integrate(np.dstack([x, y, z]), mask=z > 0)
        >>> print(f"{height[20, 20] - height[20, 32]:.2f}")
        4.00
    """
    matrix = None if camera is None else validate_camera(camera)
    vectors = _validate_normals(normals)
    input_mask = None if mask is None else binarize_mask(mask, vectors.shape[:2])
    if periodic:
        validate_periodic(input_mask is not None and not input_mask.all(), camera is not None)
        input_mask = np.ones(vectors.shape[:2], bool)
    if is_color_packed(vectors, input_mask):
        vectors = unpack_colors(vectors, input_mask)
    vectors = convert_to_orthographic(vectors, matrix)
    x, y, z = np.moveaxis(vectors, -1, 0)
    usable = np.isfinite(x) & np.isfinite(y) & np.isfinite(z) & (z > 0)
    domain = usable if input_mask is None else input_mask
    usable &= domain
    if not usable.any():
        raise InputError(
            "normals has nothing to integrate: in the mask, all are NaN, zero or facing away."
            " Pass vectors whose z points toward the viewer, and a mask that covers them."
        )
    box = compute_bounding_box(domain)
    planes = _normalize_to_planes(vectors[box], usable[box])
    del vectors, x, y, z
    model, errors = _adapt_to_errors(expected_error, usable)
    height = (_fit_periodic if periodic else fit_heights)(planes, domain[box], errors[box], model)

    labels, count = ndimage.label(domain[box])
    minima = np.full(count + 1, np.inf, np.float32)
    np.minimum.at(minima, labels.ravel(), height.ravel())
    height -= minima[labels]
    if matrix is not None:
        focal = float(matrix[0, 0])
        height = focal * np.exp(-np.minimum(height / focal, MAX_LOG_RATIO))
    depth = np.zeros(domain.shape, np.float32)
    np.copyto(depth[box], height, where=domain[box])
    return depth


def validate_periodic(has_mask: bool, has_camera: bool) -> None:
    """Raise `InputError` if a mask or a perspective camera conflicts with `periodic`."""
    if has_mask or has_camera:
        raise InputError(
            f"`periodic` conflicts with {'`mask`' if has_mask else 'a perspective camera'}: a"
            " tiling map covers its whole frame, in an orthographic view. Omit one of them."
        )


def _validate_normals(normals: ArrayLike) -> Array:
    array = validate_numeric("normals", normals)
    array = np.ma.filled(normals, 0) if np.ma.isMA(normals) else array
    if array.ndim != 3 or array.shape[2] != 3 or array.dtype.kind == "b":
        raise InputError(
            f"normals has shape {array.shape} and type {array.dtype}."
            " Pass real vectors as an (H, W, 3) array."
        )
    if array.size > 3 * MAX_PIXELS:
        raise InputError(f"normals has over {MAX_PIXELS // 10**6} megapixels. Downsample it.")
    return array


def _normalize_to_planes(normals: Array, usable: Array) -> Array:
    """Return unit normals in planar layout (3, H, W), with zeros outside `usable`."""
    planes = np.zeros((3, *usable.shape), np.float32)
    for row, is_usable, out in zip(normals, usable, planes.swapaxes(0, 1), strict=True):
        xyz = np.ascontiguousarray(row.T, float)
        np.divide(xyz, np.sqrt(np.einsum("ij,ij->j", xyz, xyz)) + 1e-300, out, where=is_usable)
    return planes


def _adapt_to_errors(error_deg: ArrayLike | None, mask: Array) -> tuple[DiscontinuityModel, Array]:
    """Return the model for `error_deg` (H, W), and the outliers' excess error (H, W) in radians.

    Normals with errors are not integrable. Without this, cracks would absorb the inconsistency,
    and the steep normals of a highlight would become a spike.
    """
    if error_deg is None:
        return DEFAULT_MODEL, np.broadcast_to(False, mask.shape)
    values = validate_numeric("expected_error", error_deg)
    if values.shape != mask.shape:
        raise InputError(f"expected_error must have shape {mask.shape}; got {values.shape}")
    is_known = mask & (values >= 0)
    errors = np.radians(np.where(is_known, values, 0).clip(max=90), dtype=np.float32)
    median = float(np.median(errors[is_known])) if is_known.any() else 0
    excess = np.maximum(errors - OUTLIER_RATIO * median, 0)
    if excess.any():
        size = round(CLOSING_FRACTION * math.sqrt(np.count_nonzero(mask))) | 1
        excess = ndimage.grey_erosion(ndimage.grey_dilation(excess, size + 2), size)
    firmness = math.hypot(DEFAULT_MODEL.firmness, STEP_NOISE_RATIO * median)
    return DEFAULT_MODEL._replace(firmness=firmness), excess


def _fit_periodic(normals: Array, mask: Array, errors: Array, model: DiscontinuityModel) -> Array:
    """Return heights (H, W) that tile: Moisan, "Periodic plus smooth image decomposition" (2011).

    The first row and column are repeated at the end, and the smoothest field with the same mismatch
    between the copies is subtracted. A direct Fourier solution would blur discontinuities.
    """
    index = np.ix_(*(np.arange(length + 1) % length for length in mask.shape))
    padded = fit_heights(normals[:, *index], mask[index], errors[index], model)
    height = padded[:-1, :-1]
    force = np.zeros_like(height)
    for lines, source in ((force, padded[:, :-1]), (force.T, padded[:-1].T)):
        lines[0] += source[-1] - source[0]
        lines[-1] -= source[-1] - source[0]
    rows, columns = np.fft.fftfreq(len(height))[:, None], np.fft.rfftfreq(height.shape[1])
    eigenvalues = 4 * (np.sin(np.pi * rows) ** 2 + np.sin(np.pi * columns) ** 2)
    eigenvalues[0, 0] = np.inf
    spectrum = np.fft.rfft2(force) / eigenvalues.astype(np.float32)
    return height + np.fft.irfft2(spectrum, height.shape)
