"""An initial inverse Hessian: Σ P G Pᵀ over the pixel grid and coarser grids.

This is the multilevel preconditioner of Bramble, Pasciak and Xu (1990). Each P interpolates
bilinearly from a grid of spacing 1, 2, 4, … to the pixels, and G holds a gain for each node of that
grid. Without the coarser grids, a step propagates only one pixel. Applied by successive halving,
they cost a few passes over the image.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from shadeflow.core.typing import Array
from shadeflow.reconstruction.engine import simd
from shadeflow.reconstruction.engine.alignment import LANES, allocate_aligned, round_up_to_lanes
from shadeflow.reconstruction.engine.grid import Grid
from shadeflow.reconstruction.engine.lbfgs import Evaluate

# The stiffness is measured with this many random perturbations of this size on each grid.
_PROBE_COUNT, _PROBE_SIZE = 2, 1e-3
# The minimum stiffness of a node, as a fraction of its grid's mean.
_MIN_STIFFNESS = 0.01


class MultilevelPreconditioner:
    """The preconditioner for two packed unknowns per node. Further unknowns pass through.

    Before `fit`, each grid's gain is `decay` times that of the next finer grid.
    """

    def __init__(self, grid: Grid, decay: float = 1.0) -> None:
        self._grid, self._pyramid = grid, _get_pyramid(grid)
        self._gains = allocate_aligned(self._pyramid.size)
        self._values = allocate_aligned(2, self._pyramid.size)
        # A view (h, w) for each grid, from the pixels to the coarsest. A gain of 0 masks a node.
        self.gains = self._pyramid.split_levels(self._gains)
        for level, gains in enumerate(self.gains):
            gains[:] = decay**level
        self._gains[: grid.size] = grid.in_mask

    def __call__(self, gradient: Array, out: Array) -> None:
        if (count := 2 * self._grid.packed_nodes.size) < gradient.size:
            out[count:] = gradient[count:]
            gradient, out = gradient[:count], out[:count]
        self._pyramid.restrict(gradient, self._values)
        self._pyramid.prolong(self._gains, self._values, gradient, out)

    def fit(self, evaluate: Evaluate, x: Array) -> None:
        """Set each gain to the inverse of the energy's local stiffness at `x`.

        Edge-aware weights vary the stiffness by a factor of 1,000. It is measured as the change of
        the gradient under a small random perturbation, which works for any terms. The gains must
        be 1 beforehand.
        """
        grid, pyramid, values = self._grid, self._pyramid, self._values
        levels, unit_gains = pyramid.split_levels(values), self._gains.copy()
        gradient, perturbed_gradient, perturbed = allocate_aligned(3, x.size)
        evaluate(x, gradient)
        for level, (probes, coverage, smoothed_coverage) in enumerate(_get_probes(grid)):
            change = np.zeros_like(coverage)
            for signs in probes:
                values[:], levels[level][:] = 0, np.float32(_PROBE_SIZE) * signs
                pixels = x if level else x + grid.pack(values).ravel()
                pyramid.prolong(unit_gains, values, pixels, perturbed)
                evaluate(perturbed, perturbed_gradient)
                difference = perturbed_gradient - gradient
                if level:
                    pyramid.restrict(difference, values)
                else:
                    values[:, : grid.size] = grid.unpack(difference.reshape(2, -1))
                change += np.abs(levels[level]).sum(axis=0)
            min_stiffness = _MIN_STIFFNESS * change.sum() / coverage.sum() + 1e-30
            smoothed = ndimage.uniform_filter(change, 3, mode="constant")
            self.gains[level][:] = (coverage > 0) / (smoothed / smoothed_coverage + min_stiffness)


class _Pyramid:
    """The layout of all grids in one array of `size` nodes, and the transfers between them.

    Node k of a grid lies on node 2k of the previous one. The array ends with a grid of zeros, from
    which the coarsest interpolates. The finest grid's values are in separate, packed arrays (2P,).
    """

    def __init__(self, grid: Grid) -> None:
        self._shapes = shapes = [grid.shape]
        while len(shapes) < 2 or max(shapes[-1]) > 3:
            shapes.append((shapes[-1][0] // 2 + 1, shapes[-1][1] // 2 + 1))
        # For each grid, the index of each block (h, stride / LANES).
        self._blocks, self.size = [], 0
        for height, width in [*shapes, (3, 2 * LANES)]:
            start, self.size = self.size, self.size + height * round_up_to_lanes(width)
            self._blocks.append(np.arange(start, self.size, LANES).reshape(height, -1))

        stencils, neighbors = [], []
        for fine, coarse in pairwise(self._blocks):
            # The 3 × 2 fine blocks around each coarse one, or zeros where they are off the grid.
            zeros = 0 if fine is self._blocks[0] else self._blocks[-1][0, 0]
            padded = np.full((2 * len(coarse) + 1, 2 * coarse.shape[1]), zeros)
            padded[1 : len(fine) + 1, : fine.shape[1]] = fine
            stencils.append(sliding_window_view(padded, (3, 2))[::2, ::2].reshape(-1, 6))
            # Each fine block's index in the values and in the gains, and the nodes above and below.
            row, column = np.indices(fine.shape)
            above, below = (coarse[(row + k) // 2, 0] + column * LANES // 2 for k in (0, 1))
            neighbors.append(np.dstack([fine, fine, above, below]).reshape(-1, 4))
        pixel_neighbors = neighbors[0][grid.blocks // LANES]
        pixel_neighbors[:, 0] = grid.packed_indices[grid.blocks]
        self._stencils = np.vstack([grid.packed_indices[stencils[0]], *stencils[1:-1]], dtype="i4")
        self._neighbors = np.vstack([*neighbors[:0:-1], pixel_neighbors], dtype="i4")
        self._grid, self._first_level_count = grid, len(stencils[0])

    def split_levels(self, values: Array) -> list[Array]:
        """Return a view (..., h, w) of each grid in `values` (..., size)."""
        views = []
        for (height, width), blocks in zip(self._shapes, self._blocks, strict=False):
            level = values[..., blocks[0, 0] : blocks[-1, -1] + LANES]
            views.append(level.reshape(*values.shape[:-1], height, -1)[..., :width])
        return views

    def restrict(self, pixels: Array, values: Array) -> None:
        """Write Pᵀ `pixels` to `values` (2, size), for each coarser grid."""
        count, start = self._first_level_count, self._grid.size
        _restrict_blocks(self._stencils, count, start, pixels.reshape(2, -1), values)

    def prolong(self, gains: Array, values: Array, pixels: Array, out: Array) -> None:
        """Write G `pixels` + Σ P G `values` to `out`, and overwrite `values` (2, size)."""
        pixels, out = pixels.reshape(2, -1), out.reshape(2, -1)
        _prolong_blocks(self._neighbors, self._grid.blocks.size, gains, values, pixels, out)


# A study solves each mask many times.
_get_pyramid = lru_cache(maxsize=2)(_Pyramid)


@lru_cache(maxsize=2)
def _get_probes(grid: Grid) -> list[tuple[Array, Array, Array]]:
    """Return each grid's random signs (probes, 2, h, w), and its coverage, plain and smoothed."""
    pyramid, rng, probes = _get_pyramid(grid), np.random.default_rng(0), []
    values = np.zeros((2, pyramid.size), np.float32)
    values[:, : grid.size] = grid.in_mask
    pyramid.restrict(grid.pack(values).ravel(), values)
    for level, area in enumerate(pyramid.split_levels(values)):
        bits = [rng.integers(2, size=area.shape, dtype=np.int8) for _ in range(_PROBE_COUNT)]
        coverage = area[0] / 4**level
        smoothed = ndimage.uniform_filter(coverage, 3, mode="constant")
        probes.append((2 * np.array(bits) - 1, coverage, np.maximum(smoothed, 1e-6)))
    return probes


