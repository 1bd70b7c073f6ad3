"""Triangulation of polygons, which may be concave."""

from collections.abc import Sequence

import numpy as np

from shadeflow.core.typing import Array


def triangulate_polygons(vertices: Array, polygons: Sequence[Sequence[int]]) -> Array:
    """Return the triangles (F, 3) of `polygons`, which list vertex indices, in their order.

    A polygon with at most one reflex corner becomes a fan around that corner, or around its first.
    Others are ear-clipped. Each is projected along the dominant axis of its area vector.
    """
    sizes = np.array([len(polygon) for polygon in polygons])
    triangles, sources = [], []
    for size in np.unique(sizes):
        indices = np.flatnonzero(sizes == size)
        corners = np.array([polygons[index] for index in indices.tolist()], np.int64)
        points = vertices[corners] - vertices[corners[:, :1]]
        edges = np.roll(points, -1, axis=1) - points
        area = np.cross(points, edges).sum(axis=1)
        rows, axis = np.arange(len(corners)), np.abs(area).argmax(axis=1)
        sign = np.sign(area[rows, axis])[:, None]
        bends = np.cross(np.roll(edges, 1, axis=1), edges)[rows, :, axis]
        is_reflex = (sign * bends < 0) & (size > 3)
        fan = np.array([[0, step, step + 1] for step in range(1, size - 1)])
        local = (is_reflex.argmax(axis=1)[:, None, None] + fan) % size
        for row in np.flatnonzero(is_reflex.sum(axis=1) > 1):
            from mapbox_earcut import triangulate_float64  # seldom needed

            planar = points[row][:, (axis[row] + [1, 2]) % 3] * [1, sign[row, 0]]
            ears = triangulate_float64(np.ascontiguousarray(planar), np.array([size], np.uint32))
            # Earcut omits zero-area triangles. Degenerate ones replace them, for `repair_mesh`.
            local[row] = np.pad(ears, (0, fan.size - len(ears))).reshape(-1, 3)
        triangles.append(corners[rows[:, None, None], local].reshape(-1, 3))
        sources.append(np.repeat(indices, size - 2))
    return np.concatenate(triangles)[np.argsort(np.concatenate(sources), kind="stable")]
