"""The weights on nodes, edges and triangles that express the terms as compiled sums."""

import numpy as np
from scipy import ndimage

from shadeflow.core.typing import Array
from shadeflow.reconstruction.engine.grid import QUADRANTS, Grid


def compute_blur_taps(blur: float) -> Array:
    """Return a Gaussian kernel of standard deviation `blur`, truncated at 3 `blur`."""
    offsets = np.arange(-int(3 * blur + 0.5), int(3 * blur + 0.5) + 1)
    taps = np.exp(-0.5 * (offsets / max(blur, 1e-3)) ** 2)
    return (taps / taps.sum()).astype(np.float32)


def compute_blur_gains(grid: Grid, taps: Array) -> Array:
    """Return the mask over the blurred mask (N,), which normalizes a blur of masked values."""
    coverage = grid.in_mask.reshape(-1, grid.stride)
    for axis in (0, 1):
        coverage = ndimage.convolve1d(coverage, taps, axis, mode="constant")
    return grid.in_mask / np.maximum(coverage.ravel(), 1e-9)


def build_grid(mask: Array, blur: float = 0.0) -> Grid:
    """Return a grid with enough padding for this blur, and for the kernel's widest stencil."""
    return Grid(mask, pad=max(len(compute_blur_taps(blur)) // 2, 2))


def _compute_leg_weights(grid: Grid, along_x: Array, along_y: Array) -> Array:
    """Return the edge weights (2, N) of Σ along_x f_x² + along_y f_y² over triangles (4, N)."""
    east = along_x[0] + along_x[2] + grid.get_neighbor(along_x[1] + along_x[3], 1, 0)
    south = along_y[2] + along_y[3] + grid.get_neighbor(along_y[0] + along_y[1], 0, -1)
    return np.stack([east, south])


def compute_edge_weights(grid: Grid) -> Array:
    """Return the edge weights (2, N) of Σ |∇f|² over the triangles."""
    return _compute_leg_weights(grid, grid.triangles, grid.triangles)


def compute_bending_weights(grid: Grid) -> Array:
    """Return the weights (3, N) of Σ f_xx² + f_yy² + 2 f_xy² over the stencils in the mask."""
    by_row, by_column = grid.find_stencils((-1, 0), (1, 0)), grid.find_stencils((0, 1), (0, -1))
    return np.stack([by_row, by_column, 2 * grid.find_stencils((1, 0), (0, -1), (1, -1))])


def compute_isophote_weights(grid: Grid, image: Array, factor: Array) -> Array:
    """Return the edge weights (4, N) of Σ factor |Dn · t|² over each node's triangles.

    The cross term of a triangle's two legs is half their squares less that of its hypotenuse.
    """
    slope_x = np.stack([x * (grid.get_neighbor(image, x, 0) - image) for x, _ in QUADRANTS])
    slope_y = np.stack([y * (grid.get_neighbor(image, 0, y) - image) for _, y in QUADRANTS])
    squared = slope_x**2 + slope_y**2
    weight = np.divide(grid.triangles, squared, out=np.zeros_like(squared), where=squared > 1e-30)
    weight *= factor
    signs = np.array([[x * y] for x, y in QUADRANTS], np.float32)
    cross = -weight * slope_x * slope_y * signs
    legs = _compute_leg_weights(grid, weight * slope_y**2 + cross, weight * slope_x**2 + cross)
    south_east = grid.get_neighbor(cross[0], 0, -1) + grid.get_neighbor(cross[3], 1, 0)
    south_west = grid.get_neighbor(cross[1], 0, -1) + grid.get_neighbor(cross[2], -1, 0)
    return np.vstack([legs, -south_east, -south_west])
