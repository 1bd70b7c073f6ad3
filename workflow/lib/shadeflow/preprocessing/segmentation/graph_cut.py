"""Segment an object from a known background by graph cuts: first coarsely, then per pixel.

Gains are per pixel, on a scale where a unit of boundary that follows no edge costs 1.
"""

from collections.abc import Callable

import numpy as np
from scipy import ndimage, sparse

from shadeflow.core.typing import Array
from shadeflow.io.images import compute_luminance
from shadeflow.preprocessing.segmentation.background import Background
from shadeflow.preprocessing.segmentation.grids import compute_color_distance, filter_3x3

OBJECT_GAIN = 1.0
SHADOW_GAIN = 0.025  # Of a cast shadow or a floor: less than the cost of its soft boundary.
BACKGROUND_GAIN = -0.12
MIN_BOUNDARY_COST = 0.01
# The two ends of each pixel's four edges, and their length.
EDGES = (
    (np.s_[:, :-1], np.s_[:, 1:], 1),
    (np.s_[:-1], np.s_[1:], 1),
    (np.s_[:-1, :-1], np.s_[1:, 1:], 2**0.5),
    (np.s_[:-1, 1:], np.s_[1:, :-1], 2**0.5),
)
CAPACITY_SCALE = 200  # `maximum_flow` requires integer capacities.


def segment_coarse(tones: Array, background: Background, is_dark: bool) -> Array:
    """Return the object's mask (H, W) in coarse `tones` (H, W, C), without its cast shadow."""
    gain = _compute_gain(tones, background, is_dark)
    pixels = tones.reshape(-1, tones.shape[2])
    # The local median of the differences measures a ramp's slope, and ignores a step.
    differences = (compute_color_distance(tones, np.roll(tones, 1, axis)) for axis in (0, 1))
    slopes = (ndimage.median_filter(image, 7, axes=(k,)) for k, image in enumerate(differences))
    slope = np.hypot(*slopes).ravel()

    def compute_cost(first: Array, second: Array) -> Array:
        ramp = 1.5 * np.minimum(slope[first], slope[second])
        step = np.maximum(compute_color_distance(pixels[first], pixels[second]) - ramp, 0)
        return MIN_BOUNDARY_COST + 1 / (1 + (step / background.tolerance) ** 4)

    seed_mask = gain >= OBJECT_GAIN
    is_fixed = ndimage.binary_erosion(seed_mask, border_value=1)
    is_fixed |= ndimage.binary_erosion(gain < 0, iterations=8, border_value=1)
    return _solve_min_cut(gain, ~is_fixed, seed_mask, compute_cost)


def _compute_gain(tones: Array, background: Background, is_dark: bool) -> Array:
    """Return the evidence (H, W) for the object: the residual that no shadow could explain."""
    residual = compute_color_distance(tones, background.tones)
    level = compute_luminance(background.tones)
    attenuation = np.minimum(compute_luminance(tones) / np.maximum(level, 1e-3), 1)
    hue_residual = compute_color_distance(tones, attenuation[..., None] * background.tones)
    shadow_residual = np.maximum(hue_residual, residual - 0.45 * level)
    scale = np.clip(8 * background.border_error, 0.1, 0.3)
    evidence = np.minimum(SHADOW_GAIN + (shadow_residual / scale) ** 4, OBJECT_GAIN)
    # Blur and chroma subsampling spread a fraction of the object's color beyond it.
    color_bleed = 0 if is_dark else 0.07 * ndimage.maximum_filter(residual, 5)
    excess = residual / np.maximum(background.tolerance, color_bleed) - 1
    return np.where(excess > 0, evidence * np.minimum(excess, 1), -BACKGROUND_GAIN * excess)


