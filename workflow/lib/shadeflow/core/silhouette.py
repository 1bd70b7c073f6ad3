"""The contour of a mask, the normals along it, and the shape obtained by inflating it.

The image's border is not a contour: the surface may continue beyond it.
"""

import numpy as np
import scipy  # It imports `fft` and `sparse` on first use.
from numpy.typing import ArrayLike
from scipy import ndimage

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.errors import InputError
from shadeflow.core.masks import binarize_mask, compute_bounding_box
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_numeric


def find_contour(mask: Array) -> Array:
    """Return the pixels (H, W) of `mask` that have a 4-neighbor outside it."""
    return mask & ndimage.binary_dilation(~mask)


def compute_contour_normals(mask: Array) -> Array:
    """Return outward unit normals (H, W, 3) on the contour of `mask`.

    Their z component is that of a sphere of radius r, half a pixel inside its contour: √(1/r).
    """
    height = min(float(mask.sum() / np.pi) ** -0.25, 1.0)
    contour, normals = find_contour(mask), np.zeros((*mask.shape, 3))
    taps = np.exp(-0.5 * (np.arange(-8, 9) / 2) ** 2)
    # `gaussian_filter` sums in another order, and L-BFGS would amplify the rounding difference.
    blurred = mask.astype(float)
    for kernel in (taps[:, None], taps[None, :]):
        blurred = ndimage.correlate(blurred, kernel / taps.sum(), mode="nearest")
    outward = -_compute_gradient(blurred)[contour]
    length = np.linalg.norm(outward, axis=-1, keepdims=True)
    # A spur one pixel wide has no outward direction.
    outward = np.where(length > 1e-6, outward / np.maximum(length, 1e-6), 0)
    vectors = np.c_[outward * np.sqrt(1 - height**2), np.full(len(outward), height)]
    normals[contour] = normalize_vectors(vectors)
    return normals


def make_flat_normals(mask: Array) -> Array:
    """Return the normals (H, W, 3) of a plane that faces the viewer."""
    return mask[..., None] * np.array([0.0, 0.0, 1.0])


def inflate(mask: ArrayLike) -> Array:
    """Return the inflated silhouette: the study's baseline, and the solver's initial shape.

    It is z = √u, where −Δu = 4 in the mask, so a disk gives a sphere. It is not from the paper.

    Args:
        mask: The object's pixels (H, W): booleans, labels or a soft mask.

    Returns:
        Unit normals (H, W, 3), zero outside the mask. A mask that fills the frame gives a plane.

    Examples:
        >>> view = sf.render_mesh(sf.make_blob(2), 64)
        >>> print(f"{np.nanmean(sf.angular_error(sf.inflate(view.mask), view.normals)):.0f}°")
        16°
    """
    if len(shape := validate_numeric("mask", mask).shape) < 2:
        raise InputError(f"mask has shape {shape}. Pass the object's pixels as an array (H, W).")
    mask = binarize_mask(mask, shape[:2])
    if mask.all() or not mask.any():
        return make_flat_normals(mask)
    indices = np.flatnonzero(mask)
    laplacian = scipy.sparse.kronsum(*map(_build_second_difference, mask.shape[::-1]), format="csr")
    u = np.zeros(mask.shape)
    system = laplacian[indices][:, indices], np.full(indices.size, 4.0)
    u[mask] = scipy.sparse.linalg.cg(*system, rtol=1e-4, M=_build_preconditioner(mask))[0]
    normals = np.dstack([-_compute_gradient(u), 2 * np.sqrt(np.maximum(u, 1e-6))])
    return mask[..., None] * normalize_vectors(normals)


def _build_preconditioner(mask: Array) -> scipy.sparse.linalg.LinearOperator:
    """Return (σ − Δ)⁻¹ on the mask's bounding box, by DCT. The shift σ stands for the contour."""
    shift = 2 * (find_contour(mask).sum() / mask.sum()) ** 2
    cropped = mask[compute_bounding_box(mask)]
    rows, columns = (4 * np.sin(np.pi / 2 * np.arange(size) / size) ** 2 for size in cropped.shape)
    eigenvalues = (rows[:, None] + columns + shift).astype(np.float32)
    padded = np.zeros(cropped.shape, np.float32)

    def solve_box(residual: Array) -> Array:
        padded[cropped] = residual
        return scipy.fft.idctn(scipy.fft.dctn(padded) / eigenvalues)[cropped].astype(float)

    return scipy.sparse.linalg.LinearOperator((int(mask.sum()),) * 2, solve_box, dtype=float)


def _build_second_difference(count: int) -> scipy.sparse.sparray:
    """Return −d²/dx² on `count` nodes, with Neumann boundary conditions."""
    eye = scipy.sparse.eye_array
    step = eye(count - 1, count, k=1) - eye(count - 1, count)
    return step.T @ step


def _compute_gradient(image: Array) -> Array:
    padded = np.pad(image, 1, mode="edge")
    along_x = padded[1:-1, 2:] - padded[1:-1, :-2]
    along_y = padded[:-2, 1:-1] - padded[2:, 1:-1]
    return np.dstack([along_x, along_y]) / 2
