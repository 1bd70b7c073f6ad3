"""Heights from steps, by iteratively reweighted least squares.

A large image is initialized from its solution at half resolution and needs fewer iterations. A very
large or noisy one is then only relaxed, by strips. Time and memory are linear in the pixel count.
"""

import numpy as np
from scipy import sparse

from shadeflow.core.typing import Array
from shadeflow.integration.multigrid import DAMPING, Multigrid
from shadeflow.integration.steps import MIN_NORMAL_Z, DiscontinuityModel, Steps, get_endpoints

# For each reweighting, the scale of the residuals and the solver's iteration count. Starting at a
# scale of 1 would fix discontinuities wherever the initial estimate is poor.
COLD_SCHEDULE = [(0, 4), *((scale, 1) for scale in np.geomspace(0.2, 1, 11)[:-1].tolist()), (1, 2)]
WARM_SCHEDULE = [(1, 2), (1, 1), (1, 2)]

SMALL_PIXELS, LARGE_PIXELS, STRIP_PIXELS = 150_000, 1_000_000, 200_000
MAX_EXACT_FIRMNESS = 0.03  # that of normals with an expected error of 3°
TOLERANCE_PX = 0.003  # of the first solve's steps
SWEEPS = 6


def fit_heights(normals: Array, mask: Array, errors: Array, model: DiscontinuityModel) -> Array:
    """Return heights (H, W) for the arguments of `Steps`, up to a constant per component."""
    pixel_count = np.count_nonzero(mask)
    if pixel_count <= SMALL_PIXELS:
        height, schedule = np.zeros(mask.shape, np.float32), COLD_SCHEDULE
    else:
        height, schedule = _fit_at_half_size(normals, mask, errors, model), WARM_SCHEDULE
    # Noisy normals do not locate a discontinuity to one pixel.
    if pixel_count <= (LARGE_PIXELS if model.firmness < MAX_EXACT_FIRMNESS else SMALL_PIXELS):
        steps = [Steps(normals, mask, errors, model, axis) for axis in (0, 1)]
        return _reweight(height, steps, mask, schedule)
    rows = max(STRIP_PIXELS // mask.shape[1], 4 * SWEEPS)
    for top in range(0, len(mask), rows):
        padded = np.s_[max(top - SWEEPS, 0) : top + rows + SWEEPS]
        if len(columns := np.flatnonzero(mask[padded].any(axis=0))):
            box = padded, np.s_[columns[0] : columns[-1] + 1]
            steps = [Steps(normals[:, *box], mask[box], errors[box], model, n) for n in (0, 1)]
            relaxed = _relax(height[box].copy(), steps)
            height[top : top + rows, box[1]] = relaxed[top - padded.start :][:rows]
    return height


def _reweight(
    height: Array, steps: list[Steps], mask: Array, schedule: list[tuple[float, int]]
) -> Array:
    """Minimize Σ weight · residual², with new weights for each entry of `schedule`."""
    node, cells = np.cumsum(mask).reshape(mask.shape) - 1, np.array(np.nonzero(mask))
    ends = np.hstack([[end[s.is_valid] for end in get_endpoints(node, s.axis)] for s in steps])
    edges = sparse.coo_array((np.zeros(ends.shape[1]), ends), (cells.shape[1],) * 2)
    # A thin or porous mask coarsens poorly, and needs many more iterations to set its shape.
    tolerance = TOLERANCE_PX
    for index, (scale, iterations) in enumerate(schedule):
        # Float32 would leave a net force that displaces weakly connected regions.
        weights = [s.compute_weights(height, scale, index == 0).astype(float) for s in steps]
        edges.data = np.concatenate([weights[s.axis][s.is_valid] for s in steps])
        force = _compute_force(height, steps, weights)[mask]
        height[mask] += Multigrid(edges, cells).solve(force, iterations, tolerance)
        tolerance = np.inf
    return height


def _relax(height: Array, steps: list[Steps]) -> Array:
    """Reduce the same objective by damped Jacobi sweeps, each of which propagates one pixel."""
    weights = [step.compute_weights(height, 1, dilate=True) for step in steps]
    stiffness = np.full_like(height, 1e-20)
    for axis, weight in enumerate(weights):
        for endpoint in get_endpoints(stiffness, axis):
            endpoint += weight
    for _ in range(SWEEPS):
        height += DAMPING * _compute_force(height, steps, weights) / stiffness
    return height


def _compute_force(height: Array, steps: list[Steps], weights: list[Array]) -> Array:
    """Return the net upward force (H, W) of the weighted residuals at each pixel."""
    force = np.zeros(height.shape, weights[0].dtype)
    for step, weight in zip(steps, weights, strict=True):
        tension = weight * (np.diff(height, axis=step.axis) - step.rise)
        on_start, on_end = get_endpoints(force, step.axis)
        on_start += tension
        on_end -= tension
    return force


def _fit_at_half_size(
    normals: Array, mask: Array, errors: Array, model: DiscontinuityModel
) -> Array:
    """Fit blocks of 2×2 pixels, and upsample each block's height along its tangent plane."""
    shape = ((mask.shape[0] + 1) // 2, (mask.shape[1] + 1) // 2)
    corners = [np.s_[row::2, column::2] for row in (0, 1) for column in (0, 1)]
    mean, covered = np.zeros((3, *shape), np.float32), np.zeros(shape, bool)
    for corner in corners:
        rows, columns = mask[corner].shape
        # Averaging slopes preserves a block's total rise, which averaging normals does not.
        z = np.maximum(normals[2, *corner], MIN_NORMAL_Z)
        mean[:, :rows, :columns] += normals[:, *corner] / z
        covered[:rows, :columns] |= mask[corner]
    mean /= np.maximum(np.linalg.norm(mean, axis=0), 1e-12)

    center = 2 * fit_heights(mean, covered, errors[::2, ::2], model)
    x, y = mean[:2] / np.maximum(mean[2], MIN_NORMAL_Z)
    height = np.empty(mask.shape, np.float32)
    for corner in corners:
        rows, columns = mask[corner].shape
        offset = (corner[0].start - 0.5) * y - (corner[1].start - 0.5) * x
        height[corner] = (center + offset)[:rows, :columns]
    return height
