"""Color Retinex: remove albedo changes that coincide with sharp hue edges.

Shading changes a pixel's intensity, but not its hue, so an intensity step at a hue edge is an
albedo step. The network handles the remaining albedo changes, which are gray or gradual.
"""

from functools import partial

import numpy as np
from scipy import ndimage, sparse

from shadeflow.core.photometry import LUMINANCE
from shadeflow.core.typing import Array
from shadeflow.preprocessing.segmentation.grids import filter_3x3

_MIN_INTENSITY = 0.02  # At unit exposure, the hue of darker pixels is unreliable.
_WHITENING = 0.1  # of the luminance is added to each channel, to suppress noise in a dim channel
# At a hue edge, the hue spans this range in a 3 × 3 window, and this multiple of the median range.
_MIN_HUE_RANGE, _MEDIAN_RANGE_FACTOR = 0.2, 4
_MAX_EDGE_FRACTION = 0.4  # An image with more edge pixels is a texture without regions.
_MIN_PIXELS = 6  # in a region, and along a border
_MAX_STEP_SCATTER = 0.15  # of the log intensity step along a border. An occlusion has more.
_EXTRAPOLATION_PX = 1.5  # The shading's slope is continued this far into an edge.
_MIN_HUE_DIFFERENCE = 0.4  # between two albedos


def remove_albedo_edges(color: Array, mask: Array) -> Array | None:
    """Return `color` (H, W, 3) with its largest region's albedo, or None if that is uniform."""
    gray = color @ LUMINANCE
    if not (lit := mask & (gray > _MIN_INTENSITY)).any():
        return None
    span = np.maximum(*(_compute_local_range(hue, lit) for hue in _compute_hues(color)))
    edges = lit & (span > max(_MIN_HUE_RANGE, _MEDIAN_RANGE_FACTOR * np.median(span[lit])))
    if not 0 < edges.sum() < _MAX_EDGE_FRACTION * lit.sum():
        return None
    labels = ndimage.label(lit & ~edges)[0]
    areas = np.bincount(labels.ravel())
    areas[0] = 0
    if not (interior := areas[labels] >= _MIN_PIXELS).any():
        return None
    colors = np.transpose([np.bincount(labels.ravel(), color[..., k].ravel()) for k in range(3)])
    colors = np.maximum(colors, 1e-9) / np.maximum(colors @ LUMINANCE, 1e-9)[:, None]

    log_values = np.log(np.maximum(gray, _MIN_INTENSITY))
    labels, log_values = _extend_regions(labels, log_values, interior, lit)
    labels *= mask
    log_albedos, is_corrected = _fit_log_albedos(labels * lit, log_values, colors, areas.argmax())
    if not is_corrected.any():
        return None
    color_gains = np.where(is_corrected[:, None], colors[areas.argmax()] / colors, 1)
    gain = np.exp(-log_albedos, dtype=np.float32)[labels]

    transition = lit & ~interior & ndimage.binary_dilation(is_corrected[labels], iterations=3)
    shading = np.where(transition, np.exp(log_values), gray) * gain * mask
    base_color = np.where(transition[..., None], colors[labels], np.maximum(color, 1e-6))
    tint = base_color * color_gains[labels]
    return (tint * (shading / (tint @ LUMINANCE))[..., None]).astype(np.float32)


def _compute_hues(color: Array) -> Array:
    """Return the logarithms (2, ...) of red and of blue over green, in `color` (..., 3)."""
    channels = np.maximum(np.moveaxis(color, -1, 0), 1e-6, order="C")
    channels += _WHITENING * np.tensordot(LUMINANCE, channels, 1)
    return np.log(channels[::2] / channels[1])


def _compute_local_range(values: Array, mask: Array) -> Array:
    """Return the range (H, W) of `values` over the pixels of `mask` in each 3 × 3 window."""
    highest = filter_3x3(np.where(mask, values, -np.inf), np.maximum)
    return highest - filter_3x3(np.where(mask, values, np.inf), np.minimum)


def _extend_regions(
    labels: Array, log_values: Array, interior: Array, lit: Array
) -> tuple[Array, Array]:
    """Extend `labels` and the log shading from the nearest `interior` pixel to all others."""
    nearest = ndimage.distance_transform_edt(~interior, return_distances=False, return_indices=True)
    is_inner = ndimage.binary_erosion(lit)
    change = np.zeros(log_values.shape, np.float32)
    for axis, offset in enumerate(np.indices(log_values.shape) - nearest):
        slope = ndimage.correlate1d(log_values, [-0.5, 0, 0.5], axis) * is_inner
        change += slope[*nearest] * offset.clip(-_EXTRAPOLATION_PX, _EXTRAPOLATION_PX)
    return labels[*nearest], log_values[*nearest] + change


def _fit_log_albedos(
    labels: Array, log_values: Array, colors: Array, reference: np.integer
) -> tuple[Array, Array]:
    """Return the log albedos (R,) that best fit the steps between regions, and which (R,) change.

    Only borders with different `colors` (R, 3) and a constant step count. The region `reference`
    has 0, and so has any that no chain of borders links to it.
    """
    samples, count = [], len(colors)
    for source, target in ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:])):
        crosses = (labels[source] != labels[target]) & (labels[source] > 0) & (labels[target] > 0)
        a, b = labels[source][crosses].astype(int), labels[target][crosses]
        step = (log_values[target] - log_values[source])[crosses]
        samples.append([np.minimum(a, b) * count + np.maximum(a, b), np.sign(b - a) * step])
    keys, step = np.hstack(samples)
    pairs, pair_indices, lengths = np.unique(keys, return_inverse=True, return_counts=True)
    log_albedos, hues = np.zeros(count), _compute_hues(colors)
    if not len(pairs):
        return log_albedos, np.zeros(count, bool)
    first, second = np.divmod(pairs.astype(int), count)
    compute_medians = partial(ndimage.median, labels=pair_indices, index=np.arange(len(pairs)))
    steps = compute_medians(step)
    scatter = compute_medians(np.abs(step - steps[pair_indices]))
    differ = np.abs(hues[:, first] - hues[:, second]).max(axis=0) > _MIN_HUE_DIFFERENCE
    weights = lengths * (differ & (scatter < _MAX_STEP_SCATTER) & (lengths >= _MIN_PIXELS))

    links = sparse.coo_array((weights.astype(float), (first, second)), (count, count))
    groups = sparse.csgraph.connected_components(links > 0, directed=False)[1]
    if (changed := (groups == groups[reference]) & (np.arange(count) != reference)).any():
        into, out_of = (np.bincount(end, weights * steps, count) for end in (second, first))
        matrix = sparse.csgraph.laplacian(links + links.T).tocsr()[changed][:, changed]
        log_albedos[changed] = sparse.linalg.spsolve(matrix, (into - out_of)[changed])
    return log_albedos, changed
