"""The images of one capture: at full size, and downsampled for estimating the lights."""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, NamedTuple, Self

import numpy as np
from scipy import ndimage

from shadeflow.core.errors import InputError
from shadeflow.core.masks import compute_strided_box, fill_outside_mask
from shadeflow.core.resampling import compute_block_means
from shadeflow.core.typing import Array
from shadeflow.io.images import compute_luminance, iterate_row_blocks
from shadeflow.photometric.lighting import compute_points
from shadeflow.preprocessing.segmentation.grids import get_border_pixels
from shadeflow.reconstruction.auto.border import classify_border

type ProgressCallback = Callable[[float], object]
# A finite image (H, W, 1 or 3), and its clipping mask (H, W).
type Frame = tuple[Array, Array]

# Larger stacks are stored as float16, which is still finer than 8 bits.
_MAX_FLOAT32_SAMPLES = 100_000_000
# The approximate number of images that are averaged for the color.
_COLOR_IMAGE_COUNT = 12
# The largest ratio of negative to positive intensity that noise leaves after ambient subtraction.
_MAX_NEGATIVE_RATIO = 0.3
_MAX_GRID_PIXELS, _MAX_SPARSE_PIXELS = 200_000, 10_000
# A surface that covers more than this fraction of the image border is a relief.
_RELIEF_BORDER_FRACTION = 0.6


class Samples(NamedTuple):
    """N pixels of K images, with the prior on their normals."""

    intensities: Array  # (K, N)
    clipped: Array  # (K, N)
    prior_normals: Array  # (3, N), of unit length
    prior_errors: Array  # (N,), in radians

    @classmethod
    def from_prior(cls, intensities: Array, clipped: Array, prior: Array) -> Self:
        """Take the prior from rows (N, 4) of a normal of any length and its error."""
        normals = np.ascontiguousarray(prior[:, :3].T)
        normals = normals / np.maximum(np.linalg.norm(normals, axis=0), 1e-6)
        return cls(intensities, clipped, normals, prior[:, 3])


