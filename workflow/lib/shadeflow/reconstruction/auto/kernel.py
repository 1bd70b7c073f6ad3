"""The energy of `auto` for fixed weights, and its gradient, compiled.

data            Σ nodes w r² + Σ edges w (r_i − r_j)²,     r = S(n) − the matte image
prior           Σ nodes w |d|² + Σ edges w |d_i − d_j|²,   d = n − the network's normal
integrability   Σ triangles w (n · curl n)²
bending         Σ stencils w |second difference of (n_x, n_y)|²
"""

from typing import NamedTuple

import numpy as np

from shadeflow.core.typing import Array
from shadeflow.reconstruction.engine import simd, sums
from shadeflow.reconstruction.engine.alignment import LANES
from shadeflow.reconstruction.engine.simd import Vector, View, inline_kernel, view_rows

# Rows 0 to 2 hold n, rows 3 to 5 hold d, row 6 holds r, and the rest stay zero.
SCRATCH_ROWS = 10
# The weight on n_z², where it is negative.
_BARRIER = 1.0


class Objective(NamedTuple):
    """The weighted terms on a `Grid` of N nodes, in float32, with K unknowns of the light."""

    stride: int
    blocks: Array  # see `Grid.blocks`
    matte: Array  # (N,)
    view_slope: Array  # (N,): the matte image is `matte` plus this times n_z
    bounds: Array  # (2, N): r is clamped to these, at shadow and clipped pixels
    light: Array  # the a (3,) and b of S(n) = a·n + b
    rotation_basis: Array  # (K, 3): each unknown's contribution to a
    data: Array  # (N,)
    data_edges: Array  # (2, N): the edges east and south of each node
    predicted: Array  # (3, N): the network's normals
    prior: Array  # (N,)
    prior_edges: Array  # (2, N)
    integrability: Array  # (4, N)
    bending: Array  # (3, N)
    scratch: Array  # (SCRATCH_ROWS, N)


def evaluate_objective(terms: Objective, x: Array, gradient: Array) -> float:
    """Return the energy at `x` (2P + K,), and write its gradient.

    `x` holds the packed coordinates of the normals, then the unknowns of the light.
    """
    count, light = x.size - len(terms.rotation_basis), terms.light.astype(np.float32)
    light[:3] += x[count:] @ terms.rotation_basis
    pixels = x[:count].reshape(2, -1), gradient[:count].reshape(2, -1)
    carries = sums.allocate_carries(terms.stride)
    energy, *by_light = _evaluate_blocks(terms, tuple(light.tolist()), carries, *pixels)
    gradient[count:] = terms.rotation_basis @ by_light
    return energy


@simd.simd_kernel
def _evaluate_blocks(
    terms: Objective, light: tuple[float, ...], carries: Array, coordinates: Array, gradient: Array
) -> tuple[float, ...]:
    """Return the energy, and its derivatives by the light's a."""
    stride, blocks, (ax, ay, az, ambient) = terms.stride, terms.blocks, light
    uv, out = view_rows(coordinates), view_rows(gradient)
    n, predicted = view_rows(terms.scratch), view_rows(terms.predicted)
    view_slope, bounds = view_rows(terms.view_slope), view_rows(terms.bounds)
    for block in range(blocks.size):
        i = blocks[block]
        x, y, z = sums.compute_normal(uv[0, block * LANES], uv[1, block * LANES])
        n[0, i], n[1, i], n[2, i] = x, y, z
        n[3, i], n[4, i], n[5, i] = x - predicted[0, i], y - predicted[1, i], z - predicted[2, i]
        r = ambient + ax * x + ay * y + (az - view_slope[0, i]) * z - view_rows(terms.matte)[0, i]
        low, high = bounds[0, i], bounds[1, i]
        n[6, i] = simd.select_greater(r, high, high, simd.select_greater(low, r, low, r))

    prior = view_rows(terms.prior), view_rows(terms.prior_edges)
    data = view_rows(terms.data), view_rows(terms.data_edges)
    weights = view_rows(terms.integrability), view_rows(terms.bending), view_rows(terms.scratch[7:])
    energy = 0.0
    by_x = by_y = by_z = simd.broadcast(0)
    for block in range(blocks.size):
        i = blocks[block]
        total, dx, dy, dz = sums.evaluate_smoothness(weights, n, view_rows(carries), i, stride)
        x_prior, dx = _evaluate_quadratic(prior, n, 3, i, stride, dx)
        y_prior, dy = _evaluate_quadratic(prior, n, 4, i, stride, dy)
        z_prior, dz = _evaluate_quadratic(prior, n, 5, i, stride, dz)
        data_term, dr = _evaluate_quadratic(data, n, 6, i, stride, simd.broadcast(0))
        total += x_prior + y_prior + z_prior + data_term
        x, y, z, r = n[0, i], n[1, i], n[2, i], n[6, i]
        # A clamped residual is exactly 0, and does not depend on the normal.
        dr, violation = simd.select_greater(r * r, 0, dr, 0), simd.select_greater(0, z, z, 0)
        dz += dr * (az - view_slope[0, i]) + _BARRIER * violation
        du, dv = sums.backpropagate_normal((x, y, z), (dx + dr * ax, dy + dr * ay, dz))
        out[0, block * LANES], out[1, block * LANES] = 2 * du, 2 * dv
        energy += simd.sum_lanes(total + _BARRIER * violation * violation)
        by_x, by_y, by_z = by_x + dr * x, by_y + dr * y, by_z + dr * z
    return energy, 2 * simd.sum_lanes(by_x), 2 * simd.sum_lanes(by_y), 2 * simd.sum_lanes(by_z)


@inline_kernel
def _evaluate_quadratic(
    weights: tuple[View, View], values: View, k: int, i: int, stride: int, derivative: Vector
) -> sums.Vectors:
    """Evaluate Σ nodes w f² + Σ edges w (f_i − f_j)² for f in row `k`, and add `derivative`."""
    weighted = weights[0][0, i] * values[k, i]
    east, d_east = sums.evaluate_edges(weights[1], 0, values, k, i, 1)
    south, d_south = sums.evaluate_edges(weights[1], 1, values, k, i, stride)
    return weighted * values[k, i] + east + south, derivative + weighted + d_east + d_south
