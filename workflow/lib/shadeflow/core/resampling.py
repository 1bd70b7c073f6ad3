"""Resampling of images: area averages to downsample, and linear interpolation to upsample."""

import numpy as np
import scipy  # It imports `sparse` on first use.

from shadeflow.core.typing import Array

# This many values are summed at once, so that a large photograph is never copied whole.
_CHUNK_SIZE = 1 << 20


def resize_image(image: Array, shape: tuple[int, ...]) -> Array:
    """Return an image (H, W) or (H, W, C) at another size, in float32."""
    if shape == image.shape[:2]:
        return image.astype(np.float32)
    if shape[0] > image.shape[0] or shape[1] > image.shape[1]:
        rows, columns = (compute_pixel_centers(shape[k], shape[k] / image.shape[k]) for k in (0, 1))
        return interpolate_grid(image, rows, columns)
    for count in shape:
        # On a common grid of size · count steps, each overlap of a pixel and a cell is an integer.
        size = len(image)
        edges = np.union1d(np.arange(size + 1) * count, np.arange(count + 1) * size)
        overlaps = np.diff(edges), (edges[:-1] // size, edges[:-1] // count)
        weights = scipy.sparse.csr_array(overlaps, dtype=np.float32)
        sums = weights @ image.astype(np.float32, copy=False).reshape(size, -1)
        image = (sums / size).reshape(count, *image.shape[1:]).swapaxes(0, 1)
    return np.ascontiguousarray(image)


def compute_block_means(image: Array, factor: int) -> Array:
    """Return the means over complete blocks of an image (H, W, ...), with 0 where not finite."""
    rows, columns = (size // factor * factor for size in image.shape[:2])
    means = np.zeros((rows // factor, columns // factor, *image.shape[2:]), np.float32)
    step = _CHUNK_SIZE // max(image[:factor].size, 1) + 1
    with np.errstate(all="ignore"):
        for start in range(0, len(means), step):
            chunk = image[:rows, :columns][start * factor : (start + step) * factor]
            row_sums = chunk.reshape(-1, factor, *chunk.shape[1:]).sum(axis=1, dtype=np.float32)
            means[start : start + step] = (
                sum(row_sums[:, k::factor] for k in range(factor)) / factor**2
            )
    return np.nan_to_num(means, copy=False, posinf=0, neginf=0)


def compute_pixel_centers(count: int, factor: float) -> Array:
    """Return the coordinates of `count` pixel centers in an image `factor` times smaller."""
    return (np.arange(count) + 0.5) / factor - 0.5


def interpolate_grid(image: Array, rows: Array, columns: Array) -> Array:
    """Return an image (h, w, ...) at each of these rows and columns, linearly and in float32."""
    first_row = int(np.clip(rows.min(), 0, len(image) - 1))
    values = image[first_row : max(int(rows.max()) + 2, first_row + 1)].astype(
        np.float32, copy=False
    )
    for axis, coordinates in ((1, columns), (0, rows - first_row)):
        last_index = values.shape[axis] - 1
        clipped = np.clip(coordinates, 0, last_index)
        index, fraction = clipped.astype(int), clipped % 1
        differences = np.diff(values, axis=axis, append=values.take([last_index], axis)).take(
            index, axis
        )
        values = values.take(index, axis)
        differences *= fraction.astype(np.float32).reshape(-1, *[1] * (values.ndim - 1 - axis))
        values += differences
    return values
