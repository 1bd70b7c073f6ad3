"""Rusinkiewicz, "Estimating curvatures and their derivatives on triangle meshes" (2004).

On each face, the curvature tensor is fitted to the change of the normal along the three edges, and
then averaged at the vertices. The same step applied to that tensor gives its derivative.
The values published with "What's In A Patch" use lightly smoothed normals, as does this module.
"""

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.jit import kernel
from shadeflow.mesh.creases import Segmentation
from shadeflow.mesh.curvature.tensors import A, H, Q, make_flat_table, normalize_rows
from shadeflow.mesh.tuple_algebra import cross, dot, get_edges, get_row, normalize


def estimate_rusinkiewicz(segments: Segmentation, smoothing: float) -> tuple[Array, Array]:
    """Return the table of `tensors`, and each vertex's degree (V,): 3, 2, or 0 if unfitted."""
    vertices, faces, normals = segments.vertices, segments.faces, segments.normals
    table = make_flat_table(normals)
    table[:, H:A] = _differentiate(vertices, faces, normals, table, 2)
    if smoothing:
        normals = _smooth_normals(segments, table, smoothing)
        table = make_flat_table(normals)
        table[:, H:A] = _differentiate(vertices, faces, normals, table, 2)
    table[:, A:] = _differentiate(vertices, faces, normals, table, 3)
    # An isolated triangle has three equal normals, which would be mistaken for a plane.
    table[faces[(np.bincount(faces.ravel())[faces] == 1).all(axis=1)]] = np.nan
    return table, (2 * np.isfinite(table[:, H]) + np.isfinite(table[:, A])).astype(np.int8)


def _smooth_normals(segments: Segmentation, table: Array, width: float) -> Array:
    """Average the normals of each one-ring, with a Gaussian of `width` times its mean radius.

    The change predicted by the curvature is subtracted. Otherwise an irregular ring would tilt the
    normal, and a sphere would not be exact.
    """
    vertices, normals, weights = segments.vertices, segments.normals, segments.graph.tocoo(True)
    offsets = vertices.take(weights.col, axis=0) - vertices.take(weights.row, axis=0)
    lengths = np.sqrt(np.einsum("ij,ij->i", offsets, offsets))
    sigma = width * np.bincount(weights.row, lengths) / np.bincount(weights.row)
    weights.data = np.exp(-((lengths / sigma[weights.row]) ** 2) / 2)
    z = np.vecdot(weights @ vertices - weights.sum(axis=1)[:, None] * vertices, table[:, :H])
    predicted = (table[:, H] * z + table[:, Q] * z.conj())[:, None] * table[:, :H].conj()
    smoothed = normalize_rows(normals + weights @ normals - predicted.real)
    return np.where(np.isfinite(smoothed), smoothed, normals)


@kernel(fastmath={"contract"})
def _differentiate(points: Array, faces: Array, normals: Array, table: Array, order: int) -> Array:
    """Return the columns (V, 2) of the tensor of `order`: H and Q for 2, or A and B for 3."""
    sums, areas = np.zeros((len(points), 2), np.complex128), np.zeros((len(points), 1))
    edges, rotations, means, values = [np.empty(3, np.complex128) for _ in range(4)]
    for face in range(len(faces)):
        sides = get_edges(points, faces, face)
        u = normalize(sides[0])
        v = normalize(cross(cross(u, sides[1]), u))
        for corner in range(3):
            vertex = faces[face, corner]
            edges[corner] = complex(dot(sides[corner], u), dot(sides[corner], v))
            # The minimal rotation from the face's frame to the vertex's multiplies z by this.
            rotation = dot(get_row(table, vertex), u) - 1j * dot(get_row(table, vertex), v)
            rotations[corner] = rotation * (1 / np.sqrt((rotation * np.conj(rotation)).real))
            normal = complex(dot(get_row(normals, vertex), u), dot(get_row(normals, vertex), v))
            deviation = table[vertex, Q] * np.conj(rotations[corner] * rotations[corner])
            means[corner], values[corner] = table[vertex, H], normal if order == 2 else deviation
        low, high = _fit_tensor(edges, means, values, order)
        if np.isfinite(high * rotations[0] * rotations[1] * rotations[2]):
            for corner in range(3):
                vertex, area = faces[face, corner], _compute_voronoi_area(edges, corner)
                factor = area * (rotations[corner] if order == 3 else 1)
                sums[vertex, 0] += factor * low
                sums[vertex, 1] += factor * high * rotations[corner] * rotations[corner]
                areas[vertex, 0] += area
    return sums * (1 / areas)


@kernel(fastmath={"contract"})
def _fit_tensor(edges: Array, means: Array, values: Array, order: int) -> tuple[complex, complex]:
    """Return the least-squares H and Q from the corners' normals, or A and B from their H and Q."""
    s, m, a, b, c = 0.0, 0j, 0j, 0j, 0j
    for corner in range(3):
        z, change = edges[corner], values[corner - 2] - values[corner]
        s, m = s + (z * np.conj(z)).real, m + z * z
        a, b = a + change * np.conj(z), b + change * z
        c += 2 * (means[corner - 2] - means[corner]) * z
    # Eliminating Q or B leaves one equation for H or A.
    a, p = a - b * np.conj(m) * (1 / s), s - (m * np.conj(m)).real / s
    if order == 2:
        low = complex(a.real / p)
    else:
        a, p = a + c, p + 2 * s
        low = (p * a - 2 * m * np.conj(a)) * (1 / (p * p - 4 * (m * np.conj(m)).real))
    return low, (b - low * m) * (1 / s)


@kernel(fastmath={"contract"})
def _compute_voronoi_area(edges: Array, corner: int) -> float:
    """Return the Voronoi area of `corner`. An obtuse face has only two bisectors."""
    outgoing, opposite, incoming = edges[corner], edges[corner - 2], edges[corner - 1]
    area = abs((outgoing * np.conj(incoming)).imag) / 2
    dot_corner = -(outgoing * np.conj(incoming)).real
    dot_next = -(outgoing * np.conj(opposite)).real
    dot_previous = -(incoming * np.conj(opposite)).real
    out_squared, in_squared = dot_corner + dot_next, dot_corner + dot_previous
    if dot_corner < 0:
        return area * (1 - (out_squared / dot_next + in_squared / dot_previous) / 4)
    if dot_next < 0 or dot_previous < 0:
        return area * (out_squared if dot_next < 0 else in_squared) / (4 * dot_corner)
    return (out_squared * dot_previous + in_squared * dot_next) / (16 * area)