def refine_boundary(
    tones: Array, background_tones: Array, mask: Array, block_size: int, is_dark: bool
) -> Array:
    """Move the boundary of `mask` (H, W), upsampled by `block_size`, to nearby edges of `tones`."""
    width = 2 * (block_size + 2) + 1
    is_free = ndimage.maximum_filter(mask, width) & ~ndimage.minimum_filter(mask, width)
    residual = compute_color_distance(tones, background_tones)
    noise = residual[~mask & ~is_free]
    tolerance = max(3 * float(np.median(noise[::7])) if noise.size else 0, 0.008)
    contrast = compute_color_distance(tones**2, background_tones**2)
    is_background = (residual < tolerance) | _detect_halo(contrast, is_dark)
    gain = np.float32(0.07) - np.float32(0.2) * is_background + np.float32(0.06) * mask
    pixels = tones.reshape(-1, tones.shape[2])

    def compute_cost(first: Array, second: Array) -> Array:
        step = compute_color_distance(pixels[first], pixels[second])
        return 2 * MIN_BOUNDARY_COST + 1 / (1 + (step / tolerance) ** 2)

    return _solve_min_cut(gain, is_free, mask, compute_cost)


def _detect_halo(contrast: Array, is_dark: bool) -> Array:
    """Return the pixels of low `contrast` next to high contrast: edge blur and JPEG ringing.

    Ringing is uniform in sRGB, so in linear values it is much stronger on white than on black.
    """
    max_3x3 = filter_3x3(contrast, np.maximum)
    max_5x5 = filter_3x3(max_3x3, np.maximum)
    max_9x9 = filter_3x3(filter_3x3(max_5x5, np.maximum), np.maximum)
    is_step = (filter_3x3(contrast, np.minimum) > 0.03 * contrast) & (max_5x5 > 0.75 * max_9x9)
    return (
        (contrast < (0.25 if is_dark else 0.35) * max_3x3)
        | (contrast < (0.02 if is_dark else 0.1) * max_9x9)
        | (is_step & (contrast < (0.4 if is_dark else 0.5) * max_5x5))
    )


def _solve_min_cut(
    gain: Array, is_free: Array, initial_mask: Array, compute_cost: Callable[[Array, Array], Array]
) -> Array:
    """Return the mask (H, W) that maximizes the enclosed `gain` minus the cost of its boundary.

    Only pixels in `is_free` may differ from `initial_mask`. `compute_cost` takes the flat indices
    of neighboring pixels. The optimum is exact (Boykov and Jolly, 2001).
    """
    # The image border counts as boundary; otherwise the mask would expand to it.
    gain = gain.copy()
    for edge in (np.s_[0], np.s_[-1], np.s_[:, 0], np.s_[:, -1]):
        gain[edge] -= ~initial_mask[edge]
    free_count = np.count_nonzero(is_free)
    source, sink = free_count, free_count + 1
    nodes = np.where(initial_mask, source, sink).astype(np.int32)
    nodes[is_free] = free_nodes = np.arange(free_count, dtype=np.int32)
    tails: list[Array] = [np.full(free_count, source), free_nodes]
    heads: list[Array] = [free_nodes, np.full(free_count, sink)]
    weights = [np.maximum(gain[is_free], 0), np.maximum(-gain[is_free], 0)]
    indices = np.arange(is_free.size).reshape(is_free.shape)
    for start, end, length in EDGES:
        has_edge = is_free[start] | is_free[end]
        first, second = indices[start][has_edge], indices[end][has_edge]
        tails += [nodes.take(first), nodes.take(second)]
        heads += [nodes.take(second), nodes.take(first)]
        # By Crofton's formula, this weight makes a cut's cost its length in any direction.
        weights += 2 * [compute_cost(first, second) * np.pi / 8 / length]

    capacity = np.rint(CAPACITY_SCALE * np.concatenate(weights)).astype(np.int32)
    edges = np.concatenate(tails, dtype=np.int32), np.concatenate(heads, dtype=np.int32)
    graph = sparse.csr_array((capacity, edges), shape=(sink + 1, sink + 1))
    graph.eliminate_zeros()
    unsaturated = (graph - sparse.csgraph.maximum_flow(graph, source, sink).flow) > 0
    reachable = sparse.csgraph.breadth_first_order(unsaturated, source, return_predecessors=False)
    return np.isin(np.arange(sink + 1), reachable)[nodes]
