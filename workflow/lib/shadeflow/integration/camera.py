"""A pinhole camera at the origin that looks along −z, as OpenCV's matrix.

The matrix is [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], where cx is a column and cy a row. A pixel
sees the point d · (u, v, −1) at distance d, with u = (column − cx)/fx and v = (cy − row)/fy.

The height h = fx · log(fx/d) has the slopes that an orthographic camera would get from
the vectors (n_x, n_y fx/fy, n_z − u n_x − v n_y). One integrator therefore serves both cameras.
"""

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_array


def validate_camera(camera: ArrayLike) -> Array:
    """Return `camera` as a matrix (3, 3), or raise `InputError`."""
    matrix = validate_array("camera", camera)
    if matrix.shape == (3, 3):
        (fx, _, cx), (_, fy, cy), _ = matrix
        if min(fx, fy) > 0 and np.allclose(matrix, [[fx, 0, cx], [0, fy, cy], [0, 0, 1]]):
            return matrix
    raise InputError(
        "camera must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]] in pixels with fx > 0 and fy > 0, or"
        f" None for an orthographic view; got {matrix.tolist()}"
    )


def make_centered_camera(focal: float | None, shape: tuple[int, ...]) -> Array | None:
    """Return the matrix (3, 3) centered on an image of `shape`, or None if `focal` is None."""
    cy, cx = (shape[0] - 1) / 2, (shape[1] - 1) / 2
    return None if focal is None else np.array([[focal, 0, cx], [0, focal, cy], [0, 0, 1]])


def compute_rays(camera: Array, rows: Array, columns: Array) -> tuple[Array, Array]:
    """Return u (W,) and v (H, 1) at these rows (H,) and columns (W,)."""
    (fx, _, cx), (_, fy, cy), _ = camera
    return ((columns - cx) / fx).astype(np.float32), ((cy - rows[:, None]) / fy).astype(np.float32)


def convert_to_orthographic(normals: Array, camera: Array | None) -> Array:
    """Return vectors (H, W, 3) with the slopes of the height h; z < 0 means back-facing."""
    if camera is None:
        return normals
    u, v = compute_rays(camera, *map(np.arange, normals.shape[:2]))
    vectors = normals.astype(np.float32)
    with np.errstate(invalid="ignore"):
        vectors[..., 2] -= u * vectors[..., 0] + v * vectors[..., 1]
    vectors[..., 1] *= camera[0, 0] / camera[1, 1]
    return vectors


def correct_silhouette_normals(normals: Array, camera: Array) -> Array:
    """Correct unit `normals` (H, W, 3) that were estimated under an orthographic projection.

    At a silhouette the normal is perpendicular to the pixel's ray, not to z. Uncorrected, it would
    be back-facing and its depth would diverge. The correction decays toward frontal normals.
    """
    u, v = compute_rays(camera, *map(np.arange, normals.shape[:2]))
    corrected = normals.copy()
    for row, row_v in zip(corrected, v, strict=True):
        x, y, z = row.T
        z += (u * x + row_v * y) * (x**2 + y**2) ** 2
        row /= np.maximum(np.sqrt(x**2 + y**2 + z**2), 1e-30)[:, None]
    return corrected
