"""Geometry buffers of a figurine's view, from which it is later lit and painted."""

from typing import NamedTuple, Self

import numpy as np
from numba import njit
from numpy.random import Generator

from renderer.figurines import Figurine
from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.mesh.mesh import Mesh, compute_vertex_normals
from shadeflow.rendering import shapes
from shadeflow.rendering.view import rasterize_mesh

# The depth of a pixel that no surface covers.
BACKGROUND_DEPTH = -1000.0


class ViewLayers(NamedTuple):
    """Square maps (S, S) of one view. Lengths are in pixels."""

    nx: Array
    ny: Array
    nz: Array
    coverage: Array  # the fraction of the pixel that the shape covers
    front: Array  # the height of the visible surface
    back: Array  # the height at which the line of sight leaves the solid again
    part: Array

    @property
    def normals(self) -> Array:
        """The mean normal (3, S, S) over each pixel."""
        return np.stack(self[:3])

    def flip_randomly(self, rng: Generator) -> Self:
        """Return the view under one of the square's eight symmetries."""
        maps = np.array(self, np.float32)
        if rng.random() < 0.5:
            maps = maps[:, :, ::-1]
            maps[0] *= -1
        if rng.random() < 0.5:
            maps = maps[:, ::-1]
            maps[1] *= -1
        if rng.random() < 0.5:
            maps = maps.transpose(0, 2, 1)
            maps[:2] = -maps[1::-1]
        return type(self)(*np.ascontiguousarray(maps))


def render_views(figurine: Figurine, count: int, size: int, rng: Generator) -> Array:
    """Return the layers (count, 7, size, size), in half precision, of a figurine in random poses.

    A view typically covers half of the square, and may extend beyond it. Poses that cover fewer
    than `size` pixels are dropped.
    """
    mesh = figurine.mesh
    normals = compute_vertex_normals(mesh)
    layers = np.empty((count, len(ViewLayers._fields), size, size), np.float16)
    for view in layers:
        rotation = _sample_pose(figurine.kind, rng)
        points = shapes.fit_to_frame(Mesh(mesh.vertices @ rotation, mesh.faces)).vertices
        if figurine.kind == "terrain":
            points *= 1.1 * np.abs(rotation[0, :2]).sum() ** 2 * rng.uniform(1, 1.3)
        elif rng.random() < 0.08:
            points = (points - 0.5 * rng.choice(points)) * rng.uniform(1.2, 2)
        else:
            coverage = rasterize_mesh(points, mesh.faces, 24).mask.mean() + 1e-3
            points *= np.clip(np.sqrt(rng.uniform(0.38, 0.6) / coverage), 0.9, 1.35)
        view[:] = rasterize_layers(
            Mesh(points, mesh.faces), normals @ rotation, figurine.parts, size
        )
    is_visible = layers[:, ViewLayers._fields.index("coverage")].sum(axis=(1, 2)) >= size
    if figurine.kind == "mesh" and not is_visible.any():
        raise InputError(
            "the mesh is too thin to be visible in any pose. Remove it from prior.meshes."
        )
    return layers[is_visible]


def rasterize_layers(mesh: Mesh, normals: Array, parts: Array, size: int) -> ViewLayers:
    """Return the layers of a mesh in the square −1 ≤ x, y ≤ 1, from four samples a pixel."""
    front = rasterize_mesh(mesh.vertices, mesh.faces, 2 * size)
    back_facing = normals[:, 2].take(mesh.faces) @ np.ones(3) < 0
    back = rasterize_mesh(mesh.vertices, mesh.faces[back_facing], size)
    maps = np.zeros((len(ViewLayers._fields), size, size), np.float32)
    _pool_samples(front.face, front.barycentric, front.depth, mesh.faces, normals, parts, maps)
    layers = ViewLayers(*maps)
    layers.front[:] = np.where(layers.coverage > 0, layers.front * size / 2, BACKGROUND_DEPTH)
    # A surface without a back face is solid, except where it covers the pixel only partly.
    back_depth = np.where(
        back.mask, back.depth * size / 2, np.where(layers.coverage < 1, size, BACKGROUND_DEPTH)
    )
    layers.back[:] = np.minimum(back_depth, layers.front - 2)
    return layers


def _sample_pose(kind: str, rng: Generator) -> Array:
    """Return a rotation (3, 3) for row vectors, biased toward frontal views."""
    yaw, pitch = rng.normal(0, 0.9), rng.normal(0.18, 0.22)
    if kind == "terrain":
        yaw = pitch = 0.0
    elif rng.random() < (0.7 if kind in ("primitive", "machine") else 0.2):
        yaw, pitch = rng.uniform(-np.pi, np.pi), np.arcsin(rng.uniform(-1, 1))
    axes = shapes.rotate_mesh(Mesh(np.eye(3), np.zeros((0, 3), int)), np.array([0, yaw, 0]))
    return shapes.rotate_mesh(axes, np.array([pitch, 0, rng.uniform(-np.pi, np.pi)])).vertices


@njit(cache=True, error_model="numpy")
def _pool_samples(
    face: Array,
    weights: Array,
    depth: Array,
    faces: Array,
    normals: Array,
    parts: Array,
    out: Array,
) -> None:
    """Average blocks of 2 × 2 samples into the maps of `ViewLayers`, all but `back`."""
    for row in range(len(face)):
        for column in range(len(face)):
            face_index, i, j = face[row, column], row // 2, column // 2
            if face_index < 0:
                continue
            x = y = z = 0.0
            for k in range(3):
                corner, weight = faces[face_index, k], weights[row, column, k]
                x += weight * normals[corner, 0]
                y += weight * normals[corner, 1]
                z += weight * normals[corner, 2]
            # A back face that is visible through a hole gets the opposite normal.
            length = (np.sqrt(x * x + y * y + z * z) + 1e-9) * (-1 if z < -0.3 else 1)
            out[3, i, j] += 0.25
            update_weight = 0.25 / out[3, i, j]
            out[0, i, j] += update_weight * (x / length - out[0, i, j])
            out[1, i, j] += update_weight * (y / length - out[1, i, j])
            out[2, i, j] += update_weight * (max(z / length, 0.0) - out[2, i, j])
            out[4, i, j] += update_weight * (depth[row, column] - out[4, i, j])
            out[6, i, j] = parts[faces[face_index, 0]]
