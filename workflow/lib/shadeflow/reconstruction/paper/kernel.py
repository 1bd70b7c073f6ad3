"""The paper's energy and its gradient, compiled.

intensity and gradient   Σ nodes w r² + Σ edges w (r_i − r_j)²,   r = S − I
cylindricity             Σ edges w |n_i − n_j|², diagonals included
integrability            Σ triangles w (n · curl n)²
boundary and flatness    Σ contour w |n − b|² − Σ nodes w log n_z
bending                  Σ stencils w |second difference of n|²

The robust loss replaces each square of the first line with the Cauchy loss c² log(1 + square / c²).
`benchmarks/support/reference_energy.py` has the same terms in plain NumPy.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from shadeflow.core.silhouette import compute_contour_normals, find_contour
from shadeflow.core.typing import Array
from shadeflow.reconstruction.engine import simd, sums, weights
from shadeflow.reconstruction.engine.alignment import LANES, allocate_aligned, copy_aligned
from shadeflow.reconstruction.engine.grid import MIN_NZ, Grid
from shadeflow.reconstruction.engine.simd import Vector, View, inline_kernel, view_rows
from shadeflow.reconstruction.paper.problem import Problem, compute_nz_weights

# The energy is evaluated in bands of rows with about this many nodes. All bands reuse the start of
# the scratch rows, which then stay in the CPU's L2 cache.
_BAND_SIZE = 4096
# No shading is this bright. As the image of a shadow outside the mask, it zeroes the residual.
_OUTSIDE = np.float32(10)
# These terms have one weight, and the others an array of them.
_UNIFORM_TERMS = ("intensity", "boundary", "flatness", "barrier")
_LOG_TWO = math.log(2)

# The rows of `Energy.scratch` after n: r, the gradient term's derivative by r, and two for blurs.
_RESIDUAL, _DERIVATIVE, _BLURRED, _BUFFER = range(3, 7)


class Energy(NamedTuple):
    """The weighted terms on a `Grid` of N nodes, in float32. Empty weight arrays are skipped.

    Each term's weight is in the field of the same name.
    """

    stride: int
    blocks: Array  # see `Grid.blocks`
    bands: Array  # see `_split_bands`
    image: Array  # (2, N): I, and the lower bound of r, which is 0 in shadow
    model: tuple[float, ...]  # the a and b of S(n) = a·n + b
    intensity: float
    gradient: Array  # (2, N): the edges east and south of each node
    widths: tuple[float, float]  # the c of those two terms, or 0 for squares
    blur: Array  # (taps,): applied to r before the gradient term
    blur_gains: Array  # (N,)
    cylindricity: Array  # (4, N): the edges east, south, south-east and south-west
    integrability: Array  # (4, N): each node's triangles, in the order of `QUADRANTS`
    boundary: float
    contour: Array  # (B,): the packed index of each block that overlaps the contour
    outward: Array  # (4, B · LANES): b on those blocks, then 1 on the contour and 0 elsewhere
    flatness: float
    barrier: float  # the weight of (MIN_NZ − n_z)², where n_z < MIN_NZ
    bending: Array  # (2, 3, N): for n_x and n_y, and for n_z; by row, by column and on the cell
    scratch: Array  # (7, N)
    carries: Array


def build_energy(problem: Problem) -> tuple[Grid, Energy]:
    """Return the problem's grid, and its built-in terms in the kernel's form."""
    mask, blur, term_weights = problem.mask, problem.blur, problem.scaled_weights
    grid, edges, stencils, contour, outward = _build_domain(mask.tobytes(), mask.shape, blur)
    image, taps = grid.flatten(problem.target), weights.compute_blur_taps(blur)
    min_residual = np.where(grid.flatten(~problem.shadow_mask), np.float32(-np.inf), 0)
    on_integrability, on_bending = map(grid.flatten, problem.edge_weights)
    fields: dict[str, Any] = {
        "gradient": edges if term_weights["gradient"] else edges[:0],
        "cylindricity": edges[:0],
        "integrability": on_integrability * grid.triangles,
        "bending": on_bending * stencils,
    }
    if term_weights["cylindricity"]:
        factor = grid.flatten(problem.cylindricity_mask)
        fields["cylindricity"] = weights.compute_isophote_weights(grid, image, factor)
    fields = {name: copy_aligned(term_weights[name] * array) for name, array in fields.items()}
    fields |= {name: term_weights[name] for name in _UNIFORM_TERMS}
    return grid, Energy(
        stride=grid.stride,
        blocks=grid.blocks,
        # A blur reaches beyond the halo, so it needs a single band.
        bands=_split_bands(grid, grid.size if taps.size > 1 else _BAND_SIZE),
        image=copy_aligned(np.stack([np.where(grid.in_mask, image, _OUTSIDE), min_residual])),
        model=problem.shading,
        widths=problem.widths,
        blur=taps,
        blur_gains=weights.compute_blur_gains(grid, taps) if taps.size > 1 else grid.in_mask,
        contour=contour,
        outward=outward,
        scratch=allocate_aligned(_BUFFER + 1, grid.size),
        carries=sums.allocate_carries(grid.stride),
        **fields,
    )


@lru_cache(maxsize=2)
def _build_domain(mask_bytes: bytes, shape: tuple[int, int], blur: float) -> tuple[Any, ...]:
    """Return the grid and the arrays that depend only on the mask, which a study reuses."""
    mask = np.frombuffer(mask_bytes, bool).reshape(shape)
    grid, contour = weights.build_grid(mask, blur), find_contour(mask)
    outward = grid.pack(grid.flatten(np.dstack([compute_contour_normals(mask), contour])))
    is_kept = outward[3].reshape(-1, LANES).any(axis=1)
    outward = outward.compress(is_kept.repeat(LANES), axis=1)
    stencils = weights.compute_bending_weights(grid)
    stencils = np.stack([stencils, stencils * grid.flatten(compute_nz_weights(mask))])
    return grid, weights.compute_edge_weights(grid), stencils, LANES * is_kept.nonzero()[0], outward


def _split_bands(grid: Grid, band_size: int) -> Array:
    """Return a row for each band: its halo's first node, and four limits in `grid.blocks`.

    They are where the upper halo, the band and the lower halo start, and where that ends.
    """
    height = max(band_size // grid.stride, 8)
    rows = np.add.outer(range(0, grid.shape[0], height), [-2, 0, height, height + 2]).clip(0)
    return np.c_[grid.stride * rows[:, 0], np.searchsorted(grid.blocks, grid.stride * rows)]


def evaluate_energy(energy: Energy, x: Array, gradient: Array) -> float:
    """Return the energy at the packed coordinates `x` (2P,), and write its gradient."""
    energy.carries.fill(0)
    value = _evaluate_blocks(energy, x.reshape(2, -1), gradient.reshape(2, -1))
    if math.isnan(value):  # Weights of 0 mask what other bands leave behind, unless it is NaN.
        energy.scratch.fill(0)
    return value


@simd.simd_kernel
def _evaluate_blocks(energy: Energy, coordinates: Array, gradient: Array) -> float:
    stride, blocks, (ax, ay, az, ambient) = energy.stride, energy.blocks, energy.model
    uv, out, carries = view_rows(coordinates), view_rows(gradient), view_rows(energy.carries)
    image, width = view_rows(energy.image), energy.widths[1]
    bending, nz_bending = view_rows(energy.bending), view_rows(energy.bending[1])
    smoothness = view_rows(energy.integrability), bending, nz_bending
    # Σ log n_z is the logarithm of one product, whose exponent is kept apart.
    value, mantissa, exponent = 0.0, simd.broadcast(1), simd.broadcast(0)
    for band in energy.bands:
        n = simd.offset_view(view_rows(energy.scratch), -band[0])
        for block in range(band[1], band[4]):
            i = blocks[np.uintp(block)]
            x, y, z = sums.compute_normal(uv[0, block * LANES], uv[1, block * LANES])
            r = ambient - image[0, i] + ax * x + ay * y + az * z
            n[_RESIDUAL, i] = simd.select_greater(image[1, i], r, image[1, i], r)
            n[0, i], n[1, i], n[2, i] = x, y, z
        if energy.gradient.size:
            edges, gains = view_rows(energy.gradient), view_rows(energy.blur_gains)
            interior = blocks[band[2] : band[3]]
            value += _sum_gradient_term(edges, width, energy.blur, gains, n, interior, stride)

        band_total = simd.broadcast(0)
        for block in range(band[2], band[3]):
            i = blocks[np.uintp(block)]
            total, dx, dy, dz = sums.evaluate_smoothness(smoothness, n, carries, i, stride)
            if energy.cylindricity.size:
                isophotes = view_rows(energy.cylindricity)
                total, dx = _add_cylindricity(total, dx, isophotes, n, 0, i, stride)
                total, dy = _add_cylindricity(total, dy, isophotes, n, 1, i, stride)
                total, dz = _add_cylindricity(total, dz, isophotes, n, 2, i, stride)
            x, y, z, r = n[0, i], n[1, i], n[2, i], n[_RESIDUAL, i]
            dr = n[_DERIVATIVE, i] if energy.gradient.size else simd.broadcast(0)
            if energy.intensity:
                loss, slope = _evaluate_loss(r, energy.widths[0])
                total, dr = total + energy.intensity * loss, dr + energy.intensity * slope
            dr = simd.select_greater(r, image[1, i], dr, 0)

            # Below `MIN_NZ`, flatness continues along its tangent, and the barrier is added.
            clamped = simd.select_greater(z, MIN_NZ, z, MIN_NZ)
            mantissa, shift = simd.split_exponent(mantissa * clamped)
            exponent += shift
            violation, d_flatness = z - clamped, -energy.flatness / 2 / clamped
            slope = energy.barrier * violation + d_flatness
            band_total += total + (slope + d_flatness) * violation
            derivative = dx + ax * dr, dy + ay * dr, dz + slope + az * dr
            du, dv = sums.backpropagate_normal((x, y, z), derivative)
            out[0, block * LANES], out[1, block * LANES] = 2 * du, 2 * dv
        value += simd.sum_lanes(band_total)
    value -= energy.flatness * simd.sum_lanes(exponent * _LOG_TWO + approximate_log(mantissa))
    outward = view_rows(energy.outward)
    return value + _add_boundary_term(energy.boundary, energy.contour, outward, uv, out)


@inline_kernel
def approximate_log(value: Vector) -> Vector:
    """Return the logarithm of a positive `value` to 1e-7, by four terms of the artanh series."""
    mantissa, exponent = simd.split_exponent(value)
    z = (mantissa - 1) / (mantissa + 1)
    zz = z * z
    return exponent * _LOG_TWO + z * (2 + zz * (2 / 3 + zz * (2 / 5 + zz * (2 / 7))))


@inline_kernel
def _evaluate_loss(residual: Vector, width: float) -> sums.Vectors:
    """Return the Cauchy loss of this `width`, or the square if it is 0, and half its derivative."""
    if not width:
        return residual * residual, residual
    argument = 1 + residual * residual * (1 / (width * width))
    return width * width * approximate_log(argument), residual / argument


@inline_kernel
def _add_cylindricity(
    total: Vector, derivative: Vector, edges: View, n: View, k: int, i: int, stride: int
) -> sums.Vectors:
    """Add the cylindricity of component `k` to `total`, and half its `derivative`."""
    for direction, step in enumerate((1, stride, stride + 1, stride - 1)):
        summand, slope = sums.evaluate_edges(edges, direction, n, k, i, step)
        total, derivative = total + summand, derivative + slope
    return total, derivative


@inline_kernel
def _sum_gradient_term(
    edges: View, width: float, taps: Array, gains: View, scratch: View, blocks: Array, stride: int
) -> float:
    """Return the gradient term, and write half its derivative by r to `scratch`."""
    row, total = _RESIDUAL, simd.broadcast(0)
    if taps.size > 1:
        row = _BLURRED
        _blur_row(taps, scratch, _RESIDUAL, _BLURRED, blocks, stride)
        for i in blocks:
            scratch[_BLURRED, i] = scratch[_BLURRED, i] * gains[0, i]
    for i in blocks:
        value = derivative = simd.broadcast(0)
        for k, step in enumerate((1, stride)):
            loss, outgoing = _evaluate_loss(scratch[row, i] - scratch[row, i + step], width)
            _, incoming = _evaluate_loss(scratch[row, i] - scratch[row, i - step], width)
            value += edges[k, i] * loss
            derivative += edges[k, i] * outgoing + edges[k, i - step] * incoming
        scratch[_DERIVATIVE, i] = derivative * gains[0, i] if taps.size > 1 else derivative
        total += value
    if taps.size > 1:  # The blur is its own adjoint.
        _blur_row(taps, scratch, _DERIVATIVE, _DERIVATIVE, blocks, stride)
    return simd.sum_lanes(total)


@inline_kernel
def _blur_row(taps: Array, rows: View, source: int, out: int, blocks: Array, stride: int) -> None:
    """Convolve the row `source` along both axes of the grid, into `blocks` of the row `out`."""
    radius = taps.size // 2
    for i in range(blocks[0] // stride * stride, (blocks[-1] // stride + 1) * stride, LANES):
        rows[_BUFFER, i] = _convolve_block(taps, rows, source, i - radius, 1)
    for i in blocks:
        rows[out, i] = _convolve_block(taps, rows, _BUFFER, i - radius * stride, stride)


@inline_kernel
def _convolve_block(taps: Array, values: View, row: int, start: int, step: int) -> Vector:
    total = simd.broadcast(0)
    for k in range(taps.size):
        total += taps[k] * values[row, start + k * step]
    return total


@inline_kernel
def _add_boundary_term(weight: float, blocks: Array, outward: View, uv: View, out: View) -> float:
    """Return the boundary term, and add its gradient to `out`."""
    total = simd.broadcast(0)
    for block, i in enumerate(blocks):
        x, y, z = sums.compute_normal(uv[0, i], uv[1, i])
        j = block * LANES
        dx, dy, dz = x - outward[0, j], y - outward[1, j], z - outward[2, j]
        total += outward[3, j] * (dx * dx + dy * dy + dz * dz)
        du, dv = sums.backpropagate_normal((x, y, z), (dx, dy, dz))
        out[0, i] += 2 * weight * outward[3, j] * du
        out[1, i] += 2 * weight * outward[3, j] * dv
    return weight * simd.sum_lanes(total)
