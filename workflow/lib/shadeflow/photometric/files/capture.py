"""Conversion of a capture's files to the solver's input: images, mask and light metadata."""

from collections import Counter
from collections.abc import Collection, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from shadeflow.core.diagnostics import Diagnostic, make_assumption, make_warning
from shadeflow.core.errors import InputError
from shadeflow.core.masks import fill_outside_mask
from shadeflow.core.photometry import find_clipped_pixels
from shadeflow.core.typing import Array
from shadeflow.io.encodings import CURVES_BY_NAME
from shadeflow.io.images import LinearImage, compute_luminance, linearize_raster
from shadeflow.io.rasters import Raster, apply_orientation, orient_raster, read_stored_raster
from shadeflow.photometric.ball import Ball, find_ball, measure_lights, refine_ball
from shadeflow.photometric.encoding import MIN_IMAGES, select_encoding
from shadeflow.photometric.files.discovery import CaptureFiles, parse_azimuth_hints
from shadeflow.photometric.files.lights import LightFile
from shadeflow.photometric.image_checks import compute_edge_thumbnail
from shadeflow.photometric.lighting import LightMetadata, has_unequal_lengths, validate_lights
from shadeflow.photometric.solver import Capture
from shadeflow.photometric.stack import Frame, ImageStack, ProgressCallback, subtract_ambient
from shadeflow.preprocessing.masks import MaskSelection, describe_mask_source, select_mask

# In ball radii: the ball with its blurred edge, and the region of its shadows.
_BALL_EXTENT, _SHADOW_EXTENT = 1.2, 3
# The images show only the ball if the rest is below this fraction of its highlights.
_EMPTY_SCENE_FRACTION = 0.01
# An image keeps a deviating orientation tag if that raises its edge correlation by this much.
_MIN_CORRELATION_GAIN = 0.05


class CaptureSource(NamedTuple):
    """The files of a capture and how they were decoded, which the outputs record."""

    files: CaptureFiles
    encoding: str
    mask_source: str
    mistagged: Collection[Path]


def read_capture(
    files: CaptureFiles,
    encoding: str = "auto",
    ball: Ball | None = None,
    focal: float | None = None,
    lamp_distance: float | None = None,
    progress: ProgressCallback = lambda fraction: None,
) -> tuple[Capture, CaptureSource]:
    """Read the images and lights, and find the surface. A `ball` alone leaves an empty mask."""
    if files.lights is not None:
        validate_lights(np.array(files.lights.vectors), len(files.images), files.lights.path)
    reader, names = _CaptureReader(files, encoding, progress), [path.name for path in files.images]
    stack = reader.read_stack()
    selection, fitted_ball = _select_surface(files, stack, reader.alpha, ball)
    mask = np.ones(stack.color.shape[:2], bool) if selection.mask is None else selection.mask
    records = [describe_mask_source(selection.source), *selection.diagnostics, *files.diagnostics]
    metadata = LightMetadata(azimuth_hints=parse_azimuth_hints(files.images))
    if files.lights is not None:
        metadata, frame_records = _build_metadata(files.lights, reader.orientation)
        records += frame_records

    (encoding, is_tagged), _ = reader.encoding_counts.most_common(1)[0]
    is_open = not is_tagged and len(reader.encoding_counts) == 1 and reader.is_quantized
    if is_open and reader.untagged_encoding == "auto" and len(names) >= MIN_IMAGES and mask.any():
        ambient = None if reader.ambient_image is None else compute_luminance(reader.ambient_image)
        if (best := select_encoding(stack, mask, encoding, ambient, metadata.lights)) != encoding:
            del stack
            encoding = reader.untagged_encoding = best
            stack = reader.read_stack()
        message = (
            f"The images are untagged, and were decoded as {encoding.replace('srgb', 'sRGB')},"
            " which fits their shading best. Set `encoding` to override this."
        )
        reader.diagnostics[0] = make_assumption("encoding", message)

    if files.lights is None and fitted_ball and ball:
        lights, origin = measure_lights(stack, fitted_ball, files.images, focal)
        validate_lights(lights, len(names), f"the ball in {files.images[0]}")
        metadata = LightMetadata(lights, has_strengths=False, origin=origin)
    elif files.lights is None and fitted_ball:
        message = (
            f"The images seem to contain a mirror ball. Set `ball={fitted_ball}` to measure the"
            " lights on it, which is more accurate than estimating them."
        )
        records.append(make_warning("unused_ball", message))
    metadata = metadata._replace(lamp_distance=lamp_distance)
    fields = stack, mask, names, metadata, reader.ambient_image, reader.read_image
    source = CaptureSource(files, encoding, selection.source, set(reader.mistagged))
    return Capture(*fields, diagnostics=(*reader.diagnostics, *records)), source


