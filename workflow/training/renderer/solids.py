"""Primitive solids, blended as a signed distance field, and the mesh of its zero level set."""

from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numba import njit

from shadeflow.core.typing import Array
from shadeflow.mesh.mesh import Mesh


class SolidType(IntEnum):
    """A solid's primitive. The local x axis is the axis of a capsule, a cylinder or a torus."""

    ELLIPSOID = 0
    CAPSULE = 1
    BOX = 2
    CYLINDER = 3
    TORUS = 4


class Solid(NamedTuple):
    """One primitive of a figurine."""

    solid_type: SolidType
    center: Array  # (3,)
    axes: Array  # (3, 3): the local axes, as columns
    half_size: Array  # (3,): along those axes
    taper: float = 0.0  # the relative growth of the cross-section from the center to the +x end
    rounding: float = 0.2  # the edge radius, relative to the smallest half size
    fillet: float = 1.0  # the blend width, relative to the figurine's default
    is_subtracted: bool = False
    part: int = 0  # solids of one part are painted alike

    def compute_half_extent(self) -> Array:
        """Return the half size (3,) of its axis-aligned bounding box."""
        extents = np.abs(self.axes) * self.half_size * [1, 1 + abs(self.taper), 1 + abs(self.taper)]
        is_ellipsoid = self.solid_type == SolidType.ELLIPSOID and not self.taper
        return np.linalg.norm(extents, axis=1) if is_ellipsoid else extents.sum(axis=1)


def mesh_solids(solids: Sequence[Solid], fillet: float, grid_size: int) -> tuple[Mesh, Array]:
    """Return the surface of `solids`, added or subtracted in order, and each vertex's part (V,).

    The field is sampled at about `grid_size`³ points.
    """
    added = [solid for solid in solids if not solid.is_subtracted]
    low = (
        np.min([solid.center - solid.compute_half_extent() for solid in added], axis=0) - fillet / 2
    )
    high = (
        np.max([solid.center + solid.compute_half_extent() for solid in added], axis=0) + fillet / 2
    )
    step = float(np.prod(high - low) ** (1 / 3) / grid_size)
    low, shape = low - 2 * step, ((high - low) / step + 5).astype(int)
    field, parts = np.full(shape, 1e3, np.float32), np.zeros(shape, np.uint8)
    for solid in solids:
        margin = 3 + fillet * max(solid.fillet, 0.6) / step
        center = (solid.center - low) / step
        half_extent = solid.compute_half_extent() / step + margin
        box = np.clip([center - half_extent, center + half_extent + 1], 1, shape - 1).astype(
            np.int64
        )
        # A blend narrower than a cell would alias.
        width = max(fillet * solid.fillet / step, 1.0)
        sizes = [
            *solid.half_size / step,
            solid.taper,
            solid.rounding,
            width,
            1 - 2 * solid.is_subtracted,
        ]
        frame = np.array([*solid.axes.T, center], np.float32, order="C")
        _blend_solid(
            field, parts, box, int(solid.solid_type), frame, np.array(sizes, np.float32), solid.part
        )
    points, faces, interior_nodes = _extract_surface_net(field)
    return Mesh(low + step * points, faces), parts.ravel()[interior_nodes]


@njit(cache=True, error_model="numpy", fastmath=True)
def _blend_solid(
    field: Array, parts: Array, box: Array, solid_type: int, frame: Array, sizes: Array, part: int
) -> None:
    """Take the smooth minimum of the field and a solid's distance, all in cells."""
    a, b, c, taper, rounding, fillet, sign = sizes
    edge, max_section = max(rounding * min(a, b, c), 0.8), 1 + abs(taper)
    margin = 3 + 2 * fillet
    for i in range(box[0, 0], box[1, 0]):
        for j in range(box[0, 1], box[1, 1]):
            for k in range(box[0, 2], box[1, 2]):
                u, v, w = i - frame[3, 0], j - frame[3, 1], k - frame[3, 2]
                x = frame[0, 0] * u + frame[0, 1] * v + frame[0, 2] * w
                y = frame[1, 0] * u + frame[1, 1] * v + frame[1, 2] * w
                z = frame[2, 0] * u + frame[2, 1] * v + frame[2, 2] * w
                lower_bound = max(abs(x) - a, abs(y) / max_section - b, abs(z) / max_section - c)
                if lower_bound > margin or lower_bound > abs(field[i, j, k]) + fillet:
                    continue
                section = 1 + taper * min(max(x / a, -1.5), 1.5) / 1.5
                y, z = y / section, z / section
                if solid_type == 0:
                    size = np.sqrt((x / a) ** 2 + (y / b) ** 2 + (z / c) ** 2) + 1e-6
                    slope = np.sqrt((x / a**2) ** 2 + (y / b**2) ** 2 + (z / c**2) ** 2) + 1e-7
                    distance = (size - 1) * size / slope
                elif solid_type == 1:
                    axial_distance = max(abs(x) - a + b, 0.0)
                    distance = np.sqrt(axial_distance**2 + y**2 + (z * b / c) ** 2) - b
                elif solid_type == 4:
                    distance = np.sqrt((np.sqrt(y**2 + (z * b / c) ** 2) - b + a) ** 2 + x**2) - a
                else:
                    p, q, r = abs(x) - a + edge, abs(y) - b + edge, abs(z) - c + edge
                    if solid_type == 3:
                        q, r = np.sqrt(y**2 + (z * b / c) ** 2) - b + edge, -1e3
                    exterior_distance = np.sqrt(
                        max(p, 0.0) ** 2 + max(q, 0.0) ** 2 + max(r, 0.0) ** 2
                    )
                    distance = exterior_distance + min(max(p, q, r), 0.0) - edge
                previous = sign * field[i, j, k]
                if distance < previous and sign > 0:
                    parts[i, j, k] = part
                overlap = max(fillet - abs(previous - distance), 0.0) / fillet
                field[i, j, k] = sign * (min(previous, distance) - fillet * overlap**3 / 6)


def _extract_surface_net(field: Array) -> tuple[Array, Array, Array]:
    """Return the zero level's vertices and faces, and the flat index of a node inside each vertex.

    Each grid edge that changes sign gives a quad over its four cells. A cell's vertex is the mean
    of the crossings on its edges. The field must be positive on the grid's border.
    """
    values, strides = field.ravel(), np.array(field.strides) // field.itemsize
    is_interior = values < 0
    crossings, quads, interior_nodes = [], [], []
    for axis in range(3):
        axis_stride, first_stride, second_stride = np.roll(strides, -axis)
        start = np.flatnonzero(is_interior[:-axis_stride] != is_interior[axis_stride:])
        point = np.column_stack(np.unravel_index(start, field.shape)).astype(float)
        point[:, axis] += values[start] / (values[start] - values[start + axis_stride])
        adjacent_cells = start[:, None] - [
            0,
            first_stride,
            first_stride + second_stride,
            second_stride,
        ]
        crossings.append(point)
        quads.append(np.where(is_interior[start, None], adjacent_cells, adjacent_cells[:, ::-1]))
        interior_nodes.append(np.where(is_interior[start], start, start + axis_stride))
    _, first, vertex = np.unique(np.concatenate(quads), return_index=True, return_inverse=True)
    sums = [np.bincount(vertex.ravel(), x.repeat(4)) for x in np.concatenate(crossings).T]
    points = np.column_stack(sums) / np.bincount(vertex.ravel())[:, None]
    faces = vertex.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return points, faces, np.concatenate(interior_nodes)[first // 4]
