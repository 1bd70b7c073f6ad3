"""Curvature on planes, cylinders and cones, as CAD programs tessellate them.

Such meshes have no vertices along the straight direction (the ruling), so no polynomial is
determined. Projected along the ruling, a vertex and two neighbors define a circle, which gives the
nonzero curvature. The third-order terms reduce to the gradient of that curvature.
"""

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.mesh.creases import Segmentation
from shadeflow.mesh.curvature.tensors import make_flat_table, normalize_rows

# Edges are collinear if the sine of the angle between them is below this.
COLLINEAR_SINE = 1e-3
# On faces with a higher aspect ratio, a polynomial spans too much of a cone.
MIN_ASPECT = 4.0
MAX_UNRULED_FRACTION = 0.1


def estimate_developable(segments: Segmentation, table: Array, degrees: Array) -> Array:
    """Overwrite `table` on planes and on rulings too coarse for a jet, and return those rows."""
    table[segments.is_flat] = make_flat_table(segments.normals[segments.is_flat])
    rulings, lengths = _compute_rulings(segments)
    rows = np.flatnonzero(np.isin(segments.labels, segments.labels[lengths > 0]))
    vertices, v = segments.vertices[rows], rulings[rows]
    edges = segments.graph[rows][:, rows].nonzero()
    normals, k, flanks = _fit_circles(vertices, segments.normals[rows], v, *edges)

    # The gradient of k is (f, g) in the frame (u, v). Along v, k decreases as the rulings diverge.
    u = np.cross(v, normals)
    a, b = np.where(np.isfinite(k[flanks]), flanks, np.arange(len(k)))
    dx, dy = np.vecdot(vertices[b] - vertices[a], [u, v])
    slope_a, slope_b = np.vecdot(v[[a, b]], u) / np.vecdot(v[[a, b]], v)
    g = np.where(a == b, 0, k * (slope_a - slope_b) / dx)
    f = np.where(a == b, 0, (k[b] - k[a] - g * dy) / dx)
    values = np.column_stack([u + 1j * v, k / 2, k / 2, (f + 1j * g) / 4, (f + 3j * g) / 4])

    widths = np.linalg.norm(np.subtract(*vertices[flanks]), axis=1) / 2
    is_coarse = ((degrees < 4) | segments.is_strip)[rows] | (lengths[rows] > MIN_ASPECT * widths)
    is_replaced = is_coarse & np.isfinite(k)
    table[rows[is_replaced]] = values[is_replaced]
    return np.concatenate([np.flatnonzero(segments.is_flat), rows[is_replaced]])


def _compute_rulings(segments: Segmentation) -> tuple[Array, Array]:
    """Return the direction (W, 3) and length (W,) of the non-flat edges at each vertex.

    Both are 0 if there are none. If they are not collinear the direction is NaN, except on a strip,
    whose edges may zigzag between two rows of vertices and are averaged.
    """
    vertices, faces, labels = segments.vertices, segments.faces, segments.labels
    is_bent = segments.angles.reshape(-1, 3) != 0
    is_skew = (np.bincount(faces[is_bent], minlength=len(vertices)) > 2) & ~segments.is_strip
    face, corner = np.nonzero(is_bent & ~is_skew[faces])
    tails = faces[face, corner]
    offsets = vertices[faces[face, corner - 2]] - vertices[tails]
    directions = normalize_rows(offsets)
    _, first, inverse, _ = np.unique_all(tails)
    references = directions[first[inverse]]
    is_skew[tails[np.linalg.norm(np.cross(references, directions), axis=1) > COLLINEAR_SINE]] = True
    is_skew &= ~segments.is_strip
    # One boundary edge is insufficient: the entire segment must be ruled, except for an apex.
    is_skew |= (np.bincount(labels, is_skew) > MAX_UNRULED_FRACTION * np.bincount(labels))[labels]

    rulings, lengths = np.zeros_like(vertices), np.zeros(len(vertices))
    weights = np.copysign(segments.angles[3 * face + corner], np.vecdot(references, directions))
    np.add.at(rulings, tails, weights[:, None] * directions)
    np.maximum.at(lengths, tails, np.linalg.norm(offsets, axis=1))
    rulings[tails] = normalize_rows(rulings[tails])
    rulings[is_skew], lengths[is_skew] = np.nan, 0
    return rulings, lengths


def _fit_circles(
    vertices: Array, normals: Array, rulings: Array, tails: Array, heads: Array
) -> tuple[Array, Array, Array]:
    """Return normals (W, 3), curvatures (W,) or NaN, and the vertices (2, W) beside each ruling.

    A vertex at the end of an arc takes the circle and the ruling of its nearest fitted neighbor.
    """
    offsets = vertices[heads] - vertices[tails]

    def select_neighbors(scores: Array, min_score: float) -> Array:
        """Return each vertex's neighbor of maximum score, or −1 if none exceeds `min_score`."""
        edges, selected = np.flatnonzero(scores > min_score), np.full(len(vertices), -1)
        edges = edges[np.argsort(scores[edges])]
        selected[tails[edges]] = heads[edges]
        return selected

    def project(chords: Array, directions: Array) -> Array:
        return chords - np.vecdot(chords, directions)[..., None] * directions

    transverse = normalize_rows(np.cross(rulings, normals))
    cosines = np.vecdot(normalize_rows(offsets), transverse[tails])
    flanks = np.array([select_neighbors(sign * cosines, COLLINEAR_SINE) for sign in (-1, 1)])
    is_fitted = (flanks >= 0).all(axis=0)
    # Inversion about a point of a circle maps it to a line that is parallel to its tangent there.
    chords = project(vertices[flanks] - vertices, rulings)
    a, b = chords / np.vecdot(chords, chords)[..., None]
    normals = normalize_rows(np.cross(b - a, rulings))
    k = np.where(is_fitted, -2 * np.vecdot(a, normals), np.nan)

    nearest = select_neighbors(is_fitted[heads] / np.vecdot(offsets, offsets), 0)
    ends = np.flatnonzero(~is_fitted & np.isfinite(rulings[:, 0]) & (nearest >= 0))
    source = nearest[ends]
    k[ends], rulings[ends], flanks[:, ends] = k[source], rulings[source], (ends, source)
    chords = project(vertices[ends] - vertices[source], rulings[ends])
    normals[ends] = normalize_rows(normals[source] + k[ends, None] * chords)
    return normals, k, flanks