class _CaptureReader:
    """Decodes all images with one orientation, one encoding and one white balance.

    Attributes:
        orientation: The EXIF orientation that is applied to all images.
        untagged_encoding: The encoding of untagged files, or "auto" to select by bit depth.
        is_quantized: Whether the files store integers. Floats are assumed to be linear.
        mistagged: The orientation tag of each image whose tag was overridden.
        encoding_counts: The number of images per encoding and whether a tag specified it.
        ambient_image: The image (H, W, C) that is subtracted from each input, or None.
        alpha: The alpha channel of the first image, or None.
        diagnostics: The records of decoding, starting with the first image's encoding.
    """

    def __init__(self, files: CaptureFiles, encoding: str, progress: ProgressCallback) -> None:
        self._files, self._encoding, self._progress = files, encoding, progress
        first = read_stored_raster(files.multipage_tiff or files.images[0])
        self.orientation, self._white_balance = first.orientation, first.white_balance
        self.is_quantized, self._stored_shape = first.full_scale > 1, first.color.shape
        self.untagged_encoding = "auto"
        self.ambient_image: Array | None = None

    def read_stack(self) -> ImageStack:
        """Return all images, decoding them again if the first one differs from the majority."""
        stack, paths = self._decode_stack(), self._files.images
        previous_settings = self.orientation, self.untagged_encoding
        votes = Counter({self.orientation: len(paths) - len(self.mistagged)})
        votes.update(self.mistagged.values())
        self.orientation = max(votes, key=lambda code: (votes[code], code == 1))
        # Editors strip tags, so tagged files determine the encoding of others in their format.
        counts = self.encoding_counts
        tagged = [name for name, is_tagged in counts if is_tagged and name in CURVES_BY_NAME]
        assumed = {name for name, is_tagged in counts if not is_tagged}
        if tagged and assumed - {tagged[0]} and len({path.suffix for path in paths}) == 1:
            self.untagged_encoding = tagged[0]
        if previous_settings != (self.orientation, self.untagged_encoding):
            del stack
            stack = self._decode_stack()
        if names := [path.name for path in self.mistagged]:
            message = (
                f"The orientation tag of {', '.join(names[:3])}{' and more' * (len(names) > 3)}"
                " differs from the majority, as when a camera points down, and was overridden."
            )
            self.diagnostics.append(make_assumption("orientation_overridden", message))
        if names := [path.name for path in self._files.ambient_images]:
            message = f"The ambient light in {' and '.join(names)} was subtracted."
            self.diagnostics.append(make_assumption("ambient_subtracted", message))
        return stack

    def read_image(self, index: int) -> Array:
        """Return one linear image (H, W, C), before ambient subtraction."""
        return self._normalize_color(self._decode(self._files.images[index], index), index)

    def _decode_stack(self) -> ImageStack:
        self._edge_sum: Array | float = 0.0
        self.encoding_counts: Counter[tuple[str, bool]] = Counter()
        self.mistagged: dict[Path, int] = {}
        frames = self._iterate_frames()
        if paths := self._files.ambient_images:
            images = [self._normalize_color(self._decode(path)) for path in paths]
            self.ambient_image = mean = np.mean(images, axis=0)
            frames = subtract_ambient(frames, mean, paths[0])
        return ImageStack.from_frames(frames, len(self._files.images))

    def _iterate_frames(self) -> Iterator[Frame]:
        image = None
        for index, path in enumerate(self._files.images):
            image = self._decode(path, index, out=image.values if image else None)
            self.encoding_counts[image.encoding, not image.is_encoding_assumed] += 1
            if index == 0:
                self.alpha, self.diagnostics = image.alpha, list(image.diagnostics)
            yield self._normalize_color(image, index), _find_clipped(image)
            self._progress((index + 1) / len(self._files.images))

    def _decode(self, path: Path, index: int = -1, out: Array | None = None) -> LinearImage:
        """Decode the image at `index`, which is -1 for an ambient image."""
        tiff = self._files.multipage_tiff if index >= 0 else None
        page, shape = index if tiff else 0, self._stored_shape[:2]
        shape = shape[::-1] if self.orientation in range(5, 9) else shape
        raster = read_stored_raster(tiff or path, page=page, white_balance=self._white_balance)
        if self._is_mistagged(raster, shape, index):
            if index >= 0:
                self.mistagged[path] = raster.orientation
            raster = replace(raster, orientation=self.orientation)
        raster = orient_raster(replace(raster, frame_count=1) if tiff else raster)
        if (actual := raster.samples.shape[:2]) != shape:
            raise InputError(
                f"{path} is {actual[1]} × {actual[0]} pixels, but {self._files.images[0].name} is"
                f" {shape[1]} × {shape[0]}. Provide images of one size."
            )
        if index >= 0:
            self._edge_sum = self._edge_sum + _compute_edges(raster.color)
        image = linearize_raster(raster, path, self._encoding, self.untagged_encoding, out)
        if raster.samples.dtype.kind == "f" and not np.isfinite(image.values.sum()):
            np.nan_to_num(image.values, copy=False, posinf=0, neginf=0)
        return image

    def _is_mistagged(self, raster: Raster, shape: tuple[int, ...], index: int) -> bool:
        """Return whether the tag deviates, but no editor has rotated the pixels to match."""
        if raster.orientation == self.orientation:
            return False
        tagged = apply_orientation(raster.color, raster.orientation)
        default = apply_orientation(raster.color, self.orientation)
        if tagged.shape != default.shape:
            return tagged.shape[:2] != shape
        if index == 0 or tagged.shape[:2] != shape or not np.any(self._edge_sum):
            return True
        gain = np.vdot(_compute_edges(tagged) - _compute_edges(default), self._edge_sum)
        return bool(gain / np.linalg.norm(self._edge_sum) <= _MIN_CORRELATION_GAIN)

    def _normalize_color(self, image: LinearImage, index: int = -1) -> Array:
        """Return `image` with the capture's channel count, divided by its light's chromaticity."""
        values, channel_count = image.values, self._stored_shape[2]
        if values.shape[2] != channel_count:
            values = np.repeat(compute_luminance(values)[..., None], channel_count, axis=2)
        row = self._files.lights.rows[index] if self._files.lights and index >= 0 else None
        if row and len(row.strength) == channel_count == 3:
            values = values / np.float32(np.divide(row.strength, row.scalar_strength))
        return values


