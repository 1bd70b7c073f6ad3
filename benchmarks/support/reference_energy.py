"""The terms of the paper's energy in plain NumPy: the reference for the compiled kernel.

Each takes the normals n (N, 3) at the mask's nodes, and returns its value and its derivative by n.
"""

from typing import Any

import numpy as np

from benchmarks.support.reference_graph import Graph
from shadeflow.core.typing import Array
from shadeflow.reconstruction.engine.grid import MIN_NZ

type Value = tuple[float, Array]

# Every pixel cell is covered by its four right triangles.
TRIANGLE = 1 / 4


def sum_intensity(graph: Graph, n: Array) -> Value:
    """Σ nodes (S − I)²"""
    residual, d_shading = _compute_residual(graph, n)
    value, derivative = _compute_loss(residual, graph.widths[0])
    return value, derivative[:, None] * d_shading


def sum_gradient(graph: Graph, n: Array) -> Value:
    """Σ triangles |∇S − ∇I|², after S and I are blurred alike inside the mask"""
    residual, d_shading = _compute_residual(graph, n)
    coverage = graph.blur(np.ones(len(n)))
    blurred = graph.blur(residual) / coverage
    value, derivative = _sum_squares(blurred, graph.dx, graph.dy, width=graph.widths[1])
    return value, graph.blur(derivative / coverage)[:, None] * d_shading


def sum_cylindricity(graph: Graph, n: Array) -> Value:
    """Σ triangles |Dn · t|², with t the unit isophote direction"""
    return _sum_squares(n, graph.d_isophote)


def sum_integrability(graph: Graph, n: Array) -> Value:
    """Σ triangles w (n · curl n)², with w the edge-aware weight"""
    (x, y, z), (_, y_x, z_x), (x_y, _, z_y) = (
        (d @ n).T for d in (graph.corner, graph.dx, graph.dy)
    )
    twist = x * z_y - y * z_x + z * (y_x - x_y)
    slope, zero = 2 * TRIANGLE * graph.triangle_weights * twist, np.zeros_like(twist)
    derivative = (
        graph.corner.T @ np.column_stack([slope * z_y, -slope * z_x, slope * (y_x - x_y)])
        + graph.dx.T @ np.column_stack([zero, slope * z, -slope * y])
        + graph.dy.T @ np.column_stack([-slope * z, zero, slope * x])
    )
    return slope @ twist / 2, derivative


def sum_boundary(graph: Graph, n: Array) -> Value:
    """Σ silhouette nodes |n − b|²"""
    offset = graph.contour[:, None] * (n - graph.outward)
    return float(np.vdot(offset, offset)), 2 * offset


def sum_flatness(graph: Graph, n: Array) -> Value:
    """Σ nodes −log n_z, extended by its tangent below `MIN_NZ`"""
    z = np.maximum(n[:, 2], MIN_NZ)
    return np.sum((z - n[:, 2]) / z - np.log(z)), np.outer(-1 / z, [0, 0, 1])


def sum_bending(graph: Graph, n: Array) -> Value:
    """Σ stencils w (|n_xx|² + |n_yy|² + 2 |n_xy|²), with w edge-aware, and smaller for n_z"""
    change = graph.second @ n
    weighted = graph.stencil_weights * change
    return float(np.vdot(weighted, change)), 2 * graph.second.T @ weighted


def sum_barrier(graph: Graph, n: Array) -> Value:
    """Σ nodes (MIN_NZ − n_z)² where n_z < MIN_NZ, which keeps normals facing the viewer"""
    violation = np.minimum(n[:, 2] - MIN_NZ, 0)
    return float(violation @ violation), np.outer(2 * violation, [0, 0, 1])


FORMULAS = {
    "intensity": sum_intensity,
    "gradient": sum_gradient,
    "cylindricity": sum_cylindricity,
    "integrability": sum_integrability,
    "boundary": sum_boundary,
    "flatness": sum_flatness,
    "bending": sum_bending,
    "barrier": sum_barrier,
}


def _compute_residual(graph: Graph, n: Array) -> tuple[Array, Array]:
    """Return S − I (N,) and dS/dn (N, 3). In shadow, facing further away costs nothing."""
    *direction, ambient = graph.shading
    residual = n @ direction + ambient - graph.image
    is_active = ~graph.shadow_mask | (residual >= 0)
    return residual * is_active, np.outer(is_active, direction)


def _sum_squares(values: Array, *differences: Any, width: float = 0.0) -> Value:
    losses = [(d, *_compute_loss(d @ values, width)) for d in differences]
    total = TRIANGLE * sum(value for _, value, _ in losses)
    return total, TRIANGLE * np.sum([d.T @ derivative for d, _, derivative in losses], axis=0)


def _compute_loss(r: Array, width: float) -> Value:
    """Return Σ r², or with a width c Cauchy's Σ c² log(1 + r²/c²), which is not from the paper."""
    if not width:
        return float(np.vdot(r, r)), 2 * r
    return width**2 * float(np.log1p((r / width) ** 2).sum()), 2 * r / (1 + (r / width) ** 2)
