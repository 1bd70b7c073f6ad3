"""Detect creases and segment a mesh along them, so that no neighborhood crosses one.

A facet is a connected set of coplanar faces, such as a cylinder's cap. Scans have almost none with
more than one face. Arrays of length 3F have one value per half-edge, as in `topology`.
"""

from math import atan2, radians, sqrt
from typing import NamedTuple

import numpy as np
from scipy import sparse

from shadeflow.core.typing import Array
from shadeflow.jit import kernel
from shadeflow.mesh.mesh import Mesh, compute_vertex_normals
from shadeflow.mesh.topology import BOUNDARY, find_twins, label_components, label_nodes
from shadeflow.mesh.tuple_algebra import cross, dot, get_edges, normalize

# Always a crease. An octahedron, the coarsest sphere, has dihedral angles of 71°.
SHARP_ANGLE = radians(80)
# A crease next to a facet: a hexagonal prism is polyhedral, an octagonal one is a cylinder.
FACET_SHARP_ANGLE = radians(55)
# The minimum angle of any other crease, and its minimum ratio to nearby angles.
MIN_ANGLE, MIN_CONTRAST = radians(15), 3.0
# Facets whose areas differ by this ratio may belong to different surfaces (at the pole of a UV
# sphere the ratio is 3). They do if their angle also exceeds CHAMFER_ANGLE.
AREA_RATIO, CHAMFER_ANGLE = 3.5, radians(25)
# Any three points are coplanar, and so are the four corners of many cells of a curved grid.
MIN_PLANE_VERTICES = 5
# Searches do not expand through more edges of a vertex than this, since their cost is quadratic.
MAX_VALENCE = 64


class Segmentation(NamedTuple):
    """A mesh of W vertices, with one copy of each vertex per smooth segment that contains it."""

    vertices: Array
    faces: Array
    normals: Array
    graph: sparse.csr_array  # (W, W) adjacency of the vertices
    original: Array  # (W,) index in the input mesh; the first V vertices keep theirs
    labels: Array  # (W,) segment index
    is_flat: Array  # (W,) whether the segment is planar
    is_strip: Array  # (W,) whether the segment has no interior vertex
    angles: Array  # (3F,) dihedral angles, 0 on segment boundaries


@np.errstate(invalid="ignore", over="ignore")
def segment_at_creases(mesh: Mesh) -> Segmentation:
    """Split a repaired mesh into its smooth segments."""
    twin, tolerance = find_twins(mesh.faces), _estimate_tolerance(mesh.vertices)
    angles, lengths, areas = _compute_dihedral_angles(mesh.vertices, mesh.faces, twin, tolerance)
    is_crease = _detect_creases(mesh, twin, angles, lengths, areas)
    twin[is_crease], angles[is_crease] = BOUNDARY, 0
    faces, original = _split_vertices(mesh, twin, is_crease)
    vertices, tails = mesh.vertices[original], faces.ravel()
    normals = compute_vertex_normals(Mesh(vertices, faces))
    edges = tails.astype(np.int32), np.roll(faces, -1, axis=1).ravel().astype(np.int32)
    graph = sparse.csr_array((np.ones(len(tails), bool), edges), (len(vertices),) * 2)

    labels = np.zeros(len(vertices), int)
    labels[faces] = label_components(faces, twin)[0][:, None]

    def count_in_segment(indices: Array) -> Array:
        """Return, for each vertex, the number of vertices `indices` that are in its segment."""
        return np.bincount(labels[indices], minlength=labels.max() + 1)[labels]

    sizes = np.bincount(labels)[labels]
    is_strip = count_in_segment(np.unique(tails[twin == BOUNDARY])) == sizes
    is_flat = (sizes >= MIN_PLANE_VERTICES) | (count_in_segment(tails[is_crease]) > 0)
    is_flat &= count_in_segment(tails[angles != 0]) == 0
    # Angles that are each within the tolerance may accumulate.
    heights = _compute_heights(vertices, faces[is_flat[faces[:, 0]]], labels)
    is_flat &= count_in_segment(heights <= 2 * tolerance) == sizes
    return Segmentation(
        vertices, faces, normals, graph + graph.T, original, labels, is_flat, is_strip, angles
    )