class ImageStack(NamedTuple):
    """K images of one size, stored as luminances and one color image."""

    images: list[Array]  # luminances (H, W), divided by `scales`
    clipped_bits: list[Array]  # one bit per pixel, packed along the rows
    scales: Array  # (K,)
    unit: float  # the luminance of intensity 1 in `Samples`
    color: Array  # (H, W, 1 or 3): a mean image in which highlights have less weight

    @classmethod
    def from_frames(cls, frames: Iterable[Frame], count: int) -> Self:
        """Consume `count` frames, one at a time."""
        images, clipped_bits, scales = [], [], []
        color_indices = range(0, count, count // _COLOR_IMAGE_COUNT or 1)
        for index, (image, clipped) in enumerate(frames):
            if index == 0:
                color_sum = np.zeros(image.shape, np.float32)
            stride = clipped.size // 20_000 + 1
            subset = compute_luminance(image.reshape(-1, image.shape[2])[::stride])
            positive = subset[subset > 0]
            scales.append(float(np.quantile(positive, 0.9)) if positive.size else 1e-30)
            dtype = np.float16 if count * clipped.size > _MAX_FLOAT32_SAMPLES else np.float32
            images.append(np.empty(clipped.shape, dtype))
            for rows in iterate_row_blocks(image):
                gray = (compute_luminance(image[rows]) / scales[-1]).clip(0, 60_000)
                images[-1][rows] = gray
                if index in color_indices:
                    color_sum[rows] += image[rows] / np.maximum(gray[..., None], 1)
            clipped_bits.append(np.packbits(clipped, axis=1))
        color = color_sum / len(color_indices)
        return cls(images, clipped_bits, np.array(scales), max(scales), color)

    def select(self, indices: Array) -> Self:
        """Return the stack of the images at `indices`."""
        images, bits = [self.images[k] for k in indices], [self.clipped_bits[k] for k in indices]
        return self._replace(images=images, clipped_bits=bits, scales=self.scales[indices])

    def extract(self, rows: slice, reduce: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return the intensities and clipping masks (K, ...) that `reduce` takes from `rows`."""
        intensities = np.array([reduce(image[rows]) for image in self.images], np.float32)
        clipped = np.zeros(intensities.shape, bool)
        for index, bits in enumerate(self.clipped_bits):
            intensities[index] *= np.float32(self.scales[index] / self.unit)
            if bits[rows].any():
                unpacked = np.unpackbits(bits[rows], axis=1, count=self.color.shape[1])
                clipped[index] = reduce(unpacked) > 0.5
        return intensities, clipped


class ImageGrid(NamedTuple):
    """A regular grid (h, w) over the object of a capture."""

    images: Array  # (K, h, w), in the stack's `unit`
    clipped: Array  # (K, h, w)
    color: Array  # (h, w, 1 or 3)
    mask: Array  # (h, w)
    full_shape: tuple[int, ...]
    offset: Array  # the full-size row and column of the first grid pixel
    step: int  # the grid spacing in full-size pixels
    is_relief: bool = False  # whether the border is a cut, which says nothing about the shape
    prior: Array = np.zeros((0, 0, 4))  # (h, w, 4), once `predict_prior` has run

    @classmethod
    def from_stack(cls, stack: ImageStack, mask: Array) -> Self:
        """Average `stack` over blocks of pixels in the bounding box of `mask`."""
        rows, columns = box = compute_strided_box(mask, margin=0.02)
        step = math.ceil(math.sqrt(np.count_nonzero(mask) / _MAX_GRID_PIXELS))
        step = min(step, *mask[box].shape)
        arrays = stack.extract(rows, lambda image: compute_block_means(image[:, columns], step))
        color, coverage = (compute_block_means(array[box], step) for array in (stack.color, mask))
        offset = np.array([rows.start, columns.start]) + (step - 1) / 2
        grid = cls(*arrays, color, coverage > 0.99 * coverage.max(), mask.shape, offset, step)
        return grid._replace(is_relief=grid._has_cut_border())

    @property
    def brightness(self) -> Array:
        """The mean (K,) of each image within the mask."""
        return self.images.mean(axis=(1, 2), where=self.mask, dtype=float)

    @property
    def border(self) -> Literal["contour", "cut"]:
        """The kind of the mask's border."""
        return "cut" if self.is_relief else "contour"

    @property
    def sparse_mask(self) -> Array:
        """Evenly spaced pixels of the mask, which suffice to fit what all have in common."""
        subset = np.zeros_like(self.mask)
        subset.flat[np.flatnonzero(self.mask)[:: self.mask.sum() // _MAX_SPARSE_PIXELS + 1]] = True
        return subset

    def select(self, indices: Array) -> Self:
        """Return the grid of the images at `indices`."""
        return self._replace(images=self.images[indices], clipped=self.clipped[indices])

    def fill_background(self) -> Self:
        """Extend the mask to the entire grid, copying the nearest pixel within it."""
        images = np.moveaxis(fill_outside_mask(np.moveaxis(self.images, 0, -1), self.mask), -1, 0)
        color = fill_outside_mask(self.color, self.mask)
        return self._replace(images=images, color=color, mask=np.ones_like(self.mask))

    def get_samples(self, mask: Array) -> Samples:
        """Return the samples at the pixels that `mask` (h, w) selects."""
        images, clipped = (np.ascontiguousarray(a[:, mask]) for a in (self.images, self.clipped))
        return Samples.from_prior(images, clipped, self.prior[mask])

    def compute_points(self, heights: Array | float) -> Array:
        """Return the points (3, h, w) of the surface with `heights` (h, w), in image widths."""
        rows, columns = np.indices(self.mask.shape) * self.step + self.offset[:, None, None]
        return compute_points(rows, columns, heights, self.full_shape)

    def _has_cut_border(self) -> bool:
        """Return whether the largest object ends in a cut, by a vote of three well-lit images."""
        if get_border_pixels(self.mask).mean() > _RELIEF_BORDER_FRACTION:
            return True
        labels = ndimage.label(self.mask)[0]
        mask = labels == np.bincount(labels[self.mask]).argmax()
        borders = [classify_border(self.images[k], mask) for k in np.argsort(-self.brightness)[:3]]
        return borders.count("cut") > len(borders) / 2


def colorize(gray: Array, color: Array) -> Array:
    """Return the luminance `gray` (H, W) with the chromaticity of `color` (H, W, 1 or 3)."""
    if color.shape[2] == 1:
        return gray[..., None]
    luminance = compute_luminance(color)
    gain = gray / np.where(luminance > 0, luminance, 1)
    return np.where(luminance[..., None] > 0, color, 1) * gain[..., None]


def subtract_ambient(frames: Iterable[Frame], ambient: Array, source: object) -> Iterator[Frame]:
    """Yield `frames` minus the image `ambient`, then raise `InputError` if it was too bright."""
    subset = np.s_[:: ambient.shape[0] // 100 + 1, :: ambient.shape[1] // 100 + 1]
    ambient_luminance, is_too_dark = compute_luminance(ambient[subset]), []
    for image, clipped in frames:
        # A source only adds light, so negative differences must be noise.
        difference = compute_luminance(image[subset]) - ambient_luminance
        negative, positive = np.sum(-difference.clip(max=0)), np.sum(difference.clip(min=0))
        is_too_dark.append(negative > _MAX_NEGATIVE_RATIO * positive)
        yield image - ambient, clipped
    if np.mean(is_too_dark) >= 0.5:
        raise InputError(
            f"{source} is as bright as the other images or brighter. Provide an image with the"
            " light source off and the same exposure, or omit it."
        )
