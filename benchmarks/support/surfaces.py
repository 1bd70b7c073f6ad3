"""Meshes whose curvature is known in closed form, for the benchmark and the tests."""

from typing import NamedTuple

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.mesh.curvature.result import MeshCurvature
from shadeflow.rendering.shapes import make_sphere


class Surface(NamedTuple):
    """A mesh with its true curvature tensor (V, 3, 3) and that tensor's derivative (V, 3, 3, 3)."""

    vertices: Array
    faces: Array
    second: Array
    third: Array


def make_grid_faces(rows: int, columns: int, wrap_rows: bool, wrap_columns: bool) -> Array:
    """Return the triangles of a grid, facing along (next row) × (next column)."""
    i, j = np.mgrid[: rows - (not wrap_rows), : columns - (not wrap_columns)].reshape(2, -1)
    a, b, c, d = (
        (i + row_offset) % rows * columns + (j + column_offset) % columns
        for row_offset, column_offset in ((0, 0), (1, 0), (1, 1), (0, 1))
    )
    return np.stack([a, b, c, a, c, d], axis=1).reshape(-1, 3)


def make_grid_coordinates(rows: int, columns: int, jitter: float) -> Array:
    """Return grid coordinates (2, V), each moved by up to `jitter` of a cell."""
    steps = np.mgrid[:rows, :columns].reshape(2, -1)
    return steps + np.random.default_rng(0).uniform(-jitter, jitter, steps.shape)


def make_torus_mesh(rows: int = 160, columns: int = 64, jitter: float = 0.0) -> tuple[Array, Array]:
    """Return the vertices and faces of the torus with radii 1 and 0.4."""
    u, v = 2 * np.pi * make_grid_coordinates(rows, columns, jitter) / [[rows], [columns]]
    radius = 1 + 0.4 * np.cos(v)
    vertices = np.stack([radius * np.cos(u), radius * np.sin(u), 0.4 * np.sin(v)], axis=1)
    return vertices, make_grid_faces(rows, columns, True, True)


def make_torus(rows: int = 160, columns: int = 64, jitter: float = 0.0) -> Surface:
    """Return that torus with its tensors. Only the curvature around its axis varies."""
    vertices, faces = make_torus_mesh(rows, columns, jitter)
    x, y, z = vertices.T
    radius = np.hypot(x, y)
    cos, sin = (radius - 1) / 0.4, z / 0.4
    a = np.stack([-y, x, 0 * z], axis=1) / radius[:, None]
    t = np.stack([-sin * x / radius, -sin * y / radius, cos], axis=1)
    second = compute_outer(t, t) / 0.4 + compute_outer(cos / radius, a, a)
    third = 3 * symmetrize(compute_outer(-sin / (0.4 * radius**2), a, a, t))
    return Surface(vertices, faces, second, third)


def make_ellipsoid(subdivisions: int, axes: tuple[float, float, float]) -> Surface:
    """Return the ellipsoid xᵀAx = 1 with these semi-axes."""
    unit_sphere, a = make_sphere(subdivisions), np.diag(1 / np.square(axes))
    vertices = unit_sphere.vertices * axes
    size = np.linalg.norm(vertices @ a, axis=1)[:, None]
    normals = vertices @ a / size
    tangential = np.eye(3) - compute_outer(normals, normals)
    second = tangential @ a @ tangential / size[..., None]
    third = -3 * symmetrize(compute_outer(second, np.matvec(tangential, normals @ a / size)))
    return Surface(vertices, unit_sphere.faces, second, third)


def make_tube(count: int, jitter: float = 0.0) -> Surface:
    """Return an open cylinder of radius 1/2, with `count` vertices around it."""
    angle, height = 2 * np.pi * make_grid_coordinates(count, count // 2, jitter) / count
    vertices = np.stack([np.cos(angle), np.sin(angle), height], axis=1) / 2
    tangent = np.stack([-np.sin(angle), np.cos(angle), 0 * angle], axis=1)
    faces = make_grid_faces(count, count // 2, True, False)
    return Surface(
        vertices, faces, 2 * compute_outer(tangent, tangent), np.zeros((len(angle), 3, 3, 3))
    )


def compute_outer(*factors: Array) -> Array:
    """Return the outer product at each vertex of scalars (V,), vectors (V, 3) and tensors."""
    product = factors[0]
    for factor in factors[1:]:
        shape = product.shape + factor.shape[1:]
        product = product.reshape(len(factor), -1, 1) * factor.reshape(len(factor), 1, -1)
        product = product.reshape(shape)
    return product


def symmetrize(tensor: Array) -> Array:
    """Return the symmetric part of tensors (V, 3, 3, 3) that are symmetric in two indices."""
    return (tensor + tensor.transpose(0, 2, 3, 1) + tensor.transpose(0, 3, 1, 2)) / 3


def compute_tensors(curvature: MeshCurvature) -> tuple[Array, Array]:
    """Return an estimate as tensors in space, which do not depend on the choice of frame."""
    u, v, (f, g, h, i) = curvature.dir1, curvature.dir2, curvature.third.T
    mixed = 3 * symmetrize(compute_outer(g, u, u, v) + compute_outer(h, u, v, v))
    return compute_outer(curvature.k1, u, u) + compute_outer(curvature.k2, v, v), compute_outer(
        f, u, u, u
    ) + mixed + compute_outer(i, v, v, v)


def compute_relative_rms(estimate: Array, expected: Array) -> float:
    """Return the RMS of the error over the RMS of the truth."""
    return float(np.linalg.norm((estimate - expected).ravel()) / np.linalg.norm(expected.ravel()))


def compute_errors(curvature: MeshCurvature, surface: Surface) -> tuple[float, float]:
    """Return the relative RMS errors of mean curvature and of (f, g, h, i)."""
    true_mean = np.trace(surface.second, axis1=1, axis2=2) / 2
    u, v = curvature.dir1, curvature.dir2
    true_third = [
        np.einsum("vabc,va,vb,vc->v", surface.third, *axes)
        for axes in ((u, u, u), (u, u, v), (u, v, v), (v, v, v))
    ]
    return compute_relative_rms(curvature.mean, true_mean), compute_relative_rms(
        curvature.third.T, np.stack(true_third)
    )


def compute_correlations(
    curvature: MeshCurvature, reference: dict[str, Array]
) -> tuple[float, float]:
    """Return the minimum correlation of k1 and k2, and of f, g, h and i, with `reference`."""
    signs = np.sign(np.vecdot(curvature.dir1, reference["pdir"]))
    estimates = [curvature.k1, curvature.k2, *(signs * curvature.third.T)]
    published = [*reference["curvs"].T, *reference["dcurvs"].T]
    r = [np.corrcoef(a, b)[0, 1] for a, b in zip(estimates, published, strict=True)]
    return min(r[:2]), min(r[2:])
