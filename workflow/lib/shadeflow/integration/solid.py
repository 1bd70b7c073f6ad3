"""A height field as a printable solid with vertical walls and a flat back.

Each masked pixel is a square column, so that isolated pixels and thin lines have a volume. The
staircase of the outer walls is then smoothed.
"""

import itertools
import math

import numpy as np
from numpy.typing import ArrayLike

from shadeflow.core.errors import InputError
from shadeflow.core.masks import binarize_mask, compute_bounding_box
from shadeflow.core.typing import Array
from shadeflow.core.validation import validate_integer, validate_numeric, validate_positive
from shadeflow.integration.height_field import smooth_boundary
from shadeflow.mesh.mesh import Mesh

MIN_THICKNESS_MM = 1.0
MAX_SOLID_FACES = 1_000_000
# Diagonally adjacent squares would share a non-manifold edge, so each insets that corner by this
# fraction of its size.
CLEARANCE = 0.2
# A square's corners and its neighbors, counterclockwise, as (row, column) offsets.
CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
NEIGHBORS = np.array([[0, -1], [1, 0], [0, 1], [-1, 0]])


def make_solid(
    height: ArrayLike,
    mask: ArrayLike | None = None,
    width_mm: float = 100,
    *,
    max_faces: int = MAX_SOLID_FACES,
) -> Mesh:
    """Convert heights into a printable relief, at least 1 mm thick. It is not from the paper.

    Args:
        height: Height toward the viewer (H, W) in pixels, as `integrate` gives without a camera.
        mask: The pixels (H, W) to keep. By default, all whose height is finite.
        width_mm: The width of the solid. Its other dimensions are proportional.
        max_faces: Pixels are merged into blocks until there are no more faces than this.

    Returns:
        A mesh in mm with its flat back at z = 0, and one closed volume per connected component.
        Pixels that touch only at a corner are separated.

    Raises:
        InputError: If the shapes disagree, the mask is empty, or a height in it is not finite.

    Examples:
        >>> import shadeflow as sf
        >>> solid = sf.make_solid([[0, 0, 1, 1]], width_mm=40)
        >>> solid.vertices.max(axis=0).tolist()
        [40.0, 10.0, 11.0]
    """
    heights = validate_numeric("height", height)
    if heights.ndim != 2 or heights.dtype.kind not in "iuf":
        raise InputError(f"height must be numbers (H, W); got {heights.dtype} {heights.shape}")
    domain = np.isfinite(heights) if mask is None else binarize_mask(mask, heights.shape)
    if not domain.any() or not np.isfinite(heights).all(where=domain):
        raise InputError("mask is empty, or height is not finite in it. Mask the finite heights.")
    width_mm = validate_positive("width_mm", width_mm)
    max_faces = validate_integer("max_faces", max_faces, 12)
    box = compute_bounding_box(domain)
    heights, domain = np.where(domain, heights, 0)[box], domain[box]

    for step in itertools.count(math.ceil(math.sqrt(4 * np.count_nonzero(domain) / max_faces))):
        counts = _sum_blocks(domain, step)
        is_open = ~_look_up_neighbors(counts > 0, NEIGHBORS)
        if 4 * len(is_open) + 2 * np.count_nonzero(is_open) <= max_faces:
            break
    means = _sum_blocks(heights, step)[counts > 0] / counts[counts > 0]
    top, quads = _build_columns(counts > 0, means, is_open)
    for axis, length in enumerate(domain.shape):  # The last block may be narrower than `step`.
        lines = [*range(0, length, step), length]
        top[:, axis] = np.interp(top[:, axis], range(len(lines)), lines)
    rows, columns, z = top.T
    top = np.column_stack([columns, len(domain) - rows, z - z.min()]) * width_mm / domain.shape[1]
    top[:, 2] += MIN_THICKNESS_MM
    return Mesh(np.vstack([top, top * [1, 1, 0]]), quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3))


def _build_columns(mask: Array, heights: Array, is_open: Array) -> tuple[Array, Array]:
    """Return the top's vertices (V, 3) as row, column and height, and the solid's quads (Q, 4).

    The squares of `mask` have `heights` (N,), and walls on the edges that `is_open` (N, 4) marks.
    The back's vertices follow the top's.
    """
    corners = np.argwhere(mask)[:, None] + CORNERS
    is_convex = is_open & np.roll(is_open, 1, axis=1)
    is_diagonal = is_convex & _look_up_neighbors(mask, 2 * CORNERS - 1)
    keys = 2 * (corners @ [mask.shape[1] + 1, 1]) + is_diagonal * CORNERS[:, 0]
    _, first, squares = np.unique(keys, return_index=True, return_inverse=True)
    positions = (corners - CLEARANCE * is_diagonal[..., None] * (2 * CORNERS - 1)).reshape(-1, 2)
    z = np.bincount(squares.ravel(), np.repeat(heights, 4)) / np.bincount(squares.ravel())
    top = np.column_stack([positions[first], z])
    edges = np.column_stack([squares[is_open], np.roll(squares, -1, axis=1)[is_open]])
    if not mask.all():
        # Smoothing must preserve the extents and thin lines.
        is_fixed = ((top[:, :2] == 0) | (top[:, :2] == mask.shape)).all(axis=1)
        is_fixed[squares[(is_open[:, :2] & is_open[:, 2:]).any(axis=1)]] = True
        smooth_boundary(top, edges, is_fixed, 1)
        top[:, :2] = (top - top.min(axis=0))[:, :2] / np.ptp(top[:, :2], axis=0) * mask.shape

    # A smoothed convex corner is nearly straight, so its square is split through it.
    is_rotated = is_convex[:, 1::2].any(axis=1)
    squares[is_rotated] = np.roll(squares[is_rotated], 1, axis=1)
    walls = edges[:, [0, 0, 1, 1]] + [0, len(top), len(top), 0]
    return top, np.concatenate([squares, squares[:, [0, 3, 2, 1]] + len(top), walls])


def _sum_blocks(values: Array, step: int) -> Array:
    for axis in (1, 0):
        values = np.add.reduceat(values, range(0, values.shape[axis], step), axis, np.float32)
    return values


def _look_up_neighbors(mask: Array, offsets: Array) -> Array:
    """Return `mask` (N, 4) at the `offsets` (4, 2) from each of its N pixels."""
    neighbors = np.argwhere(mask)[:, None] + offsets + 1
    return np.pad(mask, 1)[neighbors[..., 0], neighbors[..., 1]]
