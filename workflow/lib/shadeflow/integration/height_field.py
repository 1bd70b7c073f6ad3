"""A depth map as a triangle mesh that is torn at occlusion boundaries.

A cell is the square between four nodes. Its corners are numbered counterclockwise from the top
left, and its side k joins corners k and k + 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from shadeflow.core.masks import compute_strided_box
from shadeflow.core.typing import Array
from shadeflow.integration.camera import compute_rays
from shadeflow.integration.steps import get_endpoints
from shadeflow.integration.upsampling import Frame

# A tear starts at a gap of at least `MIN_GAP` cells. It extends down to `TAPER_RATIO` times its
# starting gap, so that its ends are pointed.
MIN_GAP, TAPER_RATIO = 2.0, 0.3
# As a fraction of the grid's size: shorter tears are closed, and narrower fragments are removed.
MIN_TEAR_LENGTH = 0.04
MAX_SHIFT = 0.45  # in cells, along each image axis; below 0.5, adjacent vertices cannot cross
SMOOTHING_ITERATIONS = 24  # equivalent to a Gaussian filter with a sigma of 3.5 vertices
_CORNERS = (np.s_[:-1, :-1], np.s_[1:, :-1], np.s_[1:, 1:], np.s_[:-1, 1:])
_SQUARE = np.ones((3, 3), bool)


class GridMesh(NamedTuple):
    """Vertices (V, 3) on every `step`th pixel, their row and column (V, 2), and faces (F, 3).

    The last `wall_count` faces span depth discontinuities.
    """

    vertices: Array
    pixels: Array
    faces: Array
    wall_count: int
    step: int


class HeightField(NamedTuple):
    """Normals (H, W, 3), their mask (H, W), and their integrated depth (H, W).

    They are of a downsampled image if `full_frame` is set.
    """

    normals: Array
    mask: Array
    depth: Array
    camera: Array | None = None
    full_frame: Frame | None = None

    @property
    def frame(self) -> Frame:
        """The frame of the output files."""
        return self.full_frame or Frame(self.mask)

    def build_mesh(
        self, max_vertices: int, min_gap_fraction: float = 0.02, has_walls: bool = False
    ) -> GridMesh:
        """Return a mesh of about `max_vertices` at most, counterclockwise toward the viewer.

        x is right, y is up and z is toward the viewer. The origin is the camera, or the image
        center in an orthographic view. The mesh is torn at discontinuities deeper than
        `min_gap_fraction` of its size. With `has_walls`, it includes the faces that close them.
        """
        pixels, mask, step = _sample_nodes(self.mask, max_vertices)
        index = pixels[..., 0], pixels[..., 1]
        samples = np.dstack([pixels.astype(np.float32), self.depth[index].astype(np.float32)])
        points = self._unproject(samples) / step
        is_torn = _find_tears(mask, points, self.normals[index], min_gap_fraction)
        del points
        faces, is_wall = _triangulate_cells(mask, is_torn)
        faces, walls = faces[~is_wall], faces[is_wall & has_walls]
        pixels, samples = pixels.reshape(-1, 2), samples.reshape(-1, 3)
        is_on_frame = ((pixels == 0) | (pixels + 1 == self.mask.shape)).any(axis=1)
        smooth_boundary(samples, _find_boundary_edges(faces), is_on_frame, step)

        faces, is_used = np.vstack([faces, walls]), np.zeros(len(pixels), bool)
        is_used[faces] = True
        faces = (np.cumsum(is_used, dtype=np.int32) - 1)[faces]
        vertices = self._unproject(samples[is_used])
        return GridMesh(vertices, pixels[is_used], faces, len(walls), step)

    def _unproject(self, samples: Array) -> Array:
        """Return the 3-D points (..., 3) of `samples` (..., 3), which are row, column and depth."""
        rows, columns, depth = np.moveaxis(samples, -1, 0)
        if self.camera is None:
            center_row, center_column = ((length - 1) / 2 for length in self.mask.shape)
            return np.stack([columns - center_column, center_row - rows, depth], axis=-1)
        u, v = compute_rays(self.camera, rows.ravel(), columns)
        return np.stack([u * depth, v.reshape(rows.shape) * depth, -depth], axis=-1)


def _sample_nodes(mask: Array, max_count: int) -> tuple[Array, Array, int]:
    """Return the row and column (h, w, 2) of about `max_count` nodes, their mask and their step.

    Each node is snapped to `mask` within half a step.
    """
    box = compute_strided_box(mask, max_count)
    step = box[0].step
    axes = [np.r_[axis.start : axis.stop - 1 : step, axis.stop - 1] for axis in box]
    pixels = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1, dtype=np.int32)
    padded, is_snapped = np.pad(mask, step), np.zeros(pixels.shape[:2], bool)
    offsets = np.indices((step, step), np.int32).reshape(2, -1).T - step // 2
    for offset in offsets[np.argsort(np.hypot(*offsets.T), kind="stable")]:
        is_hit = padded[axes[0] + offset[0] + step][:, axes[1] + offset[1] + step] & ~is_snapped
        pixels[is_hit] += offset
        is_snapped |= is_hit
    return pixels, is_snapped, step


def _find_tears(mask: Array, points: Array, normals: Array, min_gap_fraction: float) -> Array:
    """Return the cells (h − 1, w − 1) in which `points` (h, w, 3) are discontinuous.

    A cell's gap is the largest deviation of its sides from the tangent planes of `normals`. The
    unit of `points` is the cell.
    """
    gap = np.zeros(np.subtract(mask.shape, 1), np.float32)
    for axis in (0, 1):
        edges = np.diff(points, axis=axis)
        is_valid = np.logical_and(*get_endpoints(mask, axis))
        for endpoint in get_endpoints(np.moveaxis(normals, -1, 0), axis):
            deviation = np.where(is_valid, np.abs(np.einsum("ijk,kij->ij", edges, endpoint)), 0)
            gap = np.maximum(gap, np.maximum(*get_endpoints(deviation, 1 - axis)))
    size = max(mask.shape)
    min_gap, min_length = max(MIN_GAP, min_gap_fraction * size), MIN_TEAR_LENGTH * size
    if not (is_deep := gap > min_gap).any():
        return is_deep
    is_torn = _select_components(gap > TAPER_RATIO * min_gap, is_deep, min_length, _SQUARE)
    is_torn |= ndimage.binary_closing(is_torn, _SQUARE, iterations=2)
    is_cell = np.sum([mask[corner] for corner in _CORNERS], axis=0) >= 3
    is_intact = is_cell & ~is_torn
    is_wide = ndimage.binary_opening(is_intact, _SQUARE)
    is_intact = _select_components(is_intact, is_wide, min_length**2, None)
    return _select_components(is_cell & ~is_intact, is_torn, 0, _SQUARE)


def _select_components(mask: Array, seeds: Array, min_count: float, kernel: Array | None) -> Array:
    """Return the connected components of `mask` that have over `min_count` of `seeds`."""
    labels, count = ndimage.label(mask, kernel)
    return (np.bincount(labels[seeds & mask], minlength=count + 1) > min_count)[labels]


def _triangulate_cells(mask: Array, is_torn: Array) -> tuple[Array, Array]:
    """Return the triangles (F, 3) between the nodes of `mask` (h, w), and which are in a tear.

    A cell with three nodes has one triangle. Half of a torn cell is kept if it lies between two
    intact cells, so that a tear can run diagonally.
    """
    node = np.arange(mask.size, dtype=np.int32).reshape(mask.shape)
    has_corner = np.array([mask[corner] for corner in _CORNERS])
    is_intact = np.pad(~is_torn & has_corner.all(axis=0), 1)
    left, right = is_intact[1:-1, :-2], is_intact[1:-1, 2:]
    has_side = np.array([left, is_intact[2:, 1:-1], right, is_intact[:-2, 1:-1]])
    # Triangle k consists of corner k and its two neighbors.
    is_valid = has_corner & np.roll(has_corner, 1, axis=0) & np.roll(has_corner, -1, axis=0)
    is_kept = is_valid & (~is_torn | has_side & np.roll(has_side, 1, axis=0))
    is_odd = is_kept[1] | is_kept[3] | ~(is_kept[0] | is_kept[2]) & (is_valid[1] | is_valid[3])
    faces, is_wall = [], []
    for k in range(4):
        selected = is_valid[k] & (is_odd == k % 2)
        faces.append(np.column_stack([node[_CORNERS[n % 4]][selected] for n in (k - 1, k, k + 1)]))
        is_wall.append(~is_kept[k][selected])
    return np.concatenate(faces), np.concatenate(is_wall)


def _find_boundary_edges(faces: Array) -> Array:
    """Return the edges (E, 2) that belong to only one of `faces` (F, 3)."""
    start, end = faces.ravel(), faces[:, [1, 2, 0]].ravel()
    keys = np.sort(np.minimum(start, end).astype(np.int64) << 32 | np.maximum(start, end))
    is_distinct = np.diff(keys, prepend=-1, append=-1) != 0
    return np.column_stack(np.divmod(keys[is_distinct[:-1] & is_distinct[1:]], 1 << 32))


def smooth_boundary(vertices: Array, edges: Array, is_fixed: Array, cell_size: float) -> None:
    """Smooth the curves of `edges` (E, 2) in `vertices` (V, 3), except where `is_fixed` (V,).

    The third coordinate is depth. On a steep surface, the pixel staircase is a saw-tooth in depth,
    so each curve is relaxed in 3-D: Gibson, "Constrained elastic surface nets" (1998).
    """
    indices, ends = np.unique(edges, return_inverse=True)
    source, target = ends.ravel(), ends[:, ::-1].ravel()
    degree, points = np.bincount(target), vertices[indices]
    radius = np.array([MAX_SHIFT * cell_size] * 2 + [np.inf])
    radius = np.where(is_fixed[indices, None], 0, radius)
    lower, upper = points - radius, points + radius
    for _ in range(SMOOTHING_ITERATIONS):
        means = np.column_stack([np.bincount(target, axis[source]) / degree for axis in points.T])
        points = np.clip((points + means) / 2, lower, upper)
    vertices[indices] = points