def _compute_edges(samples: Array) -> Array:
    step = max(samples.shape) // 400 + 1
    return compute_edge_thumbnail(samples[::step, ::step, samples.shape[2] // 2].astype(np.float32))


def _find_clipped(image: LinearImage) -> Array:
    green = image.values[..., image.values.shape[2] // 2]
    clipped = np.unpackbits(image.clipped_bits, axis=1, count=green.shape[1]).view(bool)
    # Most images have no plateau, which a subset of the rows shows.
    subset = green[:: green.size // 1_000_000 + 1]
    if not find_clipped_pixels(subset, np.ones(subset.shape, bool)).any():
        return clipped
    return clipped | find_clipped_pixels(green, np.ones(green.shape, bool))


def _build_metadata(file: LightFile, orientation: int) -> tuple[LightMetadata, list[Diagnostic]]:
    """Return the lights of `file` in the upright frame. An `.lp` file ignores `orientation`."""
    lights, raw_vectors = np.array(file.vectors), np.array([row.vector for row in file.rows])
    are_lengths_strengths = has_unequal_lengths(raw_vectors) and not file.are_positions
    has_strengths = bool(file.rows[0].strength) or are_lengths_strengths
    metadata = LightMetadata(lights, has_strengths, raw_vectors, file.are_positions)
    if orientation not in range(2, 9):
        return metadata, []
    # The rows of `matrix` are the stored x and y axes in the upright frame.
    corners = apply_orientation(np.array([[[0, 1], [1, 1]], [[0, 0], [1, 0]]]), orientation)
    matrix = np.c_[corners[0, 1] - corners[0, 0], corners[0, 0] - corners[1, 0]]
    if file.path.suffix.lower() == ".lp":
        message = (
            f"The lights of {file.path.name} were assumed to be in the frame of the stored pixels,"
            " as RTI programs write them. If bumps appear as dents, set `inside_out=True`."
        )
        frame = matrix.T, "They match only the upright frame, which was used."
        lights = np.c_[lights[:, :2] @ matrix, lights[:, 2]]
    else:
        message = "The lights were assumed to be in the frame of the upright images."
        frame = matrix, "They match only the stored pixels, and were rotated."
    metadata = metadata._replace(lights=lights, alternative_frame=frame)
    return metadata, [make_assumption("light_frame", message)]


def _select_surface(
    files: CaptureFiles, stack: ImageStack, alpha: Array | None, specified_ball: Ball | None
) -> tuple[MaskSelection, Ball | None]:
    """Return the mask, and any mirror ball that it excludes. The mean image has no shadows."""
    path, shape = files.multipage_tiff or files.images[0], stack.color.shape
    if specified_ball:
        column, row, radius = specified_ball
        if min(column, row, shape[1] - column, shape[0] - row) < radius / 2:
            raise InputError(
                f"`ball={specified_ball}` lies outside {path}, which is {shape[1]} × {shape[0]}"
                " pixels. Specify the center's column and row from the top left, and the radius."
            )
    ball = refine_ball(stack, specified_ball) if specified_ball else find_ball(stack)
    if ball is None:
        return select_mask(path, files.mask, stack.color, alpha), None

    box, distances = ball.find_window(shape, _SHADOW_EXTENT)
    disc, inpainted = distances < _BALL_EXTENT, stack.color.copy()
    inpainted[box] = fill_outside_mask(inpainted[box], ~disc)
    mask, source, records = select_mask(path, files.mask, inpainted, alpha)
    # A detected object that lies almost entirely around the ball is only the ball's shadow.
    if (
        mask is not None
        and source not in ("file", "alpha")
        and mask[box].sum() > 0.9 * mask.sum()
        and mask[box][distances > 2].sum() <= mask.sum() / 2
    ):
        mask, source = None, "none found"
        records = [record for record in records if record.severity == "warning"]
    # A dark, glossy region within an object, such as an eye, belongs to the object.
    if not specified_ball and mask is not None and mask[box][distances < 1.5].mean() > 0.9:
        return MaskSelection(mask, source, records), None
    mask = np.ones(shape[:2], bool) if mask is None else mask
    mask[box] &= ~disc
    if specified_ball and not files.lights:
        highlight = np.max([image[box][disc].max() for image in stack.images] * stack.scales)
        scene_peak = np.quantile(compute_luminance(inpainted)[::4, ::4], 0.995)
        mask &= scene_peak >= _EMPTY_SCENE_FRACTION * highlight
    message = f"The mirror ball at {ball} (column, row, radius) was excluded from the surface."
    return MaskSelection(mask, source, [*records, make_assumption("ball", message)]), ball
