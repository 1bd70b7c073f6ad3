"""Downsample photographs with measured lights and reference normals into a study's scenes."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from shadeflow.core.directions import normalize_vectors
from shadeflow.core.errors import InputError
from shadeflow.core.masks import compute_bounding_box
from shadeflow.core.resampling import resize_image
from shadeflow.core.typing import Array
from shadeflow.integration.axes import OPENGL, parse_axes
from shadeflow.integration.axes_selection import find_plausible_axes, select_axes
from shadeflow.integration.normal_files import read_normal_file
from shadeflow.io.images import compute_luminance, read_image
from shadeflow.pipeline.experiment.capture_files import CaptureFiles, CaptureImage
from shadeflow.preprocessing.masks import read_mask
from shadeflow.reconstruction.engine.grid import MIN_NZ
from shadeflow.rendering.shading import fit_albedo
from shadeflow.rendering.shapes import FILL_FRACTION

# The fraction of the mask that may lack reference normals. Those pixels are excluded.
_MAX_MISSING_FRACTION = 0.1
# Lights count as mirrored if mirroring raises their correlation with the images by this much.
_MIN_CORRELATION_GAIN = 0.1
_MIN_PIXEL_COUNT = 9


class Crop:
    """A square crop around `mask`, resampled to `size`, framed like a rendered shape.

    It never upsamples. It ends where the object meets the image border, which is no silhouette.
    """

    def __init__(self, mask: Array, size: int) -> None:
        box = compute_bounding_box(mask)
        width = max(math.ceil(max(mask[box].shape) / (1 if mask.all() else FILL_FRACTION)), size)
        self._slices, self._padding, shape = [], [], []
        for span, length in zip(box, mask.shape, strict=True):
            centered_start = (span.start + span.stop - width) // 2
            start = centered_start if span.start > 0 else 0
            stop = centered_start + width if span.stop < length else length
            self._slices.append(slice(max(start, 0), stop))
            self._padding.append((max(-start, 0), max(stop - length, 0)))
            shape.append(max(round((stop - start) * size / width), 1))
        self._shape, self._source_mask = tuple(shape), mask
        self._coverage = self._resample(mask)
        self.mask = np.ascontiguousarray(self._coverage >= 0.5)

    def downsample(self, values: Array) -> Array:
        """Return the mean (h, w, C) of `values` (H, W, C) over the masked part of each pixel."""
        sums = self._resample(np.where(self._source_mask[..., None], values, np.float32(0)))
        return np.ascontiguousarray(sums * (self.mask / np.maximum(self._coverage, 0.5))[..., None])

    def _resample(self, values: Array) -> Array:
        padding = self._padding + [(0, 0)] * (values.ndim - 2)
        return resize_image(np.pad(values[*self._slices], padding), self._shape)


def read_capture(files: CaptureFiles, size: int, normal_map: str) -> dict[str, Any]:
    """Return a view's `normals`, `mask`, `lights`, `albedo` and linear images, as `pictures`."""
    mask = read_mask(files.mask)
    reference = _read_reference(files, mask, normal_map)
    crop = Crop(mask & reference.any(axis=-1), size)
    if crop.mask.sum() < _MIN_PIXEL_COUNT:
        raise InputError(f"{files.mask} covers only {crop.mask.sum()} pixels. Raise `image_size`.")
    images = np.array([_read_shading(image, files.mask, mask, crop) for image in files.images])
    normals = crop.downsample(reference).astype(float)
    masked = normals[crop.mask]
    masked[:, 2] = np.maximum(masked[:, 2], MIN_NZ)
    normals[crop.mask] = normalize_vectors(masked)
    lights = np.array([image.light for image in files.images])
    if not (albedo := fit_albedo(images, lights, normals)) > 0:
        raise InputError(
            f"{files.images[0].path} is dark where {files.reference} faces its light. Check that"
            " the light vectors point toward the light sources, with z toward the camera."
        )
    view = {"normals": normals, "mask": crop.mask, "pictures": images, "lights": lights}
    return view | {"albedo": albedo}


def check_light_axes(view: dict[str, Any]) -> Iterator[str]:
    """Yield a warning if the lights seem to use different axes from the reference normals."""
    mask, intensities = view["mask"], view["pictures"][:, view["mask"]]

    def compute_correlation(signs: tuple[int, int, int]) -> float:
        shading = np.maximum((view["lights"] * signs) @ view["normals"][mask].T, 0)
        a, b = (values - values.mean(axis=1, keepdims=True) for values in (shading, intensities))
        return float(np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b) + 1e-30))

    mirrors = {"x": (-1, 1, 1), "y": (1, -1, 1), "x and y": (-1, -1, 1)}
    best = max(mirrors, key=lambda axes: compute_correlation(mirrors[axes]))
    if compute_correlation(mirrors[best]) > compute_correlation((1, 1, 1)) + _MIN_CORRELATION_GAIN:
        yield (
            f"The images fit the reference better with the lights' {best} reversed. Both should"
            " have x right, y up and z toward the camera."
        )


def _read_reference(files: CaptureFiles, mask: Array, normal_map: str) -> Array:
    file = read_normal_file(Path(files.reference), mask)
    axes = parse_axes(normal_map) or OPENGL
    if axes not in find_plausible_axes(file.statistics):
        best = select_axes(file.statistics, files.reference, allow_rotation=True).axes
        raise InputError(
            f"{files.reference} cannot have the axes {axes}: its normals would face away, fit no"
            f" surface or lean inward. Give the shape `normal_map: {best}`, or save them with"
            " x right, y up and z toward the camera."
        )
    vectors = np.nan_to_num(file.vectors, posinf=0, neginf=0)
    if (missing_fraction := np.mean(~vectors[mask].any(axis=-1))) > _MAX_MISSING_FRACTION:
        raise InputError(
            f"{files.reference} has no normal on {missing_fraction:.0%} of {files.mask}. Use a mask"
            " that covers only pixels with a reference normal."
        )
    return axes.apply(vectors)


def _read_shading(image: CaptureImage, mask_path: str, mask: Array, crop: Crop) -> Array:
    """Return the luminance (h, w) under a white light of strength 1 and no ambient light."""
    linear = read_image(image.path, image.encoding).values
    if linear.shape[:2] != mask.shape:
        image_size, mask_size = (f"{a.shape[1]}×{a.shape[0]}" for a in (linear, mask))
        raise InputError(
            f"{image.path} is {image_size} but {mask_path} is {mask_size}. The images, mask and"
            " reference must have the same size."
        )
    if image.ambient_path:
        try:
            linear = np.maximum(linear - np.load(image.ambient_path), 0)
        except (ValueError, EOFError) as error:
            raise InputError(
                f"{image.ambient_path} is not an ambient image of the size of {image.path}. Run"
                " `shadeflow photometric` again."
            ) from error
    if not np.isfinite(downsampled := crop.downsample(linear)).all():
        raise InputError(f"{image.path} is NaN or infinite within {mask_path}. Mask those pixels.")
    return compute_luminance(downsampled / np.array(image.strength, np.float32))
