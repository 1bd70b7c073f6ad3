"""Subproblems of an image: the connected components of its mask, and downsampled copies.

The solvers scale their weights and their search by the mask's area, so a second object or a stray
pixel in the same solve would degrade the result.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from shadeflow.core.masks import fill_outside_mask, pad_box
from shadeflow.core.resampling import resize_image
from shadeflow.core.typing import Array

# The largest components are solved separately, up to this count. The rest share one solve.
MAX_COMPONENTS = 64
# A smaller component has no usable shading.
_MIN_COMPONENT_PIXELS = 25

# Receives the completed fraction of the work.
ProgressCallback = Callable[[float], object]

# A larger object is downsampled to this area.
MAX_SOLVE_PIXELS = 400_000


class Component(NamedTuple):
    """A region of a mask. `box` has one pixel of padding, except at the image's border."""

    box: tuple[slice, ...]
    mask: Array


def split_components(mask: Array) -> list[Component]:
    """Return the components of `mask` by decreasing area, or [] if `mask` is connected."""
    labels, count = ndimage.label(mask, np.ones((3, 3)))
    if count < 2:
        return []
    areas = np.bincount(labels[mask])
    order = np.argsort(-areas, kind="stable")[: np.count_nonzero(areas >= _MIN_COMPONENT_PIXELS)]
    ranks = np.zeros(len(areas), np.uint8)
    ranks[order] = 1 + np.minimum(np.arange(len(order)), MAX_COMPONENTS)
    labels = ranks[labels]
    boxes = [pad_box(box, 1) for box in ndimage.find_objects(labels)]
    return [Component(box, labels[box] == rank) for rank, box in enumerate(boxes, start=1)]


def iterate_with_progress(
    components: Sequence[Component], report: ProgressCallback
) -> Iterator[tuple[Component, ProgressCallback]]:
    """Yield each component with a callback that maps its progress into the total progress."""

    def report_component(index: int, fraction: float) -> object:
        return report((index + fraction) / len(components))

    return ((item, partial(report_component, index)) for index, item in enumerate(components))


class Level(NamedTuple):
    """An image that is downsampled from the original by `factor` along each axis."""

    image: Array  # (H, W), zero outside the mask
    mask: Array  # (H, W)
    clipped: Array  # (H, W): where the sensor saturated
    factor: float


def downsample_level(level: Level, factor: float) -> Level:
    """Return `level` downsampled by `factor`, averaging only over pixels in the mask."""
    shape = tuple(max(round(length / factor), 1) for length in level.mask.shape)
    coverage = resize_image(level.mask, shape)
    mask = coverage >= min(0.5, coverage.max())
    image = mask * resize_image(level.image, shape) / np.maximum(coverage, 1e-6)
    clipped = resize_image(level.clipped, shape) > coverage / 2
    return Level(image, mask, clipped, level.factor * factor)


def resize_normals(normals: Array, mask: Array, target_mask: Array) -> Array:
    """Resample `normals` (h, w, 3) on `mask` to float32 unit normals on `target_mask`."""
    if mask.shape == target_mask.shape:
        return normals
    values = resize_image(fill_outside_mask(normals, mask), target_mask.shape)
    lengths = np.vecdot(values, values)
    np.sqrt(np.maximum(lengths, 1e-12, out=lengths), out=lengths)
    values *= np.divide(target_mask, lengths, out=lengths)[..., None]
    return values
