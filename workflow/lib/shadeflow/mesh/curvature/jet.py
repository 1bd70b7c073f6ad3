"""Curvature from a polynomial (a jet) fitted to the heights of each vertex's neighbors.

The fit is that of Cazals and Pouget (2005). Monomials are ordered by degree, so one Cholesky factor
contains the fits of every degree, and its pivots show which degrees are well conditioned.
"""

from math import sqrt

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.jit import kernel
from shadeflow.mesh.creases import MAX_VALENCE, Segmentation
from shadeflow.mesh.curvature.tensors import COLUMN_COUNT, A, B, H, Q, normalize_rows
from shadeflow.mesh.tuple_algebra import Vector, combine, cross, dot, get_row, normalize, subtract

DEGREE, MAX_RINGS = 4, 30
# The exponents of x and y in each monomial.
POWERS = np.array([(total - b, b) for total in range(DEGREE + 1) for b in range(total + 1)])
# By degree: the number of coefficients, and the minimum number of points.
TERM_COUNTS = (1, 3, 6, 10, 15)
MIN_POINTS = (1, 3, 6, 12, 18)
# A monomial is supported if its predecessors leave this fraction of its square unexplained.
MIN_PIVOT = 1e-3
# The additional rings that a vertex may use to attain the full degree, as on a boundary.
MAX_EXTRA_RINGS = 3
# A height function requires similar normals. Neighbors are used within 60° of the center's normal,
# or within 90° if that leaves too few for third order.
MIN_COSINES = (0.5, 1e-6)
# A fit steeper than 60° at its center is rejected.
MAX_SLOPE = sqrt(3)
# Allows fused multiply-add, but preserves the order of sums and NaN semantics.
FUSED = {"contract"}

# The axes of local coordinates: an offset d has x = d·chart[0], y = d·chart[1] and z = d·chart[2].
type Chart = tuple[Vector, Vector, Vector]
type Arrays = tuple[Array, Array, Array, Array]  # vertices, normals, CSR offsets and neighbors


def estimate_jets(segments: Segmentation, rings: int, centers: Array) -> tuple[Array, Array]:
    """Return the table of `tensors` at `centers` (N,), and the degrees (N,), 0 if unfitted."""
    normals, graph = segments.normals, segments.graph
    # More rings imply noise, which must not tilt the charts or truncate the neighborhoods.
    for _ in range(rings - 2):
        normals = normalize_rows(normals + graph @ normals)
    # Each chart's first axis follows the vertex's first half-edge.
    successors = np.empty(len(normals), int)
    successors[segments.faces.ravel()[::-1]] = np.roll(segments.faces, -1, axis=1).ravel()[::-1]
    mesh = segments.vertices, normals, graph.indptr, graph.indices
    return _fit_jets(mesh, centers, successors, rings)


@kernel
def _fit_jets(mesh: Arrays, centers: Array, successors: Array, rings: int) -> tuple[Array, Array]:
    """Grow each neighborhood until it supports the full degree, and keep the best fit."""
    vertices, normals, _, _ = mesh
    table = np.full((len(centers), COLUMN_COUNT), complex(np.nan, np.nan))
    degrees = np.zeros(len(centers), np.int8)
    queue, is_queued = np.empty(len(vertices), np.int32), np.zeros(len(vertices), np.bool_)
    moments, factor, jet = np.empty((2, 9, 9)), np.empty((16, 15)), np.empty(15)
    for index, vertex in enumerate(centers):
        for min_cosine in MIN_COSINES:
            queue[0], is_queued[vertex], start, count = vertex, True, 0, 1
            for ring in range(1, rings + MAX_EXTRA_RINGS + 1):
                start, count = count, _append_ring(mesh, min_cosine, queue, is_queued, start, count)
                is_last = count == start or ring == rings + MAX_EXTRA_RINGS
                if not is_last and (ring < rings or count < MIN_POINTS[DEGREE]):
                    continue
                normal = get_row(normals, vertex)
                chart = _build_chart(vertices, queue[:count], successors[vertex], normal)
                _accumulate_moments(vertices, queue[:count], chart, moments)
                degree = _solve_jet(_factorize(moments, count, factor), factor, chart, jet)
                if degree > degrees[index]:
                    degrees[index] = degree
                    _store_jet(table[index], jet, chart)
                if is_last or degree == DEGREE:
                    break
            for position in range(count):
                is_queued[queue[position]] = False
            if degrees[index] >= 3:
                break
    return table, degrees


@kernel
def _append_ring(
    mesh: Arrays, min_cosine: float, queue: Array, is_queued: Array, start: int, count: int
) -> int:
    """Append the unvisited neighbors of queue[start:count], and return the new count.

    Beyond the first ring, a vertex is skipped unless the cosine between its normal and that of the
    center, queue[0], exceeds `min_cosine`.
    """
    _, normals, offsets, neighbors = mesh
    normal = get_row(normals, queue[0])
    for index in range(start, count):
        first, last = offsets[queue[index]], offsets[queue[index] + 1]
        if index and last - first > MAX_VALENCE:
            continue
        for edge in range(first, last):
            vertex = neighbors[edge]
            is_similar = not index or dot(normal, get_row(normals, vertex)) > min_cosine
            if is_similar and not is_queued[vertex]:
                is_queued[vertex], queue[count] = True, vertex
                count += 1
    return count


