"""The sums over edges, triangles and stencils from which both energies are built.

An `evaluate` function takes the block of `LANES` nodes that starts at the flat index `i`. It
returns the summands that belong to those nodes, and half the derivative of the sum by their values.
`weights.py` computes the weights.
"""

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.reconstruction.engine import simd
from shadeflow.reconstruction.engine.alignment import LANES, allocate_aligned
from shadeflow.reconstruction.engine.simd import Vector, View, inline_kernel

type Vectors = tuple[Vector, ...]

# `_evaluate_component` carries this many vectors of each component to the next block in the row,
# and to the blocks below it.
_ROW_CARRIES, _COLUMN_CARRIES = 2, 3
# The weights of a wider grid exceed the CPU cache, so they are prefetched this many nodes ahead.
_MAX_CACHED_STRIDE, _PREFETCH_DISTANCE = 256, 128


@inline_kernel
def compute_normal(u: Vector, v: Vector) -> Vectors:
    """Return the unit normal at the stereographic coordinates (u, v)."""
    scale = 2 / (1 + u * u + v * v)
    return scale * u, scale * v, scale - 1


@inline_kernel
def backpropagate_normal(normal: Vectors, derivative: Vectors) -> Vectors:
    """Chain the `derivative` by a `normal` to its stereographic coordinates."""
    (x, y, z), (dx, dy, dz) = normal, derivative
    scale = z + 1
    radial = x * dx + y * dy + scale * dz
    return scale * dx - x * radial, scale * dy - y * radial


@inline_kernel
def evaluate_edges(weights: View, row: int, values: View, k: int, i: int, step: int) -> Vectors:
    """Evaluate Σ w (f_i − f_j)² for j = i + `step`, w in `weights[row]` and f in `values[k]`."""
    outgoing, incoming = values[k, i] - values[k, i + step], values[k, i] - values[k, i - step]
    weighted = weights[row, i] * outgoing
    return weighted * outgoing, weighted + weights[row, i - step] * incoming


def allocate_carries(stride: int) -> Array:
    """Return the zeros that `evaluate_smoothness` needs at the start of each pass over a grid."""
    return allocate_aligned(3, _ROW_CARRIES * LANES + _COLUMN_CARRIES * stride)


@inline_kernel
def evaluate_smoothness(
    weights: tuple[View, ...], n: View, carries: View, i: int, stride: int
) -> Vectors:
    """Evaluate Σ w (n · curl n)² and Σ w |second difference of n|², for n in rows 0 to 2 of `n`.

    `weights` has those of integrability, of the bending of n_x and n_y, and of that of n_z.
    Each summand belongs to its north-western node, so its derivatives go only east and south, and
    wait in `carries`. Calls in row-major order thus evaluate each summand once, in a single pass.
    `Grid.blocks` holds the western corners of all such cells, so a carry to any other block is 0.

    On a triangle n · curl n = X + Y, where X = n_z ∂n_y/∂x − n_y ∂n_z/∂x lives on its horizontal
    leg and Y = n_x ∂n_z/∂y − n_z ∂n_x/∂y on its vertical one. The four triangles of a cell share
    its four sides.
    """
    # The remainder branches, which would spill the vectors if it came after their loads.
    column = np.uint32(np.uint32(i) % np.uint32(stride))
    indices = i, stride, LANES * _ROW_CARRIES + _COLUMN_CARRIES * column
    integrability, bending, nz_bending = weights
    if stride > _MAX_CACHED_STRIDE:
        for row in range(4):
            simd.prefetch(integrability, row, i + stride * (row < 2) + _PREFETCH_DISTANCE)
        for row in range(3):
            simd.prefetch(bending, row, i + stride * (row == 1) + _PREFETCH_DISTANCE)
            simd.prefetch(nz_bending, row, i + stride * (row == 1) + _PREFETCH_DISTANCE)
    a, b, c, d = i, i + 1, i + stride, i + stride + 1  # the cell's corners, in row-major order
    top, bottom = n[2, a] * n[1, b] - n[1, a] * n[2, b], n[2, c] * n[1, d] - n[1, c] * n[2, d]
    left, right = n[2, a] * n[0, c] - n[0, a] * n[2, c], n[2, b] * n[0, d] - n[0, b] * n[2, d]
    curl_a, curl_b, curl_c, curl_d = top + left, top + right, bottom + left, bottom + right
    by_a, by_b = integrability[2, a] * curl_a, integrability[3, b] * curl_b
    by_c, by_d = integrability[0, c] * curl_c, integrability[1, d] * curl_d
    total = by_a * curl_a + by_b * curl_b + by_c * curl_c + by_d * curl_d

    # From here on, these are the derivatives by X and Y.
    top, bottom, left, right = by_a + by_b, by_c + by_d, by_a + by_c, by_b + by_d
    corners = -left * n[2, c], -right * n[2, d], left * n[2, a], right * n[2, b]
    x_bending, dx = _evaluate_component(bending, corners, n, carries, 0, indices)
    corners = -top * n[2, b], top * n[2, a], -bottom * n[2, d], bottom * n[2, c]
    y_bending, dy = _evaluate_component(bending, corners, n, carries, 1, indices)
    at_a, at_b = top * n[1, b] + left * n[0, c], right * n[0, d] - top * n[1, a]
    corners = at_a, at_b, bottom * n[1, d] - left * n[0, a], -bottom * n[1, c] - right * n[0, b]
    z_bending, dz = _evaluate_component(nz_bending, corners, n, carries, 2, indices)
    return total + x_bending + y_bending + z_bending, dx, dy, dz


@inline_kernel
def _evaluate_component(
    weights: View, corners: Vectors, n: View, carries: View, k: int, indices: tuple[int, ...]
) -> Vectors:
    """Evaluate the bending of component `k`, and add the derivatives by the cell's `corners`."""
    i, stride, slot = indices
    center, east, south = n[k, i], n[k, i + 1], n[k, i + stride]
    xx = (center - east) + (n[k, i + 2] - east)
    yy = (center - south) + (n[k, i + 2 * stride] - south)
    xy = (center - east) + (n[k, i + stride + 1] - south)
    d_xx, d_yy, d_xy = weights[0, i + 1] * xx, weights[1, i + stride] * yy, weights[2, i] * xy

    # The derivatives that go one node east, from this row and from the row above.
    eastward = corners[1] + carries[k, slot] - (d_xx + d_xy) - d_xx
    eastward += simd.shift_right(carries[k, 0], d_xx)
    derivative = corners[0] + carries[k, slot + LANES] + (d_xx + d_xy) + d_yy
    derivative += simd.shift_right(carries[k, LANES], eastward)
    carries[k, 0], carries[k, LANES] = d_xx, eastward
    carries[k, slot] = corners[3] + d_xy
    carries[k, slot + LANES] = corners[2] + carries[k, slot + 2 * LANES] - (d_yy + d_xy) - d_yy
    carries[k, slot + 2 * LANES] = d_yy
    return d_xx * xx + d_yy * yy + d_xy * xy, derivative
