"""The solver's unknowns: stereographic coordinates of the normals, on a flat, padded grid."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from shadeflow.core.masks import compute_bounding_box, compute_equivalent_radius
from shadeflow.core.typing import Array
from shadeflow.reconstruction.engine.alignment import LANES, round_up_to_lanes

# The four right triangles at a node, by the directions of their legs: x right, y up.
QUADRANTS = ((1, 1), (-1, 1), (1, -1), (-1, -1))

# The minimum n_z of a result, so that every normal has a finite slope.
MIN_NZ = 1e-3


@dataclass(frozen=True, eq=False)
class Grid:
    """The bounding box of `mask` (H, W) with `pad` empty nodes of padding, in row-major order.

    Nodes outside the mask stay in the arrays with zero weight, so each neighbor is at a fixed
    offset. Each row is extended to a whole number of SIMD vectors.
    """

    mask: Array
    pad: int = 1

    @cached_property
    def box(self) -> tuple[slice, ...]:
        return compute_bounding_box(self.mask)

    @cached_property
    def shape(self) -> tuple[int, int]:
        rows, columns = self.mask[self.box].shape
        return rows + 2 * self.pad, columns + 2 * self.pad

    @property
    def stride(self) -> int:
        return round_up_to_lanes(self.shape[1])

    @property
    def size(self) -> int:
        return self.shape[0] * self.stride

    @cached_property
    def in_mask(self) -> Array:
        """1 at the mask's nodes and 0 elsewhere, (N,)."""
        return self.flatten(self.mask)

    @cached_property
    def blocks(self) -> Array:
        """The first index of each block of `LANES` nodes that meets the mask, or its west side."""
        is_needed = self.in_mask + self.get_neighbor(self.in_mask, 1, 0)
        return LANES * np.flatnonzero(is_needed.reshape(-1, LANES).any(axis=1))

    @cached_property
    def packed_nodes(self) -> Array:
        """The indices (P,) of the nodes in `blocks`, then of one block of padding.

        The unknowns are stored in this order. The last block stands for all other blocks.
        """
        return np.add.outer(np.append(self.blocks, 0), np.arange(LANES)).ravel()

    @cached_property
    def packed_indices(self) -> Array:
        """The index (N,) of each node in a packed array."""
        indices = np.arange(self.size) % LANES + self.blocks.size * LANES
        indices[self.packed_nodes] = np.arange(self.packed_nodes.size)
        return indices

    @cached_property
    def radius(self) -> float:
        """The radius of a disk with the mask's area."""
        return compute_equivalent_radius(self.mask)

    @cached_property
    def triangles(self) -> Array:
        """The weight (4, N) of each node's triangles: ¼ where all three corners are in the mask."""
        return np.stack([self.find_stencils((x, 0), (0, y)) for x, y in QUADRANTS]) / 4

    def find_stencils(self, *offsets: tuple[int, int]) -> Array:
        """Return 1 (N,) where a node and its neighbors at all `offsets` are in the mask, or 0."""
        return np.prod([self.get_neighbor(self.in_mask, *step) for step in ((0, 0), *offsets)], 0)

    def get_neighbor(self, values: Array, x: int, y: int) -> Array:
        """Return the value (..., N) of each node's neighbor, `x` steps right and `y` steps up."""
        return np.roll(values, y * self.stride - x, axis=-1)

    def get_edge_ends(self, values: Array) -> Array:
        """Return the values (2, ..., N) at the far ends of each node's east and south edges."""
        return np.stack([self.get_neighbor(values, 1, 0), self.get_neighbor(values, 0, -1)])

    def flatten(self, image: Array) -> Array:
        """Return `image` (H, W) or (H, W, C) as float32 (N,) or (C, N), zero outside the mask."""
        planes = np.moveaxis(image[self.box], (0, 1), (-2, -1))
        padded = np.zeros((*planes.shape[:-2], self.shape[0], self.stride), np.float32)
        np.copyto(self._remove_padding(padded), planes, "unsafe", where=self.mask[self.box])
        return padded.reshape(*planes.shape[:-2], -1)

    def unflatten(self, values: Array) -> Array:
        """Invert `flatten`."""
        planes = self._remove_padding(values.reshape(*values.shape[:-1], -1, self.stride))
        image = np.zeros((*self.mask.shape, *values.shape[:-1]), np.float32)
        target = np.moveaxis(image[self.box], (0, 1), (-2, -1))
        np.copyto(target, planes, where=self.mask[self.box])
        return image

    def pack(self, values: Array) -> Array:
        """Return the values (..., P) at `packed_nodes`, from `values` (..., N)."""
        return values.take(self.packed_nodes, axis=-1)

    def unpack(self, values: Array) -> Array:
        """Invert `pack`."""
        return values.take(self.packed_indices, axis=-1)

    def _remove_padding(self, planes: Array) -> Array:
        return planes[..., self.pad : -self.pad, self.pad : self.shape[1] - self.pad]


def to_stereographic(normals: Array) -> Array:
    """Return (u, v) = (n_x, n_y) / (1 + n_z), (2, ...), of unit or zero `normals` (3, ...).

    Slopes are unbounded at a silhouette, but these stay in the unit disk, so one step length suits
    every pixel.
    """
    return normals[:2] / (1 + np.maximum(normals[2], 0))


def from_stereographic(coordinates: Array) -> Array:
    """Return the unit normals (3, ...) at stereographic `coordinates` (2, ...)."""
    scale = 2 / (1 + np.square(coordinates).sum(axis=0, keepdims=True))
    return np.concatenate([scale * coordinates, scale - 1])


def clamp_normals(normals: Array) -> Array:
    """Return unit normals (3, ...) after clamping n_z to at least `MIN_NZ`."""
    clamped = np.concatenate([normals[:2], np.maximum(normals[2:], MIN_NZ)])
    return clamped / np.linalg.norm(clamped, axis=0)
