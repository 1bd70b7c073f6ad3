"""The input of `auto`: an image cropped to the object, at each resolution that is solved."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from shadeflow.core.errors import InputError
from shadeflow.core.masks import compute_bounding_box
from shadeflow.core.photometry import LUMINANCE, estimate_noise, find_clipped_pixels
from shadeflow.core.resampling import resize_image
from shadeflow.core.typing import Array
from shadeflow.reconstruction.auto.retinex import remove_albedo_edges
from shadeflow.reconstruction.engine.subproblems import (
    MAX_SOLVE_PIXELS,
    Level,
    downsample_level,
    resize_normals,
)
from shadeflow.reconstruction.prior.inputs import estimate_exposure
from shadeflow.reconstruction.reflectance import Reflectance

_LEVEL_AREAS = (128_000, 32_000, 8_000, 2_000)  # of the mask, at each level but the finest
_SOURCE_AREA = 30_000  # of the copy from which the network's inputs are sampled


@dataclass(frozen=True)
class ImagePyramid:
    """The pyramid of an image. Intensities are in units of `exposure`."""

    levels: list[Level]  # from coarse to fine
    color: Array  # (h, w, 3): the copy for the network
    coverage: Array  # (h, w): the fraction of each pixel that the object covers
    clipped_fraction: Array  # (h, w): the fraction of each pixel's luminance that is clipped
    exposure: float
    noise: float  # at one pixel of the image
    mask: Array  # in the image's frame
    cropped_mask: Array  # at the image's resolution, in the frame of `levels`
    had_albedo_edges: bool  # whether Retinex changed `levels` and `color`
    is_cut: bool  # whether the border is a cut or the image's border, rather than a contour
    regolith: Reflectance | None = None  # if set, `color` was converted from it to matte shading

    @classmethod
    def from_image(cls, image: Array, mask: Array, color: Array | None = None) -> Self:
        """Crop and downsample the linear `image` (H, W) and its optional `color` (H, W, 3)."""
        box = compute_bounding_box(mask)
        # The margin keeps the contour off the image border, even at the network's resolution.
        margin = int(np.sqrt(np.count_nonzero(mask)) / 20) + 3
        extents = zip(box, mask.shape, strict=True)
        margins = [(margin * (span.start > 0), margin * (span.stop < n)) for span, n in extents]
        # A nearly black image must still fit single precision.
        scale = max(estimate_exposure(image, mask), 1e-6 * float(np.abs(image[mask]).max()))

        def crop_plane(plane: Array) -> Array:
            return np.pad((np.where(mask[box], plane[box], 0) / scale).astype(np.float32), margins)

        gray, cropped = crop_plane(image), np.pad(mask[box], margins)
        full = Level(gray, cropped, find_clipped_pixels(gray, cropped), 1.0)
        finest = downsample_to_area(full, MAX_SOLVE_PIXELS)
        shape = downsample_to_area(finest, _SOURCE_AREA).mask.shape
        planes, planes_mask, clipped, corrected = [gray], cropped, full.clipped, None
        if color is not None:
            planes = [crop_plane(color[..., k]) for k in range(3)]
            clipped = np.maximum(clipped, _compute_clipped_fraction(planes, cropped))
            finest_color = _resize_planes(planes, cropped, finest.mask.shape)
            corrected = remove_albedo_edges(finest_color, finest.mask)
        if corrected is not None:
            planes, planes_mask = list(np.moveaxis(corrected, -1, 0)), finest.mask
            finest = finest._replace(image=corrected @ LUMINANCE)
        darkest, peak, brightest = np.percentile(finest.image[finest.mask], [0, 99.5, 100])
        if not peak - max(darkest, 0) > 1e-7 * abs(brightest):
            raise InputError(
                "image is black or constant on nearly all of the object. "
                "Check the exposure and the mask."
            )

        levels = [finest]
        for area in _LEVEL_AREAS:
            if area < _get_area(finest) / 2:
                levels.insert(0, downsample_to_area(levels[0], area))
        coverage = resize_image(cropped, shape)
        return cls(
            levels,
            color=np.broadcast_to(_resize_planes(planes, planes_mask, shape), (*shape, 3)),
            coverage=coverage * (coverage > 1e-4 * coverage.max()),
            clipped_fraction=np.clip(_resize_planes([clipped], cropped, shape)[..., 0], 0, 1),
            exposure=scale,
            noise=estimate_noise(gray, cropped),
            mask=mask,
            cropped_mask=cropped,
            had_albedo_edges=corrected is not None,
            is_cut=bool(levels[:2][-1].mask.all()),
        )

    @property
    def light_level(self) -> Level:
        """The level nearest to the network's resolution, on which the light is fitted."""
        return self.levels[:2][-1]

    def restore_normals(self, normals: Array) -> Array:
        """Return `normals` of the finest level in the image's frame (H, W, 3)."""
        resized = resize_normals(normals, self.levels[-1].mask, self.cropped_mask)
        restored = np.zeros((*self.mask.shape, 3), np.float32)
        restored[self.mask] = resized[self.cropped_mask]
        return restored

    def restore_map(self, values: Array) -> Array:
        """Return a map of any size in the image's frame (H, W), with NaN outside the mask."""
        restored = np.full(self.mask.shape, np.nan, np.float32)
        restored[self.mask] = resize_image(values, self.cropped_mask.shape)[self.cropped_mask]
        return restored


def downsample_to_area(level: Level, area: float) -> Level:
    """Return `level` with a mask of at most `area` pixels."""
    excess = _get_area(level) / area
    return downsample_level(level, float(np.sqrt(excess))) if excess > 1 else level


def _get_area(level: Level) -> float:
    """Return the mask's area, or a third of its frame if larger, as that determines the cost."""
    return max(int(np.count_nonzero(level.mask)), level.mask.size / 3)


def _resize_planes(planes: list[Array], mask: Array, shape: tuple[int, ...]) -> Array:
    """Resize `planes` (H, W) to (h, w, C), averaging only over pixels in `mask`."""
    coverage = resize_image(mask, shape)
    coverage[coverage <= 1e-4 * coverage.max()] = np.inf
    return np.dstack([resize_image(plane, shape) / coverage for plane in planes])


def _compute_clipped_fraction(channels: list[Array], mask: Array) -> Array:
    """Return the fraction (H, W) of the luminance of RGB `channels` that is in clipped ones."""
    fraction, peaks = np.zeros(mask.shape, np.float32), [channel.max() for channel in channels]
    for channel, peak, weight in zip(channels, peaks, LUMINANCE, strict=True):
        if peak > max(peaks) / 2:  # A dim channel has so few levels that any of them is a plateau.
            is_clipped = find_clipped_pixels(channel, mask)
            gray = LUMINANCE @ [other[is_clipped] for other in channels]
            fraction[is_clipped] += weight * peak / np.maximum(gray, weight * peak)
    return np.minimum(fraction, 1)