def _estimate_tolerance(vertices: Array) -> float:
    """Return the maximum displacement of a vertex by rounding to decimal text or float32."""
    sample = vertices[:: len(vertices) // 1000 + 1]
    is_float32 = np.allclose(sample, sample.astype(np.float32), rtol=1e-8, atol=0)
    return float(2e-6 * np.ptp(sample, axis=0).max() + is_float32 * 3e-7 * np.abs(sample).max())


@kernel
def _compute_dihedral_angles(
    vertices: Array, faces: Array, twin: Array, tolerance: float
) -> tuple[Array, ...]:
    """Return the dihedral angles (3F,), edge lengths (3F,) and face areas (F,).

    An angle is positive where the mesh is convex, and 0 on a boundary or within `tolerance`.
    """
    angles, lengths = np.zeros(len(twin), np.float32), np.empty(len(twin))
    areas = np.empty(len(faces))
    for face in range(len(faces)):
        vectors = get_edges(vertices, faces, face)
        normal = cross(vectors[0], vectors[1])
        areas[face] = sqrt(dot(normal, normal)) / 2
        for edge, vector in enumerate(vectors, 3 * face):
            lengths[edge], opposite = sqrt(dot(vector, vector)), twin[edge]
            if 0 <= opposite < edge:
                a, b, _ = get_edges(vertices, faces, opposite // 3)
                axis = cross(normal, cross(a, b))
                angle = atan2(dot(axis, vector) / lengths[edge], dot(normal, cross(a, b)))
                height = 2 * min(areas[face], areas[opposite // 3]) / lengths[edge]
                if abs(angle) > min(tolerance / height, MIN_ANGLE):
                    angles[edge] = angles[opposite] = angle
    return angles, lengths, areas


def _detect_creases(mesh: Mesh, twin: Array, angles: Array, lengths: Array, areas: Array) -> Array:
    """Return whether each half-edge (3F,) is sharp, or blends a fillet into a larger facet."""
    facets, _ = label_components(mesh.faces, np.where(angles == 0, twin, BOUNDARY))
    is_sharp, is_blend = _classify_edges(twin, np.abs(angles), lengths, areas, facets)
    contrasts = _compute_contrasts(mesh.vertices, mesh.faces, twin, angles * ~is_sharp, angles)
    edges = np.flatnonzero(is_sharp | is_blend | (contrasts > MIN_CONTRAST))

    # Noise affects single edges, whereas a crease closes or ends at another crease or a boundary.
    is_certain = (np.abs(angles[edges]) > FACET_SHARP_ANGLE) & (contrasts[edges] > MIN_CONTRAST**2)
    tails = mesh.faces.ravel()
    indices, ends = np.unique([tails[edges], tails[twin[edges]]], return_inverse=True)
    is_free = ~np.isin(indices, np.concatenate([tails[twin < 0], tails[edges[is_certain]]]))
    while (is_dangling := is_free & (np.bincount(ends[0], minlength=len(indices)) == 1)).any():
        is_kept = ~is_dangling[ends].any(axis=0)
        edges, ends = edges[is_kept], ends[:, is_kept]

    # Creases that cover a fine, uniform mesh come from voxels or strong noise.
    is_rough = len(np.unique(ends)) >= len(mesh.vertices) / 4 and lengths.max() < min(
        4 * np.median(lengths), np.ptp(mesh.vertices, axis=0).max() / 12
    )
    is_crease = np.zeros(len(twin), bool)
    is_crease[edges] = not is_rough
    return is_crease


def _classify_edges(
    twin: Array, angles: Array, lengths: Array, areas: Array, facets: Array
) -> tuple[Array, Array]:
    """Return which half-edges (3F,) are sharp, and which blend a wide facet into a tighter curve.

    A facet's width is that of its largest face: finely tessellated, it does not disturb a fit.
    """
    area, (max_area, max_curvature) = np.bincount(facets, areas), np.zeros((2, len(facets)))
    np.maximum.at(max_area, facets, areas)
    near, far = facets.repeat(3), facets[twin // 3]
    curvature = angles * lengths / (max_area[near] + max_area[far])
    edges = np.flatnonzero((np.bincount(facets) > 1)[near] & (angles > 0))
    polygon, neighbor = near[edges], far[edges]

    is_sharp, is_blend = angles > SHARP_ANGLE, np.zeros(len(twin), bool)
    is_chamfer = area[polygon] > AREA_RATIO * area[neighbor]
    sharp = edges[angles[edges] > np.where(is_chamfer, CHAMFER_ANGLE, FACET_SHARP_ANGLE)]
    is_sharp[sharp] = is_sharp[twin[sharp]] = True
    np.maximum.at(max_curvature, near, curvature * ~is_sharp)
    # A wide facet of the same cylinder would have an angle proportional to its width.
    is_tighter = max_curvature[neighbor] > MIN_CONTRAST * curvature[edges]
    blends = edges[is_tighter & (max_area[polygon] > AREA_RATIO * max_area[neighbor])]
    is_blend[blends] = is_blend[twin[blends]] = True
    return is_sharp, is_blend


@kernel
def _compute_contrasts(
    vertices: Array, faces: Array, twin: Array, smooth_angles: Array, angles: Array
) -> Array:
    """Return the ratio (3F,) of each angle to the largest nearby one, or 0 below `MIN_ANGLE`.

    Nearby edges meet an opposite corner, and have `smooth_angles` of the same sign. Each is
    weighted by the cosine between the two edges.
    """
    # Build a linked list of the outgoing half-edges of each vertex.
    first, next_edge = np.full(len(vertices), -1, np.int32), np.empty(len(twin), np.int32)
    for edge, vertex in enumerate(faces.ravel()):
        if smooth_angles[edge]:
            next_edge[edge], first[vertex] = first[vertex], edge
    contrasts = np.zeros(len(twin), np.float32)
    for edge in range(len(twin)):
        if twin[edge] < edge or abs(angles[edge]) <= MIN_ANGLE:
            continue
        direction, max_ratio = normalize(get_edges(vertices, faces, edge // 3)[edge % 3]), 0.0
        for half_edge in (edge, np.int64(twin[edge])):
            nearby = first[faces[half_edge // 3, half_edge % 3 - 1]]
            for _ in range(MAX_VALENCE):
                if nearby < 0:
                    break
                other = normalize(get_edges(vertices, faces, nearby // 3)[nearby % 3])
                ratio = angles[nearby] / angles[edge] * abs(dot(direction, other))
                max_ratio, nearby = max(max_ratio, ratio), next_edge[nearby]
        contrasts[edge] = contrasts[twin[edge]] = 1 / max_ratio
    return contrasts


def _split_vertices(mesh: Mesh, twin: Array, is_crease: Array) -> tuple[Array, Array]:
    """Return faces (F, 3) that share no vertex across a crease, and the original indices (W,)."""
    tails, count = mesh.faces.ravel().copy(), len(mesh.vertices)
    corners = np.flatnonzero(np.isin(tails, tails[is_crease]))
    linked = np.flatnonzero(twin[corners] >= 0)
    opposite = twin[corners[linked]]
    # The adjacent face has this vertex at its next corner, unless its winding is reversed.
    next_corners = opposite - opposite % 3 + (opposite + 1) % 3
    matching = np.where(tails[opposite] == tails[corners[linked]], opposite, next_corners)
    fan, first_corners = label_nodes(linked, np.searchsorted(corners, matching), len(corners))

    vertex = tails[corners[first_corners]]
    is_copy = np.ones(len(vertex), bool)
    is_copy[np.unique(vertex, return_index=True)[1]] = False
    tails[corners] = np.where(is_copy, count + np.cumsum(is_copy) - 1, vertex)[fan]
    return tails.reshape(-1, 3), np.concatenate([np.arange(count), vertex[is_copy]])


def _compute_heights(vertices: Array, faces: Array, labels: Array) -> Array:
    """Return each vertex's distance (W,) from the mean plane of its segment's `faces`, or NaN."""
    a, b, c = vertices[faces.T]
    normals, points = np.zeros((2, labels.max() + 1, 3))
    np.add.at(normals, labels[faces[:, 0]], np.cross(b - a, c - a))
    points[labels[faces[:, 0]]] = a
    heights = np.vecdot(vertices - points[labels], normals[labels])
    return np.abs(heights) / np.linalg.norm(normals, axis=1)[labels]
