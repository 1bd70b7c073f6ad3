"""Compiled vector algebra on tuples, which need no allocation inside a loop over vertices."""

from math import sqrt

from shadeflow.core.typing import Array
from shadeflow.jit import kernel

type Vector = tuple[float, float, float]


@kernel(forceinline=True)
def get_row(array: Array, index: int) -> Vector:
    return array[index, 0], array[index, 1], array[index, 2]


@kernel(forceinline=True)
def get_edges(vertices: Array, faces: Array, face: int) -> tuple[Vector, Vector, Vector]:
    """Return the vector from each corner of `face` to the next."""
    p, q = get_row(vertices, faces[face, 0]), get_row(vertices, faces[face, 1])
    r = get_row(vertices, faces[face, 2])
    return subtract(q, p), subtract(r, q), subtract(p, r)


@kernel
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@kernel
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@kernel
def combine(s: float, a: Vector, t: float, b: Vector) -> Vector:
    """Return s a + t b."""
    return s * a[0] + t * b[0], s * a[1] + t * b[1], s * a[2] + t * b[2]


@kernel
def normalize(a: Vector) -> Vector:
    scale = 1 / sqrt(dot(a, a))
    return scale * a[0], scale * a[1], scale * a[2]