@kernel(fastmath=FUSED)
def _build_chart(vertices: Array, members: Array, neighbor: int, normal: Vector) -> Chart:
    """Return tangent coordinates in which `members` have unit covariance.

    An anisotropic neighborhood is then as well conditioned as an isotropic one. The axes depend
    only on the mesh, so that the fit is invariant to its pose.
    """
    origin = get_row(vertices, members[0])
    v = normalize(cross(normal, subtract(get_row(vertices, neighbor), origin)))
    u = cross(v, normal)
    uu = uv = vv = 0.0
    for vertex in members:
        offset = subtract(get_row(vertices, vertex), origin)
        s, t = dot(offset, u), dot(offset, v)
        uu, uv, vv = uu + s * s, uv + s * t, vv + t * t
    scale_x, scale_y = sqrt(len(members) / uu), sqrt(len(members) / abs(vv - uv * uv / uu))
    return combine(scale_x, u, 0.0, v), combine(-scale_y * uv / uu, u, scale_y, v), normal


@kernel(fastmath=FUSED)
def _accumulate_moments(vertices: Array, members: Array, chart: Chart, moments: Array) -> None:
    """Fill `moments` (2, 9, 9) with the weighted sums of xᵃyᵇ and of z xᵃyᵇ.

    Distant points have lower weights, because their truncation error is largest.
    """
    origin = get_row(vertices, members[0])
    moments.fill(0.0)
    for vertex in members:
        offset = subtract(get_row(vertices, vertex), origin)
        x, y, z = dot(offset, chart[0]), dot(offset, chart[1]), dot(offset, chart[2])
        weight = 1 / (1 + x * x + y * y) ** 2
        _add_powers(moments, 0, weight, x, y, 2 * DEGREE)
        _add_powers(moments, 1, weight * z, x, y, DEGREE)


@kernel(fastmath=FUSED, inline="always")
def _add_powers(moments: Array, layer: int, scale: float, x: float, y: float, degree: int) -> None:
    for a in range(degree + 1):
        term = scale
        for b in range(degree + 1 - a):
            moments[layer, a, b] += term
            term *= y
        scale *= x


@kernel(fastmath=FUSED)
def _factorize(moments: Array, point_count: int, factor: Array) -> int:
    """Factorize up to the highest degree that the points support, and return that degree.

    `factor` (16, 15) receives L of the normal equations' LLᵀ, and L⁻¹ times their right-hand side.
    """
    for i in range(TERM_COUNTS[DEGREE]):
        a, b = POWERS[i, 0], POWERS[i, 1]
        pivot = moments[0, 2 * a, 2 * b] - _dot_rows(factor, i, i, i)
        if point_count < MIN_POINTS[a + b] or not pivot > MIN_PIVOT * moments[0, 2 * a, 2 * b]:
            return a + b - 1
        factor[i, i] = sqrt(pivot)
        scale = 1 / factor[i, i]
        for j in range(i + 1, TERM_COUNTS[DEGREE]):
            product = moments[0, a + POWERS[j, 0], b + POWERS[j, 1]]
            factor[j, i] = scale * (product - _dot_rows(factor, i, j, i))
        factor[-1, i] = scale * (moments[1, a, b] - _dot_rows(factor, i, TERM_COUNTS[DEGREE], i))
    return DEGREE


@kernel(fastmath=FUSED, inline="always")
def _dot_rows(matrix: Array, i: int, j: int, length: int) -> float:
    total = 0.0
    for k in range(length):
        total += matrix[i, k] * matrix[j, k]
    return total


@kernel(fastmath=FUSED)
def _solve_jet(max_degree: int, factor: Array, chart: Chart, jet: Array) -> int:
    """Fill `jet` (15,) with the highest fit that is not too steep, then NaN; return its degree."""
    for degree in range(max_degree, 1, -1):
        jet.fill(np.nan)
        for i in range(TERM_COUNTS[degree] - 1, -1, -1):
            remainder = factor[-1, i]
            for j in range(i + 1, TERM_COUNTS[degree]):
                remainder -= factor[j, i] * jet[j]
            jet[i] = remainder / factor[i, i]
        gradient = combine(jet[1], chart[0], jet[2], chart[1])
        if dot(gradient, gradient) < MAX_SLOPE**2:
            return degree
    return 0


@kernel
def _store_jet(out: Array, jet: Array, chart: Chart) -> None:
    """Store the curvature of the fitted height z, exactly, however its tangent plane is tilted.

    With w = √(1 + |∇z|²) and b = ∇²z ∇z / w², the curvature tensor is −z_ij / w and its
    derivative along the surface is −(z_ijk − z_ij b_k − z_jk b_i − z_ki b_j) / w.
    """
    x_axis, y_axis, z_axis = chart
    gradient = combine(jet[1], x_axis, jet[2], y_axis)
    w = sqrt(1 + dot(gradient, gradient))
    normal = combine(1 / w, z_axis, -1 / w, gradient)
    u = normalize(cross(y_axis, normal))
    out[0], out[1], out[2] = frame = combine(1, u, 1j, cross(normal, u))

    # T has the coordinates (x, y). The Hessian maps it to (hx, hy), and z_ijk twice to (tx, ty).
    x, y = dot(frame, x_axis), dot(frame, y_axis)
    hx, hy = 2 * jet[3] * x + jet[4] * y, jet[4] * x + 2 * jet[5] * y
    tx = 6 * jet[6] * x * x + 4 * jet[7] * x * y + 2 * jet[8] * y * y
    ty = 2 * jet[7] * x * x + 4 * jet[8] * x * y + 6 * jet[9] * y * y
    b = (hx * dot(gradient, x_axis) + hy * dot(gradient, y_axis)) / w**2
    mixed, square = hx * np.conj(x) + hy * np.conj(y), hx * x + hy * y
    out[H], out[Q] = -mixed / (2 * w), -square / (2 * w)
    out[A] = (square * np.conj(b) + 2 * mixed * b - tx * np.conj(x) - ty * np.conj(y)) / (4 * w)
    out[B] = (3 * square * b - tx * x - ty * y) / (4 * w)