@simd.simd_kernel
def _restrict_blocks(stencils: Array, count: int, start: int, pixels: Array, values: Array) -> None:
    """Write a block of `values` per stencil, from `start` on. The first `count` read `pixels`."""
    coarse = simd.view_rows(values)
    for k in range(2):
        previous = simd.broadcast(0)  # Each row ends with 0, so it can carry into the next.
        for block in range(len(stencils)):
            indices, fine = stencils[block], simd.view_rows(pixels) if block < count else coarse
            left = fine[k, indices[2]] + 0.5 * (fine[k, indices[0]] + fine[k, indices[4]])
            right = fine[k, indices[3]] + 0.5 * (fine[k, indices[1]] + fine[k, indices[5]])
            even, odd = simd.take_even(left, right), simd.take_odd(left, right)
            coarse[k, start + block * LANES] = even + 0.5 * (simd.shift_right(previous, odd) + odd)
            previous = odd


@simd.simd_kernel
def _prolong_blocks(
    table: Array, count: int, gains: Array, values: Array, pixels: Array, out: Array
) -> None:
    """Scale each block of `table` and add interpolated `values`. The last `count` are pixels."""
    source = target = coarse = simd.view_rows(values)
    first_pixel_block = len(table) - count
    for block in range(len(table)):
        if block == first_pixel_block:
            source, target = simd.view_rows(pixels), simd.view_rows(out)
        i, above, below = table[block, 0], table[block, 2], table[block, 3]
        gain = simd.view_rows(gains)[0, table[block, 1]]
        for k in range(2):
            row = coarse[k, above] + coarse[k, below]
            corners = simd.take_west(row, row) + simd.take_east(row, row)
            total = gain * source[k, i] + 0.25 * corners
            target[k, i] = simd.select_greater(gain, 0, total, 0)
