"""Repair a mesh: merge duplicate vertices, drop degenerate faces and wind all faces outward."""

from typing import NamedTuple

import numpy as np
import scipy  # It imports `spatial` on first use.

from shadeflow.core.errors import InputError
from shadeflow.core.typing import Array
from shadeflow.jit import kernel
from shadeflow.mesh.mesh import Mesh
from shadeflow.mesh.topology import (
    BOUNDARY,
    find_duplicate_pairs,
    find_twins,
    label_components,
    label_nodes,
)
from shadeflow.mesh.tuple_algebra import combine, cross, dot, get_edges, get_row, subtract

# Boundary vertices are merged if closer than this fraction of their shortest edge.
SEAM_TOLERANCE = 1e-3
# A face is degenerate if its height is below this fraction of its longest edge.
MIN_ASPECT_RATIO = 1e-10

# The verb, singular and plural of each field of `RepairCounts`.
_REPAIR_PHRASES = (
    ("merged", "duplicate vertex", "duplicate vertices"),
    ("dropped", "unused vertex", "unused vertices"),
    ("dropped", "zero-area face", "zero-area faces"),
    ("dropped", "duplicate face", "duplicate faces"),
    ("reversed the winding of", "face", "faces"),
)
# |∫ n dA| / ∫ dA is 0 on a closed surface, 1/2 on a hemisphere and 1 on a plane. Above this value a
# surface has no interior, and only its winding distinguishes convex from concave.
MAX_OPENNESS = 1 / 3
_NO_AREA_MESSAGE = "every face of the mesh has zero area. Export it again as a surface."


class RepairCounts(NamedTuple):
    """The number of repairs of each kind."""

    merged_vertices: int
    unused_vertices: int
    degenerate_faces: int
    duplicate_faces: int
    flipped_faces: int

    def describe(self) -> str:
        """Return a phrase such as "merged 12 duplicate vertices"."""
        phrases = [
            f"{verb} {count:,} {singular if count == 1 else plural}"
            for count, (verb, singular, plural) in zip(self, _REPAIR_PHRASES, strict=True)
            if count
        ]
        return ", ".join(phrases) or "nothing"


def repair_mesh(mesh: Mesh) -> tuple[Mesh, RepairCounts]:
    """Return the repaired mesh, with its `vertex_map`, and the number of repairs of each kind.

    The remaining vertices and faces keep their order. Holes and non-manifold edges are preserved.
    """
    vertices = mesh.vertices
    x, y, z = (np.unique_inverse(column)[1].astype(np.int32) for column in vertices.T)
    original = find_duplicate_pairs(find_duplicate_pairs(x, y), z)
    original = _weld_seams(vertices, _drop_collapsed(original[mesh.faces]))[original]
    triangles = _drop_collapsed(original[mesh.faces])
    a, b, c = np.sort(triangles, axis=1).T.copy()
    is_first = find_duplicate_pairs(find_duplicate_pairs(a, b), c) == np.arange(len(a))
    distinct = triangles.compress(is_first, axis=0)

    # Zero-area faces are dropped last, because they may be the only link between two regions.
    labels, is_reversed = label_components(distinct, find_twins(distinct))
    moments, has_area = _integrate_moments(vertices, distinct, labels, is_reversed)
    if not has_area.any():
        raise InputError(_NO_AREA_MESSAGE)
    # An open component has no interior, so it follows the orientation of the entire mesh.
    signs, global_sign = map(_compute_orientation, (moments, moments.sum(axis=0, keepdims=True)))
    is_reversed ^= (np.where(signs == 0, global_sign, signs) < 0)[labels]
    distinct[is_reversed] = distinct[is_reversed, ::-1]
    faces = distinct.compress(has_area, axis=0)

    is_used = np.zeros(len(vertices), bool)
    is_used[faces] = True
    new_index = np.where(is_used, np.cumsum(is_used) - 1, -1)
    repairs = RepairCounts(
        merged_vertices=int(np.sum(is_used[original]) - np.sum(is_used)),
        unused_vertices=int(np.sum(~is_used[original])),
        degenerate_faces=len(mesh.faces) - len(triangles) + int(np.sum(~has_area)),
        duplicate_faces=len(triangles) - len(distinct),
        flipped_faces=int(np.sum(is_reversed & has_area)),
    )
    return Mesh(vertices[is_used], new_index[faces], vertex_map=new_index[original]), repairs


def _drop_collapsed(faces: Array) -> Array:
    a, b, c = faces.T
    if not (is_triangle := (a != b) & (b != c) & (c != a)).any():
        raise InputError(_NO_AREA_MESSAGE)
    return faces.compress(is_triangle, axis=0)


def _weld_seams(vertices: Array, faces: Array) -> Array:
    """Return each vertex's replacement (V,), merging boundaries that differ only by rounding."""
    face, corner = np.divmod(np.flatnonzero(find_twins(faces) == BOUNDARY), 3)
    original = np.arange(len(vertices), dtype=np.int32)
    if not len(face):
        return original
    ends = faces[face, [corner, (corner + 1) % 3]]
    lengths = np.linalg.norm(vertices[ends[0]] - vertices[ends[1]], axis=1)
    min_length = np.full(len(vertices), np.inf)
    np.minimum.at(min_length, ends.ravel(), np.tile(lengths, 2))
    boundary = np.unique(ends)
    points, radius = vertices[boundary], SEAM_TOLERANCE * min_length[boundary]
    distance, nearest = scipy.spatial.KDTree(points).query(points, k=min(8, len(points)))
    point, rank = np.nonzero(distance < np.minimum(radius[:, None], radius[nearest]))
    labels, first_points = label_nodes(point, nearest[point, rank], len(points))
    original[boundary] = boundary[first_points[labels]]
    return original


@kernel
def _integrate_moments(
    vertices: Array, faces: Array, labels: Array, is_reversed: Array
) -> tuple[Array, Array]:
    """Return the integrals (P, 9) of 1, x·n, x·x, x and n per component, and `has_area` (F,)."""
    sums, has_area = np.zeros((labels.max() + 1, 9)), np.empty(len(faces), np.bool_)
    for face, label in enumerate(labels):
        ab, bc, ca = get_edges(vertices, faces, face)
        a = subtract(get_row(vertices, faces[face, 0]), get_row(vertices, faces[0, 0]))
        center = combine(1.0, a, 1 / 3, subtract(ab, ca))
        n = cross(ab, ca) if is_reversed[face] else cross(ca, ab)
        area = np.sqrt(dot(n, n))
        has_area[face] = area > MIN_ASPECT_RATIO * max(dot(ab, ab), dot(ca, ca))
        square = dot(center, center) + (dot(ab, ab) + dot(bc, bc) + dot(ca, ca)) / 9
        for column, value in enumerate((area, dot(a, n), area * square)):
            sums[label, column] += value
            sums[label, 3 + column] += area * center[column]
            sums[label, 6 + column] += n[column]
    return sums, has_area


def _compute_orientation(moments: Array) -> Array:
    """Return 1 for each component with outward normals, -1 for inward, and 0 for no interior."""
    means = moments / np.maximum(moments[:, :1], np.finfo(float).tiny)
    center, normal = means[:, 3:6], means[:, 6:]
    flux = means[:, 1] - np.vecdot(center, normal)
    radius = np.sqrt(np.abs(means[:, 2] - np.vecdot(center, center)))
    openness = np.linalg.norm(normal, axis=1)
    # A steep saddle has low openness, but encloses no volume.
    return np.sign(flux) * ((openness < MAX_OPENNESS) & (np.abs(flux) > openness * radius))
