"""Orthographic rasterization of a mesh: its normals, mask and depth at each pixel."""

from typing import NamedTuple

import numpy as np

from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.jit import kernel
from shadeflow.mesh.mesh import Mesh, compute_vertex_normals

_MIN_PIXELS = 9


class View(NamedTuple):
    """A rasterized surface. Arrays are zero outside the mask."""

    normals: Array  # (H, W, 3)
    mask: Array  # (H, W)
    depth: Array  # (H, W): height toward the viewer, in pixels
    face: Array  # (H, W): the index of the visible face, or −1
    barycentric: Array  # (H, W, 3)


def project_mesh(mesh: Mesh, size: int) -> View:
    """Rasterize `mesh`, which lies in −1 ≤ x, y ≤ 1, with interpolated vertex normals."""
    raster = rasterize_mesh(mesh.vertices, mesh.faces, size)
    mask = raster.mask
    if mask.sum() < _MIN_PIXELS:
        raise InputError(
            f"the shape covers only {mask.sum()} pixels. Change `rotate`, or raise `image_size`."
        )
    smooth = raster.interpolate(mesh.faces, compute_vertex_normals(mesh))
    a, b, c = np.moveaxis(mesh.vertices[mesh.faces[raster.face[mask]]], 1, 0)
    # Back faces are visible through holes, so flip their normals toward the viewer.
    visible = smooth[mask] * np.sign(np.cross(b - a, c - a)[:, 2:])
    # Interpolation can make n_z slightly negative at the silhouette.
    visible[:, 2] = np.maximum(visible[:, 2], 1e-3)
    smooth[mask] = visible / np.linalg.norm(visible, axis=1, keepdims=True)
    return View(smooth, mask, raster.depth * size / 2, raster.face, raster.barycentric)


class DepthBuffer(NamedTuple):
    """The nearest surface point at each pixel center."""

    face: Array  # (H, W): the nearest face, or −1
    barycentric: Array  # (H, W, 3): the weights of its corners
    depth: Array  # (H, W): its z, or 0

    @property
    def mask(self) -> Array:
        return self.face >= 0

    def interpolate(self, faces: Array, values: Array) -> Array:
        """Interpolate per-vertex `values` (V, ...) to (H, W, ...), with zero off the mesh."""
        corners = values[faces[self.face]]
        return np.einsum("hwk,hwk...->hw...", self.barycentric, corners)


def rasterize_mesh(vertices: Array, faces: Array, size: int) -> DepthBuffer:
    """Rasterize the square −1 ≤ x, y ≤ 1 of a mesh, seen from +z, at `size` × `size` pixels."""
    x, y, z = np.asarray(vertices, float).T
    points = np.column_stack([(1 + x) * size / 2 - 0.5, (1 - y) * size / 2 - 0.5, z])
    face = np.full((size, size), -1, np.int64)
    barycentric, depth = np.zeros((size, size, 3)), np.full((size, size), -np.inf)
    _draw_faces(points, np.ascontiguousarray(faces, np.int64), face, barycentric, depth)
    return DepthBuffer(face, barycentric, np.where(face >= 0, depth, 0))


@kernel
def _draw_faces(points: Array, faces: Array, face: Array, barycentric: Array, depth: Array) -> None:
    last = face.shape[0] - 1.0
    for index in range(len(faces)):
        x0, y0, z0 = points[faces[index, 0]]
        x1, y1, z1 = points[faces[index, 1]]
        x2, y2, z2 = points[faces[index, 2]]
        area = (x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)
        if area == 0:
            continue
        top, bottom = max(min(y0, y1, y2) - 1e-9, 0.0), min(max(y0, y1, y2) + 1e-9, last)
        left, right = max(min(x0, x1, x2) - 1e-9, 0.0), min(max(x0, x1, x2) + 1e-9, last)
        for row in range(int(np.ceil(top)), int(np.floor(bottom)) + 1):
            for column in range(int(np.ceil(left)), int(np.floor(right)) + 1):
                w1 = ((column - x0) * (y2 - y0) - (x2 - x0) * (row - y0)) / area
                w2 = ((x1 - x0) * (row - y0) - (column - x0) * (y1 - y0)) / area
                w0 = 1 - w1 - w2
                z = w0 * z0 + w1 * z1 + w2 * z2
                # The tolerance keeps a pixel center on a shared edge from missing both faces.
                if min(w0, w1, w2) >= -1e-9 and z > depth[row, column]:
                    face[row, column], depth[row, column] = index, z
                    barycentric[row, column, 0] = w0
                    barycentric[row, column, 1] = w1
                    barycentric[row, column, 2] = w2
